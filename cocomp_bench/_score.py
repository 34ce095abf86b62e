"""One policy's results by episode, and their statistics."""

import copy
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from agents import Bound
from cocomp_base.arrays import BoolArray, Floats
from cocomp_base.errors import InputError
from cocomp_base.statistics import Interval
from cocomp_bench._joules import Difference, UnitDifference, difference, in_joules
from cocomp_bench._latency import by_task, late_tasks, seconds
from cocomp_bench._metrics import cost_unit
from cocomp_bench._outcomes import METRIC, PART, Outcomes, ratio_or_zero
from cocomp_bench._output import FORMAT_VERSION
from cocomp_bench._statistics import cost_statistics, other_statistics
from cocomp_bench._summaries import different_instances
from cocomp_env._internal import MET_BITS

_BUILT_IN_COLUMNS = (
    *("cost_j", "energy_j", "unfinished_bits", "deadline_met", "oracle_cost_j", "oracle_feasible"),
    *("regret_j", "channel_gain", "delay_j", "arrived_bits", "queued_bit_s", "delay_s"),
    *("user_energy_j", "user_offloaded_bits", "user_arrived_bits", "user_queued_bit_s"),
)
# The arrays that the constructor takes by name, and the first seven also by position.
_ARGUMENTS = (
    *("cost_j", "energy_j", "unfinished_bits", "oracle_cost_j", "oracle_feasible", "channel_gain", "delay_j"),
    *("arrived_bits", "queued_bit_s", *_BUILT_IN_COLUMNS[-4:]),
)
T = TypeVar("T")


class _Derived(Generic[T]):
    """An attribute whose name says how to get it."""

    _doc: str

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self.__doc__ = name, self._doc.format(name=name, plain=name.removesuffix("_j"))

    def __get__(self, score: "Score", owner: type) -> T:
        return self if score is None else self._read(score)

    def _read(self, score: "Score") -> Any:
        raise NotImplementedError


class _Statistic(_Derived[T]):
    _doc = "``summary()[{name!r}]``."

    def _read(self, score: "Score") -> Any:
        return copy.deepcopy(score._summary.get(self._name))


class _Latency(_Derived[T]):
    _doc = "``summary()[{name!r}]``, but ``inf`` if it falls among the unfinished tasks."

    def _read(self, score: "Score") -> Any:
        found = score._summary.get(self._name)
        return np.inf if found is None and self._name in score._summary else found


class _Cost(_Derived[T]):
    _doc = "``summary()[{name!r}]``, in `unit`."

    def _read(self, score: "Score") -> Any:
        return copy.copy(score._costs.get(self._name))


class _Array(_Derived[T]):
    _doc = "``outcomes[{name!r}]``."

    def _read(self, score: "Score") -> Any:
        return score.outcomes.get(self._name)


class _Joules(_Derived[T]):
    _doc = "``{plain}``, in joules."

    def _read(self, score: "Score") -> Any:
        plain = self._name.removesuffix("_j")
        return in_joules(getattr(score, plain), plain, score.unit, score._joules_per_unit)


class Score(Outcomes):
    """One policy's results beside the oracle's, as `evaluate` returns them.

    Arrays have one entry for each episode. Costs are in `unit`, and their names with ``_j`` give them in
    joules if that unit is an energy. A name with ``_ci`` is a 95% confidence interval.

    The statistics of `summary` are also attributes, which are ``None`` where they do not apply. But
    ``oracle_cost`` is the array, whose mean is ``mean_oracle_cost``, and a `Model` has its `parts` and
    `metrics` as arrays.

    Attributes
    ----------
    policy : str
        The policy's name.
    causal : bool
        False for a method of the oracle, and for a policy that is shown the regret reward or a look-ahead.
    shown : str or None
        What the look-ahead showed.
    scenario, seed, split
        These give the episodes, unless ``given_instances``. In a built-in model, episode ``i`` is
        ``scenario.sample(1, seed, split=split, first=i)[0]``.
    unit : str
        The unit of cost: "J" for the built-in models.
    outcomes, oracle_outcomes : dict
        All the arrays by name, and the oracle's. `oracle` gives those as a score.
    wrappers : sequence of str
        The names of the wrappers that the policy ran behind.
    given_instances : bool
        Whether the episodes were passed as ``instances`` and not drawn from the scenario.
    energy_j : ndarray
        The energy within the cost, in joules. This array and those below are ``None`` for a `Model`.
    unfinished_bits, arrived_bits : ndarray
        The bits left at the deadline, and all that arrived.
    queued_bit_s : ndarray
        The queued bits integrated over time, in bit-seconds.
    oracle_feasible : ndarray of bool
        Whether any schedule could meet the deadline.
    channel_gain : ndarray
        The channel's power gain; on a network, its mean over links and slots.
    delay_j : ndarray or None
        What a network charges for delay, in joules.
    user_energy_j, user_offloaded_bits, user_arrived_bits, user_queued_bit_s : ndarray or None
        On a network, each user's part, with shape (episodes, users). Bits that wait at a helper count
        in ``queued_bit_s`` but in no user's part.
    late_deadline_s : float or None
        With ``tasks``, the deadline of the summary's ``late_share``, in seconds.

    Examples
    --------
    >>> import cocomp
    >>> score = cocomp.evaluate("ppo-regret", "CoComp/OneShot-v0", episodes=200)
    >>> low_j, high_j = score.regret_ci_j
    >>> 0 < low_j < score.mean_regret_j < high_j
    True
    >>> score.cost.shape, score.unit
    ((200,), 'J')
    """

    def __init__(
        self, policy: str, causal: bool, scenario: Any, seed: int, split: str, *arrays: Any, **fields: Any
    ) -> None:
        given = dict(zip(_ARGUMENTS, arrays, strict=False))
        given |= {name: fields.pop(name) for name in _ARGUMENTS if name in fields}
        outcomes = dict(fields.pop("outcomes", {}))
        outcomes |= {name.replace("cost_j", "cost"): each for name, each in given.items() if each is not None}
        super().__init__(policy, causal, scenario, seed, split, outcomes=outcomes, **fields)

    mean_cost, cost_ci, oracle_ci = _Cost[float](), _Cost[list[float]](), _Cost[list[float]]()
    min_regret, median_regret, max_regret = _Cost[float](), _Cost[float](), _Cost[float]()
    p95_regret, p99_regret = _Cost[float](), _Cost[float]()
    stretch_ci = _Cost[list[float] | None]()

    cost_j, oracle_cost_j, regret_j = _Joules[Floats](), _Joules[Floats](), _Joules[Floats]()
    mean_cost_j, cost_ci_j = _Joules[float](), _Joules[list[float]]()
    mean_oracle_cost_j, oracle_ci_j = _Joules[float](), _Joules[list[float]]()
    mean_regret_j, regret_ci_j = _Joules[float](), _Joules[Interval]()
    min_regret_j, median_regret_j, max_regret_j = _Joules[float](), _Joules[float](), _Joules[float]()
    p95_regret_j, p99_regret_j = _Joules[float](), _Joules[float]()
    stretch_ci_j = _Joules[list[float] | None]()

    caveats = _Statistic[list[str]]()
    instances_digest, distinct_instances = _Statistic[str | None](), _Statistic[int | None]()
    blocks, too_short = _Statistic[int | None](), _Statistic[bool | None]()

    # Only the built-in models have these.
    energy_j, unfinished_bits, channel_gain = _Array[Floats](), _Array[Floats](), _Array[Floats]()
    arrived_bits, queued_bit_s = _Array[Floats | None](), _Array[Floats | None]()
    oracle_feasible, delay_j = _Array[BoolArray](), _Array[Floats | None]()
    user_energy_j, user_offloaded_bits = _Array[Floats | None](), _Array[Floats | None]()
    user_arrived_bits, user_queued_bit_s = _Array[Floats | None](), _Array[Floats | None]()
    mean_energy_j = _Statistic[float]()
    energy_ci_j = _Statistic[list[float]]()
    mean_delay_s = _Statistic[float]()
    delay_ci_s = _Statistic[list[float]]()
    unfinished_share = _Statistic[float]()
    unfinished_share_ci = _Statistic[list[float]]()
    mean_unfinished_bits = _Statistic[float]()
    miss_rate = _Statistic[float]()
    miss_rate_ci = _Statistic[list[float]]()
    unavoidable_miss_rate = _Statistic[float]()
    oracle_mean_energy_j = _Statistic[float]()
    oracle_energy_ci_j = _Statistic[list[float]]()
    oracle_mean_delay_s = _Statistic[float]()
    oracle_delay_ci_s = _Statistic[list[float]]()
    oracle_unfinished_share = _Statistic[float]()
    oracle_unfinished_share_ci = _Statistic[list[float]]()
    oracle_miss_rate = _Statistic[float]()
    deep_fade_share = _Statistic[float]()
    fade_dominated = _Statistic[bool]()
    mean_delay_j = _Statistic[float | None]()
    mean_unfinished_j = _Statistic[float | None]()
    oracle_mean_delay_j = _Statistic[float | None]()
    oracle_mean_unfinished_j = _Statistic[float | None]()
    user_mean_energy_j = _Statistic[list[float] | None]()
    user_mean_offloaded_bits = _Statistic[list[float] | None]()
    user_mean_delay_s = _Statistic[list[float] | None]()

    # These need tasks=True.
    median_latency_s, p95_latency_s = _Latency[float | None](), _Latency[float | None]()
    jain_index, jain_index_ci = _Statistic[float | None](), _Statistic[list[float] | None]()
    late_share_ci, helper_utilisation = _Statistic[list[float] | None](), _Statistic[list[float] | None]()

    @property
    def mean_regret(self) -> float:
        """The mean regret, in `unit`."""
        return float(self.regret.mean())

    @property
    def regret_ci(self) -> Interval:
        """The 95% interval of the mean regret, in `unit`. On a recording it is taken over blocks of time."""
        return self._estimate(lambda score: score.regret)[1]

    @property
    def mean_oracle_cost(self) -> float:
        """The oracle's mean cost, in `unit`."""
        return float(self.oracle_cost.mean())

    @property
    def deadline_met(self) -> Any:
        """Whether each episode finished all its bits."""
        return self.unfinished_bits < MET_BITS if self._is_built_in else None

    @property
    def delay_s(self) -> Floats | None:
        """The mean time for which a bit of each episode waited, in seconds."""
        if self.queued_bit_s is None or self.arrived_bits is None:
            return None
        return ratio_or_zero(self.queued_bit_s, self.arrived_bits)

    @property
    def task_latency_s(self) -> Floats | None:
        """With ``tasks``, every task's latency in seconds, or ``inf`` if it is unfinished.

        A task is one arrival of one user. They are ordered by episode, then arrival time, then user.
        """
        return by_task(self, "task_latency_s") if self.late_deadline_s else None

    def late_share(self, deadline_s: float | str) -> float:
        """Find the share of tasks that take longer than a deadline.

        Parameters
        ----------
        deadline_s : float or str
            The time allowed after a task's arrival, in seconds or as text such as ``"20 ms"``.

        Returns
        -------
        float
            The share among the tasks that arrive at least that long before their episode ends.

        Raises
        ------
        ValueError
            If the score was made without ``tasks``, or no task arrives early enough.

        Examples
        --------
        >>> import cocomp
        >>> score = cocomp.evaluate("all-local", "CoComp/Bursty-v0", episodes=10, tasks=True)
        >>> score.late_share("10 ms") > score.late_share("40 ms")
        True
        """
        if not self.late_deadline_s:
            raise InputError("this score has no latencies; evaluate the policy with tasks=True")
        late, counted = late_tasks(self, deadline_s := seconds("deadline_s", deadline_s))
        if not counted.any():
            raise InputError(
                f"no task arrives {deadline_s:g} s before its episode ends; shorten the deadline"
            )
        return float(late.sum() / counted.sum())

    def minus(self, other: "Score | Bound") -> Difference | UnitDifference:
        """Find by how much this policy costs more than another, episode by episode.

        Pairing the episodes removes the variation between instances, so this interval is far narrower than
        those of the two means.

        Parameters
        ----------
        other : Score or Bound
            A result on the same instances.

        Returns
        -------
        mean : float
            The mean difference in cost, in `unit`. It is negative if this policy is better.
        ci : tuple of float
            Its 95% interval. If the unit is an energy, ``mean_j`` and ``ci_j`` are both in joules.

        Raises
        ------
        ValueError
            If the two ran on different instances.

        Examples
        --------
        >>> import cocomp
        >>> agent, rule = cocomp.compare(["ppo-regret", "all-local"], episodes=200)
        >>> agent.minus(rule).ci_j[1] < 0
        True
        """
        if not isinstance(other, Outcomes):
            arrays = {"cost": other.cost_j, "oracle_cost": other.oracle_cost_j}
            other = Score(other.policy, False, other.scenario, other.seed, other.split, outcomes=arrays)
        self._check_same_problems(other)
        excess, theirs = self.cost - other.cost, other._elsewhere(lambda score: score.cost)
        elsewhere = {key: each.cost - theirs[key] for key, each in self._auxiliary.items() if key in theirs}
        interval = self._episodes.interval(excess, elsewhere)
        return difference(float(excess.mean()), interval, self.unit, self._joules_per_unit)

    def _check_same_problems(self, other: "Score") -> None:
        """The oracle's costs are compared too, since a digest does not cover a `Model`'s fields."""
        digests = {self._episodes.digest, other._episodes.digest} - {None}
        alike = len(digests) < 2 and self.episodes == other.episodes and self.unit == other.unit
        if not (alike and np.allclose(self.oracle_cost, other.oracle_cost, rtol=1e-5, atol=1e-15)):
            ours, theirs = ((s.scenario.to_dict(), s.seed, s.split, s.episodes) for s in (self, other))
            drawn_alike = ours == theirs and not (self.given_instances or other.given_instances)
            raise different_instances(self.policy, other.policy, ours[0] if drawn_alike else None)

    def summary(self) -> dict[str, Any]:
        """Collect the statistics.

        Returns
        -------
        dict
            JSON values, as ``cocomp evaluate --json`` prints them. They are in SI units, except that a
            `Model` has its costs in its own ``unit``, under names such as ``mean_cost`` and ``part_NAME``.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.evaluate("all-local", episodes=10).summary()["miss_rate"]
        1.0
        """
        return copy.deepcopy(self._summary)

    def episode_columns(self) -> dict[str, ArrayLike]:
        """Collect the arrays as the columns of a table with a row for each episode.

        Returns
        -------
        dict
            Columns by name, for ``pandas.DataFrame``. User 0's energy is ``user0_energy_j``, and so on.
        """
        columns: dict[str, ArrayLike] = {"policy": [self.policy] * self.episodes}
        columns["episode"] = np.arange(self.episodes)
        for name, values in self._arrays_to_write().items():
            if values is not None and values.ndim == 1:
                columns[name] = values
            elif values is not None:
                columns |= {name.replace("user", f"user{n}"): column for n, column in enumerate(values.T)}
        return columns | {"format_version": np.broadcast_to(FORMAT_VERSION, self.episodes)}

    def _arrays_to_write(self) -> dict[str, Any]:
        if self._is_built_in:
            return {name: getattr(self, name) for name in _BUILT_IN_COLUMNS}
        return {
            **self._named({"cost": self.cost, "oracle_cost": self.oracle_cost, "regret": self.regret}),
            "unit": np.broadcast_to(self.unit, self.episodes),
            "oracle_is_exact": self.outcomes.get("oracle_exact"),
            **{name: values for name, values in self.outcomes.items() if name.startswith((PART, METRIC))},
        }

    def _named(self, costs: dict[str, Any]) -> dict[str, Any]:
        """Costs under the names that files have: plain ones for a `Model`, and with _j for any energy."""
        named = {} if self._is_built_in else dict(costs)
        for name, value in costs.items() if self._joules_per_unit else ():
            named[f"{name}_j"] = in_joules(value, name, self.unit, self._joules_per_unit)
        return named

    @cached_property
    def _costs(self) -> dict[str, Any]:
        return cost_statistics(self)

    @cached_property
    def _summary(self) -> dict[str, Any]:
        about = {"policy": self.policy, "causal": self.causal, "episodes": self.episodes}
        return about | self._named(self._costs) | other_statistics(self)

    def __repr__(self) -> str:
        unit = cost_unit([self._summary])
        # A console that is not UTF-8 may lack the µ.
        regret = "at most " * (not self.oracle_is_exact) + unit.text(self.mean_regret).replace("µ", "u")
        facts = [f"regret {regret} (95%: {unit.range(self.regret_ci)})", f"{self.episodes:,} episodes"]
        if self._is_built_in:
            facts.insert(1, f"misses {self.miss_rate:.1%} ({self.unavoidable_miss_rate:.1%} unavoidable)")
        caveats = "".join(f". {text.removesuffix('.')}" for text in self.caveats)
        return f"<{self.policy}: {', '.join(facts)}{caveats}>"

"""One policy's results by episode, and their statistics."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from agents import Bound
from cocomp_base import statistics
from cocomp_base.arrays import BoolArray, Floats
from cocomp_base.statistics import Interval
from cocomp_bench import _caveats
from cocomp_bench._episodes import LOG, Episodes
from cocomp_bench._formatting import Record, energy_unit
from cocomp_bench._output import FORMAT_VERSION
from cocomp_bench._summaries import different_instances
from cocomp_env._internal import MET_BITS, SystemModel

_EPISODE_COLUMNS = (
    *("cost_j", "energy_j", "unfinished_bits", "deadline_met", "oracle_cost_j", "oracle_feasible"),
    *("regret_j", "channel_gain", "delay_j", "arrived_bits", "queued_bit_s", "delay_s"),
    *("user_energy_j", "user_offloaded_bits", "user_arrived_bits", "user_queued_bit_s"),
)
T = TypeVar("T")


class Difference(NamedTuple):
    """One policy's mean cost less another's on the same instances, with its paired 95% interval."""

    mean_j: float
    ci_j: Interval


class _Statistic(Generic[T]):
    """An attribute that reads the summary's entry of the same name, or ``None`` if there is none."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self.__doc__ = name, f"``summary()[{name!r}]``."

    def __get__(self, score: "Score", owner: type) -> T:
        return self if score is None else score.summary().get(self._name)  # type: ignore[return-value]


def _ratio(numerators: Floats, denominators: Floats) -> Floats:
    """The ratios, which are 0 where nothing arrived."""
    return np.divide(numerators, denominators, out=np.zeros(np.shape(numerators)), where=denominators > 0)


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """One policy's results beside the oracle's, as `evaluate` returns them.

    Arrays have one entry for each episode. Every key of `summary` is also an attribute, which is ``None``
    where it does not apply. The one exception is ``oracle_cost_j``: the attribute is the array, and its mean
    is ``mean_oracle_cost_j``. A name with ``_ci`` is a 95% confidence interval.

    Attributes
    ----------
    policy : str
        The policy's name.
    causal : bool
        False for a method of the oracle, and for a policy that is shown the regret reward.
    scenario, seed, split
        Episode ``i`` is ``scenario.sample(1, seed, split=split, first=i)[0]``, unless ``given_instances``.
    cost_j, energy_j, oracle_cost_j : ndarray
        The policy's cost, the energy within that cost, and the oracle's cost, in joules.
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
    wrappers : sequence of str
        The names of the wrappers that the policy ran behind.
    oracle_outcomes : dict or None
        The oracle's arrays by name. `oracle` gives them as a score.
    given_instances : bool
        Whether the episodes were passed as ``instances`` and not drawn from the scenario.

    Examples
    --------
    >>> import cocomp
    >>> score = cocomp.evaluate("ppo-regret", "CoComp/OneShot-v0", episodes=200)
    >>> low_j, high_j = score.regret_ci_j
    >>> 0 < low_j < score.mean_regret_j < high_j
    True
    >>> score.cost_j.shape
    (200,)
    """

    policy: str
    causal: bool
    scenario: Any
    seed: int
    split: str
    cost_j: Floats
    energy_j: Floats
    unfinished_bits: Floats
    oracle_cost_j: Floats
    oracle_feasible: BoolArray
    channel_gain: Floats
    delay_j: Floats | None = None
    # For the intervals on a log: a few episodes of each other split, and the first ones again as PERTURBED.
    _auxiliary: "dict[str, Score]" = field(default_factory=dict)
    _: KW_ONLY
    arrived_bits: Floats | None = None
    queued_bit_s: Floats | None = None
    user_energy_j: Floats | None = None
    user_offloaded_bits: Floats | None = None
    user_arrived_bits: Floats | None = None
    user_queued_bit_s: Floats | None = None
    oracle_outcomes: Mapping[str, Any] | None = None
    wrappers: tuple[str, ...] = ()
    given_instances: bool = False
    _episodes: Episodes = field(default_factory=Episodes)
    _run_caveats: tuple[str, ...] = ()

    min_regret_j = _Statistic[float]()
    median_regret_j = _Statistic[float]()
    p95_regret_j = _Statistic[float]()
    p99_regret_j = _Statistic[float]()
    max_regret_j = _Statistic[float]()
    mean_cost_j = _Statistic[float]()
    cost_ci_j = _Statistic[list[float]]()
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
    oracle_ci_j = _Statistic[list[float]]()
    oracle_mean_energy_j = _Statistic[float]()
    oracle_energy_ci_j = _Statistic[list[float]]()
    oracle_mean_delay_s = _Statistic[float]()
    oracle_delay_ci_s = _Statistic[list[float]]()
    oracle_unfinished_share = _Statistic[float]()
    oracle_unfinished_share_ci = _Statistic[list[float]]()
    oracle_miss_rate = _Statistic[float]()
    deep_fade_share = _Statistic[float]()
    fade_dominated = _Statistic[bool]()
    caveats = _Statistic[list[str]]()
    mean_delay_j = _Statistic[float | None]()
    mean_unfinished_j = _Statistic[float | None]()
    oracle_mean_delay_j = _Statistic[float | None]()
    oracle_mean_unfinished_j = _Statistic[float | None]()
    user_mean_energy_j = _Statistic[list[float] | None]()
    user_mean_offloaded_bits = _Statistic[list[float] | None]()
    user_mean_delay_s = _Statistic[list[float] | None]()
    instances_digest = _Statistic[str | None]()
    distinct_instances = _Statistic[int | None]()
    blocks = _Statistic[int | None]()
    too_short = _Statistic[bool | None]()
    stretch_ci_j = _Statistic[list[float] | None]()

    @property
    def episodes(self) -> int:
        """The number of episodes."""
        return len(self.cost_j)

    @property
    def regret_j(self) -> Floats:
        """Each episode's cost less the oracle's, in joules."""
        return self.cost_j - self.oracle_cost_j

    @property
    def deadline_met(self) -> BoolArray:
        """Whether each episode finished all its bits."""
        return self.unfinished_bits < MET_BITS

    @property
    def delay_s(self) -> Floats | None:
        """The mean time for which a bit of each episode waited, in seconds."""
        if self.queued_bit_s is None or self.arrived_bits is None:
            return None
        return _ratio(self.queued_bit_s, self.arrived_bits)

    @property
    def mean_regret_j(self) -> float:
        """The mean regret, in joules."""
        return float(self.regret_j.mean())

    @property
    def regret_ci_j(self) -> Interval:
        """The 95% interval of the mean regret, in joules. On a log it is taken over blocks of time."""
        return self._estimate(lambda score: score.regret_j)[1]

    @property
    def mean_oracle_cost_j(self) -> float:
        """The oracle's mean cost, in joules."""
        return float(self.oracle_cost_j.mean())

    @cached_property
    def oracle(self) -> "Score | None":
        """The oracle's score on the same instances, or ``None`` for a score that was built without it."""
        if self.oracle_outcomes is None:
            return None
        auxiliary = {key: score.oracle for key, score in self._auxiliary.items() if score.oracle}
        arrays = self.oracle_outcomes
        return replace(self, policy="oracle", causal=False, wrappers=(), _auxiliary=auxiliary, **arrays)

    def minus(self, other: "Score | Bound") -> Difference:
        """Find by how much this policy costs more than another, episode by episode.

        Pairing the episodes removes the variation between instances, so this interval is far narrower than
        those of the two means.

        Parameters
        ----------
        other : Score or Bound
            A result on the same instances.

        Returns
        -------
        mean_j : float
            The mean difference in cost, in joules. It is negative if this policy is better.
        ci_j : tuple of float
            Its 95% interval.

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
        ours_j, theirs_j = self.oracle_cost_j, other.oracle_cost_j
        digests = {self._episodes.digest, other._episodes.digest if isinstance(other, Score) else None} - {
            None
        }
        if (
            len(digests) > 1
            or ours_j.shape != theirs_j.shape
            or not np.allclose(ours_j, theirs_j, rtol=1e-5, atol=1e-15)
        ):
            raise different_instances(self.policy, other.policy, self.scenario.to_dict())
        excess_j, others = self.cost_j - other.cost_j, other._auxiliary if isinstance(other, Score) else {}
        auxiliary = {
            key: one.cost_j - others[key].cost_j for key, one in self._auxiliary.items() if key in others
        }
        return Difference(float(excess_j.mean()), self._episodes.interval(excess_j, auxiliary))

    def summary(self) -> dict[str, Any]:
        """Collect the statistics.

        Returns
        -------
        dict
            JSON values in SI units, as ``cocomp evaluate --json`` prints them.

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
        for name in _EPISODE_COLUMNS:
            if (values := getattr(self, name)) is not None and values.ndim == 1:
                columns[name] = values
            elif values is not None:
                columns |= {name.replace("user", f"user{n}"): column for n, column in enumerate(values.T)}
        return columns | {"format_version": np.broadcast_to(FORMAT_VERSION, self.episodes)}

    def _estimate(
        self, quantity: "Callable[[Score], Floats]", most: float = math.inf
    ) -> tuple[float, Interval]:
        """The mean and interval of a quantity that lies between 0 and ``most``."""
        values, auxiliary = quantity(self), {key: quantity(score) for key, score in self._auxiliary.items()}
        mean = float(values.mean())
        return mean, statistics.clip_interval(self._episodes.interval(values, auxiliary), mean, most=most)

    def _per_arrived_bit(self, name: str, most: float = math.inf) -> tuple[float, Interval]:
        """The sum of an array over the sum of the arrived bits, with that ratio's interval."""

        def arrays(score: Score) -> tuple[Floats, Floats]:
            return getattr(score, name), np.asarray(score.arrived_bits)

        ratio = float(_ratio(*(values.sum() for values in arrays(self))))
        interval = self._estimate(lambda score: statistics.linearised_ratio(*arrays(score)), most)[1]
        return ratio, statistics.clip_interval(interval, ratio, most=most)

    def _metrics(self) -> Record:
        """The statistics that are also reported for the oracle."""
        estimates = {("mean_energy_j", "energy_ci_j"): self._estimate(lambda score: score.energy_j)}
        if self.delay_s is not None:
            estimates["mean_delay_s", "delay_ci_s"] = self._per_arrived_bit("queued_bit_s")
            estimates["unfinished_share", "unfinished_share_ci"] = self._per_arrived_bit("unfinished_bits", 1)
        metrics: dict[str, object] = {}
        for (mean_name, interval_name), (mean, interval) in estimates.items():
            metrics |= {mean_name: mean, interval_name: list(interval)}
        if self.delay_j is not None:
            # By subtraction, since given instances may have other prices than the scenario.
            unfinished_j = (self.cost_j - self.energy_j - self.delay_j)[self.unfinished_bits > 0]
            metrics["mean_delay_j"] = float(self.delay_j.mean())
            metrics["mean_unfinished_j"] = float(unfinished_j.sum() / self.episodes)
        return metrics | {"miss_rate": float(np.mean(~self.deadline_met))}

    @cached_property
    def _summary(self) -> dict[str, Any]:
        regret_j, missed = self.regret_j, ~self.deadline_met
        missed_elsewhere = {key: 1.0 - score.deadline_met for key, score in self._auxiliary.items()}
        median_j, p95_j, p99_j = np.quantile(regret_j, [0.5, 0.95, 0.99]).tolist()
        mean_cost_j, cost_ci_j = self._estimate(lambda score: score.cost_j)
        summary = {
            "policy": self.policy,
            "causal": self.causal,
            "episodes": self.episodes,
            "mean_cost_j": mean_cost_j,
            "cost_ci_j": list(cost_ci_j),
            "oracle_cost_j": self.mean_oracle_cost_j,
            "oracle_ci_j": list(self._estimate(lambda score: score.oracle_cost_j)[1]),
            "mean_regret_j": self.mean_regret_j,
            "regret_ci_j": list(self.regret_ci_j),
            "min_regret_j": float(regret_j.min()),
            "median_regret_j": median_j,
            "p95_regret_j": p95_j,
            "p99_regret_j": p99_j,
            "max_regret_j": float(regret_j.max()),
            "mean_unfinished_bits": float(self.unfinished_bits.mean()),
            **self._metrics(),
            "miss_rate_ci": list(self._episodes.proportion_interval(missed, missed_elsewhere)),
            "unavoidable_miss_rate": float(np.mean(~self.oracle_feasible)),
            **{
                f"oracle_{name}": value
                for name, value in (self.oracle._metrics() if self.oracle else {}).items()
            },
            **self._tail_statistics(),
            **self._user_statistics(),
            "wrappers": list(self.wrappers),
            "instances_digest": self._episodes.digest,
        }
        return summary | self._episode_statistics(summary)

    def _tail_statistics(self) -> Record:
        share, dominated, caveats = 0.0, False, []
        if self.mean_regret_j > 1e-6 * self.mean_oracle_cost_j:  # otherwise the regrets are rounding errors
            if self.scenario.fading != "none":
                share, dominated = _caveats.deep_fades(self.regret_j, self.energy_j, self.channel_gain)
            if not dominated:
                caveats = _caveats.few_episodes_dominate(self.policy, self.regret_j)
        return {
            "deep_fade_share": share,
            "fade_dominated": dominated,
            "caveats": [*self._run_caveats, *caveats],
        }

    def _user_statistics(self) -> Record:
        found: dict[str, object] = {}
        by_user = self.user_energy_j, self.user_offloaded_bits, self.user_queued_bit_s, self.user_arrived_bits
        if means := [values.mean(axis=0) for values in by_user if values is not None]:
            energy_j, offloaded_bits, queued_bit_s, arrived_bits = means
            found["user_mean_energy_j"] = energy_j.tolist()
            found["user_mean_offloaded_bits"] = offloaded_bits.tolist()
            found["user_mean_delay_s"] = _ratio(queued_bit_s, arrived_bits).tolist()
        return found

    def _episode_statistics(self, summary: Record) -> dict[str, object]:
        episodes, found = self._episodes, dict[str, object]()
        caveats = summary["caveats"] + episodes.caveats(self.split)
        if episodes.distinct:
            found["distinct_instances"] = episodes.distinct
        if episodes.blocks:
            independent = statistics.mean_interval(self.regret_j)
            found["blocks"] = min(blocks.number for blocks in episodes.blocks.values())
            found["too_short"] = any(blocks.missing_starts for blocks in episodes.blocks.values())
            found["stretch_ci_j"] = list(statistics.clip_interval(independent, self.mean_regret_j))
        if LOG in episodes.blocks:
            model, rates = (
                SystemModel.of(self.scenario),
                (summary["unavoidable_miss_rate"], summary["miss_rate"]),
            )
            caveats += _caveats.too_short(episodes.blocks[LOG], model, self.split)
            caveats += _caveats.unlike_training(model, self.split, *rates)
        return found | {"caveats": caveats}

    def __repr__(self) -> str:
        unit = energy_unit([self._summary])
        caveats = "".join(f". {text.removesuffix('.')}" for text in self.caveats)
        # A console that is not UTF-8 may lack the µ.
        return (
            f"<{self.policy}: regret {unit.text(self.mean_regret_j).replace('µ', 'u')} "
            f"(95%: {unit.range(self.regret_ci_j)}), misses {self.miss_rate:.1%} "
            f"({self.unavoidable_miss_rate:.1%} unavoidable), {self.episodes:,} episodes{caveats}>"
        )

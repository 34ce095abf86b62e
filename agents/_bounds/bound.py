"""A lower bound on every causal policy's mean regret, measured on unseen instances."""

import hashlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from agents._bounds import store
from agents._bounds.penalty import Penalty, chunk_episodes, in_parts, reference_model
from agents._cache import cached
from agents._rollout import Sample
from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_base.progress import progress_bar
from cocomp_base.statistics import clip_interval, mean_interval, skewed_mean_interval
from cocomp_base.threads import map_threads, thread_count
from cocomp_env._internal import (
    DEFAULT_ID,
    BaseScenario,
    EnvContext,
    HasPenaltyTerms,
    SystemModel,
    check_same_episodes,
)

# Samples in each expectation over channels or arrival sizes. Any number is valid, and more are tighter.
_SAMPLES = 2
_GAP = 1e-6
_MAX_EFFORT = 1000.0


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """A lower bound on the mean cost of every causal policy, which :func:`regret_bound` returns.

    The arrays have an entry for each episode, so ``score.minus(bound)`` is a paired difference. Only the
    mean of ``cost_j`` is a bound, and no single entry is.

    Attributes
    ----------
    scenario : Scenario or NetworkScenario
        The instances are ``scenario.sample(episodes, seed, split=split)``.
    seed : int
        The seed of the instances.
    split : str
        Their split.
    effort : float or None
        The effort of the penalty's fit, or ``None`` for a shipped penalty.
    cost_j : ndarray
        The relaxed optimum less the reference policy's penalty, which has mean zero, in joules.
    guide_cost_j : ndarray
        The reference policy's cost, in joules. That policy is causal, so its mean is an upper bound.
    oracle_cost_j : ndarray
        The oracle's cost, in joules.
    """

    policy: ClassVar[str] = "the bound"
    scenario: BaseScenario
    seed: int
    split: str
    effort: float | None
    cost_j: Floats
    guide_cost_j: Floats
    oracle_cost_j: Floats

    @property
    def regret_bound_j(self) -> float:
        """The lower bound on the mean regret, in joules."""
        return float(np.mean(self.cost_j - self.oracle_cost_j))

    @property
    def regret_bound_ci_j(self) -> tuple[float, float]:
        """The 95% interval of :attr:`regret_bound_j`, in joules."""
        return mean_interval(self.cost_j - self.oracle_cost_j)

    def summary(self) -> dict[str, Any]:
        """Return the statistics that ``cocomp bound --json`` prints."""
        reference_j, width_j = self.guide_cost_j - self.oracle_cost_j, self.guide_cost_j - self.cost_j
        return {
            "episodes": len(self.cost_j),
            "regret_bound_j": self.regret_bound_j,
            "regret_bound_ci_j": list(self.regret_bound_ci_j),
            "guide_regret_j": float(reference_j.mean()),
            "guide_regret_ci_j": list(
                clip_interval(skewed_mean_interval(reference_j), float(reference_j.mean()))
            ),
            "width_j": float(width_j.mean()),
            "width_ci_j": list(mean_interval(width_j)),
            "oracle_cost_j": float(self.oracle_cost_j.mean()),
            "effort": self.effort,
        } | ({"shown": shown} if (shown := SystemModel.of(self.scenario).shown) else {})

    def __repr__(self) -> str:
        low_j, high_j = self.regret_bound_ci_j
        shown = SystemModel.of(self.scenario).shown
        whose = f"knowing {shown}, every policy's" if shown else "every causal policy's"
        return (
            f"<Bound: {whose} regret is at least {1e3 * self.regret_bound_j:.3g} mJ "
            f"(95%: {1e3 * low_j:.3g} to {1e3 * high_j:.3g}), {len(self.cost_j):,} episodes>"
        )


def _relaxed_costs_j(penalty: Penalty, split: str, seed: int, first: int, count: int) -> Floats:
    """Three rows of costs: the relaxation's, the reference policy's and the oracle's."""
    sample, costs_j = Sample.of(penalty.model, split, seed, count, first), []
    terms = penalty.penalty_terms(sample, _SAMPLES, np.random.default_rng([seed, first, 1]))
    for part in in_parts(terms):
        j_per_bit = penalty.prices(part).j_per_bit
        relaxed = part.networks.solve(charge_j_per_bit=j_per_bit, gap=_GAP).outcomes
        # The dual bound, not the schedule's cost, so that the solver's tolerance cannot raise the result.
        costs_j.append(relaxed["cost_j"] - relaxed["gap_j"] - (j_per_bit * part.queue_bits).sum(axis=(1, 2)))
    return np.array([np.concatenate(costs_j), terms.cost_j, penalty.model.solve(sample.batch)["cost_j"]])


def measure(penalty: Penalty, episodes: int, seed: int, split: str, threads: int | None) -> Floats:
    """By episode: the relaxation's cost, the reference policy's and the oracle's."""
    size = chunk_episodes(penalty.model)

    def chunk(first: int) -> Floats:
        costs_j = _relaxed_costs_j(penalty, split, seed, first, min(size, episodes - first))
        advance(costs_j.shape[1])
        return costs_j

    def build() -> dict[str, Floats]:
        return {"costs_j": np.hstack([start, *map_threads(chunk, range(size, episodes, size), threads)])}

    bar = progress_bar(f"Bounding {episodes:,} episodes", episodes, shorten="fewer --episodes")
    with threadpool_limits(1, "blas"), bar as advance:
        # The first episodes are always computed, so that another penalty gives another cache key.
        start = chunk(0)
        if episodes <= size:
            return start
        inputs = penalty.model.digest, episodes, seed, split, hashlib.sha256(start.tobytes()).hexdigest()
        return cached("bounds", inputs, build)["costs_j"]


def regret_bound(
    env: object = DEFAULT_ID,
    *,
    episodes: int = 10_000,
    seed: int = 0,
    split: str | None = None,
    effort: float | None = None,
    threads: int | None = None,
) -> Bound:
    """Compute a lower bound on the mean regret of every causal policy.

    The method is information relaxation: the oracle still sees the future, but pays a penalty that costs
    any causal policy nothing on average. On the link the bound holds however often a policy decides.
    If the scenario shows some parts exactly for the whole episode, it bounds every policy that knows those.

    Parameters
    ----------
    env : str, scenario or environment, default "CoComp/OneShot-v0"
        The scenario to bound.
    episodes : int, default 10,000
        The number of instances to average over.
    seed : int, default 0
        Selects the instances, as in :func:`evaluate`.
    split : {"test", "validation"}, optional
        By default the split that the environment was given, or else ``"test"``.
    effort : float, optional
        A factor on the length of the penalty's fit, at most 1,000. By default the ids without a trace use
        shipped penalties, and any other scenario fits one with an effort of 1 and caches it.
    threads : int, optional
        By default one for each core. The result does not depend on it.

    Returns
    -------
    Bound
        Its ``regret_bound_j`` is the bound, in joules.

    Raises
    ------
    ValueError
        If the scenario has a trace, a sampler, a hard deadline, or a short or noisy look-ahead, or if a
        wrapper of ``env`` changes the episodes.

    Examples
    --------
    >>> import cocomp
    >>> bound = cocomp.regret_bound("CoComp/OneShot-v0", episodes=100)
    >>> 0.002 < bound.regret_bound_j < 0.005
    True
    """
    context, threads = EnvContext(env), thread_count(threads)
    scenario, split = context.model.scenario, split or context.split or "test"
    episodes, seed = checks.integer("episodes", episodes, 2, 10**15), checks.integer("seed", seed, 0)
    checks.check_memory(100 * episodes, f"the results of {episodes:,} episodes", "ask for fewer")
    if effort is not None and (effort := checks.number("effort", effort, positive=True)) > _MAX_EFFORT:
        raise InputError(f"effort may be at most {_MAX_EFFORT:g}; got {effort:g}")
    context.model.require_distribution("the bound")
    if scenario.trace is not None:
        raise InputError(
            "the bound needs the probability distribution of the helper's load, and a trace has none. Leave "
            "out the trace, and set mean_idle_s and mean_busy_s"
        )
    if not HasPenaltyTerms.of(context.model).shows_whole_parts:
        raise InputError(
            "the bound needs each part of the future to be hidden, or known exactly for the whole episode, "
            f"and lookahead_s shows some: {context.model.shown}. Leave it out, or set it to the episode's "
            "length without an error and name the parts in lookahead_of"
        )
    if checks.choice("split", split, ("test", "validation", "train")) == "train":
        raise InputError("the penalty is fitted on the train split, so it is no bound there; use test")
    model = reference_model(scenario)
    model.check(split)
    check_same_episodes(context, split)
    chunk_episodes(model)
    if effort is None and (path := store.shipped_path(model)):
        penalty = store.read_penalty(path, model)
    else:
        penalty = store.fitted_penalty(model, effort := effort or 1.0)
    return Bound(scenario, seed, split, effort, *measure(penalty, episodes, seed, split, threads))

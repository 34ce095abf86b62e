"""A lower bound on every causal policy's mean regret, measured on unseen instances."""

import hashlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from agents._bounds import store
from agents._bounds.penalty import Penalty, chunk_episodes, guided, in_parts
from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.cache import cached_arrays
from cocomp_base.progress import progress_bar
from cocomp_base.statistics import mean_interval
from cocomp_base.threads import map_threads, thread_count
from cocomp_env._internal import DEFAULT_ID, EnvContext

# Of each mean over channels or arrival sizes. Any number is valid, and more are tighter.
_SAMPLES = 2
_GAP = 1e-6
_MOST_EFFORT = 1000.0


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """What no causal policy can beat, on ``scenario.sample(episodes, seed, split=split)``.

    Arrays are by episode, so ``score.minus(bound)`` is a paired distance. Only their means are bounds.

    Attributes:
        effort: That of the penalty's fit, or ``None`` for a shipped one.
        cost_j: The relaxed optimum, less the charge on the guide's queues, whose mean is zero.
        guide_cost_j: What the guide spent. It is a causal policy, so it encloses the best from above.
    """

    policy: ClassVar[str] = "the bound"
    scenario: Any
    seed: int
    split: str
    effort: float | None
    cost_j: Floats
    guide_cost_j: Floats
    oracle_cost_j: Floats

    @property
    def regret_bound_j(self) -> float:
        return float(np.mean(self.cost_j - self.oracle_cost_j))

    @property
    def regret_bound_ci_j(self) -> tuple[float, float]:
        return mean_interval(self.cost_j - self.oracle_cost_j)

    def summary(self) -> dict[str, Any]:
        """The statistics, as JSON values."""
        guide_j, width_j = self.guide_cost_j - self.oracle_cost_j, self.guide_cost_j - self.cost_j
        return {
            "episodes": len(self.cost_j),
            "regret_bound_j": self.regret_bound_j,
            "regret_bound_ci_j": list(self.regret_bound_ci_j),
            "guide_regret_j": float(guide_j.mean()),
            "guide_regret_ci_j": list(mean_interval(guide_j)),
            "width_j": float(width_j.mean()),
            "width_ci_j": list(mean_interval(width_j)),
            "oracle_cost_j": float(self.oracle_cost_j.mean()),
            "effort": self.effort,
        }

    def __repr__(self) -> str:
        low_j, high_j = self.regret_bound_ci_j
        return (
            f"<Bound: every causal policy's regret is at least {1e3 * self.regret_bound_j:.3g} mJ "
            f"(95%: {1e3 * low_j:.3g} to {1e3 * high_j:.3g}), {len(self.cost_j):,} episodes>"
        )


def _relaxed_costs_j(penalty: Penalty, split: str, seed: int, first: int, count: int) -> Floats:
    """Three rows: the relaxation's costs, the guide's and the oracle's."""
    batch, costs_j = penalty.model.scenario.sample(count, seed, split=split, first=first), []
    penalty_terms = penalty.penalty_terms(batch, _SAMPLES, np.random.default_rng([seed, first, 1]))
    for part in in_parts(penalty_terms):
        j_per_bit = penalty.charge(part).j_per_bit
        relaxed = part.networks.solve(charge_j_per_bit=j_per_bit, gap=_GAP).outcomes
        # The dual bound, not the schedule's cost, so that the solver's tolerance cannot raise the result.
        costs_j.append(relaxed["cost_j"] - relaxed["gap_j"] - (j_per_bit * part.queue_bits).sum(axis=(1, 2)))
    return np.array([np.concatenate(costs_j), penalty_terms.cost_j, penalty.model.solve(batch)["cost_j"]])


def measure(penalty: Penalty, episodes: int, seed: int, split: str, threads: int | None) -> Floats:
    """By episode: the relaxation's cost, the guide's and the oracle's."""
    size = chunk_episodes(penalty.model)

    def chunk(first: int) -> Floats:
        costs_j = _relaxed_costs_j(penalty, split, seed, first, min(size, episodes - first))
        advance(costs_j.shape[1])
        return costs_j

    def build() -> dict[str, Floats]:
        return {"costs_j": np.hstack([start, *map_threads(chunk, range(size, episodes, size), threads)])}

    with threadpool_limits(1, "blas"), progress_bar(f"Bounding {episodes:,} episodes", episodes) as advance:
        # The first episodes are always worked out. Any change of penalty or code shows in them.
        start = chunk(0)
        if episodes <= size:
            return start
        recipe = penalty.model.digest, episodes, seed, split, hashlib.sha256(start.tobytes()).hexdigest()
        return cached_arrays("bounds", recipe, build)["costs_j"]


def regret_bound(
    env: Any = DEFAULT_ID,
    *,
    episodes: int = 10_000,
    seed: int = 0,
    split: str | None = None,
    effort: float | None = None,
    threads: int | None = None,
) -> Bound:
    """A lower bound on the mean regret of every causal policy, for an id, a scenario or an environment.

    The oracle still sees the future, but pays a charge for using it that costs a causal policy nothing on
    average. On the link the bound holds however often a policy decides.

    The six synthetic ids have shipped penalties. Any other scenario fits one on its training instances and
    keeps it in the cache; ``effort`` multiplies the length of that fit, and asks for one on those ids too.
    The ``split`` is the one that the environment was given, or else ``"test"``. The results do not depend
    on ``threads``.
    """
    setup, threads = EnvContext(env), thread_count(threads)
    scenario, split = setup.model.scenario, split or setup.split or "test"
    episodes, seed = checks.integer("episodes", episodes, 2, 10**15), checks.integer("seed", seed, 0)
    checks.check_memory(100 * episodes, f"the results of {episodes:,} episodes", "ask for fewer")
    if effort is not None and (effort := checks.number("effort", effort, positive=True)) > _MOST_EFFORT:
        raise ValueError(f"effort may be at most {_MOST_EFFORT:g}; got {effort:g}")
    if scenario.trace is not None:
        raise ValueError(
            "the bound needs the law of the helper's spells, and a trace has none. Leave out the trace, and "
            "set mean_idle_s and mean_busy_s"
        )
    if getattr(scenario, "lookahead_s", 0.0):
        raise ValueError(
            "the bound holds for policies that see nothing of the future, and lookahead_s shows some. "
            "Leave it out"
        )
    if checks.choice("split", split, ("test", "validation", "train")) == "train":
        raise ValueError("the penalty is fitted on the train split, so it is no bound there; use test")
    model = guided(scenario)
    model.check(split)
    chunk_episodes(model)
    if effort is None and (path := store.shipped_path(model)):
        penalty = store.read_penalty(path, model)
    else:
        penalty = store.fitted_penalty(model, effort := effort or 1.0)
    return Bound(scenario, seed, split, effort, *measure(penalty, episodes, seed, split, threads))

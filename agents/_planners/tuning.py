"""Choosing a policy's few numbers for the scenario at hand, on validation instances, once."""

import inspect
import sys
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from agents._policy import Policy
from agents._rollout import Sample, rollout
from cocomp_base.arrays import Floats
from cocomp_base.cache import Arrays, cached_arrays
from cocomp_base.compiler import fingerprint
from cocomp_base.progress import log
from cocomp_env._internal import BaseScenario, SystemModel

Numbers = tuple[float, ...]
_SEED = 0


@lru_cache(maxsize=256)
def tuned(
    make: Callable[..., Policy],
    scenario: BaseScenario,
    starts: tuple[Numbers, ...],
    *,
    count: int,
    trials: int,
    step: float,
    judges: int = 0,
) -> Numbers:
    """The positive numbers for which ``make(scenario, numbers)`` costs least on ``count`` episodes.

    Nelder and Mead's search moves their logarithms from the best start, at first by ``step``. A small
    sample, or one stretch of a log, can flatter what it finds. So with ``judges`` that must also beat each
    start on so many training episodes.
    """
    model = SystemModel.of(scenario)

    def cost_j(logs: Floats, sample: Sample) -> float:
        policy = make(scenario, tuple(np.exp(logs).tolist()))
        return float(rollout(policy, sample)["cost_j"].mean())

    def search() -> Arrays:
        from scipy.optimize import minimize

        log.info("Tuning a planner for this scenario ...")
        sample, first = Sample.of(model, "validation", _SEED, count), list(np.log(starts))
        best = min(first, key=lambda logs: cost_j(logs, sample))
        options = {"initial_simplex": best + step * np.eye(len(best) + 1, len(best)), "maxfev": trials}
        best = minimize(cost_j, best, (sample,), "Nelder-Mead", options=options).x if trials else best
        if judges:
            others = Sample.of(model, "train", _SEED, judges)
            best = min([best, *first], key=lambda logs: cost_j(logs, others))
        return {"numbers": np.exp(best)}

    code = fingerprint(sys.modules[__name__], inspect.getmodule(make))
    recipe = make.__qualname__, code, model.digest, starts, count, trials, step, judges
    return tuple(cached_arrays("tuning", recipe, search)["numbers"].tolist())

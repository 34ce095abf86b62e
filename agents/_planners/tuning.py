"""Tuning a planner's parameters for a scenario, on its validation instances."""

from collections.abc import Callable

import numpy as np

from agents._cache import cached
from agents._policy import Policy
from agents._rollout import Sample, rollout
from cocomp_base.arrays import Floats
from cocomp_base.cache import Arrays
from cocomp_base.progress import log
from cocomp_env._internal import BaseScenario, SystemModel

Parameters = tuple[float, ...]
_SEED = 0


def tuned(
    make: Callable[..., Policy],
    scenario: BaseScenario,
    starts: tuple[Parameters, ...],
    *,
    count: int,
    trials: int,
    step: float,
    held_out: int = 0,
) -> Parameters:
    """The positive parameters for which ``make(scenario, parameters)`` costs least on ``count`` episodes.

    Nelder and Mead's search moves their logarithms from the best start, at first by ``step``. A small
    sample, or one stretch of a log, can flatter what it finds. So with ``held_out`` that must also beat each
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
        if held_out:
            others = Sample.of(model, "train", _SEED, held_out)
            best = min([best, *first], key=lambda logs: cost_j(logs, others))
        return {"parameters": np.exp(best)}

    inputs = make.__qualname__, model.digest, starts, count, trials, step, held_out
    return tuple(cached("tuning", inputs, search)["parameters"].tolist())

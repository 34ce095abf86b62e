"""Tuning a planner's positive parameters for a scenario. Both searches move their logarithms.

They search on validation instances. A small sample, or one part of a log, can flatter what they find, so
the result must also beat the starting points on training instances. The test split is never read.

Results are cached by scenario, so a planner with its own ``forecaster`` passes something that identifies it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents._cache import cached
from agents._policy import Policy
from agents._rollout import Sample, rollout
from cocomp_base.arrays import Floats
from cocomp_base.cache import Arrays
from cocomp_base.errors import InputError
from cocomp_base.progress import log, progress_bar
from cocomp_env._internal import BuiltInModel, NetworkModel, SystemModel
from oracle import NetworkBatch
from oracle._internal import NetworkArrays

_SEED = 0
_GENERATIONS, _POPULATION, _ELITE = 8, 16, 4
# The last comparison has this many times the episodes of each earlier one.
_HELD_OUT = 4
# One rollout holds at most about this many channel gains.
_MAX_GAINS = 10_000_000


def can_tune(name: str, model: SystemModel) -> bool:
    """Whether a scenario has training and validation instances. A short log may not, which is logged."""
    try:
        model.check("train")
        model.check("validation")
    except InputError as error:
        log.warning("%s is not tuned, as it has no instances to be tuned on: %s.", name, error)
        return False
    return True


def _cached(name: str, samples: tuple[Sample, ...], settings: object, search: Callable[[], Floats]) -> Floats:
    """Run a search, or reuse its result if the scenario, the settings and the instances are the same."""

    def build() -> Arrays:
        return {"parameters": np.exp(search())}

    model = BuiltInModel.of(samples[0].model)
    digests = [model.batch_digest(sample.batch) for sample in samples]
    return cached("tuning", (name, model.digest, digests, settings), build)["parameters"]


def nelder_mead_search(
    name: str,
    build: Callable[[Floats], Policy],
    model: SystemModel,
    starts: Floats,
    count: int,
    trials: int,
    forecaster: object = None,
) -> Floats:
    """The parameters that cost least on ``count`` episodes, within ``trials`` steps from the best start."""
    sample = Sample.of(model, "validation", _SEED, count)
    held_out = Sample.of(model, "train", _SEED, _HELD_OUT * count)

    def search() -> Floats:
        from scipy.optimize import minimize

        def cost_j(logs: Floats, episodes: Sample = sample) -> float:
            return float(rollout(build(np.exp(logs)), episodes, advance=advance)["cost_j"].mean())

        first = list(np.log(starts))
        with progress_bar(
            f"Tuning {name}", count * (len(first) + trials + _HELD_OUT * (len(first) + 1))
        ) as advance:
            best = min(first, key=cost_j)
            options = {"initial_simplex": best - 0.5 * np.eye(len(best) + 1, len(best)), "maxfev": trials}
            best = minimize(cost_j, best, method="Nelder-Mead", options=options).x if trials else best
            return min([best, *first], key=lambda logs: cost_j(logs, held_out))

    return _cached(name, (sample, held_out), (starts.tolist(), trials, forecaster), search)


def cross_entropy_search(
    name: str,
    build: Callable[[Floats], Policy],
    model: NetworkModel,
    starts: Floats,
    step: ArrayLike,
    size: int,
    fallback: Floats | None = None,
    forecaster: object = None,
) -> Floats:
    """The best parameters that the cross-entropy method finds, from a standard deviation of ``step``.

    ``build`` takes a row of parameters for each episode, so one rollout scores a whole generation, all on the
    same new instances. The search simulates about ``size`` links and CPUs, summed over its slots. So a larger
    network gets fewer episodes, and then fewer generations.

    A planner on a forecast gives the parameters that ignore it as ``fallback``, which the result must beat.
    Its starts are good, so it gets fewer generations of more episodes.
    """
    if not can_tune(name, model):
        return starts[0]
    episode_size = model.scenario.slots * (model.action_size + 4)
    others = len(starts) + 3 * _HELD_OUT
    most = _GENERATIONS if fallback is None else _GENERATIONS // 2
    generations = int(np.clip((size // episode_size - others) // _POPULATION, 0, most))
    candidates = others + generations * _POPULATION
    count = max(size // (episode_size * candidates), 1)
    validation = Sample.of(model, "validation", _SEED, (generations + 1) * count)
    held_out = Sample.of(model, "train", _SEED, _HELD_OUT * count)

    def search() -> Floats:
        def ranked(logs: Floats, sample: Sample, first: int, count: int) -> Floats:
            networks, costs_j = NetworkArrays.of(sample.batch), []
            together = max(_MAX_GAINS // (count * episode_size), 1)
            for group in np.split(logs, range(together, len(logs), together)):
                batch = NetworkBatch(networks.take(np.tile(first + np.arange(count), len(group))))
                # Every copy of an instance is observed alike: with another seed than the batch's, and with
                # the same episode number, which decides a forecast's noise.
                offsets: Any = 0 if fallback is None else first - np.arange(len(batch)) // count * count
                copies = Sample(model, sample.split, _SEED + 1, len(batch), offsets, batch)
                policy = build(np.exp(group).repeat(count, axis=0))
                costs_j += [
                    rollout(policy, copies, advance=advance)["cost_j"].reshape(-1, count).mean(axis=1)
                ]
            return logs[np.concatenate(costs_j).argsort(kind="stable")]

        with progress_bar(f"Tuning {name}", count * candidates) as advance:
            best_starts = ranked(np.log(starts), validation, 0, count)
            means, deviation, generator = [best_starts[0]], np.asarray(step), np.random.default_rng(_SEED)
            for generation in range(1, generations + 1):
                noise = deviation * generator.normal(size=(_POPULATION // 2, starts.shape[1]))
                population = means[-1] + np.vstack([noise, -noise])
                elite = ranked(population, validation, generation * count, count)[:_ELITE]
                deviation = np.sqrt(0.6 * deviation**2 + 0.4 * ((elite - means[-1]) ** 2).mean(axis=0))
                means.append(elite.mean(axis=0))
            found = [means[-1], np.mean(means[-3:], axis=0)] if generations else best_starts[1:3]
            found = found if fallback is None else [*found, np.log(fallback)]
            return ranked(np.array([best_starts[0], *found]), held_out, 0, _HELD_OUT * count)[0]

    return _cached(name, (validation, held_out), (starts.tolist(), size, forecaster), search)

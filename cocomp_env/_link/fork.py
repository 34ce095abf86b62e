"""Resampling the future of a running episode."""

import numpy as np

from cocomp_base.errors import InputError
from cocomp_env._link.scenario import Scenario, distribution_of
from cocomp_env._splits import seeded_split_key
from oracle._internal import packed, records

# Far beyond any episode that is run, so that no seed draws the true instance again.
_FIRST = 10**14
_CANDIDATES, _MAX_EPOCHS = 16, 4_000_000


def _cut(epochs: records.Epochs, time_s: float) -> tuple[int, float]:
    """The epoch that holds the moment just before a time, and how much of it is left then."""
    ends_s = np.cumsum(epochs["duration_s"])
    index = min(int(np.searchsorted(ends_s, time_s - 1e-12 * ends_s[-1])), len(epochs) - 1)
    return index, max(float(ends_s[index]) - time_s, 0.0)


def _matching_instance(scenario: Scenario, seed: int, time_s: float, availability: float) -> records.Epochs:
    """A new instance whose helper has the given availability at ``time_s``.

    The idle and busy periods and the arrivals are memoryless, so rejection sampling gives the exact
    conditional distribution. A log has no distribution, so the nearest of a few training episodes is taken.
    """
    distribution, count, first = distribution_of(scenario, "train"), _CANDIDATES, _FIRST
    while True:
        epochs, starts, _ = packed(distribution.draw(seeded_split_key(seed, "train"), first, count))
        ends_s = np.cumsum(epochs["duration_s"])
        moments_s = (ends_s - epochs["duration_s"])[starts[:-1]] + time_s
        distances = np.abs(epochs["availability"][np.searchsorted(ends_s, moments_s)] - availability)
        best = int(distances.argmin())
        if scenario.trace is not None or distances[best] <= 0.5:
            return epochs[starts[best] : starts[best + 1]]
        if len(epochs) > _MAX_EPOCHS:
            raise InputError(
                f"the scenario's helper is almost never {'idle' if availability > 0.5 else 'busy'}, as this "
                "instance's is now, so it has no future to draw. Replay the instance in a scenario like it"
            )
        count, first = 4 * count, first + count


def with_other_future(
    scenario: Scenario, epochs: records.Epochs, present: int, time_s: float, seed: int
) -> records.Epochs:
    """An instance's epochs as far as they are known at a time, in epoch ``present``, and fresh ones after."""
    deadline_s = float(epochs["duration_s"].sum())
    exact_s = 0.0 if scenario.forecast_error else scenario.lookahead_s
    known_s = time_s + exact_s
    if known_s >= deadline_s:
        return epochs.copy()
    if abs(deadline_s - scenario.deadline_s) > 1e-10 * deadline_s:  # of an instance that the user gave
        scenario = scenario.replace(deadline_s=deadline_s)
    last = max(_cut(epochs, known_s)[0], present)
    began_s = float(epochs["duration_s"][:last].sum())
    # An epoch that has just begun is known to be there, so the cut falls a moment inside it.
    known_s = max(known_s, began_s + 1e-11 * deadline_s)
    fresh = _matching_instance(
        scenario, seed, known_s - 5e-12 * deadline_s, float(epochs["availability"][last])
    )
    index, left_s = _cut(fresh, known_s)
    joined = np.concatenate([epochs[: last + 1], fresh[index + 1 :]], dtype=records.EPOCH)
    joined["duration_s"][last] = known_s - began_s + left_s
    return joined

"""Resampling the future of a running episode."""

import math

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_env._link.scenario import Scenario, distribution_of, only_part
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
    exact_s, part = 0.0 if scenario.forecast_error else scenario.lookahead_s, only_part(scenario)
    if not (part and exact_s):
        return _continued(scenario, epochs, present, time_s + exact_s, seed)
    # The helper and the arrivals are independent, so each goes on from where it is last known.
    helper_s, arrivals_s = (time_s + exact_s * (part == name) for name in ("availability", "arrivals"))
    helper, fresh = (_continued(scenario, epochs, present, known_s, seed) for known_s in (helper_s, time_s))
    arrivals = [_arrivals(epochs, present, 0.0, arrivals_s), _arrivals(fresh, present, arrivals_s, math.inf)]
    return _with_arrivals(helper, present, *np.hstack(arrivals))


def _starts_s(epochs: records.Epochs) -> Floats:
    return np.append(0.0, np.cumsum(epochs["duration_s"][:-1]))


def _arrivals(epochs: records.Epochs, present: int, from_s: float, to_s: float) -> Floats:
    """The times and the sizes of the arrivals in a span of time, after the present epoch's."""
    times_s, bits = _starts_s(epochs), epochs["arrival_bits"]
    chosen = (np.arange(len(epochs)) > present) & (bits > 0) & (from_s <= times_s) & (times_s < to_s)
    return np.array([times_s[chosen], bits[chosen]])


def _with_arrivals(epochs: records.Epochs, present: int, times_s: Floats, bits: Floats) -> records.Epochs:
    """The epochs, with other arrivals after the present one."""
    starts_s, deadline_s = _starts_s(epochs)[present:], epochs["duration_s"].sum()
    helper = epochs[present:]
    only_arrives = (helper["arrival_bits"] > 0) & (np.diff(helper["availability"], prepend=-1.0) == 0)
    events_s = np.union1d(starts_s[~only_arrives], times_s)
    later = helper[starts_s.searchsorted(events_s, "right") - 1]
    later["duration_s"], later["arrival_bits"][1:] = np.diff(events_s, append=deadline_s), 0.0
    later["arrival_bits"][events_s.searchsorted(times_s)] = bits
    return np.concatenate([epochs[:present], later], dtype=records.EPOCH)


def _continued(
    scenario: Scenario, epochs: records.Epochs, present: int, known_s: float, seed: int
) -> records.Epochs:
    """The epochs up to ``known_s``, and fresh ones after."""
    deadline_s = float(epochs["duration_s"].sum())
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

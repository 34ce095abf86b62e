"""The optional forecast, which is the only part of an observation that reads the future.

With an error, each event has one predicted time for the whole episode. A forecast is made from those times
and the past alone, so observing again reveals nothing new. It lists no event beyond its window.
"""

import math

from cocomp_base.arrays import EnvIndices, Float32Array, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_base.random import fold_in, normal
from cocomp_env._link import observation_kernel as at
from cocomp_env._link.observation_kernel import units
from cocomp_env._link.sampling import FORECAST
from cocomp_env._link.state import Episode, EpisodeRows, ScenarioParams, ScenarioParamsRow
from cocomp_env._saturation import saturate
from oracle._internal import records

# An event this close to the first window's end, as a share of that window, lies beyond it.
_EDGE_SLACK = 1e-9


@kernel.inline
def _log_error(episode: Episode, params: ScenarioParams, epoch: int, field: int) -> float:
    key = fold_in(episode.key, FORECAST)
    return params.forecast_error * normal(key, at.SLOT_SIZE * (epoch - episode.first) + field)


@kernel.inline
def _exact_spans(episode: Episode, epochs: records.Epochs, params: ScenarioParams, spans_s: Floats) -> int:
    """Write how long each epoch lasts inside the window, and return their number."""
    count, seen_s = min(len(spans_s), episode.stop - episode.epoch), 0.0
    for slot in range(count):
        spans_s[slot] = epochs[episode.epoch + slot].duration_s - (0.0 if slot else episode.in_epoch_s)
        if seen_s + spans_s[slot] >= params.lookahead_s:
            spans_s[slot] = params.lookahead_s - seen_s
            return slot + 1
        seen_s += spans_s[slot]
    return count


@kernel.inline
def _first_window(episode: Episode, epochs: records.Epochs, params: ScenarioParams, spans_s: Floats) -> int:
    """Write what is left of the first window's epochs, and return their number."""
    window_s = min(params.lookahead_s, episode.deadline_s)
    if episode.time_s >= (1.0 - _EDGE_SLACK) * window_s:
        return 0
    epoch, start_s, predicted_s, later_s = episode.first, 0.0, 0.0, 0.0
    while epoch < episode.stop and start_s < (1.0 - _EDGE_SLACK) * window_s:
        span_s = min(epochs[epoch].duration_s, window_s - start_s)
        span_s *= math.exp(_log_error(episode, params, epoch, at.SLOT_DURATION))
        if 0 <= epoch - episode.epoch < len(spans_s):
            spans_s[epoch - episode.epoch] = span_s
        predicted_s, later_s = predicted_s + span_s, later_s + span_s * (epoch > episode.epoch)
        epoch, start_s = epoch + 1, start_s + epochs[epoch].duration_s
    # The present epoch is due at its predicted length. Once that is near or past, it is expected to last
    # for a share of its age. Its true end must not enter here.
    age_s = episode.in_epoch_s * predicted_s / window_s
    spans_s[0] = max(spans_s[0] - age_s, 0.5 * params.forecast_error * age_s)
    count, scale = (
        min(epoch - episode.epoch, len(spans_s)),
        (window_s - episode.time_s) / (spans_s[0] + later_s),
    )
    for slot in range(count):
        spans_s[slot] *= scale
    return count


@kernel.inline
def _noisy_spans(episode: Episode, epochs: records.Epochs, params: ScenarioParams, spans_s: Floats) -> int:
    """The first window's events, and then those that have entered the window since.

    These are predicted late and never early, since an early one would show what lies beyond the window.
    """
    known = count = max(_first_window(episode, epochs, params, spans_s), 1)
    left_s = episode.deadline_s - episode.time_s
    window_s = min(params.lookahead_s, left_s)
    # Until the last loop, a slot holds the time from now to its epoch's predicted end.
    for slot in range(1, known):
        spans_s[slot] += spans_s[slot - 1]
    true_s = -episode.in_epoch_s
    for slot in range(1, min(len(spans_s), episode.stop - episode.epoch)):
        true_s += epochs[episode.epoch + slot - 1].duration_s
        if true_s >= window_s:
            break
        if slot < known:
            continue
        error = _log_error(episode, params, episode.epoch + slot, at.SLOT_DURATION)
        predicted_s = true_s - min(params.lookahead_s, left_s - true_s) * math.expm1(-abs(error))
        if predicted_s < window_s:
            position, count = count - 1, count + 1
            while position >= known and spans_s[position - 1] > predicted_s:
                spans_s[position], position = spans_s[position - 1], position - 1
            spans_s[position] = predicted_s
    spans_s[count - 1] = window_s
    for slot in range(count - 1, 0, -1):
        spans_s[slot] = max(spans_s[slot] - spans_s[slot - 1], _EDGE_SLACK * _EDGE_SLACK * window_s)
    return count


@kernel.inline
def _write_epochs(
    episode: Episode,
    epochs: records.Epochs,
    params: ScenarioParams,
    unit_bits: float,
    spans_s: Floats,
    row: Float32Array,
) -> None:
    seen_s = free_s = arrivals_bits = 0.0
    for slot in range(len(spans_s)):
        epoch, position = episode.epoch + slot, at.SLOTS + at.SLOT_SIZE * slot
        span_s, free, bits = (
            spans_s[slot],
            epochs[epoch].availability,
            epochs[epoch].arrival_bits if slot else 0.0,
        )
        if slot and params.forecast_error > 0.0:
            bits *= math.exp(_log_error(episode, params, epoch, at.SLOT_ARRIVAL))
            free = saturate(
                free * math.exp(_log_error(episode, params, epoch, at.SLOT_AVAILABILITY)), 1.0 - free
            )
        row[position + at.SLOT_DURATION] = min(span_s / episode.deadline_s, 1.0)
        row[position + at.SLOT_AVAILABILITY], row[position + at.SLOT_ARRIVAL] = (
            free,
            saturate(bits, unit_bits),
        )
        seen_s, free_s, arrivals_bits = seen_s + span_s, free_s + span_s * free, arrivals_bits + bits
    row[at.SEEN_FREE], row[at.SEEN_ARRIVALS] = free_s / seen_s, saturate(arrivals_bits, unit_bits)


@kernel
def forecast(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    constants: records.ConstantRows,
    params: ScenarioParamsRow,
    env_indices: EnvIndices,
    spans_s: Floats,
    rows: Observations,
) -> None:
    """List the epochs in each window, from the rest of the present one on. ``spans_s`` is scratch."""
    for i in range(len(env_indices)):
        episode, row = episodes[env_indices[i]], rows[i]
        for j in range(at.SEEN_FREE, len(row)):
            row[j] = 0.0
        if episode.ended:
            continue
        if params[0].forecast_error > 0.0:
            count = _noisy_spans(episode, epochs, params[0], spans_s)
        else:
            count = _exact_spans(episode, epochs, params[0], spans_s)
        _write_epochs(
            episode, epochs, params[0], units(episode, constants[env_indices[i]])[0], spans_s[:count], row
        )

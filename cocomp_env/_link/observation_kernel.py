"""The causal part of an observation. It reads no duration and no later epoch."""

import math

from cocomp_base.arrays import EnvIndices, Observations
from cocomp_base.compiler import kernel
from cocomp_env._link.state import Episode, EpisodeRows
from cocomp_env._saturation import saturate
from oracle._internal import physics, records

(
    TIME_LEFT,
    WAITING,
    BUFFER,
    AVAILABILITY,
    SPELL,
    CHANNEL,
    BUFFER_FILL,
    NEEDED_RATE,
    LOCAL_LOAD,
    HELPER_LOAD,
    BACKLOG,
    SEEN_FREE,  # the forecast starts here
    SEEN_ARRIVALS,
    SLOTS,
) = range(14)
SLOT_DURATION, SLOT_AVAILABILITY, SLOT_ARRIVAL = range(3)
SLOT_SIZE = 3
# The fixed scale of observed bits is this share of what a free helper computes by the deadline.
BITS_SHARE = 0.25
CHANNEL_NEPERS, CHANNEL_LIMIT = 4.0, 8.0


@kernel.inline
def channel_feature(gain: float, mean_gain: float) -> float:
    return min(max(math.log(gain / mean_gain) / CHANNEL_NEPERS, -CHANNEL_LIMIT), CHANNEL_LIMIT)


@kernel.inline
def _left_s(episode: Episode) -> float:
    return (not episode.ended) * max(episode.deadline_s - episode.time_s, 0.0)


@kernel.inline
def units(episode: Episode, constants: records.Constants) -> tuple[float, float, float]:
    """The scales of observed bits: a fixed one, and what helper and user can compute in the time left."""
    top_bps, left_s = physics.helper_bps(constants), _left_s(episode)
    return BITS_SHARE * episode.deadline_s * top_bps, left_s * top_bps, left_s * physics.local_bps(constants)


@kernel
def observe(
    episodes: EpisodeRows, constants: records.ConstantRows, env_indices: EnvIndices, rows: Observations
) -> None:
    for i in range(len(env_indices)):
        episode, link, row = episodes[env_indices[i]], constants[env_indices[i]], rows[i]
        waiting_bits, buffer_bits = episode.waiting_bits, episode.buffer_bits
        running = not episode.ended
        unit_bits, helper_bits, local_bits = units(episode, link)
        row[TIME_LEFT] = _left_s(episode) / episode.deadline_s
        row[WAITING], row[BUFFER] = saturate(waiting_bits, unit_bits), saturate(buffer_bits, unit_bits)
        row[AVAILABILITY] = running * episode.availability
        row[SPELL] = min(episode.spell_s / episode.deadline_s, 1.0)
        row[CHANNEL] = episode.channel
        row[BUFFER_FILL] = buffer_bits / link.buffer_bits if link.buffer_bits > 0.0 else 1.0
        row[NEEDED_RATE] = saturate(waiting_bits, 0.5 * helper_bits)
        row[LOCAL_LOAD] = saturate(waiting_bits, local_bits)
        row[HELPER_LOAD] = saturate(buffer_bits + max(waiting_bits - local_bits, 0.0), 0.5 * helper_bits)
        row[BACKLOG] = saturate(buffer_bits, 0.25 * helper_bits)

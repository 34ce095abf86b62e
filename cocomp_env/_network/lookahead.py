"""A network's future as named series: availabilities, arrivals in bits, and links' spectral efficiencies."""

import math
from functools import partial
from typing import Any

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_env._lookahead.block import ForecastBlock, Part, SeriesByPart
from cocomp_env._lookahead.keys import r2_by_part
from cocomp_env._network.keys import NetworkKeys
from cocomp_env._network.observation_kernel import LINK_LIMIT, LINK_UNIT
from oracle import Network
from oracle._internal import NetworkArrays

PARTS = AVAILABILITY, ARRIVALS, CHANNEL = "availability", "arrivals", "channel"
# A forecast's moments come from about this many channel gains, in a number of episodes within this range.
_GAINS, _EPISODES, _SEED = 500_000, (8, 500), 2


def lookahead_slots(scenario: NetworkKeys) -> int:
    """How many whole slots after the present one are shown."""
    return math.floor(min(scenario.lookahead_s / scenario.slot_s + 1e-9, scenario.slots - 1))


def efficiency_of(radio: NetworkKeys | Network, gain: Floats) -> Floats:
    """A link's bit/s/Hz at full power, up to the most that an observation holds."""
    efficiency = np.log1p(gain * (radio.max_power_w / radio.noise_w)) / math.log(2.0)
    return np.minimum(efficiency, LINK_UNIT * LINK_LIMIT)


def series_of(scenario: NetworkKeys, networks: NetworkArrays) -> SeriesByPart:
    gain = networks.channel_gain.reshape(*networks.duration_s.shape, scenario.users * scenario.helpers)
    return {
        AVAILABILITY: networks.availability,
        ARRIVALS: networks.arrival_bits,
        CHANNEL: efficiency_of(scenario, gain),
    }


def sample_series(scenario: NetworkKeys, split: str) -> SeriesByPart:
    """The series of some of the scenario's own instances, and so never of given ones."""
    count = int(np.clip(_GAINS // (scenario.slots * scenario.users * scenario.helpers), *_EPISODES))
    batch: Any = scenario.sample(count, _SEED, split=split)
    return series_of(scenario, NetworkArrays.of(batch))


def forecast_block(scenario: NetworkKeys, pace_bps: Floats) -> ForecastBlock | None:
    if not (slots := lookahead_slots(scenario)):
        return None
    users, helpers = range(scenario.users), range(scenario.helpers)
    unit_bits = np.maximum(4.0 * pace_bps * scenario.slot_s, 1.0)
    links = [f"user{n}_link{h}" for n in users for h in helpers]
    parts = {
        AVAILABILITY: Part([f"helper{h}_availability" for h in helpers], 0.0, 1.0, 1.0),
        ARRIVALS: Part([f"user{n}_arrival" for n in users], 0.0, math.inf, unit_bits),
        CHANNEL: Part(links, 0.0, LINK_UNIT * LINK_LIMIT, LINK_UNIT),
    }
    r2 = r2_by_part(PARTS, scenario.lookahead_of, scenario.forecast_r2)
    return ForecastBlock(parts, r2, slots, partial(sample_series, scenario, "train"))

"""The keys of a network's scenario, with their defaults, units and parsing."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_base.keys import Key, count, option, quantity
from cocomp_env._built_in.scenario import BuiltInScenario
from cocomp_env._lookahead.keys import FORECAST_R2, LOOKAHEAD_OF
from cocomp_env._sampler import SAMPLER_KEY, SAMPLER_KWARGS_KEY
from cocomp_env._trace_splits import MAX_STEPS, TRACE_KEYS
from oracle._internal import CONSTANT_KEYS

#: One value for all, or nested tuples of them.
Table = Any
_MAX_NODES = 10_000


class _TableKey(Key):
    def parse(self, name: str, value: Any) -> Any:
        """A list, also as the JSON text that a command line gives, becomes tuples of SI numbers."""
        if isinstance(value, str) and value.lstrip().startswith("["):
            try:
                value = json.loads(value)
            except (ValueError, RecursionError):
                raise InputError(
                    f'{name} must be a list as in [1e5, "0.2 Mb"], or one value; got {value!r:.60}'
                ) from None
        return _map(name, value, super().parse)


class _FlagKey(Key):
    def parse(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            return checks.choice(name, value.lower(), ("true", "false")) == "true"
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be true or false; got {value!r:.60}")
        return bool(value)


def _map(name: str, value: Any, change: Any, depth: int = 2) -> Any:
    """``change(name, entry)`` for each entry of a value, a list, or a list of lists."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if depth and isinstance(value, list | tuple):
        return tuple(_map(f"{name}[{i}]", entry, change, depth - 1) for i, entry in enumerate(value))
    return change(name, value)


def _table(key: Key, **changes: Any) -> Any:
    """The field of a key that may differ between users, helpers or links."""
    table = _TableKey(key.default, key.meaning, key.unit, lambda name, value: _map(name, value, key.check))
    return table.field(**changes)


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkKeys(BuiltInScenario):
    """The values of a ``NetworkScenario``, from which its distribution and forecasts are built."""

    trace: Any = TRACE_KEYS["trace"].field(shown=False)
    trace_column: str | int | None = TRACE_KEYS["trace_column"].field()
    trace_kind: str | None = TRACE_KEYS["trace_kind"].field()
    trace_scale: str | None = TRACE_KEYS["trace_scale"].field()
    trace_interval_s: float | None = TRACE_KEYS["trace_interval_s"].field()
    trace_time_column: str | int | None = TRACE_KEYS["trace_time_column"].field()
    trace_machine: str | int | None = TRACE_KEYS["trace_machine"].field()
    trace_core: int | str | None = TRACE_KEYS["trace_core"].field()
    trace_samples: int = TRACE_KEYS["trace_samples"].field()
    trace_window_s: float | None = TRACE_KEYS["trace_window_s"].field()
    users: int = count(1, "how many users there are", 1, _MAX_NODES).field()
    helpers: int = count(1, "how many helpers", 1, _MAX_NODES).field()
    slots: int = count(50, "the steps of an episode", 1, MAX_STEPS).field()
    slot_s: float = quantity(0.002, "s", "the length of a slot", positive=True).field()
    load_bits: Table = _table(
        quantity(4e5, "b", "a user's one-shot data; None is 4/7 of the CPUs' mean capacity", optional=True)
    )
    mean_gap_s: float | None = quantity(
        None, "s", "the mean time between a user's arrivals; None is one-shot data", positive=True
    ).field()
    min_arrival_bits: float = quantity(0.0, "b", "the least of an arrival's uniform size").field()
    max_arrival_bits: float = quantity(1e5, "b", "the most").field()
    mean_idle_s: Table = _table(quantity(0.02, "s", "a helper's mean idle period", positive=True))
    mean_busy_s: Table = _table(
        quantity(0.02, "s", "its mean busy period; 0 is a helper that is always free")
    )
    buffer_bits: Table = _table(CONSTANT_KEYS["buffer_bits"])
    initial_buffer_bits: Table = _table(CONSTANT_KEYS["initial_buffer_bits"])
    channel_gain: Table = _table(quantity(1e-6, "gain", "a link's mean power gain; 0 is no link"))
    distance_m: Table = _table(quantity(None, "m", "the least and most length of a link", positive=True))
    shared_band: bool = _FlagKey(False, "whether a helper's links share one band by time division").field()
    fading: str = option("rayleigh moves each link's gain from slot to slot", "rayleigh", "none").field()
    doppler_hz: float = quantity(30.0, "Hz", "how fast it moves; 0 holds a fade for the episode").field()
    max_power_w: float = quantity(0.2, "W", "the most that each link transmits", positive=True).field()
    bandwidth_hz: float = CONSTANT_KEYS["bandwidth_hz"].field()
    noise_w: float = CONSTANT_KEYS["noise_w"].field()
    helper_hz: Table = _table(CONSTANT_KEYS["helper_hz"])
    user_hz: Table = _table(CONSTANT_KEYS["user_hz"])
    dvfs: bool = _FlagKey(True, "whether a local cycle costs less at a lower frequency").field()
    cycles_per_bit: float = CONSTANT_KEYS["cycles_per_bit"].field()
    joules_per_cycle: float = CONSTANT_KEYS["joules_per_cycle"].field()
    delay_j_per_bit_s: float = quantity(0.0, "J/bit/s", "the price of keeping a bit queued").field()
    unfinished_j_per_bit: float | None = CONSTANT_KEYS["unfinished_j_per_bit"].field(default=5e-7)
    lookahead_s: float = quantity(0.0, "s", "adds a forecast of this length to the observation").field(
        always_stored=False
    )
    lookahead_of: Any = LOOKAHEAD_OF.field()
    forecast_r2: Any = FORECAST_R2.field()
    sampler: Any = SAMPLER_KEY.field()
    sampler_kwargs: Any = SAMPLER_KWARGS_KEY.field()

    @property
    def deadline_s(self) -> float:
        """The length of an episode, in seconds."""
        return self.slots * self.slot_s

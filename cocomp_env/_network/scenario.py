"""The network's scenario: its size, its constants, and the distribution of its slots."""

import json
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_base.keys import keys_of
from cocomp_env._built_in.scenario import ARRIVAL_SIZES
from cocomp_env._lookahead.keys import r2_by_part
from cocomp_env._network.distribution import NetworkDistribution
from cocomp_env._network.keys import NetworkKeys
from cocomp_env._network.lookahead import PARTS, lookahead_slots
from oracle._internal import NetworkArrays

_BY_USER = ("load_bits", "user_hz")
_PERIODS = ("mean_idle_s", "mean_busy_s")
_BY_HELPER = (*_PERIODS, "buffer_bits", "initial_buffer_bits", "helper_hz")


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkScenario(NetworkKeys):
    """The constants and random processes of a network of users and helpers, in slotted time.

    A scenario is immutable, and its defaults are those of ``CoComp/Fading-v0``. Each parameter is also a
    keyword of ``gym.make``, a key of a scenario file and a ``--set`` option. A number may be given as text
    with a unit, such as ``"2 ms"``. A parameter "by user" or "by helper" takes one value for all, or a list.

    Parameters
    ----------
    users, helpers : int, default 1
        The numbers of users and of helpers.
    slots : int, default 50
        The number of steps in an episode.
    slot_s : float, default 0.002
        The length of a slot, in seconds.
    load_bits : float, list or None, default 4e5
        By user, the data that arrives at the start, in bits. ``None`` is 4/7 of the CPUs' mean capacity.
    mean_gap_s : float, optional
        The mean time between a user's arrivals, in seconds. If given, data arrives in the first slot, and
        in each later one with probability ``slot_s / mean_gap_s``, in place of ``load_bits``.
    min_arrival_bits, max_arrival_bits : float, default 0 and 1e5
        The range of an arrival's uniformly distributed size, in bits.
    mean_idle_s, mean_busy_s : float or list, default 0.02
        By helper, the mean lengths of its idle and busy periods, in seconds. With ``mean_busy_s=0`` a
        helper is always free.
    buffer_bits : float, list or None, default None
        By helper, the size of its buffer, in bits. ``None`` is unlimited.
    initial_buffer_bits : float or list, default 0
        By helper, the bits in its buffer at the start.
    channel_gain : float or list, default 1e-6
        The mean power gain of the links: one value, a list by helper, or one such list for each user.
        A gain of 0 means that there is no link.
    distance_m : float or pair of float, optional
        The range of the links' lengths, in metres. If given, each link draws a uniform length d in every
        episode, its mean gain is 1e-3 / d³ in place of ``channel_gain``, and observations include it.
    shared_band : bool, default False
        Whether the links into a helper share one band by time division. Otherwise each has its own band.
    fading : {"rayleigh", "none"}, default "rayleigh"
        Whether each link's gain varies from slot to slot.
    doppler_hz : float, default 30
        The Doppler frequency, in hertz, which sets how fast it varies. At 0 it is fixed for an episode.
    max_power_w : float, default 0.2
        The highest transmit power of a link, in watts.
    bandwidth_hz : float, default 1e6
        The width of a band, in hertz.
    noise_w : float, default 1e-10
        The noise power, in watts.
    helper_hz, user_hz : float or list, default 5e9 and 1e9
        By helper and by user, the highest CPU frequency, in hertz.
    dvfs : bool, default True
        Dynamic voltage and frequency scaling: whether a local cycle at frequency f costs
        ``joules_per_cycle * (f / user_hz)**2``, and not always ``joules_per_cycle``.
    cycles_per_bit : float, default 500
        The CPU cycles that one bit needs.
    joules_per_cycle : float, default 1e-10
        The energy of a local CPU cycle at full speed, in joules.
    delay_j_per_bit_s : float, default 0
        The price of delay, in joules per bit and second. It is charged on all bits queued at a slot's end.
    unfinished_j_per_bit : float, default 5e-7
        The price of each bit that is left after the last slot, in joules.
    lookahead_s : float, default 0
        If above 0, observations include a forecast of the whole slots in this many seconds after the
        present slot.
    lookahead_of : str or list of str, optional
        Which of ``"availability"``, ``"arrivals"`` and ``"channel"`` the forecast covers; by default all.
    forecast_r2 : float or dict, default 1
        The share of each part's variance that the forecast explains, from 0 to 1. It is one number, or a
        dict by part, in which a missing part is exact.
    sampler, sampler_kwargs : optional
        As in :class:`Scenario`. The sampler gets and returns a :class:`Network`.
    trace : path, Trace, array_like or list of those, optional
        A CPU log for all helpers, or one for each, in place of the random idle and busy periods.
    trace_samples, trace_window_s, trace_column, trace_kind, trace_scale : optional
        As in :class:`Scenario`.
    trace_interval_s, trace_time_column, trace_machine, trace_core : optional
        As in :class:`Scenario`.

    Raises
    ------
    ValueError
        If a value is out of range, a list has the wrong length, or a parameter would have no effect.

    Examples
    --------
    >>> import cocomp
    >>> scenario = cocomp.NetworkScenario(users=3, helpers=2, helper_hz=["5 GHz", "2 GHz"])
    >>> scenario.sample(1, seed=0)[0].channel_gain.shape
    (50, 3, 2)
    """

    _presets: ClassVar[dict[str, dict[str, Any]]] = {
        "CoComp/Fading-v0": {},
        "CoComp/Helpers-v0": {
            "helpers": 3,
            "load_bits": 1e6,
            "buffer_bits": 1e5,
            "channel_gain": (1e-6, 3e-7, 1e-7),
        },
        "CoComp/Network-v0": {
            "users": 4,
            "helpers": 2,
            "slots": 100,
            "mean_gap_s": 0.02,
            "buffer_bits": 2e5,
            "channel_gain": ((1e-6, 1e-7), (3e-7, 3e-7), (3e-7, 3e-7), (1e-7, 1e-6)),
            "delay_j_per_bit_s": 1e-6,
            "unfinished_j_per_bit": 1e-7,
        },
        "CoComp/SharedBand-v0": {
            "users": 10,
            "helpers": 2,
            "slots": 100,
            "mean_gap_s": 0.02,
            "max_arrival_bits": 6e4,
            "buffer_bits": 2e5,
            "distance_m": (10.0, 30.0),
            "shared_band": True,
            "delay_j_per_bit_s": 1e-6,
            "unfinished_j_per_bit": 1e-7,
        },
    }

    @classmethod
    def _changes(cls, changes: dict[str, Any]) -> dict[str, Any]:
        """Checked changes. Distances take the place of the gains that were there."""
        distance_m = keys_of(cls)["distance_m"].parse("distance_m", changes.get("distance_m"))
        return ({} if distance_m is None else {"channel_gain": cls.channel_gain}) | super()._changes(changes)

    def _check(self) -> None:
        NetworkArrays.check_size(self.slots, self.users, self.helpers, self.shared_band)
        self._check_shapes()
        if len(r2_by_part(PARTS, self.lookahead_of, self.forecast_r2)) == len(PARTS):
            vars(self)["lookahead_of"] = None
        if self.lookahead_s and not lookahead_slots(self):
            raise InputError(
                f"lookahead_s={self.lookahead_s:g} shows no slot; it must be 0, or at least slot_s "
                f"({self.slot_s:g}) in an episode of two slots or more"
            )
        checks.at_most("min_arrival_bits", self.min_arrival_bits, "max_arrival_bits", self.max_arrival_bits)
        checks.at_most("slot_s", self.slot_s, "mean_gap_s", self.mean_gap_s)
        for initial_bits, size_bits in np.broadcast(self.initial_buffer_bits, np.array(self.buffer_bits)):
            checks.at_most("initial_buffer_bits", initial_bits, "buffer_bits", size_bits)
        if isinstance(self.distance_m, tuple):
            if None in self.distance_m:
                raise InputError("distance_m must be numbers if it is a list, as in [10, 30]")
            checks.at_most("distance_m[0]", self.distance_m[0], "distance_m[1]", self.distance_m[1])
        if isinstance(self.load_bits, tuple) and None in self.load_bits:
            raise InputError("load_bits must be numbers if it is a list; give 0 for a user without data")
        if isinstance(self.trace, tuple) and self.helpers not in (1, len(self.trace)):
            raise InputError(
                f"trace has {len(self.trace)} logs for helpers={self.helpers}. Give one log, or one for "
                "each helper"
            )
        if self.mean_gap_s is None:
            self._refuse_changed("on one-shot data; set mean_gap_s too", *ARRIVAL_SIZES)
        elif self.load_bits is not None:
            self._refuse_changed("beside mean_gap_s; set load_bits to None", "load_bits")
        if self.trace is not None:
            self._refuse_changed("when a trace gives the helpers' profiles; leave it out", *_PERIODS)
        if self.distance_m is not None:
            self._refuse_changed("beside distance_m; set distance_m to None", "channel_gain")
        if self.fading == "none":
            self._refuse_changed("without fading; leave it out", "doppler_hz")

    def _check_shapes(self) -> None:
        by_user = f"a list of {self.users}, one for each user"
        by_helper = f"a list of {self.helpers}, one for each helper"
        allowed: dict[str, dict[tuple[int, ...], str]] = {name: {(self.users,): by_user} for name in _BY_USER}
        allowed |= {name: {(self.helpers,): by_helper} for name in _BY_HELPER}
        allowed["channel_gain"] = {
            (self.helpers,): by_helper,
            (self.users, self.helpers): f"{self.users} such lists, one for each user",
        }
        allowed["distance_m"] = {(2,): "a list of two, the least and the most"}
        for name, shapes in allowed.items():
            table = np.array(value := getattr(self, name), object)
            if table.ndim and (table.shape not in shapes or any(map(np.ndim, table.flat))):
                raise InputError(
                    f"{name} does not fit users={self.users} and helpers={self.helpers}: it is "
                    f"{json.dumps(value):.80}. Set it to one value, or {', or '.join(shapes.values())}"
                )

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"model": "network"}

    def _distribution(self, split: str) -> NetworkDistribution:
        return NetworkDistribution(self, split)

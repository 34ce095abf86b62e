"""The link's scenario: the distribution of its instances, and when and what an agent observes."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Indices, record_dtype
from cocomp_base.errors import InputError
from cocomp_base.keys import count, keys_of, option, quantity
from cocomp_env._built_in.scenario import ARRIVAL_SIZES, BuiltInScenario
from cocomp_env._link.distribution import LinkDistribution
from cocomp_env._link.sampling import WINDOW, Windows
from cocomp_env._lookahead.keys import LOOKAHEAD_OF, r2_by_part
from cocomp_env._sampler import SAMPLER_KEY, SAMPLER_KWARGS_KEY
from cocomp_env._scenario import DEFAULT_ID
from cocomp_env._splits import SPLITS
from cocomp_env._trace_splits import MAX_STEPS, TRACE_KEYS, ScenarioLog
from cocomp_env.traces._read import EXAMPLE
from oracle._internal import CONSTANT_KEYS, pack_constants

# The paper's 0.4 Mb, of the 0.7 Mb that its two CPUs can do on average.
_LOAD_SHARE = 4 / 7
#: The parts of the future. The channel is known from the start.
PARTS = ("availability", "arrivals")


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario(BuiltInScenario):
    """The constants and random processes of the link: one user and one helper, in continuous time.

    A scenario is immutable, and its defaults are those of ``CoComp/OneShot-v0``. Each parameter is also a
    keyword of ``gym.make``, a key of a scenario file and a ``--set`` option. A number may be given as text
    with a unit, such as ``"20 ms"``.

    Parameters
    ----------
    deadline_s : float, default 0.1
        The length of an episode, in seconds.
    load_bits : float or None, default 4e5
        The data that arrives at the start, in bits. ``None`` is 4/7 of the two CPUs' mean capacity.
    mean_idle_s, mean_busy_s : float, default 0.02
        The means of the helper's exponentially distributed idle and busy periods, in seconds. With
        ``mean_busy_s=0`` the helper is always free.
    mean_gap_s : float, optional
        The mean time between arrivals, in seconds. If given, data arrives at the start and then as a
        Poisson process, in place of ``load_bits``.
    min_arrival_bits, max_arrival_bits : float, default 0 and 1e5
        The range of an arrival's uniformly distributed size, in bits.
    buffer_bits : float or None, default None
        The size of the helper's buffer, in bits. ``None`` is unlimited.
    initial_buffer_bits : float, default 0
        The bits in that buffer at the start.
    channel_gain : float, default 1e-6
        The channel's mean power gain.
    fading : {"rayleigh", "none"}, default "rayleigh"
        Rayleigh fading multiplies the gain by an exponential variable, which is fixed for an episode.
    bandwidth_hz : float, default 1e6
        The width of the band, in hertz.
    noise_w : float, default 1e-10
        The noise power, in watts.
    helper_hz, user_hz : float, default 5e9 and 1e9
        The CPU frequencies, in hertz.
    cycles_per_bit : float, default 500
        The CPU cycles that one bit needs.
    joules_per_cycle : float, default 1e-10
        The energy of a local CPU cycle, in joules.
    unfinished_j_per_bit : float or None, default 5e-7
        The price of each bit that is left at the deadline, in joules. ``None`` is a hard deadline, which
        the oracle can solve but no environment can run.
    decision_interval_s : float, optional
        If given, the agent also acts at every multiple of this many seconds, and not only at events.
    lookahead_s : float, default 0
        If above 0, observations include a forecast of this many seconds.
    lookahead_of : {"all", "availability", "arrivals"}, optional
        The part of the future that the forecast covers.
    forecast_error : float, default 0
        The standard deviation of that forecast's logarithmic error, from 0 to 5.
    sampler : callable or str, optional
        A function ``sampler(instance, rng)``, or its name as ``"file.py:name"`` or ``"module:name"``. It
        gets each drawn :class:`Instance` and a seeded NumPy generator, and returns the instance to run.
        If it has a parameter ``split``, it also gets the split's name. If it cuts windows from a recording,
        it returns ``(instance, position)``, with the place of each window in the recording from 0 to 1.
    sampler_kwargs : dict, optional
        Further arguments for the sampler. The key ``"sampler_kwargs.NAME"`` changes one of them.
    trace : path, Trace, array_like or list of those, optional
        A CPU log, or several, in place of the random idle and busy periods. An array holds busy fractions.
    trace_samples : int, default 10
        The number of the log's samples that an episode spans.
    trace_window_s : float, optional
        The same span, in seconds of the log's time.
    trace_column, trace_kind, trace_scale, trace_interval_s : optional
        How to read the log: the options of :func:`read_trace`, with the prefix ``trace_``.
    trace_time_column, trace_machine, trace_core : optional
        More such options.
    history_samples : int, default 0
        The number of the log's most recent samples that observations include.

    Raises
    ------
    ValueError
        If a value is out of range, or a parameter would have no effect.

    Examples
    --------
    >>> import cocomp
    >>> scenario = cocomp.Scenario(load_bits="0.3 Mb", buffer_bits="50 kb")
    >>> float(scenario.sample(1, seed=0)[0].arrival_bits.sum())
    300000.0
    """

    _presets: ClassVar[dict[str, dict[str, Any]]] = {
        DEFAULT_ID: {},
        "CoComp/SmallBuffer-v0": {"buffer_bits": 5e4},
        "CoComp/Bursty-v0": {"mean_gap_s": 0.02},
        "CoComp/Trace-v0": {"trace": EXAMPLE, "load_bits": None},
        "CoComp/Device-v0": {"trace": EXAMPLE, "load_bits": None, "trace_samples": 50, "history_samples": 16},
    }

    deadline_s: float = quantity(0.1, "s", "the length of an episode", positive=True).field()
    load_bits: float | None = quantity(
        4e5, "b", "one-shot data; None is 4/7 of the two CPUs' mean capacity, as in the paper", optional=True
    ).field()
    mean_idle_s: float = quantity(0.02, "s", "the helper's mean idle period", positive=True).field()
    mean_busy_s: float = quantity(
        0.02, "s", "its mean busy period; 0 is a helper that is always free"
    ).field()
    mean_gap_s: float | None = quantity(
        None, "s", "the mean time between arrivals; None is one-shot data", positive=True
    ).field()
    min_arrival_bits: float = quantity(0.0, "b", "the least of an arrival's uniform size").field()
    max_arrival_bits: float = quantity(1e5, "b", "the most").field()
    buffer_bits: float | None = CONSTANT_KEYS["buffer_bits"].field()
    initial_buffer_bits: float = CONSTANT_KEYS["initial_buffer_bits"].field()
    channel_gain: float = CONSTANT_KEYS["channel_gain"].field()
    fading: str = option(
        "rayleigh multiplies the gain by Exp(1) for each episode", "rayleigh", "none"
    ).field()
    bandwidth_hz: float = CONSTANT_KEYS["bandwidth_hz"].field()
    noise_w: float = CONSTANT_KEYS["noise_w"].field()
    helper_hz: float = CONSTANT_KEYS["helper_hz"].field()
    user_hz: float = CONSTANT_KEYS["user_hz"].field()
    cycles_per_bit: float = CONSTANT_KEYS["cycles_per_bit"].field()
    joules_per_cycle: float = CONSTANT_KEYS["joules_per_cycle"].field()
    unfinished_j_per_bit: float | None = CONSTANT_KEYS["unfinished_j_per_bit"].field(default=5e-7)
    decision_interval_s: float | None = quantity(
        None, "s", "adds decisions on a clock", positive=True
    ).field()
    lookahead_s: float = quantity(0.0, "s", "adds a forecast of this length to the observation").field()
    lookahead_of: Any = LOOKAHEAD_OF.field()
    forecast_error: float = quantity(0.0, "", "degrades that forecast", most=5.0).field()
    trace: Any = TRACE_KEYS["trace"].field(shown=False)
    trace_column: str | int | None = TRACE_KEYS["trace_column"].field()
    trace_kind: str | None = TRACE_KEYS["trace_kind"].field()
    trace_scale: str | None = TRACE_KEYS["trace_scale"].field()
    trace_interval_s: float | None = TRACE_KEYS["trace_interval_s"].field()
    trace_samples: int = TRACE_KEYS["trace_samples"].field()
    trace_window_s: float | None = TRACE_KEYS["trace_window_s"].field()
    trace_time_column: str | int | None = TRACE_KEYS["trace_time_column"].field()
    trace_machine: str | int | None = TRACE_KEYS["trace_machine"].field()
    trace_core: int | str | None = TRACE_KEYS["trace_core"].field()
    history_samples: int = count(
        0, "adds this many of a trace's last samples to the observation", 0, 1000
    ).field()
    sampler: Any = SAMPLER_KEY.field()
    sampler_kwargs: Any = SAMPLER_KWARGS_KEY.field()

    def _check(self) -> None:
        for low, high in (("initial_buffer_bits", "buffer_bits"), ARRIVAL_SIZES):
            checks.at_most(low, getattr(self, low), high, getattr(self, high))
        if len(r2_by_part(PARTS, self.lookahead_of)) == len(PARTS):
            vars(self)["lookahead_of"] = None
        for name in ("lookahead_s", "mean_busy_s"):
            if value := getattr(self, name):
                checks.number(name, value, positive=True)
        traced, periods = self.trace is not None, ("mean_idle_s", "mean_busy_s")
        for name in (*(() if traced else periods), "mean_gap_s", "decision_interval_s"):
            if (value := getattr(self, name)) and value * MAX_STEPS < self.deadline_s:
                raise InputError(
                    f"{name} must be at least {self.deadline_s / MAX_STEPS:g} s, since the limit is "
                    f"{MAX_STEPS:,} epochs in deadline_s ({self.deadline_s:g} s); got {value:g}"
                )
        if self.mean_gap_s is None:
            self._refuse_changed("on one-shot data; set mean_gap_s too", *ARRIVAL_SIZES)
        elif self.load_bits is not None:
            self._refuse_changed("on bursty data; set max_arrival_bits", "load_bits")
        if traced:
            self._refuse_changed("when a trace gives the helper's profile; leave it out", *periods)
        else:
            self._refuse_changed("without a trace; set trace too", "history_samples")

    def _distribution(self, split: str) -> LinkDistribution:
        return distribution_of(self, split)


_NUMBERS = [name for name, key in keys_of(Scenario).items() if key.real]
_PARAMS = record_dtype(*_NUMBERS, trace_samples=np.int64, max_epochs=np.int64, fading=np.bool_)


def only_part(scenario: Scenario) -> str | None:
    """The one part that a forecast covers; ``None`` if it covers both, or there is no forecast."""
    return scenario.lookahead_of[0] if scenario.lookahead_s and scenario.lookahead_of else None


def mean_availability(scenario: Scenario) -> float:
    if scenario._trace_splits is not None:
        return scenario._trace_splits.mean_availability
    return scenario.mean_idle_s / (scenario.mean_idle_s + scenario.mean_busy_s)


def mean_load_bits(scenario: Scenario, log: ScenarioLog | None = None) -> float:
    """The bits that arrive in an episode, on average; or in those of one of its logs."""
    if scenario.mean_gap_s is not None:
        arrivals = 1 + scenario.deadline_s / scenario.mean_gap_s
        return arrivals * (scenario.min_arrival_bits + scenario.max_arrival_bits) / 2
    if scenario.load_bits is not None:
        return scenario.load_bits
    availability = mean_availability(scenario) if log is None else log.mean_availability
    cycles = scenario.deadline_s * (scenario.user_hz + scenario.helper_hz * availability)
    return _LOAD_SHARE * cycles / scenario.cycles_per_bit


def mean_epochs(scenario: Scenario) -> float:
    arrivals = scenario.deadline_s / (scenario.mean_gap_s or math.inf)
    if scenario._trace_splits is not None:
        return arrivals + scenario._trace_splits.samples
    if scenario.mean_busy_s == 0:
        return arrivals + 1
    return arrivals + 1 + 2 * scenario.deadline_s / (scenario.mean_idle_s + scenario.mean_busy_s)


def _poisson_limit(mean: float) -> int:
    """A count that a Poisson variable passes with a probability below 1e-25."""
    return math.ceil(mean + 11 * math.sqrt(mean) + 25) if mean else 0


def _windows(starts: Indices, load_bits: float) -> Windows:
    windows = np.empty(len(starts), WINDOW)
    windows["start"], windows["load_bits"] = starts, load_bits
    return windows


def distribution_of(scenario: Scenario, split: str) -> LinkDistribution:
    """One split of a scenario, as the kernels see it."""
    checks.choice("split", split, SPLITS)
    params = np.zeros(1, _PARAMS)
    for name in _NUMBERS:
        params[name] = math.inf if (value := getattr(scenario, name)) is None else value
    params["load_bits"], params["fading"] = mean_load_bits(scenario), scenario.fading == "rayleigh"
    free, windows = np.zeros(0), np.zeros(0, WINDOW)
    if (trace_splits := scenario._trace_splits) is not None:
        free = 1.0 - trace_splits.utilisation
        parts = [
            _windows(log.windows(split, trace_splits.samples), mean_load_bits(scenario, log))
            for log in trace_splits.logs
        ]
        windows = np.concatenate(parts, dtype=WINDOW)
        params["trace_samples"] = periods = trace_splits.samples
    else:
        periods = (
            2 * _poisson_limit(scenario.deadline_s / max(scenario.mean_idle_s, scenario.mean_busy_s)) + 2
        )
    # An instance has more epochs than this with a probability below 1e-24.
    params["max_epochs"] = (
        periods + 1 + _poisson_limit(scenario.deadline_s / (scenario.mean_gap_s or math.inf))
    )
    return LinkDistribution(params, pack_constants(scenario), free, windows, mean_epochs(scenario))

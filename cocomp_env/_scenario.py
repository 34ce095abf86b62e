"""A scenario: the law that instances are drawn from, and when and what an agent observes."""

import copy
import dataclasses
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocomp_env._source import MAX_STEPS, Source
from cocomp_env._stretches import EXAMPLE, Stretches, as_recorded, own_copy
from cocomp_env._units import in_si
from oracle import InstanceBatch, _checks
from oracle._instance import CONSTANT_FIELDS, checked_constants

ONE_SHOT, SMALL_BUFFER, BURSTY, TRACE = (
    f"CoComp/{name}-v0" for name in ("OneShot", "SmallBuffer", "Bursty", "Trace")
)
PRESETS: dict[str, dict[str, Any]] = {
    ONE_SHOT: {},
    SMALL_BUFFER: {"buffer_bits": 5e4},
    BURSTY: {"mean_gap_s": 0.02},
    TRACE: {"trace": EXAMPLE, "load_bits": None},
}
_TRACE_KEYS = (
    "trace_column",
    "trace_kind",
    "trace_scale",
    "trace_interval_s",
    "trace_samples",
    "trace_window_s",
)
_POSITIVE = ("deadline_s", "mean_idle_s", "mean_busy_s")
_POSITIVE_OR_NONE = ("mean_gap_s", "decision_interval_s", "trace_interval_s", "trace_window_s")
_NOT_NEGATIVE = ("load_bits", "min_arrival_bits", "max_arrival_bits", "lookahead_s", "forecast_error")
QUANTITIES = (*_POSITIVE, *_POSITIVE_OR_NONE, *_NOT_NEGATIVE, *CONSTANT_FIELDS, "trace_samples")
_MAX_FORECAST_ERROR = 5.0


def full_id(env_id: Any) -> str:
    """The registered id that a user means; its module and namespace may be left out."""
    name = str(env_id).removeprefix("cocomp_env:")
    return _checks.choice(
        "environment id", f"CoComp/{name}" if f"CoComp/{name}" in PRESETS else name, PRESETS
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """The constants of an environment. Immutable, in SI units; the defaults are ``CoComp/OneShot-v0``.

    Each is a keyword of ``gym.make`` and a key of a scenario file, and a number may be a text with
    a unit, such as ``"20 ms"``. Fields not listed here are those of :class:`oracle.Instance`.

    Attributes:
        deadline_s: The length of an episode.
        load_bits: The one-shot load; ``None`` is 4/7 of the two CPUs' mean capacity, as in the paper.
        mean_idle_s, mean_busy_s: Means of the helper's exponential spells.
        mean_gap_s: Mean time between bursty arrivals; ``None`` is one-shot data.
        min_arrival_bits, max_arrival_bits: Bounds of a bursty arrival's uniform size.
        fading: ``"rayleigh"`` multiplies ``channel_gain`` by Exp(1) for each episode; ``"none"`` does not.
        decision_interval_s: Adds decisions on a clock.
        lookahead_s, forecast_error: Add a forecast to the observation, and degrade it.
        trace: A CPU log that replaces the spells: a path, a ``Trace``, or an array of busy fractions.
        trace_column, trace_kind, trace_scale, trace_interval_s: Options of ``read_trace``.
        trace_samples, trace_window_s: How much of the log one episode plays, as a count or in the log's time.
    """

    deadline_s: float = 0.1
    load_bits: float | None = 4e5
    mean_idle_s: float = 0.02
    mean_busy_s: float = 0.02
    mean_gap_s: float | None = None
    min_arrival_bits: float = 0.0
    max_arrival_bits: float = 1e5
    buffer_bits: float | None = None
    initial_buffer_bits: float = 0.0
    channel_gain: float = 1e-6
    fading: str = "rayleigh"
    bandwidth_hz: float = 1e6
    noise_w: float = 1e-10
    helper_hz: float = 5e9
    user_hz: float = 1e9
    cycles_per_bit: float = 500.0
    joules_per_cycle: float = 1e-10
    unfinished_j_per_bit: float | None = 5e-7
    decision_interval_s: float | None = None
    lookahead_s: float = 0.0
    forecast_error: float = 0.0
    trace: Any = dataclasses.field(default=None, repr=False)
    trace_column: str | int | None = None
    trace_kind: str | None = None
    trace_scale: str | None = None
    trace_interval_s: float | None = None
    trace_samples: int = 10
    trace_window_s: float | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        values.update({name: in_si(name, values[name]) for name in QUANTITIES})
        values.update(checked_constants(values))
        for name in _POSITIVE + _POSITIVE_OR_NONE + _NOT_NEGATIVE:
            optional = name in (*_POSITIVE_OR_NONE, "load_bits")
            values[name] = _checks.number(
                name, values[name], positive=name not in _NOT_NEGATIVE, optional=optional
            )
        if isinstance(samples := values["trace_samples"], float) and samples.is_integer():
            values["trace_samples"] = int(samples)
        values["trace_samples"] = _checks.integer("trace_samples", self.trace_samples, 1, MAX_STEPS)
        _checks.choice("fading", self.fading, ("rayleigh", "none"))
        self._check_ranges()
        self._refuse_keys_without_effect()
        # The samples travel with the scenario, so a worker process needs no copy of the file.
        self._stretches: Stretches | None
        values["trace"] = own_copy(self.trace)
        if "_stretches" not in values:
            values["_stretches"] = None if self.trace is None else Stretches(self)

    def _check_ranges(self) -> None:
        if self.min_arrival_bits > self.max_arrival_bits:
            raise ValueError(
                f"min_arrival_bits ({self.min_arrival_bits:g}) may be at most "
                f"max_arrival_bits ({self.max_arrival_bits:g})"
            )
        if self.lookahead_s:
            _checks.number("lookahead_s", self.lookahead_s, positive=True)
        if self.forecast_error > _MAX_FORECAST_ERROR:
            raise ValueError(
                f"forecast_error may be 0 to {_MAX_FORECAST_ERROR:g}; got {self.forecast_error:g}"
            )
        for name in ("mean_idle_s", "mean_busy_s", "mean_gap_s", "decision_interval_s"):
            value = getattr(self, name)
            unused = self.trace is not None and name in _POSITIVE
            if value is not None and not unused and value * MAX_STEPS < self.deadline_s:
                raise ValueError(
                    f"{name} must be at least {self.deadline_s / MAX_STEPS:g} s, since the limit is "
                    f"{MAX_STEPS:,} epochs in deadline_s ({self.deadline_s:g} s); got {value:g}"
                )

    def _refuse_keys_without_effect(self) -> None:
        bursty, traced = self.mean_gap_s is not None, self.trace is not None
        for names, unused, reason in (
            (("load_bits",), bursty and self.load_bits is not None, "on bursty data; set max_arrival_bits"),
            (("min_arrival_bits", "max_arrival_bits"), not bursty, "on one-shot data; set mean_gap_s too"),
            (("mean_idle_s", "mean_busy_s"), traced, "when a trace gives the helper's profile; leave it out"),
            (_TRACE_KEYS, not traced, "without a trace; set trace too"),
            (("trace_samples",), self.trace_window_s is not None, "beside trace_window_s; give one of them"),
            (("forecast_error",), self.lookahead_s == 0, "without a forecast; set lookahead_s too"),
        ):
            for name in names:
                if unused and getattr(self, name) != getattr(Scenario, name):
                    raise ValueError(f"{name} has no effect {reason}")

    @classmethod
    def named(cls, env_id: str, /, **changes: Any) -> "Scenario":
        """The scenario of a registered id, with some constants changed."""
        return cls(**PRESETS[full_id(env_id)] | checked_keys(changes))

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some constants changed."""
        changed = copy.copy(self)
        vars(changed).update(checked_keys(changes))
        if any(name.startswith("trace") for name in changes):
            del vars(changed)["_stretches"]
        changed.__post_init__()
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values. A trace is its path or, if it has none, its samples."""
        return {name: getattr(self, name) for name in KEYS} | {"trace": as_recorded(self.trace)}

    def sample(self, count: int, seed: int, *, split: str = "test", first: int = 0) -> InstanceBatch:
        """Instances ``first`` to ``first + count`` of a seed's endless series.

        The splits ``"train"``, ``"validation"`` and ``"test"`` share no random numbers and no
        stretch of a trace. ``cocomp evaluate --seed S`` plays the test series of seed S.
        """
        return Source(self, split).sample(count, seed, first)

    def _digest(self) -> str:
        """A hash of all that defines the scenario, with a trace's samples in place of its path."""
        # Defaults are left out, so that a key added later does not disown stored checkpoints.
        fields = {name: getattr(self, name) for name in KEYS if name != "trace"}
        changed = {name: value for name, value in fields.items() if value != getattr(Scenario, name)}
        digest = hashlib.sha256(json.dumps(changed, sort_keys=True).encode())
        if self._stretches is not None:
            digest.update(self._stretches.utilisation.tobytes() + np.asarray(self._stretches.runs).tobytes())
        return digest.hexdigest()[:20]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._digest() == other._digest()

    def __hash__(self) -> int:
        return hash(self._digest())


KEYS = tuple(field.name for field in dataclasses.fields(Scenario))


def checked_keys(values: dict[str, Any], *others: str) -> dict[str, Any]:
    for name in values:
        _checks.choice("scenario key", name, KEYS + others)
    return values


def scenario_of(env: Any) -> Scenario:
    """The scenario of an id, of one of our environments however it is wrapped, or of itself."""
    if isinstance(env, str):
        return Scenario.named(env)
    scenario = env if isinstance(env, Scenario) else getattr(getattr(env, "unwrapped", env), "scenario", None)
    if scenario is None and getattr(env, "envs", None):  # a list of single environments
        return scenario_of(env.envs[0])
    if not isinstance(scenario, Scenario):
        raise TypeError(f"env must be a CoComp environment, its id, or a Scenario; got {env!r:.60}")
    return scenario

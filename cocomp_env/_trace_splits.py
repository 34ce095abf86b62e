"""A scenario's CPU logs: their keys, and their chronological splits."""

import copy
import math
import os
import re
from typing import Any, NamedTuple

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Floats, Indices, read_only
from cocomp_base.errors import InputError
from cocomp_base.keys import Key, count, quantity
from cocomp_base.progress import log
from cocomp_base.statistics import autocorrelation_time
from cocomp_env._splits import SPLITS
from cocomp_env.traces import Trace, read_trace

_RECORDED = ("utilisation", "interval_s", "run_starts")
MAX_STEPS = 1_000_000
_READ_OPTIONS = {
    "column": Key(None, "the log's column to read"),
    "kind": Key(None, "whether it holds busy or idle time"),
    "scale": Key(None, "whether it holds a percent or a fraction"),
    "interval_s": quantity(
        None, "s", "the time between its samples, or a scheduler trace's bin", positive=True
    ),
    "time_column": Key(None, "the log's column of times"),
    "machine": Key(None, "the machine to read, in a log of several"),
    "core": Key(None, "the core to read, from 0; by default all together"),
}
TRACE_KEYS = {
    "trace": Key(
        None,
        "a CPU log for the helper: a path, Trace or array of busy fractions, or a list of logs",
    ),
    **{f"trace_{name}": key for name, key in _READ_OPTIONS.items()},
    "trace_samples": count(10, "how many samples an episode spans", 1, MAX_STEPS),
    "trace_window_s": quantity(None, "s", "the same, in the log's time", positive=True),
}


def _several(source: Any) -> bool:
    """Whether a ``trace`` is a list of logs, and not of one log's samples."""
    kinds = str, os.PathLike, Trace, dict, list, tuple, np.ndarray
    return isinstance(source, list | tuple) and bool(source) and all(isinstance(s, kinds) for s in source)


def frozen_copy(source: Any) -> Any:
    """A scenario's ``trace``, in a form that its caller cannot change. Undoes :func:`to_json`."""
    if source is None or isinstance(source, str | os.PathLike | Trace):
        return source
    if _several(source):
        if any(map(_several, source)):
            raise InputError("trace holds a list of lists of logs; give one flat list")
        return tuple(map(frozen_copy, source)) if len(source) > 1 else frozen_copy(source[0])
    if isinstance(source, dict) and set(source) == set(_RECORDED):
        return Trace(
            checks.series("trace.utilisation", source["utilisation"], most=1.0),
            checks.number("trace.interval_s", source["interval_s"], positive=True, optional=True),
            checks.series("trace.run_starts", source["run_starts"], most=2.0**53).astype(np.int64),
        )
    return read_only(checks.series("trace", source).copy())


def to_json(source: Any) -> Any:
    """A scenario's ``trace`` as a JSON value: its path, the array as it was given, or a Trace's fields."""
    if isinstance(source, tuple):
        return list(map(to_json, source))
    if isinstance(source, Trace):
        return {name: np.asarray(getattr(source, name)).tolist() for name in _RECORDED}
    if isinstance(source, np.ndarray):
        return source.tolist()
    return None if source is None else os.fspath(source)


def _with_keys(message: str) -> str:
    """Only ``cocomp trace`` has the flags that the reader's messages name. Other commands take --set."""
    flag = r"--[\w-]+ \(or the key (trace_\w+)\)"
    message = re.sub(rf"\bset {flag} to (\w+)\.", r"add --set \1=\2.", message)
    message = re.sub(rf"\b([Ss]et|[Ll]eave out) {flag}", r"\1 the key \2 (--set \2=VALUE)", message)
    return re.sub(flag, r"--set \1=VALUE", message)


def _trace_of(source: Any, keys: dict[str, Any]) -> Trace:
    options = {name: keys[f"trace_{name}"] for name in _READ_OPTIONS}
    if isinstance(source, str | os.PathLike):
        try:
            trace = read_trace(source, **options)
        except ValueError as error:
            raise InputError(_with_keys(str(error))) from None
        for note in trace.notes:
            log.warning("%s: %s", source, _with_keys(note))
        return trace
    for name, value in options.items():
        if value is not None and (isinstance(source, Trace) or name not in ("kind", "scale", "interval_s")):
            raise InputError(f"trace_{name} has no effect on a trace that is already read; leave it out")
    if isinstance(source, Trace):
        checks.series("trace.utilisation", source.utilisation, most=1.0)
        if source.run_starts[:1].tolist() != [0] or (np.diff(source.run_starts) <= 0).any():
            raise InputError(f"trace.run_starts must begin with 0 and rise; got {source.run_starts!r:.60}")
        return source
    for name, allowed in (("kind", ("busy", "idle")), ("scale", ("fraction", "percent"))):
        if options[name] is not None:
            checks.choice(f"trace_{name}", options[name], allowed)
    idle, full = options["kind"] == "idle", 100.0 if options["scale"] == "percent" else 1.0
    try:
        values = checks.series("trace", source, most=full) / full
    except ValueError as error:
        raise InputError(f"{error}. An array holds busy fractions; see trace_scale and trace_kind") from None
    return Trace(1.0 - values if idle else values, options["interval_s"], np.zeros(1, np.int64))


def _samples_of(trace: Trace, keys: dict[str, Any]) -> int:
    if (window_s := keys["trace_window_s"]) is None:
        return int(keys["trace_samples"])
    if trace.interval_s is None:
        raise InputError("trace_window_s needs times, and this trace has none; set trace_interval_s")
    if not 1 <= (samples := round(window_s / trace.interval_s)) <= len(trace.utilisation):
        raise InputError(
            f"trace_window_s must lie between one sample ({trace.interval_s:g} s) and the whole "
            f"trace ({trace.interval_s * len(trace.utilisation):g} s); got {window_s:g}"
        )
    return int(samples)


class ScenarioLog(NamedTuple):
    """One log of a scenario, whose samples start at index ``first`` of all the logs' joined samples."""

    name: str
    trace: Trace
    first: int
    perturbation: float = 0.0

    @property
    def autocorrelation_time(self) -> float:
        return autocorrelation_time(self.trace.utilisation)

    def perturbed(self) -> "ScenarioLog":
        """As if the training split had been busier by one standard error of its mean."""
        error = self.trace.utilisation.std() * math.sqrt(
            self.autocorrelation_time / max(self.bounds("train")[1], 1)
        )
        return self._replace(perturbation=min(float(error), self.mean_availability))

    def bounds(self, split: str) -> tuple[int, int]:
        """Where a split begins and ends, among this log's samples."""
        low, high = SPLITS[split]
        return len(self.trace.utilisation) * low // 5, len(self.trace.utilisation) * high // 5

    @property
    def mean_availability(self) -> float:
        """Over the training split alone, so that it tells a policy nothing of the other two."""
        return (
            1.0 - float(self.trace.utilisation[: max(self.bounds("train")[1], 1)].mean()) - self.perturbation
        )

    def windows(self, split: str, samples: int) -> Indices:
        """The first samples of all the episodes that lie inside one split and span no gap."""
        (low, high), runs, length = self.bounds(split), self.trace.run_starts, len(self.trace.utilisation)
        ends = np.minimum(np.append(runs[1:], length), high)
        starts = np.arange(low, high)
        room = ends[np.searchsorted(runs, starts, side="right") - 1] - starts
        if (longest := int(room.max(initial=0))) < samples:
            hint = f"set trace_samples={longest} or less, or use" if longest else "use"
            raise InputError(
                f"{self.name} is too short: an episode spans {samples} samples, but the {split} split "
                f"of its {length} has at most {longest} without a gap; {hint} a longer log"
            )
        return self.first + starts[room >= samples]


class TraceSplits:
    """The logs of a scenario's ``TRACE_KEYS``, laid end to end, and where in them an episode may start."""

    def __init__(self, keys: dict[str, Any]) -> None:
        several, first = isinstance(keys["trace"], tuple), 0
        self.logs: list[ScenarioLog] = []
        for i, source in enumerate(keys["trace"] if several else [keys["trace"]]):
            name = os.fspath(source) if isinstance(source, str | os.PathLike) else f"trace[{i}]"
            self.logs.append(
                ScenarioLog(name if several else "the trace", trace := _trace_of(source, keys), first)
            )
            first += len(trace.utilisation)
        self.utilisation = np.concatenate([each.trace.utilisation for each in self.logs])
        self.runs = np.concatenate([each.first + each.trace.run_starts for each in self.logs])
        self.samples, *others = {_samples_of(each.trace, keys) for each in self.logs}
        if others:
            raise InputError(
                "these logs are sampled at different intervals, so trace_window_s would give their episodes "
                "different numbers of samples; set trace_samples instead"
            )

    def perturbed(self) -> "TraceSplits":
        other = copy.copy(self)
        other.logs = [each.perturbed() for each in self.logs]
        return other

    def to_bytes(self) -> bytes:
        boundaries = np.array([each.first for each in self.logs[1:]], np.int64)
        return self.utilisation.tobytes() + self.runs.tobytes() + boundaries.tobytes()

    @property
    def mean_availability(self) -> float:
        """Over the training splits."""
        length = len(self.utilisation)
        return sum(len(each.trace.utilisation) / length * each.mean_availability for each in self.logs)

    def windows(self, split: str) -> Indices:
        """Each log's :meth:`ScenarioLog.windows`. All are equally likely, so a longer log is drawn more."""
        return np.concatenate([each.windows(split, self.samples) for each in self.logs])

    def around(self, starts: Indices, before: int, after: int) -> Floats:
        """A row of availabilities for each start, with ``before`` samples, then ``after`` from the start on.

        Nothing is read across a gap or from another log; the oldest sample after the gap is repeated.
        """
        earliest = self.runs[np.searchsorted(self.runs, starts, side="right") - 1]
        return (
            1.0 - self.utilisation[np.maximum(starts[:, None] + np.arange(-before, after), earliest[:, None])]
        )

"""The flows of the single-link model, from which tasks' latencies follow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cocomp_base.arrays import Actions, Floats
from cocomp_env._link.simulator import LinkSimulator
from cocomp_env._simulator import Results
from cocomp_env._tasks import Flows
from oracle import InstanceBatch
from oracle._internal import packed


def _flows(duration_s: Floats, arrival: Any, initial: Any, sent: Any, local: Any, free: Any) -> Flows:
    """One user's and one helper's bits, with an axis for each."""
    return Flows(
        duration_s, arrival[:, None], initial[:, None], sent[:, None, None], local[:, None], free[:, None]
    )


def step_flows(simulator: LinkSimulator, before: Any, actions: Actions) -> Iterator[Flows]:
    """The three phases of ``fluid_queue``."""
    after, constants, running = simulator.state, simulator.constants, ~before["ended"]
    shares = (actions.clip(-1.0, 1.0) + 1.0) / 2 / constants["cycles_per_bit"][:, None]
    radio_bps, local_bps = shares[:, 0] * constants["helper_hz"], shares[:, 1] * constants["user_hz"]
    helper_bps = before["availability"] * constants["helper_hz"] / constants["cycles_per_bit"]
    begins, none = running & (before["in_epoch_s"] == 0), np.zeros(len(running))
    arrival_bits = begins * simulator.epochs["arrival_bits"][np.minimum(before["epoch"], before["stop"] - 1)]
    initial_bits = (begins & (before["epoch"] == before["first"])) * constants["initial_buffer_bits"]
    ends_s = running * np.array([none, after["full_s"], after["empty_s"], after["time_s"] - before["time_s"]])
    asked_s, throttled_s, rest_s = np.diff(ends_s, axis=0).clip(0.0)
    yield _flows(asked_s, arrival_bits, initial_bits, *(asked_s * [radio_bps, local_bps, helper_bps]))
    for phase_s, rates_bps in (
        (throttled_s, [helper_bps, local_bps, helper_bps]),
        (rest_s, [none, none, helper_bps]),
    ):
        if phase_s.any():
            yield _flows(phase_s, none, none, *(phase_s * rates_bps))


def schedule_flows(batch: InstanceBatch, solved: Results) -> Iterator[Flows]:
    """One period for each epoch."""
    epochs, starts, constants = packed(batch)
    for k in range(np.diff(starts).max()):
        running, at = starts[:-1] + k < starts[1:], np.minimum(starts[:-1] + k, starts[1:] - 1)
        duration_s = running * epochs["duration_s"][at]
        yield _flows(
            duration_s,
            running * epochs["arrival_bits"][at],
            (k == 0) * constants["initial_buffer_bits"],
            running * solved["offloaded_bits"][at],
            running * solved["local_bits"][at],
            duration_s * epochs["availability"][at] * constants["helper_hz"] / constants["cycles_per_bit"],
        )

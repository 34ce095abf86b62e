"""The flows of a network, from which tasks' latencies follow. A period is a slot."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, Floats, Indices
from cocomp_env._network.simulator import NetworkSimulator
from cocomp_env._simulator import Results
from cocomp_env._tasks import Flows
from oracle import NetworkBatch
from oracle._internal import NetworkArrays


def _flows(networks: NetworkArrays, slots: Indices, running: BoolArray, sent: Floats, local: Floats) -> Flows:
    at, weights = (np.arange(networks.count), slots * running), running[:, None]
    duration_s = running * networks.duration_s[at]
    free_bps = networks.availability[at] * networks.helper_hz / networks.constants["cycles_per_bit"][:, None]
    return Flows(
        duration_s,
        weights * networks.arrival_bits[at],
        (slots == 0)[:, None] * networks.initial_buffer_bits,
        weights[:, None] * sent,
        weights * local,
        duration_s[:, None] * free_bps,
    )


def step_flows(simulator: NetworkSimulator, before: Any, actions: Actions) -> Iterator[Flows]:
    bits = simulator.flow_bits
    yield _flows(simulator.networks, before["slot"], ~before["ended"], bits[..., :-1], bits[..., -1])


def schedule_flows(batch: NetworkBatch, solved: Results) -> Iterator[Flows]:
    networks, running = NetworkArrays.of(batch), np.ones(len(batch), np.bool_)
    for k in range(networks.size[0]):
        yield _flows(
            networks, k * running, running, solved["offloaded_bits"][:, k], solved["local_bits"][:, k]
        )

"""States a rounding error from an edge, as policies leave them, are proven like any other."""

from pathlib import Path

import numpy as np
import pytest

import oracle
from oracle import Instance, InstanceBatch

NEARLY_FULL = Instance.load(Path(__file__).parents[1] / "data" / "nearly-full-buffer.json")
SLIVERS = 2.0 ** np.arange(-58, -36, 0.5)


def test_a_buffer_one_rounding_error_short_of_full():
    assert oracle.solve(NEARLY_FULL).cost_j == pytest.approx(9.1346673e-8, rel=1e-7)


@pytest.mark.parametrize("price", [None, 5e-7, 1e-3])
@pytest.mark.parametrize("room", ["in the buffer", "from a barely free helper", "from a short free epoch"])
def test_a_sliver_of_room_costs_what_a_full_buffer_does(room, price):
    for gain in (1e-7, 1.5e-6, 4e-5):
        full = NEARLY_FULL.replace(initial_buffer_bits=1e4, unfinished_j_per_bit=price, channel_gain=gain)

        def with_room(sliver, full=full):
            if room == "in the buffer":
                return full.replace(initial_buffer_bits=1e4 * (1 - sliver))
            if room == "from a barely free helper":
                return full.replace(availability=np.maximum(full.availability, sliver / 50))
            return full.replace(
                duration_s=[1e-3 * sliver, *full.duration_s],
                availability=[1, *full.availability],
                arrival_bits=[0, *full.arrival_bits],
            )

        solved = oracle.solve_batch(InstanceBatch.from_instances(map(with_room, SLIVERS)))
        assert solved.cost_j == pytest.approx(oracle.solve(full).cost_j, rel=1e-8)
        assert (solved.gap_j <= 1e-8 * solved.cost_j).all()

import cvxpy as cp
import instances
import numpy as np
import pytest
import reference

import oracle
from oracle import Instance


def test_tunnel_worked_by_hand():
    # The helper could do 0.5 Mb from 50 ms on, so 0.3 Mb must start by 70 ms; the buffer holds 0.1 Mb.
    tunnel = oracle.tunnel(Instance([0.05, 0.05], [0, 1], [3e5, 0], buffer_bits=1e5))
    times_s = [0, 0.05, 0.06, 0.07, 0.1]
    assert np.interp(times_s, tunnel.time_s, tunnel.floor_bits) == pytest.approx([0, 0, 0, 0, 3e5], abs=1e-6)
    assert np.interp(times_s, tunnel.time_s, tunnel.ceiling_bits) == pytest.approx([1e5, 1e5, 2e5, 3e5, 3e5])


def test_ceiling_jumps_at_an_arrival():
    tunnel = oracle.tunnel(Instance([0.05, 0.05], [0, 1], [1e5, 4e5]), 5e5)
    assert tunnel.time_s == pytest.approx([0, 0.05, 0.05, 0.1])
    assert tunnel.ceiling_bits == pytest.approx([1e5, 1e5, 5e5, 5e5])


def test_tunnel_holds_the_optimum():
    rng = np.random.default_rng(10)
    for i in range(600):
        instance = instances.nasty(rng) if i % 3 == 2 else instances.ordinary(rng, bursty=i % 3 == 1)
        try:
            sent = oracle.solve(instance).offloaded_bits
        except oracle.InfeasibleError:
            continue
        slack = 1e-6 * instance.arrival_bits.sum() + 1e-9
        for size in [None] if i % 3 == 2 else [None, sent.sum()]:
            tunnel = oracle.tunnel(instance, size)
            path = np.interp(tunnel.time_s, np.cumsum([0, *instance.duration_s]), np.cumsum([0, *sent]))
            assert np.all((tunnel.floor_bits - slack <= path) & (path <= tunnel.ceiling_bits + slack))
            assert np.all(np.diff(tunnel.time_s) >= 0)
            assert tunnel.time_s[[0, -1]] == pytest.approx([0, instance.deadline_s])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("bursty", [False, True])
def test_least_radio_energy_agrees_with_cvxpy(bursty):
    rng = np.random.default_rng(11)
    for _ in range(20):
        instance = instances.ordinary(rng, bursty=bursty).replace(channel_gain=1e-8, unfinished_j_per_bit=1.0)
        bits = rng.uniform(0.3, 1) * oracle.solve(instance).offloaded_bits.sum()
        if bits == 0:
            assert oracle.least_radio_energy_j(instance, bits) == 0
            continue
        sent = cp.Variable(len(instance.duration_s), nonneg=True)
        radio, held, constraints = reference.helper_side(instance, sent)
        arrived = np.cumsum(instance.arrival_bits) / reference.BITS
        constraints += [cp.cumsum(sent) <= arrived, cp.sum(sent) == bits / reference.BITS]
        expected = reference.minimise(radio, held, constraints, None)
        assert oracle.least_radio_energy_j(instance, bits) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("function", [oracle.tunnel, oracle.least_radio_energy_j])
def test_impossible_sizes_are_refused(function):
    instance = Instance([0.01, 0.09], [1, 0], [4e5, 0])
    with pytest.raises(ValueError, match="offloaded_bits may be at most 100000"):
        function(instance, 2e5)
    with pytest.raises(ValueError, match="offloaded_bits must be a finite number"):
        function(instance, np.nan)
    with pytest.raises(TypeError, match=r"oracle\.Instance"):
        function({}, 0)

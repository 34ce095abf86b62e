import numpy as np
import pytest

from cocomp_env.traces import Spells, Trace, fit_spells


def test_a_worked_example():
    # Idle takes 5 steps and leaves twice. Busy takes 2 and leaves once: the last sample has no step.
    trace = Trace([0, 0, 0, 0.9, 0.9, 0.5, 0, 0.9], 2.0, [0])
    assert fit_spells(trace) == (Spells(2, 2.5, 5.0), Spells(1, 2.0, 4.0))


def test_no_spell_ends_across_a_gap():
    trace = Trace([0, 0, 1, 1, 0], None, [0, 2])
    assert fit_spells(trace) == (Spells(0, None, None), Spells(1, 2.0, None))


def test_the_threshold():
    trace = Trace([0.1, 0.3, 0.1], 1.0, [0])
    assert [spells.ended for spells in fit_spells(trace, threshold=0.2)] == [1, 1]
    with pytest.raises(ValueError, match="below 1"):
        fit_spells(trace, threshold=50)


def test_the_means_are_recovered_although_gaps_cut_most_spells():
    lengths = np.random.default_rng(0).geometric([1 / 30, 1 / 10], (5000, 2))
    busy = np.repeat(np.tile([0.0, 1.0], 5000), lengths.ravel())
    idle, busy = fit_spells(Trace(busy, 0.1, np.arange(0, len(busy), 8)))
    # About 4,400 spells of each kind end, so the standard error is 1.5%.
    assert (idle.mean_s, busy.mean_s) == pytest.approx((3.0, 1.0), rel=0.05)

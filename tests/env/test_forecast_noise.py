"""No series of looks at a noisy forecast tells more than one noisy timeline does."""

import itertools

import numpy as np
import pytest
from env.rollouts import make, run_episode

from cocomp_env import decode
from oracle import Instance

IDLE = itertools.repeat((-1, -1))
TICK_S = 0.001
STARTS_S = np.array([0.0, 0.0123, 0.0217, 0.0475, 0.0522, 0.0561, 0.0834])


def case(starts_s=STARTS_S):
    count = len(starts_s)
    return Instance(np.diff([*starts_s, 0.1]), np.arange(count) % 2, [1e4] * count, unfinished_j_per_bit=5e-7)


def looks(env, instance, seed):
    """Each look's time, the epoch that it is made in, and the lengths that it lists."""
    state = decode(run_episode(env, IDLE, seed=seed, instance=instance).observations[:-1], env.scenario)
    times_s = 0.1 - state.left_s
    epochs = np.searchsorted(np.cumsum(instance.duration_s), times_s + 1e-7)
    return times_s, epochs, [lengths_s[lengths_s > 0] for lengths_s in state.forecast_duration_s]


def noisy(lookahead_s, error):
    return make("bursty", lookahead_s=lookahead_s, forecast_error=error, decision_interval_s=TICK_S)


@pytest.mark.parametrize("lookahead_s", [0.1, 0.03])
def test_the_ratio_of_two_lengths_in_two_forecasts_does_not_give_a_periods_end(lookahead_s):
    """If the rest of a spell were the truth times a factor, the ratio would fall to zero at its true end."""
    env, errors = noisy(lookahead_s, 1.0), []
    for seed in range(60):
        first, second = (lengths_s[0] / lengths_s[1] for lengths_s in looks(env, case(), seed)[2][:2])
        errors.append(abs(TICK_S * first / (first - second) / STARTS_S[1] - 1))
    assert np.median(errors) > 0.3


@pytest.mark.parametrize("error", [0.1, 1.0, 5.0])
def test_with_the_whole_episode_in_view_every_forecast_follows_from_the_first_and_the_past(error):
    env = noisy(0.1, error)
    for seed in range(10):
        times_s, epochs, lengths = looks(env, case(), seed)
        for time_s, epoch, lengths_s in zip(times_s, epochs, lengths, strict=True):
            age_s, rest_s = time_s - STARTS_S[epoch], lengths[0][epoch:].copy()
            rest_s[0] = max(rest_s[0] - age_s * (age_s > 1e-7), error * age_s / 2 * (age_s > 1e-7))
            assert lengths_s == pytest.approx(rest_s * (0.1 - time_s) / rest_s.sum(), rel=1e-3, abs=1e-7)


@pytest.mark.parametrize("lookahead_s", [0.004, 0.03, 0.05])
@pytest.mark.parametrize("error", [0.2, 1.0])
def test_as_the_window_slides_an_event_keeps_one_predicted_time_and_enters_by_it(lookahead_s, error):
    env, entered = noisy(lookahead_s, error), 0
    for seed in range(10):
        times_s, epochs, lengths = looks(env, case(), seed)
        timeline_s, before = np.empty(0), 0.0
        for time_s, epoch, lengths_s in zip(times_s, epochs, lengths, strict=True):
            assert lengths_s.sum() == pytest.approx(min(lookahead_s, 0.1 - time_s), abs=1e-7)
            of_first_look = max(len(lengths[0]) - 1 - epoch, 0)
            for told_s in time_s + np.cumsum(lengths_s)[of_first_look:-1]:
                if not np.isclose(timeline_s, told_s, rtol=0, atol=1e-7).any():
                    # It is new, so the window has only just reached it, whenever the true event is.
                    assert before + lookahead_s - 1e-7 < told_s
                    timeline_s = np.append(timeline_s, told_s)
            before = time_s
        assert len(timeline_s) <= np.count_nonzero(lookahead_s < STARTS_S)
        entered += len(timeline_s)
    assert entered > 15


def test_a_later_event_is_predicted_late_by_its_distribution_and_so_its_entry_does_not_time_it():
    env, instance, logs = noisy(0.02, 0.3), case([0.0, 0.05]), []
    for seed in range(150):
        times_s, _, lengths = looks(env, instance, seed)
        told_s = next(time_s + s[0] for time_s, s in zip(times_s, lengths, strict=True) if len(s) == 2)
        logs.append(-np.log1p(-(told_s - 0.05) / 0.02))
    assert min(logs) > 0
    assert np.sqrt(np.mean(np.square(logs))) == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize("lookahead_s", [0.1, 0.03])
def test_two_futures_with_one_noisy_timeline_look_alike_until_they_part(lookahead_s):
    """The factors are read off one episode. Another set of them makes other lengths tell the same."""
    env = noisy(lookahead_s, 0.3)
    inside = np.count_nonzero(lookahead_s > STARTS_S)
    lengths_s = np.diff([*STARTS_S[:inside], lookahead_s])
    one, other = (looks(env, case(), seed) for seed in (0, 1))
    twin_s = lengths_s * one[2][0] / other[2][0]
    twin_starts_s = np.cumsum([0.0, *twin_s[:-1]]) * lookahead_s / twin_s.sum()
    assert abs(twin_starts_s[1] - STARTS_S[1]) > TICK_S
    twin = looks(env, case([*twin_starts_s, *STARTS_S[inside:]]), 1)
    shared = int(min(twin_starts_s[1], STARTS_S[1]) / TICK_S)
    assert shared > 4
    for mine, theirs in zip(one[2][:shared], twin[2][:shared], strict=True):
        assert mine == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize("lookahead_s", [0.01, 0.1])
def test_a_vanishing_error_gives_the_exact_forecast(lookahead_s):
    exact, nearly = (looks(noisy(lookahead_s, error), case(), 0)[2] for error in (0.0, 1e-7))
    for exact_s, nearly_s in zip(exact, nearly, strict=True):
        assert nearly_s == pytest.approx(exact_s, abs=1e-7)

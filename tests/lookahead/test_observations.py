"""A forecast shows what its keys say, as accurately as they say, and nothing else of the future."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cocomp
from cocomp import Instance, NetworkScenario, Scenario

FIELDS = {"availability": "availability", "arrivals": "arrival_bits", "channel": "channel_gain"}
SMALL = {"users": 3, "slots": 12, "lookahead_s": "6 ms"}


def network(**keys):
    return gym.make("CoComp/SharedBand-v0", **SMALL | keys).unwrapped


def finish(env, *seen):
    """The observations to the episode's end, under a constant action."""
    seen, ended = list(seen), False
    while not ended:
        observation, _, ended, _, _ = env.step(np.full(env.action_space.shape, -0.8))
        seen.append(observation)
    return np.array(seen)


def run(env, instance=None, seed=0):
    return finish(env, env.reset(seed=seed, options=instance and {"instance": instance})[0])


def forked(env, instance, steps):
    env.reset(seed=0, options={"instance": instance})
    for _ in range(steps):
        env.step(np.full(env.action_space.shape, -0.8))
    return env.fork(seed=1)


def test_decode_returns_the_next_slots_and_zeros_past_the_end():
    env = network()
    check_env(env, skip_render_check=True)
    seen = run(env)
    state = cocomp.decode(seen, env)
    for field in FIELDS.values():
        true = getattr(env.instance, field)
        padded = np.concatenate([true, np.zeros((4, *true.shape[1:]))])
        expected = [padded[slot + 1 : slot + 4] for slot in range(13)]
        np.testing.assert_allclose(getattr(state, f"forecast_{field}"), expected, rtol=1e-5)
    assert all(row in env.observation_space for row in seen)


def test_the_means_are_over_windows_that_double():
    env = network(lookahead_s=1, lookahead_of="availability")
    first = dict(zip(env.observation_names, run(env)[0], strict=True))
    free = env.instance.availability[:, 1]
    for low, high in [(1, 1), (2, 2), (3, 4), (5, 8), (9, 11)]:
        assert first[f"helper1_availability_mean{low}to{high}"] == pytest.approx(free[low : high + 1].mean())
    assert not hasattr(cocomp.decode(run(env), env), "forecast_arrival_bits")


def test_each_user_sees_the_forecast_of_the_helpers_and_of_itself():
    env = cocomp.parallel_env("CoComp/SharedBand-v0", **SMALL)
    own = cocomp.decode(env.reset(seed=0)[0]["user_2"], env.scenario)
    joint = cocomp.decode(env.state(), env.scenario)
    assert np.array_equal(own.forecast_availability, joint.forecast_availability)
    assert np.array_equal(own.forecast_arrival_bits, joint.forecast_arrival_bits[:, 2])
    assert np.array_equal(own.forecast_channel_gain, joint.forecast_channel_gain[:, 2])


@pytest.mark.parametrize("r2", [1, 0.5])
@pytest.mark.parametrize("part", FIELDS)
def test_networks_that_agree_on_what_is_shown_are_observed_alike(part, r2):
    env = network(lookahead_of=part, forecast_r2=r2, mean_gap_s="4 ms", mean_idle_s="4 ms")
    one, other = env.scenario.sample(2, 0)
    # They agree up to slot 4, and on the shown part up to slot 7.
    ends = {field: 8 if name == part else 5 for name, field in FIELDS.items()}
    spliced = {f: np.concatenate([getattr(one, f)[:end], getattr(other, f)[end:]]) for f, end in ends.items()}
    other = one.replace(**spliced)
    assert np.array_equal(run(env, one)[:5], run(env, other)[:5])
    assert not np.array_equal(run(env, one)[5], run(env, other)[5])

    twins = [forked(env, instance, 4) for instance in (one, other)]
    for field, end in ends.items():
        kept = end if r2 == 1 else 5
        assert np.array_equal(getattr(twins[0].instance, field)[:kept], getattr(one, field)[:kept])
    assert twins[0].instance == twins[1].instance != one
    assert np.array_equal(finish(twins[0]), finish(twins[1]))


def test_the_error_has_the_stated_r2_and_the_series_own_correlation():
    keys = {"lookahead_s": 1, "lookahead_of": "channel", "channel_gain": 1e-3, "forecast_r2": 0.6}
    scenario = NetworkScenario(**keys)
    seen, _ = gym.make_vec("CoComp/Fading-v0", 600, oracle=False, **keys).reset(seed=0)
    # Sub-environment i runs the first episode of seed i.
    gains = [scenario.sample(1, seed, split="train")[0].channel_gain[1:] for seed in range(600)]
    true, shown = (
        np.log2(np.squeeze(gain)) for gain in (gains, cocomp.decode(seen, scenario).forecast_channel_gain)
    )

    def lag_one(values):
        return np.corrcoef(values[:, 1:].ravel(), values[:, :-1].ravel())[0, 1]

    assert 1 - np.mean((true - shown) ** 2) / true.var() == pytest.approx(0.6, abs=0.03)
    assert np.polyfit(shown.ravel(), true.ravel(), 1)[0] == pytest.approx(1, abs=0.05)  # it is calibrated
    assert lag_one(shown - 0.6 * true) == pytest.approx(lag_one(true), abs=0.02)


def test_the_error_is_drawn_once_an_episode_and_by_part():
    env = network(forecast_r2={"channel": 0.5})
    state = cocomp.decode(run(env), env)
    assert np.array_equal(state.forecast_channel_gain[0, 2], state.forecast_channel_gain[2, 0])
    assert np.array_equal(state.forecast_availability[0], env.instance.availability[1:4])
    again = cocomp.decode(run(env, env.instance, seed=1), env)
    assert not np.any(again.forecast_channel_gain[0] == state.forecast_channel_gain[0])


def test_the_moments_come_from_training_instances():
    def sampler(instance, rng, split):
        return instance.replace(availability=np.full((12, 2), 0.25 if split == "train" else 0.75))

    env = network(sampler=sampler, forecast_r2=0, split="test")
    assert np.all(cocomp.decode(run(env)[0], env).forecast_availability == 0.25)


def link(switches_s, arrivals):
    """A helper that starts idle and switches at these times, and bits by their time of arrival."""
    starts_s = np.array(sorted({0.0, *switches_s, *arrivals}))
    free = 1.0 - np.searchsorted(switches_s, starts_s, "right") % 2
    bits = [arrivals.get(start_s, 0.0) for start_s in starts_s]
    return Instance(np.diff(starts_s, append=0.1), free, bits, unfinished_j_per_bit=5e-7)


@pytest.mark.parametrize("error", [0, 0.5])
@pytest.mark.parametrize(
    ("part", "other"),
    [
        ("availability", link([0.01, 0.05, 0.08], {0.0: 5e4, 0.02: 3e4, 0.031: 9e4, 0.044: 1e4, 0.06: 1e4})),
        ("arrivals", link([0.01, 0.03, 0.035, 0.055], {0.0: 5e4, 0.02: 3e4, 0.04: 2e4, 0.09: 1e4})),
    ],
)
def test_the_links_epochs_do_not_reveal_the_other_part(part, other, error):
    keys = {"lookahead_s": 0.04, "lookahead_of": part, "forecast_error": error}
    env = gym.make("CoComp/Bursty-v0", **keys).unwrapped
    one = link([0.01, 0.05, 0.07], {0.0: 5e4, 0.02: 3e4, 0.04: 2e4, 0.075: 4e4})
    seen = run(env, one)
    assert np.array_equal(seen[:3], run(env, other)[:3])  # at 0, 10 and 20 ms
    twins = [forked(env, instance, 2) for instance in (one, other)]
    np.testing.assert_allclose(finish(twins[0]), finish(twins[1]), atol=1e-6)
    if error:
        return
    state, free = cocomp.decode(seen[2], env), part == "availability"
    assert state.forecast_duration_s[:3] == pytest.approx([0.03, 0.01, 0] if free else [0.02, 0.02, 0])
    assert list(state.forecast_availability[:2]) == ([0, 1] if free else [])
    assert state.forecast_arrival_bits[:2] == pytest.approx([] if free else [0, 2e4])
    # The fork keeps what was shown.
    assert run(env, twins[0].instance)[2] == pytest.approx(seen[2], abs=1e-6)


def test_zero_lookahead_is_no_forecast():
    assert Scenario(forecast_error=1, lookahead_of="arrivals") == Scenario()
    silent = NetworkScenario(forecast_r2=0.5, lookahead_of="channel")
    assert silent == NetworkScenario()
    assert silent.replace(lookahead_s=0.01).forecast_r2 == 0.5
    assert not {"lookahead_s", "lookahead_of", "forecast_r2"} & set(NetworkScenario().to_dict())
    assert "lookahead_of" not in Scenario().to_dict()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lookahead_s": "1 ms"}, "at least slot_s"),
        ({"lookahead_of": "arrival"}, "did you mean 'arrivals'"),
        ({"lookahead_of": []}, "a list of names"),
        ({"forecast_r2": 1.5}, "0 to 1"),
        ({"forecast_r2": [1, 1, 0.5]}, "a table by part"),
        ({"lookahead_of": "channel", "forecast_r2": '{"arrivals": 0.5}'}, "add it to lookahead_of"),
    ],
)
def test_bad_keys_are_explained(keys, message):
    with pytest.raises(ValueError, match=message):
        NetworkScenario(**keys)

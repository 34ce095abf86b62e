"""An agent with shared weights says when its inputs are unlike those of its training."""

import json

import pytest

import cocomp

BRIEF = cocomp.PathwiseSettings(steps=1, n_envs=2, width=4, validation_episodes=2)


def network(**changes):
    return cocomp.NetworkScenario.named("SharedBand-v0", **{"users": 4, "slots": 30} | changes)


def weaker(instance, rng):
    return instance.replace(channel_gain=instance.channel_gain / 1000)


def range_caveat(agent, scenario, **options):
    score = cocomp.evaluate(agent, scenario, **options or {"episodes": 2})
    return " ".join(text for text in score.caveats if "training range" in text)


@pytest.fixture(scope="module")
def agent():
    return cocomp.train([network(users=2), network(users=8)], BRIEF)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"users": 13}, "users is 13 here and was 2 to 8"),
        ({"helpers": 3}, "helpers is 3 here and was always 2"),
        # The network's load is within its range, which the number of users alone had widened.
        ({"users": 2, "max_arrival_bits": 1e5}, "an arrival's size"),
        ({"mean_busy_s": 0}, "availability is 1 here"),
        ({"distance_m": (100, 300)}, "best mean gain"),
        ({"sampler": weaker}, "median gain"),
    ],
)
def test_an_input_outside_its_range_is_a_warning_and_a_caveat(agent, changes, words, caplog):
    assert words in range_caveat(agent, network(**changes))
    assert caplog.text.count("far outside") == 1


def test_given_instances_are_checked_and_ordinary_ones_pass(agent, caplog):
    assert not range_caveat(agent, network(users=5))
    assert not range_caveat(agent, network(), instances=network().sample(2, 0))
    assert "far outside" not in caplog.text
    far_away = network(distance_m=(100, 300)).sample(2, 0)
    assert "median gain" in range_caveat(agent, network(), instances=far_away)


def test_a_constant_that_needs_transfer_is_a_caveat(agent):
    (caveat,) = cocomp.evaluate(agent, network(bandwidth_hz=5e5), episodes=2, transfer=True).caveats
    assert "bandwidth_hz is 500000.0 here but was 1000000.0" in caveat
    assert not cocomp.evaluate(agent, network(), episodes=2, transfer=True).caveats


def test_the_range_is_that_of_the_sampler_that_was_trained_on():
    agent = cocomp.train(network(sampler=weaker), BRIEF)
    assert not range_caveat(agent, network(sampler=weaker))
    assert "median gain" in range_caveat(agent, network())


def test_a_file_without_the_observed_range_warns_alike_and_a_damaged_one_is_refused(agent, tmp_path):
    def stored_with(**changes):
        agent.save(tmp_path, overwrite=True)
        description = json.loads((tmp_path / "agent.json").read_text())
        del description["observed_range"]
        (tmp_path / "agent.json").write_text(json.dumps(description | changes))
        return tmp_path

    heavier = network(users=2, max_arrival_bits=1e5)
    assert (
        range_caveat(stored_with(), heavier).split(": ")[-1] == range_caveat(agent, heavier).split(": ")[-1]
    )
    for changes in ({"observed_range": {"users": 1}}, {"mixture": [3]}):
        with pytest.raises(ValueError, match="damaged"):
            range_caveat(stored_with(**changes), heavier)

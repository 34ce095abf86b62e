import numpy as np
import pytest
from env.rollouts import every_variant, make, random_actions, run_episode, same

from oracle import Instance

pytestmark = pytest.mark.filterwarnings("ignore:a given instance has another")

CASE = Instance([0.05, 0.05], [0, 1], [3e5, 0], buffer_bits=1e5, unfinished_j_per_bit=5e-7)
AGENT, ORACLE = (0x00, 0x3F, 0x72), (0xD5, 0x5E, 0x00)


def pixels(frame, colour):
    return np.argwhere((frame == colour).all(axis=2))


def test_the_picture_shows_the_string_the_busy_period_and_the_path_so_far():
    env = make("one-shot", render_mode="rgb_array")
    env.reset(options={"instance": CASE})
    frames = [env.render()]
    for action in ([0, -1], [-0.6, -1]):
        env.step(action)
        frames.append(env.render())
    assert {(frame.shape, frame.dtype.name) for frame in frames} == {((400, 640, 3), "uint8")}
    assert len(pixels(frames[0], AGENT)) < len(pixels(frames[1], AGENT)) < len(pixels(frames[2], AGENT))
    assert np.ptp(pixels(frames[0], ORACLE)[:, 1]) > 500
    shade = pixels(frames[0], (222, 222, 222))[:, 1]
    assert len(shade) > 20_000
    assert np.quantile(shade, 0.99) < 350


def test_the_text_follows_the_agent_into_a_full_buffer():
    env = make("one-shot", render_mode="ansi")
    env.reset(options={"instance": CASE})
    env.step([0, -1])  # 5 Mb/s fills the buffer, a third of the load, in 20 ms
    title, *rows, helper, _ = env.render().splitlines()
    assert title == "offloaded, 0 to 0.3 Mb, at 50.0 of 100 ms"
    assert helper == "|" + "#" * 36 + "_" * 36
    marks = {
        column - 1: 15 - row for row, line in enumerate(rows) for column, c in enumerate(line) if c == "*"
    }
    assert marks == {column: round(5 * min((column + 0.5) / 72 / 0.2, 1)) for column in range(36)}
    assert rows[0].endswith("o")


@every_variant
def test_rendering_changes_nothing_and_works_at_every_step(variant):
    env, actions = make(variant, render_mode="ansi", decision_interval_s=0.03), random_actions(0)
    env.reset(seed=0)
    frames = [env.render()]
    for action in actions:
        terminated = env.step(action)[2]
        frames.append(env.render())
        if terminated:
            break
    assert len(set(frames)) == len(frames) > 2
    plain = make(variant, decision_interval_s=0.03)
    assert same(run_episode(env, actions, seed=0), run_episode(plain, actions, seed=0))


def test_an_episode_without_work_renders():
    env = make("one-shot", load_bits=0, buffer_bits=0, render_mode="ansi")
    assert run_episode(env, [(1, 1)], seed=0).last["cost_j"] == 0
    assert "*" in env.render().splitlines()[-3]


def test_rendering_needs_a_known_mode():
    env = make("one-shot")
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="needs a mode"):
        assert env.render() is None
    with pytest.raises(ValueError, match="rgb_array, ansi"):
        type(env)(render_mode="video")

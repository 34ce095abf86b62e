"""Each model's derivatives are those of the kernels that really run, by finite differences."""

import numpy as np
import pytest

from cocomp_env._internal import BaseScenario, SystemModel

COUNT = 300
SCENARIOS = [
    ("OneShot-v0", {}),
    ("SmallBuffer-v0", {"decision_interval_s": 0.013, "lookahead_s": 0.02, "initial_buffer_bits": 2e4}),
    ("Bursty-v0", {"buffer_bits": 3e4, "bandwidth_hz": 3e6, "helper_hz": 8e9}),
    ("Bursty-v0", {"buffer_bits": 0, "user_hz": 0}),
    # A helper that is partly free throttles the radio without stopping it.
    ("Trace-v0", {"buffer_bits": 2e4, "trace": np.random.default_rng(0).uniform(0.3, 1, 200)}),
    ("Helpers-v0", {"slots": 8, "load_bits": 2e5, "buffer_bits": 1.5e4, "dvfs": False}),
    ("Network-v0", {"slots": 6, "buffer_bits": 3e4, "delay_j_per_bit_s": 1e-5}),
    ("SharedBand-v0", {"users": 3, "slots": 6, "buffer_bits": 8e3, "delay_j_per_bit_s": 1e-5}),
    ("SharedBand-v0", {"users": 5, "slots": 5, "distance_m": (5, 60), "max_arrival_bits": 2e5}),
]


@pytest.fixture(params=SCENARIOS, ids=lambda case: "-".join([case[0], *case[1]]))
def model(request):
    return SystemModel.of(BaseScenario.named(request.param[0], **request.param[1]))


def run(model, actions, weights):
    """Each episode's cost and its weighted observations under fixed actions, and the tape of its steps."""
    simulator, seen, tape = model.make_simulator(COUNT, "test", None), np.zeros(COUNT), []
    simulator.begin_series(0, 0)
    env_indices = simulator.all_indices
    while len(env_indices):
        seen[env_indices] += simulator.observe(env_indices).astype(float) @ weights
        tape.append((env_indices, simulator.snapshot(env_indices), actions[len(tape), env_indices]))
        env_indices = env_indices[~simulator.step(env_indices, tape[-1][2])[1]]
    steps = np.bincount(np.concatenate([env_indices for env_indices, _, _ in tape]))
    return simulator.state["cost_j"].copy(), seen, steps, simulator, tape


def gradient(simulator, tape, weights, shape):
    grad_action, derivatives = np.zeros(shape), np.zeros((COUNT, simulator.model.queues))
    for step, (env_indices, snapshot, actions) in reversed(list(enumerate(tape))):
        grad_action[step, env_indices] = simulator.step_vjp(env_indices, snapshot, actions, derivatives)
        simulator.observe_vjp(
            env_indices, snapshot, np.tile(np.float32(weights), (len(env_indices), 1)).copy("F"), derivatives
        )
    return grad_action


def trial(model):
    """Actions from lazy to eager and past their range, a direction to move them in, and weights."""
    generator, shape = np.random.default_rng(1), (60, COUNT, model.action_size)
    actions = generator.uniform(-1.0, 0.4, (COUNT, 1)) + generator.uniform(-0.2, 0.8, shape) ** 3 * 2
    return actions, generator.normal(size=shape), generator.normal(size=len(model.observation_names))


def test_the_cost_has_the_gradient_of_the_real_steps(model):
    actions, direction, weights = trial(model)
    cost_j, _, _, episodes, tape = run(model, actions, weights)
    claimed = (gradient(episodes, tape, 0 * weights, actions.shape) * direction).sum(axis=(0, 2))
    above, below = (run(model, actions + move * direction, weights)[0] for move in (1e-7, -1e-7))
    assert np.mean(np.abs(claimed) > 1e-3 * cost_j) > 0.5
    assert np.all(np.abs((above - below) / 2e-7 - claimed) <= 1e-5 * (cost_j + np.abs(claimed)))


def test_the_observations_have_the_gradient_of_the_real_ones(model):
    actions, direction, weights = trial(model)
    _, seen, steps, episodes, tape = run(model, actions, weights)
    with_them, without = (gradient(episodes, tape, given, actions.shape) for given in (weights, 0 * weights))
    claimed = ((with_them - without) * direction).sum(axis=(0, 2))
    # float32 observations call for a long move, so episodes in which it crosses a kink are left out.
    (_, above, more, *_), (_, below, fewer, *_) = (
        run(model, actions + move * direction, weights) for move in (3e-4, -3e-4)
    )
    smooth = (more == steps) & (fewer == steps) & (np.abs(above + below - 2 * seen) < 3e-6)
    assert np.mean(smooth & (np.abs(claimed) > 0.05)) > 0.25
    assert ((above - below) / 6e-4)[smooth] == pytest.approx(claimed[smooth], rel=2e-3, abs=6e-3)


def test_scaled_actions_have_the_derivatives_that_they_claim(model):
    simulator = model.make_simulator(COUNT, "test", None)
    simulator.begin_series(0, 0)
    observations = simulator.observe(simulator.all_indices)
    outputs = np.random.default_rng(2).uniform(-0.99, 0.99, (COUNT, model.action_size))
    actions, derivatives = model.scale_actions_with_grad(observations, outputs)
    assert np.abs(actions).max() <= 1
    moved = model.scale_actions_with_grad(observations, outputs + 1e-8)[0]
    assert (moved - actions) / 1e-8 == pytest.approx(derivatives, abs=1e-5)


def test_the_links_top_rate_costs_the_price_at_the_margin():
    model = SystemModel.of(BaseScenario.named("OneShot-v0", bandwidth_hz=2e5, fading="none"))
    simulator = model.make_simulator(1, "test", None)
    simulator.begin_series(0, 0)
    (radio, local), *_ = model.scale_actions_with_grad(
        simulator.observe(simulator.all_indices), np.ones((1, 2))
    )[0]
    rate_bps = 1e7 * (radio + 1) / 2
    assert 1e-10 / 1e-6 * np.log(2) / 2e5 * 2 ** (rate_bps / 2e5) == pytest.approx(5e-7)
    assert local == 1

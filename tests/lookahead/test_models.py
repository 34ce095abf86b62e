"""A user's model inherits look-ahead over its inputs."""

from dataclasses import dataclass

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import cocomp


@dataclass(frozen=True)
class Upload(cocomp.Model):
    def initial_state(self):
        return {"queue": [3.0]}

    def decision_limits(self):
        return {"sent": [9.0]}

    def sample(self, rng):
        return {"price": rng.uniform(0.2, 3, (5, 1)), "arrived": rng.uniform(0, 1, (5, 1))}

    def step(self, state, decision, inputs):
        queue = state["queue"] + inputs["arrived"] - decision["sent"]
        return cp.multiply(inputs["price"], decision["sent"] ** 2), {"queue": queue}, [queue >= 0]

    def terminal_cost(self, state):
        return 20 * state["queue"]

    def project(self, state, decision, inputs):
        return {"sent": np.minimum(decision["sent"], state["queue"] + inputs["arrived"])}


def test_observations_show_the_named_inputs_and_nothing_else():
    model = Upload().replace(lookahead_slots="2", lookahead_of="price", forecast_r2="0.5")
    env, (one, other) = gym.make("CoComp/Model-v0", model=model), model.instances(2)
    other["price"][:3], other["arrived"][:1] = one["price"][:3], one["arrived"][:1]
    seen = [env.reset(seed=0, options={"instance": each})[0] for each in (one, other)]
    assert np.array_equal(*seen)
    assert seen[0] in env.observation_space
    state = cocomp.decode(seen[0], model)
    assert "forecast_arrived" not in state
    assert 0 < np.abs(state["forecast_price"] - one["price"][1:3]).max() < 3
    assert not np.array_equal(env.reset()[0], env.reset()[0])

    exact = gym.make("CoComp/Model-v0", model=Upload(lookahead_slots=9))
    state = cocomp.decode(exact.reset(options={"instance": one})[0], exact)
    assert state["forecast_arrived"] == pytest.approx(one["arrived"][1:], rel=1e-5)
    assert Upload().to_dict() == {"model": "Upload"}
    with pytest.raises(ValueError, match="did you mean 'price'"):
        gym.make("CoComp/Model-v0", model=Upload(lookahead_slots=1, lookahead_of="prices"))


def test_mpc_gains_from_a_forecast_and_has_no_regret_with_the_whole_future():
    models = Upload(), Upload(lookahead_slots=4, forecast_r2=0.7), Upload(lookahead_slots=4)
    blind, noisy, whole = (cocomp.evaluate("mpc", model, episodes=12, threads=1) for model in models)
    assert (
        np.abs(whole.regret).max()
        < 1e-5 * whole.oracle_cost.mean()
        < noisy.regret.mean()
        < blind.regret.mean()
    )
    assert (blind.causal, noisy.causal) == (True, False)
    assert noisy.summary()["shown"] == "4 slots of price and arrived, R² 0.7"

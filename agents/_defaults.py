"""The default hyperparameters, which depend on the size of the scenario and the length of its episodes."""

import math
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

from cocomp_base.errors import InputError
from cocomp_env._internal import NetworkModel, SystemModel

DENSE, SHARED = "dense", "shared"
PER_USER_REGRET = "per-user-regret"
#: An episode of more steps than this is long, which changes several defaults.
LONG_EPISODE_STEPS = 200
_MOST_RETURN_GROWTH = 8.0

PPO_DEFAULTS: dict[str, Any] = {
    "steps": 4_000_000,
    "reward": "regret",
    "n_envs": 1024,
    "n_steps": 32,
    "batch_size": 4096,
    "n_epochs": 2,
    "learning_rate": 1e-3,
    "gamma": 1.0,
    "gae_lambda": 0.7,
    "log_std_init": -0.7,
    "log_std_fall": 2.0,
    "width": 32,
    "validation_episodes": 10_000,
}
# A network's episodes are ten times longer, and values travel back only a few steps in each rollout, so it
# needs more and smaller rollouts.
_PPO_NETWORK_DEFAULTS: dict[str, Any] = {
    "n_envs": 256,
    "batch_size": 2048,
    "learning_rate": 3e-3,
    "log_std_init": -0.5,
    "width": 48,
    "validation_episodes": 500,
}
# Paired environments cancel most noise, so small exploration and many short rollouts work best.
_PPO_SHARED_DEFAULTS: dict[str, Any] = {
    "steps": 2_000_000,
    "reward": PER_USER_REGRET,
    "n_steps": 8,
    "n_epochs": 1,
    "learning_rate": 3e-3,
    "gae_lambda": 0.7,
    "log_std_init": -1.7,
    "log_std_fall": 1.6,
    "width": 32,
}
# A user's model steps in NumPy, and its regret reward and validation each need a solve for an episode.
_PPO_OWN_MODEL_DEFAULTS: dict[str, Any] = {
    "steps": 1_000_000,
    "n_envs": 256,
    "n_steps": 16,
    "batch_size": 1024,
    "n_epochs": 3,
    "learning_rate": 2e-3,
    "gae_lambda": 0.8,
    "log_std_fall": 1.5,
    "width": 64,
    "validation_episodes": 50,
}


def models_of(env: object) -> list[SystemModel]:
    """The model of each scenario in a mixture, or of a single id, scenario or environment."""
    if isinstance(env, list | tuple) and not env:
        raise InputError("the list of scenarios to train on is empty; give at least one")
    return [SystemModel.of(each) for each in (env if isinstance(env, list | tuple) else [env])]


class _Problem(NamedTuple):
    """What the defaults depend on.

    Attributes:
        links: The mean number of links of a network, or 0 for the paper's link.
        users: The mean number of users in a training environment.
        has_arrivals: Whether it is a network where data arrives throughout the episode.
        is_stationary: Whether delay has a price too, so that an action's cost shows long before the deadline.
    """

    scenarios: int
    mean_steps: float
    links: float = 0.0
    users: float = 1.0
    has_arrivals: bool = False
    is_stationary: bool = False
    is_own_model: bool = False

    @classmethod
    def of(cls, env: object) -> "_Problem":
        models = models_of(env)
        networks = [model.scenario for model in models if isinstance(model, NetworkModel)]
        if not networks:
            return cls(
                len(models), models[0].mean_steps, is_own_model="model" in models[0].scenario.to_dict()
            )
        has_arrivals = networks[0].mean_gap_s is not None
        return cls(
            len(models),
            models[0].mean_steps,
            statistics.fmean(network.users * network.helpers for network in networks),
            # A mixture runs its larger scenarios in fewer environments.
            statistics.harmonic_mean([network.users for network in networks]),
            has_arrivals,
            has_arrivals and networks[0].delay_j_per_bit_s > 0,
        )

    @property
    def is_long(self) -> bool:
        return self.mean_steps > LONG_EPISODE_STEPS

    def architecture(self, given: Mapping[str, Any]) -> str:
        needs_shared = self.scenarios > 1 or given.get("reward") == PER_USER_REGRET
        architecture = given["architecture"] or (SHARED if needs_shared or self.links > 1 else DENSE)
        if architecture == SHARED and not self.links:
            raise InputError(
                "shared weights, per-user rewards and mixtures need a network, such as CoComp/Network-v0; "
                "this scenario is none"
            )
        if architecture == DENSE and self.scenarios > 1:
            raise InputError(f"a mixture of scenarios needs shared weights; leave out architecture={DENSE}")
        return architecture

    def validation_episodes(self, architecture: str) -> int:
        """Enough for a smooth learning curve, at a small share of the training time."""
        if architecture == DENSE and not self.is_long:
            return round(min(max(1e5 / self.mean_steps, 200), 10_000))
        episodes = min(2e5 / (self.mean_steps * max(self.links, 4)), 500)
        return max(round(episodes), 4, 2 * self.scenarios)


def _power_of_two(number: float) -> int:
    return 1 << max(round(math.log2(number)), 0)


def _longer_returns(defaults: Mapping[str, Any], steps: int) -> dict[str, Any]:
    """A longer run averages out more noise, so it affords longer returns, which lean less on the critic."""
    factor = min(max(math.sqrt(steps / defaults["steps"]), 1.0), _MOST_RETURN_GROWTH)
    decays = {name: round(1 - (1 - defaults[name]) / factor, 4) for name in ("gamma", "gae_lambda")}
    return decays | {"n_steps": defaults["n_steps"] * math.floor(factor)}


def ppo_defaults(env: object, given: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each optional field of ``Settings``, which suits the fields that were ``given``."""
    problem = _Problem.of(env)
    architecture = problem.architecture(given)
    defaults: dict[str, Any] = PPO_DEFAULTS | {"architecture": architecture}
    if problem.links:
        defaults |= _PPO_NETWORK_DEFAULTS
    if problem.is_own_model:
        defaults |= _PPO_OWN_MODEL_DEFAULTS
    if problem.has_arrivals:
        # Later arrivals hide an action's effect, so learning stops if exploration does.
        defaults["log_std_fall"] = 0.0
    if architecture == SHARED:
        n_envs = max(min(_power_of_two(1024 / problem.users), 256), _power_of_two(8 * problem.scenarios))
        defaults |= _PPO_SHARED_DEFAULTS | {"n_envs": n_envs, "batch_size": 2 * n_envs}
        if problem.is_stationary:
            defaults["gamma"] = 0.99
        defaults |= _longer_returns(defaults, given["steps"] or defaults["steps"])
    if architecture == SHARED or (problem.is_long and not problem.is_own_model):
        defaults["validation_episodes"] = problem.validation_episodes(architecture)
    if problem.is_long:
        # Each environment holds a whole episode in memory, and the oracle's solution of it.
        most_envs = max(_power_of_two(500_000 / problem.mean_steps), problem.scenarios)
        defaults["n_envs"] = min(defaults["n_envs"], most_envs)
        if problem.is_stationary:
            defaults["gamma"] = min(defaults["gamma"], 0.99)
        else:
            # Discounting or short returns would hide the deadline, and the policy would put its work off.
            n_envs = min(defaults["n_envs"], max(64, problem.scenarios))
            defaults |= {"n_envs": n_envs, "n_steps": 256, "gae_lambda": 0.98, "learning_rate": 1e-3}
    rollout_steps = (given["n_envs"] or defaults["n_envs"]) * (given["n_steps"] or defaults["n_steps"])
    divisors = (size for size in range(defaults["batch_size"], 1, -1) if rollout_steps % size == 0)
    return defaults | {"batch_size": next(divisors, rollout_steps)}


def pathwise_defaults(env: object, given: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each optional field of ``PathwiseSettings``, which suits the fields that were ``given``."""
    problem = _Problem.of(env)
    architecture, horizon = problem.architecture(given), given["horizon"]
    if horizon is None:
        horizon = 100 if problem.is_long and problem.is_stationary else 0
    steps = min(horizon or math.inf, problem.mean_steps)
    n_envs = max(round(3000 / steps), 64)
    if architecture == SHARED:
        n_envs = min(n_envs, max(round(128 / problem.users), 4))
    if steps > LONG_EPISODE_STEPS:  # smaller batches leave enough updates
        n_envs = min(n_envs, math.ceil(6400 / steps))
    return {
        "architecture": architecture,
        "n_envs": n_envs,
        "horizon": horizon,
        "learning_rate": 1e-2,
        "width": 32 if architecture == SHARED else 48,
        "validation_episodes": problem.validation_episodes(architecture),
    }

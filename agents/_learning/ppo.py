"""Training by Stable-Baselines3's PPO, from a run's checkpoint to its end."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from threadpoolctl import threadpool_limits

from agents._defaults import SHARED
from agents._files.agent_files import Tensors
from agents._files.checkpoint import Run
from agents._learning.callback import TrainingCallback
from agents._learning.ppo_dense_policy import DensePolicy
from agents._learning.ppo_envs import DenseEnv, PerLinkEnv, TrainingEnv
from agents._learning.ppo_shared_policy import NetworkRolloutBuffer, SharedPolicy
from agents._learning.warm_start import starting_tensors
from agents._settings import ResolvedSettings
from cocomp_base.arrays import Float32Array

# An agent's file has no critic, so a run that starts from one trains only the critic for this share of it.
_CRITIC_WARM_UP = 0.1
_STANDARDISATION_ROWS = 16_384


@contextmanager
def single_threaded() -> Iterator[None]:
    """One thread is the fastest for so small a network, and makes a seed repeat on any number of cores."""
    threads, validating = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(validating)


def make_model(run: Run[ResolvedSettings]) -> PPO:
    """Create the model at the run's checkpoint. Its seed depends on the steps done, so episodes are new."""
    settings = run.settings
    options: dict[str, Any]
    if settings.architecture == SHARED:
        link_env = PerLinkEnv(run, settings)
        options = {
            "policy": SharedPolicy,
            "policy_kwargs": {"settings": settings, "partners": link_env.partners},
            "env": link_env,
            "rollout_buffer_class": NetworkRolloutBuffer,
            "rollout_buffer_kwargs": {
                "env": link_env,
                "batch_networks": settings.batch_size,
            },
            "batch_size": settings.n_steps * link_env.num_envs,  # the buffer divides this up
            "max_grad_norm": math.inf,  # its optimiser clips
        }
    else:
        options = {
            "policy": DensePolicy,
            "policy_kwargs": {"settings": settings},
            "env": DenseEnv(run, settings),
            "batch_size": settings.batch_size,
        }
    # Stable-Baselines3 counts a rollout as done before it learns from it. Without adding that rollout's share
    # of the run back, the last update would have a learning rate of 0.
    share = settings.rollout_steps / settings.total_steps
    model = PPO(
        learning_rate=lambda remaining: settings.learning_rate * (remaining + share),
        n_steps=settings.n_steps,
        n_epochs=settings.n_epochs,
        gamma=settings.gamma,
        gae_lambda=settings.gae_lambda,
        clip_range=settings.clip_range,
        ent_coef=settings.ent_coef,
        vf_coef=settings.vf_coef,
        seed=int(np.random.SeedSequence([run.steps_done, run.seed]).generate_state(1)[0]),
        device="cpu",
        **options,
    )
    model.set_logger(Logger(None, []))
    policy, env = _parts(model)
    if start := starting_tensors(run):
        policy.load_actor(start)
    elif run.tensors:
        policy.restore(run.tensors)
    else:
        policy.standardise(_random_observations(env))
    # Stable-Baselines3 counts a step for each row, and with shared weights an environment has several.
    model.num_timesteps = run.steps_done * env.num_envs // settings.n_envs
    return model


def _parts(model: PPO) -> tuple[DensePolicy | SharedPolicy, TrainingEnv]:
    return cast(DensePolicy | SharedPolicy, model.policy), cast(TrainingEnv, model.env)


def _random_observations(env: TrainingEnv) -> Float32Array:
    seen = [env.reset()]
    while len(seen) < max(16, _STANDARDISATION_ROWS // env.num_envs):
        actions = 2 * torch.rand(env.num_envs, *env.action_space.shape or ()) - 1
        seen.append(np.asarray(env.step(actions.numpy())[0]))
    return np.concatenate(seen)


class _BetweenUpdates(BaseCallback):
    """Applies the schedules before each rollout, and reports to the run's callback."""

    model: PPO

    def __init__(self, run: Run[ResolvedSettings], callback: TrainingCallback) -> None:
        super().__init__()
        self._run, self._settings, self._callback = run, run.settings, callback

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        (policy, env), settings = _parts(self.model), self._settings
        steps, total = self.model.num_timesteps * settings.n_envs // env.num_envs, settings.total_steps
        reward_unit: Tensors = {}
        if self._run.started_from:
            policy.freeze_actor(steps < _CRITIC_WARM_UP * total - settings.rollout_steps)
        if env.scaled:
            # Pop-Art (van Hasselt and others, arXiv 1602.07714): values keep their meaning in the new unit.
            policy.scale_values(env.update_reward_unit())
            reward_unit = {"reward_unit": np.array([env.reward_unit], np.float32)}
            # The best policy under noise is too cautious without it, so the noise is lowered on a schedule.
            with torch.no_grad():
                policy.log_std.sub_(settings.log_std_fall * (steps**2 - self._run.steps_done**2) / total**2)
        self._callback.on_update(steps, policy.state_tensors() | reward_unit, policy.actor_tensors)

    _on_training_end = _on_rollout_start


def learn(run: Run[ResolvedSettings], callback: TrainingCallback) -> Tensors:
    """Train to the end of the run, and return the actor's tensors."""
    settings = run.settings
    with single_threaded():
        model = make_model(run)
        if callback.logger is not None:
            model.set_logger(callback.logger)
        policy, env = _parts(model)
        model.learn(
            (settings.total_steps - run.steps_done) * env.num_envs // settings.n_envs,
            _BetweenUpdates(run, callback),
            log_interval=None,  # type: ignore[arg-type]
            reset_num_timesteps=False,
        )
    return policy.actor_tensors()

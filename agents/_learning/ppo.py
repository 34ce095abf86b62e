"""Stable-Baselines3's PPO, set up for this problem and run from a checkpoint to its end."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from agents._files.agent_files import SCALED, Tensors
from agents._files.checkpoint import Run
from agents._learning.callback import TrainingCallback
from agents._learning.scaled_env import ScaledEnv
from agents._learning.torch_policy import (
    actor_tensors,
    hold_actor,
    policy_options,
    restore,
    standardise,
    state_tensors,
    take_actor,
)
from agents._learning.warm_start import starting_tensors
from agents._settings import Settings
from cocomp_env._internal import SystemModel, vec_env

# An agent's file has no critic, so a run that starts from one gives a new critic this share to itself.
_CRITIC_FIRST = 0.1


@contextmanager
def lean_torch() -> Iterator[None]:
    """One thread, which is the quickest for so small a network and makes a seed repeat on any core count."""
    threads, validating = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(validating)


def make_model(run: Run, env: VecEnv | None = None) -> PPO:
    """A model at the run's checkpoint. Its seed depends on the steps done, so it meets fresh episodes."""
    settings = run.settings
    assert isinstance(settings, Settings)
    if env is None:
        env = vec_env(SystemModel.of(run.scenario), settings.n_envs, settings.reward, run.split, lean=True)
        if run.outputs == SCALED:
            env = ScaledEnv(env, SystemModel.of(run.scenario), run.tensors)
    # The rate is asked for after each rollout, so without this share the last one would be wasted.
    share = settings.rollout_steps / settings.total_steps
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: settings.learning_rate * (remaining + share),
        n_steps=settings.n_steps,
        batch_size=settings.batch_size,
        n_epochs=settings.n_epochs,
        gamma=1.0,
        gae_lambda=settings.gae_lambda,
        clip_range=settings.clip_range,
        ent_coef=settings.ent_coef,
        vf_coef=settings.vf_coef,
        policy_kwargs=policy_options(settings),
        seed=int(np.random.SeedSequence([run.steps_done, run.seed]).generate_state(1)[0]),
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    if start := starting_tensors(run):
        take_actor(model.policy, start)
    elif run.tensors:
        restore(model.policy, run.tensors)
    else:
        standardise(model.policy, env)
    model.num_timesteps = run.steps_done
    return model


class _BetweenUpdates(BaseCallback):
    def __init__(self, run: Run, callback: TrainingCallback) -> None:
        super().__init__()
        self._run, self._keeper = run, callback
        assert isinstance(run.settings, Settings)
        self._held_steps = _CRITIC_FIRST * run.settings.total_steps - run.settings.rollout_steps

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        policy: Any = self.model.policy
        env = self.model.env
        unit: Tensors = {}
        if self._run.started_from:
            hold_actor(policy, self.model.num_timesteps < self._held_steps)
        if isinstance(env, ScaledEnv):
            unit = env.follow(policy.value_net)
            settings: Any = self._run.settings
            done, total = self._run.steps_done, settings.total_steps
            with torch.no_grad():
                policy.log_std -= settings.log_std_fall * (self.model.num_timesteps**2 - done**2) / total**2
        self._keeper.keep(
            self.model.num_timesteps, state_tensors(policy) | unit, lambda: actor_tensors(policy)
        )

    _on_training_end = _on_rollout_start


def learn(run: Run, callback: TrainingCallback, env: VecEnv | None = None) -> Tensors:
    """The trained actor. An ``env`` takes the place of the scenario's own."""
    with lean_torch():
        model = make_model(run, env)
        if callback.logger is not None:
            model.set_logger(callback.logger)
        steps = run.settings.total_steps - run.steps_done
        model.learn(steps, _BetweenUpdates(run, callback), log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
    return actor_tensors(model.policy)

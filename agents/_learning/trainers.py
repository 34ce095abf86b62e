"""What differs between the training algorithms. The rest of training knows only ``Trainer``."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from agents._defaults import PER_USER_REGRET, SHARED, models_of
from agents._files.agent_files import SCALED, SQUASHED, Tensors
from agents._files.checkpoint import Run
from agents._learning import pathwise
from agents._learning.callback import TrainingCallback
from agents._learning.simulators import allocate_envs
from agents._nn.link_features import LinkFeatures
from agents._settings import AnySettings, ResolvedPathwiseSettings, ResolvedSettings
from cocomp_base.checks import check_memory
from cocomp_base.errors import InputError
from cocomp_base.progress import LONG_WAIT_S, log
from cocomp_env._internal import BaseScenario, Differentiable, NetworkModel, SystemModel

# Rough times on one core of a 2024 server, with the default sizes of network. The progress bar corrects them.
_PPO_ROW_S, _PATHWISE_ROW_S = 4e-6, 1e-6
_ORACLE_WORK_S = 2e-7


@dataclasses.dataclass
class Trainer(ABC):
    """An algorithm with its settings, which must be resolved for every method but ``with_reward``."""

    settings: Any
    #: How the outputs of its networks become actions.
    outputs: ClassVar[str]

    @abstractmethod
    def with_reward(self, reward: str) -> AnySettings:
        """The settings for an environment that was given this reward."""

    @abstractmethod
    def check(self, models: list[SystemModel]) -> None:
        """Refuse a run that needs too much memory, or that the simulators do not support."""

    @abstractmethod
    def training_seconds(self, model: SystemModel, steps: float) -> float:
        """Roughly how long this many steps of training on a model take."""

    @abstractmethod
    def learn(self, run: Run, callback: TrainingCallback) -> Tensors:
        """Train to the end of the run, and return the actor's tensors."""

    def _input_shape(self, model: SystemModel) -> tuple[int, int]:
        """The rows and columns that one observation gives the neural network."""
        if self.settings.architecture != SHARED:
            return 1, model.feature_count
        links = LinkFeatures(NetworkModel.of(model))
        return links.users * links.helpers, links.width


class PPOTrainer(Trainer):
    settings: ResolvedSettings
    outputs = SCALED

    def with_reward(self, reward: str) -> AnySettings:
        named = self.settings.reward
        if named is None and reward == "cost":
            return dataclasses.replace(self.settings, reward=reward)
        if named not in (None, reward) and (named, reward) != (PER_USER_REGRET, "regret"):
            log.warning("The settings' reward, %r, wins over the environment's, %r.", named, reward)
        return self.settings

    def check(self, models: list[SystemModel]) -> None:
        settings = self.settings
        if settings.n_envs < len(models):
            raise InputError(f"n_envs must be at least {len(models)}, the number of scenarios in the mixture")
        for model, count in zip(models, allocate_envs(models, settings.n_envs), strict=True):
            model.make_simulator(count, "train", "cost" if settings.reward == "cost" else "regret")
            rows, columns = self._input_shape(model)
            rollout_bytes = 8 * count * settings.n_steps * rows * (columns + 8)
            check_memory(rollout_bytes * len(models), "a rollout", "lower n_envs or n_steps")

    def training_seconds(self, model: SystemModel, steps: float) -> float:
        step_s = _PPO_ROW_S * self._input_shape(model)[0]
        if self.settings.reward == "cost":
            return steps * step_s
        if (added_s := steps * model.regret_step_s) > 5 * LONG_WAIT_S:
            log.warning(
                "The regret reward solves the rest of the episode at each of its %s steps, which will add "
                "roughly %s minutes to this run. --reward cost and --algorithm pathwise need no solving.",
                f"{model.mean_steps:,.0f}",
                f"{added_s / 60:,.0f}",
            )
        return added_s + steps * step_s + _ORACLE_WORK_S * model.work_per_instance * model.solves_in(steps)

    def learn(self, run: Run, callback: TrainingCallback) -> Tensors:
        from agents._learning import ppo  # it imports torch

        return ppo.learn(run, callback)


class PathwiseTrainer(Trainer):
    settings: ResolvedPathwiseSettings
    outputs = SQUASHED

    def with_reward(self, reward: str) -> AnySettings:
        log.info("Pathwise gradients are the same for both rewards, so reward=%r changes nothing.", reward)
        return self.settings

    def check(self, models: list[SystemModel]) -> None:
        settings = self.settings
        for model, count in zip(models, allocate_envs(models, settings.n_envs * len(models)), strict=True):
            rows, columns = self._input_shape(model)
            step_bytes = 4 * rows * (columns + settings.width * settings.depth) + 16 * model.action_size + 200
            batch_bytes = count * min(settings.horizon or model.mean_steps, model.mean_steps) * step_bytes
            check_memory(batch_bytes, "a batch of episodes", "lower n_envs or width")
            Differentiable.of(model).make_simulator(count, "train", None)

    def training_seconds(self, model: SystemModel, steps: float) -> float:
        return steps * _PATHWISE_ROW_S * self._input_shape(model)[0]

    def learn(self, run: Run, callback: TrainingCallback) -> Tensors:
        return pathwise.learn(run, callback)


_TRAINERS: dict[str, type[Trainer]] = {"ppo": PPOTrainer, "pathwise": PathwiseTrainer}


def trainer_of(settings: AnySettings) -> Trainer:
    return _TRAINERS[settings.algorithm](settings)


def new_run(
    scenario: BaseScenario, settings: AnySettings, seed: int, mixture: Sequence[BaseScenario] = ()
) -> Run:
    resolved = settings.resolved([scenario, *mixture])
    return Run(scenario, resolved, seed, trainer_of(resolved).outputs, mixture=mixture)


def check_training(env: object, settings: AnySettings) -> None:
    """Refuse a run that needs too much memory, or whose CPU log is too short."""
    trainer_of(settings.resolved(env)).check(models := models_of(env))
    for model in models:
        model.check("validation")


def expected_seconds(run: Run) -> float:
    """Roughly how long the rest of a run will take."""
    models, trainer = models_of(run.scenarios), trainer_of(run.settings)
    steps, shares = run.settings.total_steps - run.steps_done, allocate_envs(models, 100 * len(models))
    return sum(
        trainer.training_seconds(model, steps * share / sum(shares))
        for model, share in zip(models, shares, strict=True)
    )

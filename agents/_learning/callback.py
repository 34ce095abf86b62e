"""What both algorithms do between updates: validate the policy, report progress and write checkpoints."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agents._agent import Agent
from agents._defaults import LONG_EPISODE_STEPS
from agents._files.agent_files import Tensors, with_prefix
from agents._files.checkpoint import Run, write_checkpoint
from agents._files.training_range import observed_range
from agents._files.transfer import shares_weights
from agents._learning.baseline_check import warn_if_beaten
from agents._learning.simulators import allocate_envs
from agents._rollout import Sample, rollout
from cocomp_base.errors import NumericalError
from cocomp_base.progress import progress_bar
from cocomp_env._internal import MET_BITS, Results, SystemModel

if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger

OnValidation = Callable[[dict[str, float]], None]
_VALIDATIONS = 20
_VALIDATION_SEED = 0
_CHECKPOINT_EVERY_S = 5.0
# A checkpoint holds the best validated actor under this prefix.
_BEST = "best/"


def _joined(parts: list[Results], *names: str) -> Results:
    return {name: np.concatenate([part[name] for part in parts]) for name in names if name in parts[0]}


class TrainingCallback:
    """Validates the policy and writes checkpoints during training.

    Attributes:
        logger: Stable-Baselines3's logger, if TensorBoard was asked for.
        resources: Closes the progress bar and that logger. Training runs inside it.
    """

    def __init__(
        self, run: Run, folder: Path | None, tensorboard: bool, on_validation: OnValidation | None
    ) -> None:
        self._run, self._folder, self._on_validation = run, folder, on_validation
        episodes = run.settings.validation_episodes
        models = [SystemModel.of(scenario) for scenario in run.scenarios[:episodes]]
        counts = allocate_envs(models, episodes)
        self._samples = [
            Sample.of(model, "validation", _VALIDATION_SEED, count)
            for model, count in zip(models, counts, strict=True)
        ]
        optima = [sample.model.solve(sample.batch) for sample in self._samples]
        self._optimum = _joined(optima, "cost", "feasible")
        self._regret = "mean_regret_j" if "cost_j" in models[0].metrics else "mean_regret"
        # Long episodes allow few independent samples, so the last policy is often not the best one.
        self._keeps_best = models[0].mean_steps > LONG_EPISODE_STEPS
        self._best = with_prefix(run.tensors, _BEST)
        self._saved_at = time.monotonic()
        self.resources = ExitStack()
        self._advance: Callable[[float], None] | None = None
        self.logger: Logger | None = None
        if tensorboard and folder is not None:
            from stable_baselines3.common import logger

            self.logger = logger.Logger(None, [logger.TensorBoardOutputFormat(str(folder / "tensorboard"))])
            self.resources.callback(self.logger.close)

    def on_update(self, steps: int, state: Tensors, actor: Callable[[], Tensors]) -> None:
        """Record that training has reached ``steps`` in all, with this state of the model and optimiser."""
        run = self._run
        stage, last_stage = (
            done * _VALIDATIONS // run.settings.total_steps for done in (steps, run.steps_done)
        )
        if self._advance:
            self._advance(steps - run.steps_done)
        elif steps > run.steps_done:
            # The bar starts after the first update, whose imports and compiling would spoil its estimate.
            bar = progress_bar("Training", run.settings.total_steps, steps)
            self._advance = self.resources.enter_context(bar)
        run.steps_done = steps
        if not all(np.isfinite(tensor).all() for tensor in state.values()):
            raise NumericalError(
                f"training diverged after {steps:,} steps. Lower learning_rate, or check that the radio's "
                "energy stays in range: bandwidth_hz against helper_hz / cycles_per_bit"
            )
        point = self._validate(actor()) if stage > last_stage or not run.curve else None
        run.tensors = state | {_BEST + name: tensor for name, tensor in self._best.items()}
        if self._folder is not None and (point or time.monotonic() - self._saved_at > _CHECKPOINT_EVERY_S):
            write_checkpoint(run, self._folder)
            self._saved_at = time.monotonic()
        if point and self._on_validation:
            self._on_validation(point)

    def final_agent(self, last_actor: Tensors) -> Agent:
        """The run's result, with a warning if a baseline beats it."""
        run, description = self._run, self._run.describe()
        if self._best:
            best = min(reversed(run.curve), key=lambda point: point[self._regret])
            description["best_steps"] = best["steps"]
        if shares_weights(description):
            description["observed_range"] = observed_range(run.scenarios, run.split)
        agent = Agent(run.scenario, self._best or last_actor, description)
        warn_if_beaten(agent, self._samples[0])
        return agent

    def _validate(self, actor: Tensors) -> dict[str, float]:
        run = self._run
        description = {"seed": run.seed, "outputs": run.outputs, "settings": vars(run.settings)}
        results = [rollout(Agent(each.model.scenario, actor, description), each) for each in self._samples]
        found = _joined(results, "cost", "unfinished_bits")
        figures = {self._regret: float(np.mean(found["cost"] - self._optimum["cost"]))}
        if "feasible" in self._optimum:  # the model has a deadline
            figures["miss_rate"] = float(np.mean(found["unfinished_bits"] >= MET_BITS))
            figures["unavoidable_miss_rate"] = float(np.mean(~self._optimum["feasible"]))
        if self._keeps_best and all(figures[self._regret] <= old[self._regret] for old in run.curve):
            self._best = actor
        if self.logger is not None:
            for name, value in figures.items():
                self.logger.record(f"validation/{name}", value)
            self.logger.dump(run.steps_done)
        run.curve.append({"steps": run.steps_done} | figures)
        return run.curve[-1]

"""What every algorithm does between updates: validate, report, and write checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from agents._agent import Agent
from agents._compatibility import why_unsupported
from agents._files.agent_files import Tensors
from agents._files.checkpoint import Run, write_checkpoint
from agents._heuristics.any_model import AllLocal, AllOffload
from agents._heuristics.link import AllOut, ConstantRate
from agents._rollout import Sample, rollout
from cocomp_base.progress import log, progress_bar
from cocomp_env._internal import MET_BITS, SystemModel

OnValidation = Callable[[dict[str, float]], None]
_VALIDATIONS = 20
_VALIDATION_SEED = 0
_CHECKPOINT_EVERY_S = 5.0
_RULES: dict[str, Callable[[Any], Any]] = {
    "all-local": AllLocal,
    "all-offload": AllOffload,
    "all-out": AllOut,
    "constant-rate": ConstantRate,
}
_ROUNDING = 1e-9
_SLOW_S = 300.0


def _warn_if_slow(run: Run, model: SystemModel) -> None:
    added_s = model.regret_step_s * (run.settings.total_steps - run.steps_done)
    if getattr(run.settings, "reward", None) == "regret" and added_s > _SLOW_S:
        log.warning(
            "The regret reward solves the rest of the episode at each of its %s steps, which will add "
            "roughly %s minutes to this run. --reward cost and --algorithm pathwise need no solving.",
            f"{model.mean_steps:,.0f}",
            f"{added_s / 60:,.0f}",
        )


class TrainingCallback:
    """Keeps a run's record.

    Attributes:
        logger: Stable-Baselines3's, if TensorBoard was asked for.
    """

    def __init__(
        self, run: Run, folder: Path | None, tensorboard: bool, on_validation: OnValidation | None
    ) -> None:
        self._run, self._folder, self._on_validation = run, folder, on_validation
        model = SystemModel.of(run.scenario)
        _warn_if_slow(run, model)
        count = run.settings.validation_episodes or round(min(max(1e5 / model.mean_steps, 200), 10_000))
        self._sample = Sample.of(model, "validation", _VALIDATION_SEED, count)
        self._best = self._sample.model.solve(self._sample.batch)
        self._saved_at = time.monotonic()
        self.logger: Any = None
        if tensorboard and folder is not None:
            from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

            self.logger = Logger(None, [TensorBoardOutputFormat(str(folder / "tensorboard"))])

    @contextmanager
    def watching(self) -> Iterator[None]:
        """The span of training, with its progress bar."""
        try:
            with progress_bar("Training", self._run.settings.total_steps, self._run.steps_done) as advance:
                self._advance = advance
                yield
            self._warn_if_beaten()
        finally:
            if self.logger is not None:
                self.logger.close()

    def _warn_if_beaten(self) -> None:
        scenario, regrets_j = self._run.scenario, {}
        for name, rule in _RULES.items():
            if why_unsupported(name, scenario) is None:
                with suppress(OverflowError):  # of a rule that ignores the channel
                    costs_j = rollout(rule(scenario), self._sample)["cost_j"]
                    regrets_j[name] = float(np.mean(costs_j - self._best["cost_j"]))
        best, own_j = min(regrets_j, key=regrets_j.__getitem__), self._run.curve[-1]["mean_regret_j"]
        if regrets_j[best] < own_j - _ROUNDING * np.mean(self._best["cost_j"]):
            log.warning(
                "This agent is worse than the simple rule %s: its validation regret is %.3g J, and the "
                "rule's %.3g J. Train it for more steps, or with another algorithm.",
                best,
                own_j,
                regrets_j[best],
            )

    def keep(self, steps: int, state: Tensors, actor: Callable[[], Tensors]) -> None:
        """Note that training has come to ``steps`` in all, and to this state."""
        run = self._run
        stage, last_stage = (
            done * _VALIDATIONS // run.settings.total_steps for done in (steps, run.steps_done)
        )
        self._advance(steps - run.steps_done)
        run.steps_done, run.tensors = steps, state
        if not all(np.isfinite(tensor).all() for tensor in state.values()):
            raise ArithmeticError(
                f"training diverged after {steps:,} steps. Lower learning_rate, or check that the radio's "
                "energy stays in range: bandwidth_hz against helper_hz / cycles_per_bit"
            )
        point = self._validate(actor()) if stage > last_stage or not run.curve else None
        if self._folder is not None and (point or time.monotonic() - self._saved_at > _CHECKPOINT_EVERY_S):
            write_checkpoint(run, self._folder)
            self._saved_at = time.monotonic()
        if point and self._on_validation:
            self._on_validation(point)

    def _validate(self, actor: Tensors) -> dict[str, float]:
        run = self._run
        found = rollout(Agent(run.scenario, actor, {"seed": run.seed, "outputs": run.outputs}), self._sample)
        figures = {
            "mean_regret_j": float(np.mean(found["cost_j"] - self._best["cost_j"])),
            "miss_rate": float(np.mean(found["unfinished_bits"] >= MET_BITS)),
            "unavoidable_miss_rate": float(np.mean(~self._best["feasible"])),
        }
        if self.logger is not None:
            for name, value in figures.items():
                self.logger.record(f"validation/{name}", value)
            self.logger.dump(run.steps_done)
        run.curve.append({"steps": run.steps_done} | figures)
        return run.curve[-1]

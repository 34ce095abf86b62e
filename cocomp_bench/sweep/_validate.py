"""The learning curve of a user's training function."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from cocomp_base import checks
from cocomp_base.errors import NumericalError
from cocomp_base.progress import quietly

if TYPE_CHECKING:
    from stable_baselines3.common.callbacks import BaseCallback


def regret_of(record: dict[str, Any]) -> float:
    """The mean regret of a summary or of a curve's point, in the model's unit."""
    return float(record["mean_regret" if "mean_regret" in record else "mean_regret_j"])


class Validate:
    """What a training function receives as ``validate``. ``regrets`` holds its curve, by steps."""

    def __init__(self, summarise: Callable[[object], dict[str, Any]]) -> None:
        self._summarise, self.regrets = summarise, dict[int, float]()

    def __call__(self, steps: int, policy: object) -> float:
        """Add a policy's mean regret on the validation episodes to the curve, and return it."""
        steps = checks.integer("validate's first argument, the steps,", steps, 0)
        try:
            with quietly():
                self.regrets[steps] = regret_of(self._summarise(policy))
        except NumericalError:  # an early policy's cost may overflow, which is no reason to stop
            return math.inf
        return self.regrets[steps]

    def callback(self, every: int, env: object = None) -> "BaseCallback":
        """A Stable-Baselines3 callback that validates at the start, ``every`` steps, and at the end.

        The model runs behind the wrappers of ``env``, by default its training environment.
        """
        from stable_baselines3.common.callbacks import BaseCallback

        validate, every = self, checks.integer("every", every, 1)

        class ValidationCallback(BaseCallback):
            def _on_training_start(self) -> None:
                validate(self.num_timesteps, (self.model, env or self.training_env))

            def _on_step(self) -> bool:
                if self.num_timesteps % every < self.training_env.num_envs:
                    self._on_training_start()
                return True

            _on_training_end = _on_training_start

        return ValidationCallback()

"""The hyperparameters of each algorithm."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

from cocomp_base import checks
from cocomp_base.keys import Default
from cocomp_env._internal import REWARDS, NetworkModel, SystemModel


class _UsualInt(int):
    """A default that was left as it is, and that a network replaces with its own."""


class _UsualFloat(float):
    """The same, of a real number."""


# A network's episodes are ten times longer, and values travel back only a few steps in each rollout, so it
# needs more and smaller rollouts.
_ON_NETWORKS: dict[str, Any] = {
    "n_envs": 256,
    "batch_size": 2048,
    "learning_rate": 3e-3,
    "log_std_init": -0.5,
    "width": 48,
    "validation_episodes": 500,
}
# Later arrivals drown an action's effect, so on a stream it stops learning if it stops exploring.
_ON_STREAMS = _ON_NETWORKS | {"log_std_fall": 0.0}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to train by PPO. Names are Stable-Baselines3's where it has them; γ is 1, as cost is undiscounted.

    On a network, those that are not given have other defaults: see :meth:`resolved`.

    Attributes:
        steps: Environment steps, rounded up to whole rollouts of ``n_envs × n_steps``.
        reward: ``"regret"`` or ``"cost"``.
        learning_rate: At the start; it falls linearly to 0.
        log_std_fall: By how much the logarithm of the noise is lowered over a run, mostly late. A policy
            hedges against its own noise, and Adam's steps are too short to shrink that.
        width, depth: The hidden layers of the actor, and of the critic.
        validation_episodes: Instances on which the learning curve is measured.
    """

    steps: int = 4_000_000
    reward: str = Default("regret")
    n_envs: int = _UsualInt(1024)
    n_steps: int = 32
    batch_size: int = _UsualInt(4096)
    n_epochs: int = 2
    learning_rate: float = _UsualFloat(1e-3)
    gae_lambda: float = 0.7
    clip_range: float = 0.2
    ent_coef: float = 0.0
    vf_coef: float = 0.5
    log_std_init: float = _UsualFloat(-0.7)
    log_std_fall: float = _UsualFloat(2.0)
    width: int = _UsualInt(32)
    depth: int = 3
    validation_episodes: int = _UsualInt(10_000)

    def __post_init__(self) -> None:
        checks.choice("reward", self.reward, REWARDS)
        _check_numbers(vars(self))
        if self.rollout_steps % self.batch_size:
            raise ValueError(
                f"batch_size ({self.batch_size}) must divide n_envs × n_steps ({self.rollout_steps})"
            )

    def resolved(self, env: Any) -> "Settings":
        """These settings as they train on an id, a scenario or an environment."""
        own: dict[str, Any] = {}
        if isinstance(model := SystemModel.of(env), NetworkModel):
            own = _ON_NETWORKS if model.scenario.mean_gap_s is None else _ON_STREAMS
        usual = {
            name: value for name, value in vars(self).items() if isinstance(value, _UsualInt | _UsualFloat)
        }
        # Adding 0 leaves a plain number.
        return dataclasses.replace(self, **{name: own.get(name, value + 0) for name, value in usual.items()})

    @property
    def rollout_steps(self) -> int:
        return self.n_envs * self.n_steps

    @property
    def total_steps(self) -> int:
        return math.ceil(self.steps / self.rollout_steps) * self.rollout_steps


@dataclass(frozen=True, kw_only=True)
class PathwiseSettings:
    """How to train by pathwise gradients, which differentiate an episode's cost through the dynamics.

    Attributes:
        steps: Environment steps. The batch that passes them is the last.
        n_envs: Episodes in a batch. ``None`` is enough for about 3,000 steps, and at least 64.
        learning_rate: At its highest, after 20 updates; it falls linearly to 0.
        width, depth: The network's hidden layers.
        validation_episodes: Instances on which the learning curve is measured. ``None`` is enough for
            about 100,000 steps, within 200 to 10,000.
    """

    algorithm: str = field(default="pathwise", repr=False)  # so that stored settings say whose they are
    steps: int = 4_000_000
    n_envs: int | None = None
    learning_rate: float = 1e-2
    width: int = 48
    depth: int = 3
    validation_episodes: int | None = None

    def __post_init__(self) -> None:
        checks.choice("algorithm", self.algorithm, ("pathwise",))
        _check_numbers(vars(self), optional=("n_envs", "validation_episodes"))

    @property
    def total_steps(self) -> int:
        return self.steps

    def batch_episodes(self, model: SystemModel) -> int:
        return self.n_envs or max(round(3000 / model.mean_steps), 64)


AnySettings = Settings | PathwiseSettings
_ALGORITHMS: dict[str, type[AnySettings]] = {"ppo": Settings, "pathwise": PathwiseSettings}
_WHOLE = {
    "steps": (1, 10**12),
    "n_envs": (1, 1 << 20),
    "n_steps": (1, 1 << 20),
    "batch_size": (2, 1 << 24),
    "n_epochs": (1, 1000),
    "width": (1, 4096),
    "depth": (1, 16),
    "validation_episodes": (2, 10**6),
}
_REAL = {
    "learning_rate": (1e-9, 1.0),
    "gae_lambda": (0.0, 1.0),
    "clip_range": (1e-6, 10.0),
    "ent_coef": (-1.0, 1.0),
    "vf_coef": (0.0, 100.0),
    "log_std_init": (-10.0, 3.0),
    "log_std_fall": (0.0, 10.0),
}


def _check_numbers(values: dict[str, Any], optional: tuple[str, ...] = ()) -> None:
    for name, value in values.items():
        if isinstance(value, _UsualInt | _UsualFloat):
            continue
        if name in _WHOLE and not (value is None and name in optional):
            whole = isinstance(value, float) and value.is_integer()
            values[name] = checks.integer(name, int(value) if whole else value, *_WHOLE[name])
        elif name in _REAL:
            low, high = _REAL[name]
            if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
                raise ValueError(f"{name} must be a number from {low:g} to {high:g}; got {value!r:.60}")
            values[name] = float(value)


def algorithm_of(settings: AnySettings) -> str:
    return getattr(settings, "algorithm", "ppo")


def settings_from(values: dict[str, Any]) -> AnySettings:
    """Settings from a file's or a command line's table, where a number may be a text."""
    parsed = dict(values)
    algorithm = checks.choice("algorithm", parsed.pop("algorithm", "ppo"), _ALGORITHMS)
    names = {name: [each.name for each in dataclasses.fields(kind)] for name, kind in _ALGORITHMS.items()}
    for name, value in parsed.items():
        owners = [other for other in names if name in names[other]]
        if owners and algorithm not in owners:
            raise ValueError(f"{name} is a setting of {owners[0]}, not of {algorithm}; leave it out")
        checks.choice("training setting", name, names[algorithm])
        try:
            parsed[name] = float(value) if isinstance(value, str) and name != "reward" else value
        except ValueError:
            raise ValueError(f"{name} must be a number; got {value!r:.60}") from None
    return _ALGORITHMS[algorithm](**parsed)

"""The hyperparameters of the two training algorithms."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from agents._defaults import DENSE, PER_USER_REGRET, PPO_DEFAULTS, SHARED, pathwise_defaults, ppo_defaults
from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_env._internal import REWARDS


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Hyperparameters of Stable-Baselines3's PPO, under its names where it has them.

    A field that is ``None`` takes a default that suits the scenario; :meth:`resolved` shows which.

    Parameters
    ----------
    steps : int, optional
        Environment steps to train for, rounded up to whole rollouts of ``n_envs * n_steps``.
    architecture : {"dense", "shared"}, optional
        ``"dense"`` is one multilayer perceptron over the whole observation. ``"shared"`` applies the same
        weights to every link of a network, and is the default on networks with more than one link.
    reward : {"regret", "per-user-regret", "cost"}, optional
        ``"per-user-regret"`` credits each user with its part of the regret. It needs shared weights, and
        is their default. The default for dense weights is ``"regret"``.
    n_envs : int, optional
        Environments that run in parallel.
    n_steps : int, optional
        Steps of each environment in one rollout.
    batch_size : int, optional
        Environment steps in a minibatch. It must divide ``n_envs * n_steps``.
    n_epochs : int, optional
        Passes over each rollout.
    learning_rate : float, optional
        The initial learning rate. It falls linearly to 0.
    gamma : float, optional
        The discount factor used in training. Costs and regrets are always reported undiscounted.
    gae_lambda : float, optional
        The parameter of generalised advantage estimation.
    clip_range, ent_coef, vf_coef : float
        As in Stable-Baselines3.
    log_std_init : float, optional
        The initial logarithm of the exploration noise's standard deviation. A run that starts from an
        agent has that agent's noise by default.
    log_std_fall : float, optional
        How much that logarithm is lowered over the run, on a quadratic schedule.
    width : int, optional
        Units in each hidden layer of the actor and of the critic.
    depth : int
        The number of hidden layers.
    validation_episodes : int, optional
        Episodes on which the learning curve is measured.

    Raises
    ------
    ValueError
        If a value is out of range.

    Examples
    --------
    >>> import cocomp
    >>> settings = cocomp.Settings(steps=100_000, n_envs=64).resolved("CoComp/Network-v0")
    >>> settings.architecture, settings.reward, settings.n_envs
    ('shared', 'per-user-regret', 64)
    """

    algorithm: ClassVar[str] = "ppo"

    steps: int | None = None
    architecture: str | None = None
    reward: str | None = None
    n_envs: int | None = None
    n_steps: int | None = None
    batch_size: int | None = None
    n_epochs: int | None = None
    learning_rate: float | None = None
    gamma: float | None = None
    gae_lambda: float | None = None
    clip_range: float = 0.2
    ent_coef: float = 0.0
    vf_coef: float = 0.5
    log_std_init: float | None = None
    log_std_fall: float | None = None
    width: int | None = None
    depth: int = 3
    validation_episodes: int | None = None

    def __post_init__(self) -> None:
        _check_fields(self)
        if self.n_envs and self.n_steps and self.batch_size and self.rollout_steps % self.batch_size:
            raise InputError(
                f"batch_size ({self.batch_size}) must divide n_envs × n_steps ({self.rollout_steps})"
            )
        if (self.architecture, self.reward) == (DENSE, PER_USER_REGRET):
            raise InputError(
                f"the reward {PER_USER_REGRET} needs a network of users and architecture={SHARED}; with "
                "dense weights use the reward regret"
            )

    def resolved(self, env: object) -> "ResolvedSettings":
        """Return a copy in which each ``None`` is replaced by its default.

        Parameters
        ----------
        env : str, scenario, environment or list of them
            What will be trained on, as for :func:`cocomp.train`.

        Returns
        -------
        Settings
            The settings that training uses.
        """
        defaults = ppo_defaults(env, vars(self))
        return cast("ResolvedSettings", _with_defaults(self, defaults))

    @property
    def rollout_steps(self) -> int:
        """Environment steps in one rollout. Unresolved settings count with the link's defaults."""
        return (self.n_envs or PPO_DEFAULTS["n_envs"]) * (self.n_steps or PPO_DEFAULTS["n_steps"])

    @property
    def total_steps(self) -> int:
        """``steps``, rounded up to whole rollouts."""
        return math.ceil((self.steps or PPO_DEFAULTS["steps"]) / self.rollout_steps) * self.rollout_steps


@dataclass(frozen=True, kw_only=True)
class PathwiseSettings:
    """Hyperparameters of pathwise training, which differentiates an episode's cost through the dynamics.

    A field that is ``None`` takes a default that suits the scenario; :meth:`resolved` shows which.

    Parameters
    ----------
    algorithm : {"pathwise"}
        Marks stored settings as this algorithm's. There is no need to pass it.
    steps : int
        Environment steps to train for. The batch that reaches this number is the last.
    architecture : {"dense", "shared"}, optional
        As in :class:`Settings`.
    n_envs : int, optional
        Episodes in a batch.
    horizon : int, optional
        Steps after which backpropagation through time is truncated, or 0 for whole episodes.
    learning_rate : float, optional
        The highest learning rate. It is reached after 20 updates, and then falls linearly to 0.
    width : int, optional
        Units in each hidden layer.
    depth : int
        The number of hidden layers.
    validation_episodes : int, optional
        Episodes on which the learning curve is measured.

    Raises
    ------
    ValueError
        If a value is out of range.

    Examples
    --------
    >>> import cocomp
    >>> cocomp.PathwiseSettings().resolved("CoComp/Fading-v0").n_envs
    64
    """

    algorithm: str = field(default="pathwise", repr=False)
    steps: int = 4_000_000
    architecture: str | None = None
    n_envs: int | None = None
    horizon: int | None = None
    learning_rate: float | None = None
    width: int | None = None
    depth: int = 3
    validation_episodes: int | None = None

    def __post_init__(self) -> None:
        _check_fields(self)

    def resolved(self, env: object) -> "ResolvedPathwiseSettings":
        """Return a copy in which each ``None`` is replaced by its default.

        Parameters
        ----------
        env : str, scenario, environment or list of them
            What will be trained on, as for :func:`cocomp.train`.

        Returns
        -------
        PathwiseSettings
            The settings that training uses.
        """
        defaults = pathwise_defaults(env, vars(self))
        return cast("ResolvedPathwiseSettings", _with_defaults(self, defaults))

    @property
    def total_steps(self) -> int:
        """The same as ``steps``."""
        return self.steps

    def batch_episodes(self, model: object) -> int:
        """Return the number of episodes in a batch.

        Parameters
        ----------
        model : str, scenario or environment
            What will be trained on.

        Returns
        -------
        int
            ``n_envs``, or its default.
        """
        return self.resolved(model).n_envs


if TYPE_CHECKING:

    class ResolvedSettings(Settings):
        steps: int
        architecture: str
        reward: str
        n_envs: int
        n_steps: int
        batch_size: int
        n_epochs: int
        learning_rate: float
        gamma: float
        gae_lambda: float
        log_std_init: float
        log_std_fall: float
        width: int
        validation_episodes: int

    class ResolvedPathwiseSettings(PathwiseSettings):
        architecture: str
        n_envs: int
        horizon: int
        learning_rate: float
        width: int
        validation_episodes: int

else:
    ResolvedSettings, ResolvedPathwiseSettings = Settings, PathwiseSettings

AnySettings = Settings | PathwiseSettings
_ALGORITHMS: dict[str, type[AnySettings]] = {"ppo": Settings, "pathwise": PathwiseSettings}
_CHOICES = {
    "algorithm": ("pathwise",),
    "architecture": (DENSE, SHARED),
    "reward": (*REWARDS, PER_USER_REGRET),
}
_INTEGER_RANGES = {
    "steps": (1, 10**12),
    "n_envs": (1, 1 << 20),
    "n_steps": (1, 1 << 20),
    "batch_size": (2, 1 << 24),
    "n_epochs": (1, 1000),
    "horizon": (0, 1 << 20),
    "width": (1, 4096),
    "depth": (1, 16),
    "validation_episodes": (2, 10**6),
}
_FLOAT_RANGES = {
    "learning_rate": (1e-9, 1.0),
    "gamma": (0.0, 1.0),
    "gae_lambda": (0.0, 1.0),
    "clip_range": (1e-6, 10.0),
    "ent_coef": (-1.0, 1.0),
    "vf_coef": (0.0, 100.0),
    "log_std_init": (-10.0, 3.0),
    "log_std_fall": (0.0, 10.0),
}


def _check_fields(settings: AnySettings) -> None:
    """Check each field, and convert numbers to the field's type."""
    values = vars(settings)
    for name, value in values.items():
        if value is None and getattr(type(settings), name) is None:
            continue
        if name in _CHOICES:
            checks.choice(name, value, _CHOICES[name])
        elif name in _INTEGER_RANGES:
            whole = isinstance(value, float | np.floating) and value.is_integer()
            values[name] = checks.integer(name, int(value) if whole else value, *_INTEGER_RANGES[name])
        else:
            low, high = _FLOAT_RANGES[name]
            is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(
                value, bool
            )
            if not (is_number and low <= value <= high):
                raise InputError(f"{name} must be a number from {low:g} to {high:g}; got {value!r:.60}")
            values[name] = float(value)


def _with_defaults(settings: AnySettings, defaults: Mapping[str, Any]) -> AnySettings:
    unset = {name: defaults[name] for name, value in vars(settings).items() if value is None}
    return dataclasses.replace(settings, **unset)


def settings_from(values: Mapping[str, Any]) -> AnySettings:
    """Parse settings from a file or the command line, where a number may be given as text."""
    parsed = dict(values)
    algorithm = checks.choice("algorithm", parsed.pop("algorithm", "ppo"), _ALGORITHMS)
    names = {name: [each.name for each in dataclasses.fields(kind)] for name, kind in _ALGORITHMS.items()}
    for name, value in parsed.items():
        owners = [other for other in names if name in names[other]]
        if owners and algorithm not in owners:
            raise InputError(f"{name} is a setting of {owners[0]}, not of {algorithm}; leave it out")
        checks.choice("training setting", name, names[algorithm])
        try:
            parsed[name] = float(value) if isinstance(value, str) and name not in _CHOICES else value
        except ValueError:
            raise InputError(f"{name} must be a number; got {value!r:.60}") from None
    return _ALGORITHMS[algorithm](**parsed)


def stored_settings(values: Mapping[str, Any]) -> AnySettings:
    """Parse the settings of a checkpoint. Older ones lack the fields that were constants at the time."""
    constants = {"horizon": 0} if values.get("algorithm") == "pathwise" else {"gamma": 1.0}
    return settings_from({"architecture": DENSE, **constants, **values})

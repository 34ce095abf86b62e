"""The base classes of the built-in policies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

import oracle
from cocomp_base.arrays import Actions, Observations
from cocomp_base.errors import InputError
from cocomp_env import NetworkScenario, Scenario
from cocomp_env._internal import (
    BaseScenario,
    ConvexModel,
    LinkModel,
    NetworkModel,
    SystemModel,
    schedule_actions,
)

# Why a policy that is made for one model refuses another.
_MADE_FOR: dict[type | None, str] = {
    LinkModel: "it is made for the paper's link of one user and one helper",
    NetworkModel: "it is made for the slots of a network, such as CoComp/Fading-v0",
    ConvexModel: "it solves the program of a cocomp.Model",
}
NO_LOOKAHEAD = "it assumes that nothing of the future is seen, and lookahead_s shows some"


def refuse(name: str, reason: str | None) -> None:
    """Raise if there is a reason why a policy does not support a scenario."""
    if reason:
        raise InputError(f"{name} is not defined here: {reason}. Compare with mpc instead")


class Policy(ABC):
    """A causal policy, which knows a scenario's constants and its observations, but never the future.

    :func:`load` returns one. A policy that you write needs no base class.

    Parameters
    ----------
    scenario : Scenario or NetworkScenario
        The scenario whose observations the policy reads. It is kept as the attribute ``scenario``.

    Examples
    --------
    >>> import cocomp
    >>> isinstance(cocomp.load("mpc", "CoComp/OneShot-v0"), cocomp.Policy)
    True
    """

    _model_class: ClassVar[type | None] = None  # None is any model

    def __init__(self, scenario: BaseScenario) -> None:
        self._model = SystemModel.of(scenario)
        refuse(getattr(self, "name", type(self).__name__), self._why_unsupported(self._model))
        self.scenario = self._model.scenario
        self._width = len(self._model.observation_names)

    @classmethod
    def _why_unsupported(cls, model: SystemModel) -> str | None:
        return None if cls._model_class in (None, type(model)) else _MADE_FOR[cls._model_class]

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Actions, Any]:
        """Choose actions, with the signature of Stable-Baselines3's ``predict``.

        Parameters
        ----------
        observation : array_like
            One observation, or a batch with one in each row.
        state, episode_start : optional
            The recurrent state and its reset flags. A policy without memory ignores them.
        deterministic : bool, default True
            If false, an agent that PPO trained adds its exploration noise.

        Returns
        -------
        action : ndarray
            An action for each observation, with entries from -1 to 1.
        state : ndarray or None
            The state to pass to the next call.

        Raises
        ------
        ValueError
            If the observation has the wrong shape, or is not finite.

        Examples
        --------
        >>> import cocomp
        >>> import gymnasium as gym
        >>> env = gym.make("CoComp/OneShot-v0")
        >>> observation, info = env.reset(seed=0)
        >>> cocomp.load("all-local", env).predict(observation)
        (array([-1.,  1.]), None)
        """
        rows = self._checked(observation)
        actions = np.clip((self._act if deterministic else self._explore)(np.atleast_2d(rows)), -1.0, 1.0)
        return (actions if rows.ndim == 2 else actions[0]), None

    def _checked(self, observation: ArrayLike) -> Observations:
        rows = np.ascontiguousarray(observation, np.float32)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self._width:
            raise InputError(
                f"observation must have shape ({self._width},) or (n, {self._width}) in this policy's "
                f"scenario; got {rows.shape}"
            )
        if not np.isfinite(rows).all():
            raise InputError("observation holds NaN or infinity; pass it as the environment gave it")
        return rows

    @abstractmethod
    def _act(self, observations: Observations) -> Actions:
        """An action for each row, which depends on that row alone."""

    def _explore(self, observations: Observations) -> Actions:
        return self._act(observations)


class LinkPolicy(Policy):
    """A policy for the link of one user and one helper."""

    _model_class = LinkModel
    _model: LinkModel
    scenario: Scenario


class NetworkPolicy(Policy):
    """A policy for a slotted network."""

    _model_class = NetworkModel
    _model: NetworkModel
    scenario: NetworkScenario


@dataclass(frozen=True)
class NonCausal:
    """One of the oracle's methods, as a baseline. It is given whole instances, so it has no ``predict``."""

    method: str

    @property
    def __name__(self) -> str:
        return self.method

    def plan(self, instance: oracle.Instance | oracle.Network) -> Actions:
        """Return the action for each epoch of an instance, or for each slot of a network."""
        return schedule_actions(instance, oracle.solve(instance, self.method))

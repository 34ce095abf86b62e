"""Observations in SI units."""

from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from cocomp_env._convex.model import Model
from cocomp_env._link.observation_space import State
from cocomp_env._link.scenario import Scenario
from cocomp_env._model import SystemModel
from cocomp_env._network.observation_space import NetworkState
from cocomp_env._network.scenario import NetworkScenario


@overload
def decode(observation: NDArray[np.floating], scenario: Scenario) -> State: ...
@overload
def decode(observation: NDArray[np.floating], scenario: NetworkScenario) -> NetworkState: ...
@overload
def decode(observation: NDArray[np.floating], scenario: Model) -> dict[str, Any]: ...
def decode(observation: NDArray[np.floating], scenario: Scenario | NetworkScenario | Model) -> Any:
    """Convert observations to SI units, to float32 precision.

    Parameters
    ----------
    observation : ndarray
        One observation, or a batch with one in each row. On a network it may also be one user's
        observation from :func:`parallel_env`; the fields below then have no axis for the user.
    scenario : Scenario, NetworkScenario or Model
        The scenario of the environment, ``env.unwrapped.scenario``.

    Returns
    -------
    state : named tuple of ndarray
        For a batch, each field has one more axis in front. The link has these fields:

        - ``left_s``: the time to the deadline, in seconds.
        - ``waiting_bits``, ``buffer_bits``: the bits in the user's queue and in the helper's buffer.
        - ``availability``: the share of the helper's CPU that is free, from 0 to 1.
        - ``channel_gain``: the channel's power gain.
        - ``forecast_duration_s``, ``forecast_availability``, ``forecast_arrival_bits``: an entry for each
          epoch of the forecast. They are empty unless ``lookahead_s`` and ``lookahead_of`` show them.
        - ``history``: the recent availabilities, oldest first. It exists only with ``history_samples``.

        A network has these:

        - ``left_s``: the time to the deadline, in seconds.
        - ``waiting_bits``: by user, the bits in its queue, including this slot's ``arrival_bits``.
        - ``arrival_bits``: by user, the bits that arrived at the start of this slot.
        - ``buffer_bits``, ``availability``: by helper, as on the link.
        - ``channel_gain``: by user and helper, the power gain in this slot.
        - ``link_bps``: by user and helper, the link's rate at full power, in bit/s.
        - ``mean_gain``: by user and helper, the mean power gain. It exists only with ``distance_m``.
        - ``forecast_availability``, ``forecast_arrival_bits``, ``forecast_channel_gain``: the same for each
          later slot that is shown, with the slot as the first axis. They are 0 past the episode's end, and
          exist only if ``lookahead_s`` and ``lookahead_of`` show them.

        A :class:`Model` gives a dict instead: ``slots_left``, and each state and input in the model's units.

    Raises
    ------
    ValueError
        If the observation does not have the length that the scenario's observations have.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import cocomp
    >>> env = gym.make("CoComp/OneShot-v0")
    >>> observation, info = env.reset(seed=0)
    >>> state = cocomp.decode(observation, env.unwrapped.scenario)
    >>> print(f"{state.waiting_bits:.0f} bits, {state.left_s:.1f} s left")
    400000 bits, 0.1 s left
    """
    return SystemModel.of(scenario).decode(observation)

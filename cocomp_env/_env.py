"""The Gymnasium environment."""

import os
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from cocomp_env._episodes import Episodes, checked_actions, require_price
from cocomp_env._observation import observation_names, spaces
from cocomp_env._scenario import ONE_SHOT, Scenario, checked_keys
from cocomp_env._settings import build_scenario, read_settings
from cocomp_env._source import Source
from oracle import Instance, InstanceBatch, _checks

RENDER_MODES = ["rgb_array", "ansi"]


def make_scenario(env_id: str, scenario: Any, changes: dict[str, Any]) -> Scenario:
    """The scenario that an environment's keywords describe."""
    checked_keys(changes, "scenario", "reward", "split", "render_mode")
    if isinstance(scenario, Scenario):
        return scenario.replace(**changes) if changes else scenario
    if not isinstance(scenario, str | os.PathLike | None):
        raise TypeError(f"scenario must be a Scenario or the path of a TOML file; got {scenario!r:.60}")
    return build_scenario({"env": env_id} | ({} if scenario is None else read_settings(scenario)) | changes)[
        1
    ]


def priced(instance: Any, scenario: Scenario) -> Instance:
    """A given instance, with the scenario's price in place of a hard deadline."""
    if not isinstance(instance, Instance):
        raise TypeError(f"options['instance'] must be an oracle.Instance; got {type(instance).__name__}")
    if instance.unfinished_j_per_bit is not None:
        return instance
    price = require_price(scenario)
    warnings.warn(
        f"this instance has a hard deadline, so it is played at the environment's price of {price:g} J/bit; "
        "set its unfinished_j_per_bit to choose another",
        stacklevel=3,
    )
    return instance.replace(unfinished_j_per_bit=price)


class CoCompEnv(gym.Env[NDArray[np.float32], NDArray[np.floating]]):
    """A user finishes a computation by a deadline, locally and on a helper that is only sometimes free.

    ## Actions
    ``Box(-1, 1, (2,))``, held until the helper changes state, data arrives or the clock ticks. It maps
    linearly to the radio rate, 0 to ``helper_hz / cycles_per_bit``, and the local CPU's duty cycle, 0 to 1.
    Values out of range are clipped.

    ## Observations
    Time left, waiting bits, buffer level, the helper's state and its age, the channel, and ratios of
    those, all scaled. ``observation_names`` lists them, and :func:`cocomp_env.decode` gives them in SI.

    ## Reward
    Minus the step's cost, in units of 10 mJ. With ``reward="regret"``, minus the rise in (cost so far +
    the oracle's cost for the rest), which sums to minus the episode's regret.

    ## Start
    A new instance of the scenario, or ``reset(options={"instance": instance})``.

    ## End
    ``terminated`` at the deadline, or when one-shot data is all computed. The last ``info`` holds
    ``cost_j``, ``energy_j``, ``unfinished_bits``, ``deadline_met``, ``oracle_cost_j``, ``oracle_feasible``
    and ``regret_j``.

    ## Arguments
    Any field of :class:`Scenario`; ``scenario``, a :class:`Scenario` or a TOML file that those change;
    ``reward``; ``split``, the series of instances and stretch of a trace to play; ``render_mode``.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        env_id: str = ONE_SHOT,
        *,
        scenario: Scenario | str | os.PathLike[str] | None = None,
        reward: str = "cost",
        split: str = "train",
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        self.scenario = make_scenario(env_id, scenario, changes)
        self.render_mode = (
            None if render_mode is None else _checks.choice("render_mode", render_mode, RENDER_MODES)
        )
        self.observation_space, self.action_space = spaces(self.scenario)
        self.observation_names = observation_names(self.scenario)
        self._episodes = Episodes(Source(self.scenario, split), 1, reward or "")
        self._seeded_by: np.random.Generator | None = None
        self._playing = False
        self._path: list[tuple[float, float]] = []

    @property
    def instance(self) -> Instance:
        """The instance in play, future and all: the door for non-causal designs, not for a causal policy."""
        if not self._path:
            raise gym.error.ResetNeeded("there is no instance yet; call reset() first")
        return self._episodes.instance(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        for name in options or ():
            _checks.choice("reset option", name, ["instance"])
        given = priced(options["instance"], self.scenario) if options else None
        super().reset(seed=seed)
        episodes = self._episodes
        if self.np_random is not self._seeded_by:
            self._seeded_by = self.np_random
            episodes.seed(0, episodes.source.stream(self.np_random))
        if given is None:
            episodes.draw(episodes.all)
        else:
            episodes.replay(InstanceBatch.from_instances([given]))
        self._playing, self._path = True, [(0.0, 0.0)]
        return episodes.observe(episodes.all)[0], {}

    def step(
        self, action: NDArray[np.floating]
    ) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise gym.error.ResetNeeded("the episode has ended or not begun; call reset() before step()")
        episodes, actions = self._episodes, checked_actions(action, (2,))
        before = episodes.state[0].copy() if self.render_mode else None
        rewards, ended, count = episodes.step(episodes.all, actions)
        if before is not None:
            self._extend_path(before, actions[0, 0])
        self._playing = not count
        info = {name: values.item() for name, values in episodes.results(ended).items()} if count else {}
        return episodes.observe(episodes.all)[0], rewards.item(), bool(count), False, info

    def _extend_path(self, before: Any, radio: float) -> None:
        """Add the corners of the last step to the curve of offloaded bits."""
        after, constants = self._episodes.state[0], self._episodes.constants[0]
        top_bps = constants["helper_hz"] / constants["cycles_per_bit"]
        throttled_bps = top_bps * self._episodes.epochs[before["epoch"]]["availability"]
        full_bits = self._path[-1][1] + after["full_s"] * top_bps * (np.clip(radio, -1, 1) + 1) / 2
        dry_bits = full_bits + (after["dry_s"] - after["full_s"]) * throttled_bps
        self._path += [
            (before["time_s"] + after["full_s"], full_bits),
            (before["time_s"] + after["dry_s"], dry_bits),
            (after["time_s"], dry_bits),
        ]

    def render(self) -> Any:
        """The tunnel, the oracle's string and the agent's path so far, as an image or as text."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a mode, as in gym.make(id, render_mode='rgb_array')")
            return None
        from cocomp_env import _render

        draw = _render.image if self.render_mode == "rgb_array" else _render.text
        return draw(self.instance, np.array(self._path))

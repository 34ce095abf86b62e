"""The Gymnasium environment."""

import copy
import dataclasses
import os
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from cocomp_base import checks
from cocomp_env._envs.base import COST, TRAIN, EnvBase
from cocomp_env._interfaces import Renderable
from cocomp_env._model import SystemModel
from cocomp_env._rollout.wrapper_effects import borrowed, effects
from cocomp_env._scenario import DEFAULT_ID, BaseScenario
from cocomp_env._settings import make_scenario
from cocomp_env._splits import split_key
from cocomp_env._wrapper_utils import outermost

RENDER_MODES = ["rgb_array", "ansi"]


def _not_playing(method: str) -> Exception:
    return gym.error.ResetNeeded(f"the episode has ended or not begun; call reset() before {method}()")


class CoCompEnv(EnvBase, gym.Env[NDArray[np.float32], NDArray[np.floating]]):
    """A user finishes a computation by a deadline, locally and on a helper that is only sometimes free.

    The sections below are the link's. On a network, several users and helpers play in slots: see
    :class:`NetworkScenario` and docs/network.md.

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
    ``reward``; ``split``, the series of instances and stretch of a trace to play; ``render_mode``;
    ``oracle=False``, which leaves the oracle's entries out of the last ``info`` and saves solving.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012
    _spec: EnvSpec | None = None

    def __init__(
        self,
        env_id: str = DEFAULT_ID,
        *,
        scenario: BaseScenario | str | os.PathLike[str] | None = None,
        reward: str = COST,
        split: str = TRAIN,
        oracle: bool = True,
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        model = SystemModel.of(make_scenario(env_id, scenario, changes))
        self.render_mode = (
            None if render_mode is None else checks.choice("render_mode", render_mode, RENDER_MODES)
        )
        self.observation_space, self.action_space = model.spaces()
        self._open(model, 1, split, reward, oracle)
        if render_mode is not None:
            self._simulator.paths[0] = []
        self._seeded_by: np.random.Generator | None = None
        self._playing = False

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # Recorders write the spec as JSON, which has no place for a trace's path object or array.
        given = spec.kwargs.get("scenario") if spec else None
        if spec and isinstance(given, BaseScenario) and not isinstance(given.trace, str | None):
            spec = dataclasses.replace(spec, kwargs=spec.kwargs | {"scenario": given.to_dict()})
        self._spec = spec

    @property
    def instance(self) -> Any:
        """The instance in play, future and all: the door for non-causal designs, not for a causal policy."""
        if self._seeded_by is None:
            raise gym.error.ResetNeeded("there is no instance yet; call reset() first")
        return self._simulator.instance(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        for name in options or ():
            checks.choice("reset option", name, ["instance"])
        given = self._model.as_batch([options["instance"]]) if options else None
        super().reset(seed=seed)
        simulator = self._simulator
        if self.np_random is not self._seeded_by:
            self._seeded_by = self.np_random
            simulator.seed(0, split_key(self.np_random, simulator.split))
        if given is None:
            simulator.reset(simulator.all_indices)
        else:
            simulator.replay(given)
        self._playing = True
        return simulator.observe(simulator.all_indices)[0], {}

    def step(
        self, action: NDArray[np.floating]
    ) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise _not_playing("step")
        simulator = self._simulator
        rewards, ended, count = simulator.step(simulator.all_indices, simulator.model.checked_actions(action))
        self._playing = not count
        info = {name: values.item() for name, values in simulator.results(ended).items()} if count else {}
        return simulator.observe(simulator.all_indices)[0], rewards.item(), bool(count), False, info

    def oracle_action(self) -> NDArray[np.float64]:
        """The optimal action from the present state. It knows the future: a teacher, not a causal policy."""
        if not self._playing:
            raise _not_playing("oracle_action")
        return self._simulator.oracle_actions(self._simulator.all_indices)[0]

    def fork(self, seed: int | None = None) -> Self:
        """A copy with the same past, and a future drawn afresh from the scenario's law.

        A planner may search it. ``copy.deepcopy`` keeps the true future, so a search on it is not causal.
        """
        if not self._playing:
            raise _not_playing("fork")
        twin = copy.deepcopy(self, {id(shared): shared for shared in (self._model, self.spec)})
        twin.np_random = np.random.default_rng(None if seed is None else checks.integer("seed", seed, 0))
        twin._simulator.redraw_future(0, split_key(twin.np_random, "train"))
        return twin

    def _pickled(self) -> bytes | str:
        """This environment with its wrappers, for the parent of a worker process; or why it cannot be had."""
        import cloudpickle

        try:
            with borrowed(outermost(self)) as (env, _):
                return bytes(cloudpickle.dumps(env))
        except Exception as error:  # raising would kill the worker
            return str(error)

    def _wrapper_effects(self) -> list[tuple[str, str]]:
        return effects(outermost(self))

    def render(self) -> Any:
        """The agent's episode so far beside the oracle's, as an image or as text."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a mode, as in gym.make(id, render_mode='rgb_array')")
            return None
        model, instance, path = Renderable.of(self._simulator.model), self.instance, self._simulator.paths[0]
        if self.render_mode == "ansi":
            return model.render_ansi(instance, path)
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, model.figure_height_in), dpi=100)
        figure.subplots_adjust(**model.figure_margins)
        model.render_figure(figure, instance, path, "agent")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[:, :, :3].copy()

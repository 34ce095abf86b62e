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
from cocomp_env._built_in.scenario import BuiltInScenario
from cocomp_env._envs.base import EnvBase, row_of
from cocomp_env._interfaces import Renderable
from cocomp_env._model import SystemModel
from cocomp_env._scenario import DEFAULT_ID, BaseScenario
from cocomp_env._settings import make_scenario
from cocomp_env._splits import split_key
from cocomp_env._wrapper_utils import apply_to_outermost

RENDER_MODES = ["rgb_array", "ansi"]


def _reset_needed(method: str) -> Exception:
    return gym.error.ResetNeeded(f"the episode has ended or not begun; call reset() before {method}()")


class CoCompEnv(EnvBase, gym.Env[NDArray[np.float32], NDArray[np.floating]]):
    """Users finish computations by a deadline, on their own CPUs and on helpers that are only sometimes free.

    ``gym.make`` returns this class for every id. It simulates one of two system models.

    - The **link** (``OneShot``, ``SmallBuffer``, ``Bursty``, ``Trace``, ``Device``) has one user and one
      helper, in continuous time. Its constants are a :class:`Scenario`.
    - A **network** (``Fading``, ``Helpers``, ``Network``, ``SharedBand``) has N users and H helpers. Time
      passes in slots, and the channel of each link from a user to a helper fades from slot to slot. Its
      constants are a :class:`NetworkScenario`. One agent controls all users; :func:`parallel_env` has an
      agent for each.

    ``gym.make("CoComp/Model-v0", model=model)`` simulates your own :class:`Model` instead. Its actions,
    observations and cost are those that the model declares, and the keywords below work for it too.

    .. rubric:: Action Space

    Each entry runs from -1 (nothing) to 1 (the most), linearly. Values out of range are clipped.

    - Link: ``Box(-1, 1, (2,))``. The radio rate, up to ``helper_hz / cycles_per_bit`` bit/s, and the duty
      cycle of the user's CPU. The action is held until the helper changes state, data arrives, or
      ``decision_interval_s`` has passed.
    - Network: ``Box(-1, 1, (N * (H + 1),))``. For each user in turn, the share of each link's rate at full
      power, and then the share of its CPU's speed. The action is held for one slot. Requests are cut to what
      the user's queue holds and to what the helper's buffer has room for.

    .. rubric:: Observation Space

    A ``Box`` of scaled numbers. ``observation_names`` lists them, and :func:`decode` gives them in SI units.

    - Link: the time left, the bits in the queue and in the helper's buffer, the helper's state and its age,
      the channel gain, and ratios of these. ``lookahead_s`` adds a forecast, and ``history_samples`` the
      helper's recent past.
    - Network: the time left; each helper's availability and buffer; and each user's queue, new arrivals and
      links' rates.

    .. rubric:: Rewards

    The reward is minus the step's cost, in units of 10 mJ. The cost is the energy of the radios and the
    users' CPUs, plus ``unfinished_j_per_bit`` for each bit left at the deadline. A network also charges
    ``delay_j_per_bit_s`` for queued bits. With ``reward="regret"`` the rewards add up to minus the episode's
    regret, which is its cost less the oracle's. That reward depends on the future, so a policy may learn from
    it but must not observe it.

    .. rubric:: Starting State

    A new instance of the scenario, or the one given to ``reset(options={"instance": instance})``.

    .. rubric:: Episode End

    An episode is ``terminated`` at the deadline. On the link it also ends once one-shot data is all computed.
    It is never truncated. The last ``info`` holds ``cost_j``, ``energy_j``, ``unfinished_bits``,
    ``deadline_met``, ``oracle_cost_j``, ``oracle_feasible`` and ``regret_j``, and on a network ``delay_j``.

    Parameters
    ----------
    env_id : str
        The id whose constants are the defaults. ``gym.make`` passes it.
    scenario : Scenario, NetworkScenario or path, optional
        The constants, or a TOML file of them.
    reward : {"cost", "regret"}, optional
        The default is "cost".
    split : {"train", "validation", "test"}, optional
        The series of instances to run, and the part of a CPU log that they come from. The default is "train".
    oracle : bool
        False leaves the oracle's entries out of the last ``info``, which saves solving each instance.
    step_info : bool
        True adds the step's parts to the ``info`` of every step, so that a wrapper can form another reward:
        ``step_cost_j``, ``step_energy_j``, ``step_unfinished_j``, ``step_duration_s``,
        ``step_offloaded_bits`` and ``step_queued_bit_s``. A network also has ``step_delay_j``, and the arrays
        ``step_user_energy_j``, ``step_user_offloaded_bits`` and ``step_user_queued_bit_s``.
    render_mode : {"rgb_array", "ansi"}, optional
        How `render` shows the episode beside the oracle's schedule.
    **changes
        Keys of the scenario to change, such as ``load_bits=2e5`` or ``users=6``.

    Raises
    ------
    ValueError
        If a key is unknown, or a value is out of range.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import cocomp
    >>> env = gym.make("CoComp/Network-v0", slots=20)
    >>> observation, info = env.reset(seed=0)
    >>> terminated = truncated = False
    >>> while not (terminated or truncated):
    ...     observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    >>> info["cost_j"] > info["oracle_cost_j"]
    True
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012
    _spec: EnvSpec | None = None
    _apply_to_outermost = apply_to_outermost  # for the parent of a worker process to call

    def __init__(
        self,
        env_id: str = DEFAULT_ID,
        *,
        scenario: BaseScenario | str | os.PathLike[str] | None = None,
        reward: str | None = None,
        split: str | None = None,
        oracle: bool = True,
        step_info: bool = False,
        render_mode: str | None = None,
        **changes: Any,
    ) -> None:
        model = SystemModel.of(make_scenario(env_id, scenario, changes))
        self.render_mode = (
            None if render_mode is None else checks.choice("render_mode", render_mode, RENDER_MODES)
        )
        self.observation_space, self.action_space = model.spaces()
        self._open(model, 1, split, reward, oracle, step_info)
        # Gymnasium 1.1 to 1.3 write a vector environment's autoreset mode into this dict.
        self.metadata = dict(self.metadata)
        if render_mode is not None:
            self._simulator.paths[0] = []
        self._seeded_by: np.random.Generator | None = None
        self._running = False

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # Recorders write the spec as JSON, which has no place for a trace's path object or array.
        given = spec.kwargs.get("scenario") if spec else None
        if spec and isinstance(given, BuiltInScenario) and not isinstance(given.trace, str | None):
            spec = dataclasses.replace(spec, kwargs=spec.kwargs | {"scenario": given.to_dict()})
        self._spec = spec

    @property
    def instance(self) -> Any:
        """The running instance. It includes the future, so a causal policy must not read it."""
        if self._seeded_by is None:
            raise gym.error.ResetNeeded("there is no instance yet; call reset() first")
        return self._simulator.instance(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start an episode, and return its first observation and an empty ``info``.

        Parameters
        ----------
        seed : int, optional
            Starts the seed's series of instances. Later resets without a seed continue it.
        options : dict, optional
            ``{"instance": instance}`` runs that :class:`Instance`, :class:`Network` or dict of inputs.
        """
        for name in options or ():
            checks.choice("reset option", name, ["instance"])
        given = self._model.as_batch([options["instance"]]) if options else None
        super().reset(seed=seed)
        simulator = self._simulator
        if self.np_random is not self._seeded_by:
            self._seeded_by = self.np_random
            simulator.seed(0, self.np_random)
        if given is None:
            simulator.reset(simulator.all_indices)
        else:
            simulator.replay(given)
        self._running = True
        return simulator.observe(simulator.all_indices)[0], {}

    def step(
        self, action: NDArray[np.floating]
    ) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Apply an action. Return the observation, the reward, ``terminated``, ``truncated`` and ``info``.

        Raises
        ------
        ValueError
            If the action has the wrong shape, or holds NaN.
        gymnasium.error.ResetNeeded
            If no episode is running.
        """
        if not self._running:
            raise _reset_needed("step")
        simulator = self._simulator
        rewards, ended, count, parts = self._step(simulator.model.checked_actions(action))
        self._running = not count
        if count:
            parts |= self._final_info(ended)
        info = row_of(parts, 0) if parts else {}
        return simulator.observe(simulator.all_indices)[0], rewards.item(), bool(count), False, info

    def oracle_action(self) -> NDArray[np.float64]:
        """Return the optimal action from the present state.

        It depends on the future, so it can teach a policy but is not a causal policy itself.
        """
        if not self._running:
            raise _reset_needed("oracle_action")
        return self._simulator.oracle_actions(self._simulator.all_indices)[0]

    def fork(self, seed: int | None = None) -> Self:
        """Copy the environment with the same past, and a new future from the scenario's distribution.

        A planner may search such copies. ``copy.deepcopy`` keeps the true future, so a search on its copies
        is not causal.

        Parameters
        ----------
        seed : int, optional
            Seeds the new future.

        Returns
        -------
        CoCompEnv
            The copy, in the middle of the same episode.

        Raises
        ------
        ValueError
            If the scenario has a sampler, whose distribution is not known.
        """
        if not self._running:
            raise _reset_needed("fork")
        twin = copy.deepcopy(self, {id(shared): shared for shared in (self._model, self.spec)})
        twin.np_random = np.random.default_rng(None if seed is None else checks.integer("seed", seed, 0))
        twin._simulator.redraw_future(0, split_key(twin.np_random, "train"))
        return twin

    def render(self) -> Any:
        """Show the episode so far beside the oracle's schedule, as an RGB image or as text."""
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

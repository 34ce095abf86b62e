"""What the single, vector and Stable-Baselines3 environments share: options, and a change of scenario."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Observations
from cocomp_base.errors import InputError, InputTypeError
from cocomp_env._model import SystemModel
from cocomp_env._rollout.loop import DifferentEpisodesError, EpisodeRecorder, check_not_below_oracle
from cocomp_env._scenario import BaseScenario, Batch
from cocomp_env._simulator import REWARDS, Results, Simulator

_SLOW_EPISODE_S = 0.25


def check_flags(**flags: object) -> None:
    for name, flag in flags.items():
        if not isinstance(flag, bool):
            raise InputError(f"{name} must be True or False; got {flag!r:.60}")


def row_of(arrays: Results, env_idx: int) -> dict[str, Any]:
    """One sub-environment's ``info``: Python numbers, and arrays for what is given by user."""
    return {
        name: values.item(env_idx) if values.ndim == 1 else values[env_idx] for name, values in arrays.items()
    }


class EnvBase:
    """The part of an environment that does not depend on its interface."""

    _simulator: "Simulator | _ScenarioSwitch | EpisodeRecorder"

    def _open(
        self,
        model: SystemModel,
        n_envs: int,
        split: str | None,
        reward: str | None,
        oracle: bool,
        step_info: bool,
    ) -> None:
        # Evaluation and training have other defaults, so they need to know what the user chose.
        self._explicit_options = {"split": split, "reward": reward, "step_info": step_info}
        reward = checks.choice("reward", "cost" if reward is None else reward, REWARDS)
        check_flags(oracle=oracle, step_info=step_info)
        if reward == "regret" and not oracle:
            raise InputError(
                "the regret reward needs the oracle; leave out oracle=False, or use reward='cost'"
            )
        episode_s = model.regret_step_s * model.mean_steps if reward == "regret" else 0.0
        if episode_s > _SLOW_EPISODE_S:
            warnings.warn(
                f"the regret reward solves the rest of the episode at every step, which here takes roughly "
                f"{episode_s:,.1f} s an episode. Use reward='cost', or fewer epochs",
                stacklevel=3,
            )
        self._model, self._step_info, self.observation_names = model, step_info, model.observation_names
        self._simulator = model.make_simulator(
            n_envs, "train" if split is None else split, reward if oracle else None
        )

    def _step(self, actions: Actions) -> tuple[Floats, BoolArray, int, Results]:
        """Step all sub-environments. The last result holds the parts of the step, if ``step_info`` is set."""
        simulator = self._simulator
        if not self._step_info:
            return *simulator.step(simulator.all_indices, actions), {}
        before = simulator.totals()
        return *simulator.step(simulator.all_indices, actions), simulator.step_parts(before)

    def _final_info(self, ended: BoolArray) -> Results:
        """The last ``info`` of the episodes that have ended, and zeros for the others."""
        info = self._simulator.results(ended)
        regret = info.get("regret_j", info.get("regret"))
        if regret is not None and np.count_nonzero(regret < 0):
            cost, optimum = self._simulator.totals()["cost"] * ended, self._simulator.optimum(ended)
            check_not_below_oracle("the episode of environment", self._model, cost, optimum)
        return info

    @property
    def scenario(self) -> Any:
        """The constants. An assigned scenario takes effect at each sub-environment's next reset."""
        return self._model.scenario

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        if not isinstance(scenario, BaseScenario):
            raise InputTypeError(f"scenario must be a Scenario or a Model; got {scenario!r:.60}")
        present = self._simulator
        if isinstance(present, EpisodeRecorder):
            if scenario != self.scenario:
                raise DifferentEpisodesError("a wrapper changes the scenario")
            return
        model = SystemModel.of(scenario)
        if model.observation_names != self.observation_names:
            raise InputError(
                f"that scenario has other observations ({len(model.observation_names)} numbers, not "
                f"{len(self.observation_names)}), and spaces are fixed; make another environment"
            )
        following = model.make_simulator(len(present.all_indices), present.split, present.reward)
        following.paths = {env_idx: [] for env_idx in present.paths}
        switch = present if isinstance(present, _ScenarioSwitch) else _ScenarioSwitch(self, present)
        switch.simulators.append(following)
        self._model, self._simulator = model, switch


class _ScenarioSwitch:
    """Stands in for a ``Simulator`` while some sub-environments finish episodes of earlier scenarios."""

    def __init__(self, env: EnvBase, present: Simulator) -> None:
        self.simulators, self._env = [present], env
        self._simulator_of_env = np.full(len(present.all_indices), present, object)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._simulator_of_env[0], name)

    def _by_simulator(self, env_indices: EnvIndices) -> Iterator[tuple[Simulator, BoolArray]]:
        for simulator in self.simulators:
            if (rows := self._simulator_of_env[env_indices] == simulator).any():
                yield simulator, rows

    def _merged(self, read: Callable[[Simulator, BoolArray], Results]) -> Results:
        """Arrays by sub-environment, each row from the simulator that runs it."""
        merged: Results = {}
        for simulator, rows in self._by_simulator(self.all_indices):
            for name, values in read(simulator, rows).items():
                merged.setdefault(name, np.zeros_like(values))[rows] = values[rows]
        return merged

    @property
    def state(self) -> Any:
        return self._merged(lambda simulator, _: {"state": simulator.state})["state"]

    def results(self, ended: BoolArray) -> Results:
        return self._merged(lambda simulator, rows: simulator.results(ended & rows))

    def optimum(self, ended: BoolArray) -> Results:
        return self._merged(lambda simulator, rows: simulator.optimum(ended & rows))

    def totals(self) -> Results:
        return self._merged(lambda simulator, _: simulator.totals())

    def step_parts(self, before: Results) -> Results:
        return self._merged(lambda simulator, _: simulator.step_parts(before))

    def seed(self, env_indices: EnvIndices | int, seed: int | np.random.Generator) -> None:
        # Each simulator draws a key from a generator, so only one may be given it.
        self.simulators[0].seed(env_indices, seed)
        for simulator in self.simulators[1:]:
            simulator.copy_seeds(self.simulators[0], np.atleast_1d(env_indices))

    def _move_to_last(self, env_indices: EnvIndices) -> Simulator:
        last = self.simulators[-1]
        for simulator, rows in self._by_simulator(env_indices):
            last.copy_seeds(simulator, env_indices[rows])
        self._simulator_of_env[env_indices] = last
        self.simulators = [simulator for simulator, _ in self._by_simulator(self.all_indices)]
        if len(self.simulators) == 1:
            self._env._simulator = last
        return last

    def reset(self, env_indices: EnvIndices) -> None:
        if len(env_indices):
            self._move_to_last(env_indices).reset(env_indices)

    def replay(self, batch: Batch) -> None:
        self._move_to_last(self.all_indices).replay(batch)

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        rewards, ended = np.empty(len(env_indices)), np.empty(len(env_indices), np.bool_)
        for simulator, rows in self._by_simulator(env_indices):
            rewards[rows], ended[rows], _ = simulator.step(env_indices[rows], actions[rows])
        return rewards, ended, int(ended.sum())

    def observe(self, env_indices: EnvIndices) -> Observations:
        observations = np.empty((len(env_indices), len(self.model.observation_names)), np.float32)
        for simulator, rows in self._by_simulator(env_indices):
            observations[rows] = simulator.observe(env_indices[rows])
        return observations

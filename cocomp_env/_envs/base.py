"""What the three kinds of environment share: their lanes, their settings, and a change of scenario."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Observations
from cocomp_base.keys import Default
from cocomp_env._model import REWARDS, Results, Simulator, SystemModel
from cocomp_env._scenario import BaseScenario

COST, TRAIN = Default("cost"), Default("train")
_SLOW_EPISODE_S = 0.25


class EnvBase:
    """``_explicit_options`` holds the ``split`` and ``reward`` that the user gave."""

    _simulator: Any
    _under_evaluation = _lean = False

    def _open(self, model: SystemModel, count: int, split: str, reward: str, oracle: bool = True) -> None:
        checks.choice("reward", reward, REWARDS)
        if not isinstance(oracle, bool):
            raise ValueError(f"oracle must be True or False; got {oracle!r:.60}")
        if reward == "regret" and not oracle:
            raise ValueError(
                "the regret reward needs the oracle; leave out oracle=False, or use reward='cost'"
            )
        episode_s = model.regret_step_s * model.mean_steps if reward == "regret" else 0.0
        if episode_s > _SLOW_EPISODE_S and not self._lean:
            warnings.warn(
                f"the regret reward solves the rest of the episode at every step, which here takes roughly "
                f"{episode_s:,.1f} s an episode. Use reward='cost', or fewer epochs",
                stacklevel=3,
            )
        given = {"split": split, "reward": reward}
        self._explicit_options = {name: word for name, word in given.items() if not isinstance(word, Default)}
        self._model, self._simulator = (
            model,
            model.make_simulator(count, str(split), str(reward) if oracle else None),
        )
        self.observation_names = model.observation_names

    @property
    def scenario(self) -> Any:
        """The constants. One that is assigned takes effect as each episode in play ends."""
        return self._model.scenario

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        if not isinstance(scenario, BaseScenario):
            raise TypeError(f"scenario must be a Scenario; got {scenario!r:.60}")
        if self._under_evaluation and scenario != self.scenario:
            raise ValueError(
                "a wrapper changes the scenario, so this policy would not play the instances that others "
                "play. Evaluate it on an environment without that wrapper"
            )
        if self._under_evaluation:
            return
        model, present = SystemModel.of(scenario), self._simulator
        if model.observation_names != self.observation_names:
            raise ValueError(
                f"that scenario has other observations ({len(model.observation_names)} numbers, not "
                f"{len(self.observation_names)}), and spaces are fixed; make another environment"
            )
        following = model.make_simulator(len(present.all_indices), present.split, present.reward)
        following.paths = {env_idx: [] for env_idx in present.paths}
        self._model = model
        self._simulator = present if isinstance(present, _Handover) else _Handover(self, present)
        self._simulator.engines.append(following)


class _Handover:
    """Stands in for :class:`Simulator` while lanes finish episodes of earlier scenarios than the last."""

    def __init__(self, face: EnvBase, present: Simulator) -> None:
        self.engines, self._face, self._homes = (
            [present],
            face,
            np.full(len(present.all_indices), present, object),
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._homes[0], name)

    def _by_engine(self, env_indices: EnvIndices) -> Iterator[tuple[Simulator, BoolArray]]:
        for engine in self.engines:
            if (own := self._homes[env_indices] == engine).any():
                yield engine, own

    @property
    def state(self) -> Any:
        state = self.engines[-1].state.copy()
        for engine, own in self._by_engine(self.all_indices):
            state[own] = engine.state[own]
        return state

    def seed(self, *arguments: Any) -> None:
        for engine in self.engines:
            engine.seed(*arguments)

    def _move(self, env_indices: EnvIndices) -> Simulator:
        last, state = self.engines[-1], self.state[env_indices]
        last.seed(env_indices, state["stream"], state["episode_index"])
        self._homes[env_indices] = last
        self.engines = [engine for engine, _ in self._by_engine(self.all_indices)]
        if len(self.engines) == 1:
            self._face._simulator = last
        return last

    def reset(self, env_indices: EnvIndices) -> None:
        if len(env_indices):
            self._move(env_indices).reset(env_indices)

    def replay(self, batch: Any) -> None:
        self._move(self.all_indices).replay(batch)

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        rewards, ended = np.empty(len(env_indices)), np.empty(len(env_indices), np.bool_)
        for engine, own in self._by_engine(env_indices):
            rewards[own], ended[own], _ = engine.step(env_indices[own], actions[own])
        return rewards, ended, int(ended.sum())

    def observe(self, env_indices: EnvIndices) -> Observations:
        rows = np.empty((len(env_indices), len(self.model.observation_names)), np.float32)
        for engine, own in self._by_engine(env_indices):
            rows[own] = engine.observe(env_indices[own])
        return rows

    def results(self, ended: BoolArray) -> Results:
        parts = [engine.results(ended & own) for engine, own in self._by_engine(self.all_indices)]
        return {
            name: np.add.reduce([part[name] for part in parts], dtype=parts[0][name].dtype)
            for name in parts[0]
        }

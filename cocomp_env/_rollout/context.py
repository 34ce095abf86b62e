"""An environment as the user set it up, and playing a policy through it on the instances of a seed."""

import pickle
from collections.abc import Callable, Generator
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array

from cocomp_base.arrays import BoolArray, Indices
from cocomp_env._model import Results, SystemModel
from cocomp_env._rollout import wrapper_effects as borrow
from cocomp_env._rollout.recorder import Deal, Dealer
from cocomp_env._wrapper_utils import ask, chain, is_remote, unwrapped_attr

#: From a batch of observations, and which of them begin an episode, to a batch of actions.
Act = Callable[[Any, BoolArray], Any]


class EnvContext:
    """What an id, a scenario or an environment says beyond its scenario.

    Attributes:
        split, reward: As the user gave them to the environment, or ``None``.
        users: The agents of a PettingZoo environment, who each observe and act alone. Otherwise none.
    """

    def __init__(self, env: Any) -> None:
        self.env, self.model = env, SystemModel.of(env)
        first, *others = (chosen or {} for chosen in unwrapped_attr(env, "_explicit_options"))
        if any(other != first for other in others):
            raise ValueError("these environments differ in their split or reward; pass one of them")
        self.split: str | None = first.get("split")
        self.reward: str | None = first.get("reward")
        self.users: list[str] = list(getattr(env, "possible_agents", ()))
        if self.users and env.unwrapped is not env:
            raise ValueError(
                "PettingZoo's wrappers are not applied; pass env.unwrapped, and do their work in the policy"
            )

    @cached_property
    def _effects(self) -> list[tuple[str, str]]:
        base = chain(self.env)[-1]
        return borrow.effects(self.env) + (
            max(ask(base, "_wrapper_effects"), key=len) if is_remote(base) else []
        )

    def wrappers(self, *effects: str) -> list[str]:
        """The names of the wrappers with these effects; by default, of all that may matter to a policy."""
        wanted = effects or (borrow.TRANSFORMS, borrow.UNFITTED, borrow.UNKNOWN)
        return [name for name, effect in self._effects if effect in wanted]

    def spaces(self) -> tuple[Any, Any]:
        """What a policy observes and does behind the wrappers."""
        if self.users:
            return self.env.observation_space(self.users[0]), self.env.action_space(self.users[0])
        if not self.wrappers():
            return self.model.spaces()
        prefix = "single_" if isinstance(self.env, VectorEnv) else ""
        return getattr(self.env, f"{prefix}observation_space"), getattr(self.env, f"{prefix}action_space")

    def play(self, act: Act, env_indices: int, *deal: Any) -> Results:
        """The outcomes of a :class:`Deal`. Row i stays one environment, which begins again when it ends.

        Without wrappers there are ``lanes`` rows, and with them as many as the user's environment has.
        Where there are ``users``, each environment has a row for each of them in turn.
        """
        dealt = Deal(*deal)
        if self.users:
            act = partial(_by_user, act, np.array([self.env._views[user] for user in self.users]))
        if not self.wrappers():
            _drive(_bare(Dealer(dealt, env_indices, None)), act, dealt)
            return dealt.results
        with borrow.borrowed(self.env, self._brought_home()) as (env, cores):
            for core in cores:
                core._simulator = Dealer(dealt, len(core._simulator.all_indices), core._simulator.reward)
                core._model, core._under_evaluation = dealt.model, True
            loop = (
                _single if isinstance(env, gym.Env) else _vector if isinstance(env, VectorEnv) else _baselines
            )
            _drive(loop(env, dealt.seed), act, dealt)
        return dealt.results

    def _brought_home(self) -> Any:
        """Copies, in this process, of environments that run in others."""
        if not is_remote(base := chain(self.env)[-1]):
            return None
        answers = ask(base, "_pickled")
        if reasons := [answer for answer in answers if isinstance(answer, str)]:
            raise ValueError(
                f"the wrappers in the worker processes cannot be copied ({reasons[0]}). Evaluate on the same "
                "wrappers in a DummyVecEnv or a SyncVectorEnv"
            )
        makers = [lambda answer=answer: pickle.loads(answer) for answer in answers]
        if isinstance(base, VectorEnv):
            return SyncVectorEnv(makers, autoreset_mode=base.metadata["autoreset_mode"])
        from stable_baselines3.common.vec_env import DummyVecEnv

        return DummyVecEnv(list(makers))


def _by_user(act: Act, views: Indices, observations: Any, starts: BoolArray) -> Any:
    users, width = views.shape
    return act(observations[:, views].reshape(-1, width), starts.repeat(users)).reshape(len(starts), -1)


# Each of these yields observations and which of them begin an episode, and is sent the actions.


def _drive(loop: Any, act: Act, deal: Deal) -> None:
    seen = next(loop)
    while deal.scored < deal.count:
        seen = loop.send(act(*seen))


def _bare(dealer: Dealer) -> Generator[tuple[Any, BoolArray], Any, None]:
    env_indices, starts = dealer.all_indices, np.ones(len(dealer.all_indices), np.bool_)
    dealer.reset(env_indices)
    while True:
        actions = yield dealer.observe(env_indices), starts
        _, starts, count = dealer.step(env_indices, dealer.model.checked_actions(actions, len(env_indices)))
        if count:
            dealer.reset(starts.nonzero()[0])


def _single(env: gym.Env[Any, Any], seed: int) -> Generator[tuple[Any, BoolArray], Any, None]:
    (observation, _), start, space = env.reset(seed=seed), True, env.observation_space
    while True:
        empty: Any = create_empty_array(space, 1)
        actions = yield concatenate(space, [observation], empty), np.array([start])
        observation, _, terminated, truncated, _ = env.step(actions[0])
        if start := bool(terminated or truncated):
            observation, _ = env.reset()


def _vector(env: VectorEnv[Any, Any, Any], seed: int) -> Generator[tuple[Any, BoolArray], Any, None]:
    mode = env.unwrapped.metadata["autoreset_mode"]
    (observations, _), starts = env.reset(seed=seed), np.ones(env.num_envs, np.bool_)
    ended = ~starts
    while True:
        observations, _, terminated, truncated, _ = env.step((yield observations, starts))
        earlier, ended = ended, np.asarray(terminated | truncated)
        starts = earlier if mode is AutoresetMode.NEXT_STEP else ended
        if mode is AutoresetMode.DISABLED and ended.any():
            observations, _ = env.reset(options={"reset_mask": ended.copy()})


def _baselines(env: Any, seed: int) -> Generator[tuple[Any, BoolArray], Any, None]:
    env.seed(seed)
    observations, starts = env.reset(), np.ones(env.num_envs, np.bool_)
    while True:
        observations, _, starts, _ = env.step((yield observations, starts))

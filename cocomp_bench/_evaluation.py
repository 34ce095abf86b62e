"""Scoring policies against the oracle, on the same unseen instances."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

import agents
import oracle
from agents._play import OUTCOME_FIELDS, play
from agents._policy import NonCausal
from agents._progress import progress_bar
from agents._rules import Random
from cocomp_bench._score import Score
from cocomp_env import Scenario
from cocomp_env._episodes import require_price
from cocomp_env._observation import spaces
from cocomp_env._scenario import ONE_SHOT, scenario_of
from cocomp_env._source import Source, check_memory, mean_epochs
from oracle import _checks
from oracle._threads import map_threads, thread_count

# Episodes are played in chunks whose size depends on the scenario alone, never on the threads.
_CHUNK_EPISODES, _CHUNK_EPOCHS = 5000, 2_000_000


def evaluate(
    policy: Any,
    env: Any = ONE_SHOT,
    *,
    episodes: int = 20_000,
    seed: int = 0,
    split: str = "test",
    transfer: bool = False,
    threads: int | None = None,
) -> Score:
    """Score one policy on an id, a scenario, or an environment's scenario. Wrappers are not applied.

    The policy is a built-in name, a method of the oracle, the path of an agent, anything with
    Stable-Baselines3's ``predict``, or a function from one observation to an action. Tune with
    ``split="validation"``. Built-in policies use all cores, and the results do not depend on ``threads``.
    """
    return compare(
        [policy], env, episodes=episodes, seed=seed, split=split, transfer=transfer, threads=threads
    )[0]


def compare(
    policies: Iterable[Any] | Mapping[str, Any],
    env: Any = ONE_SHOT,
    *,
    episodes: int = 20_000,
    seed: int = 0,
    split: str = "test",
    transfer: bool = False,
    threads: int | None = None,
) -> list[Score]:
    """:func:`evaluate` for several policies, in a list or by name, on the same instances."""
    scenario, count = scenario_of(env), _checks.integer("episodes", episodes, 2, 10**15)
    require_price(scenario)
    source, seed, threads = Source(scenario, split), _checks.integer("seed", seed, 0), thread_count(threads)
    if isinstance(policies, str | os.PathLike):
        raise TypeError(f"compare takes a list of policies; for {policies!r} alone, use evaluate")
    named = list(policies.items()) if isinstance(policies, Mapping) else [(_name(p), p) for p in policies]
    check_results_fit(count, len(named))
    players = [make_player(policy, scenario, transfer, threads) for _, policy in named]

    found = [{name: np.empty(count) for name in OUTCOME_FIELDS} for _ in players]
    oracle_cost_j, feasible, channel_gain = np.empty(count), np.empty(count, np.bool_), np.empty(count)
    size = int(np.clip(_CHUNK_EPOCHS // mean_epochs(scenario), 1, _CHUNK_EPISODES))

    def play_chunk(first: int) -> None:
        batch = source.sample(min(size, count - first), seed, first)
        best, chunk = oracle.solve_batch(batch, threads=1), slice(first, first + size)
        oracle_cost_j[chunk], feasible[chunk], channel_gain[chunk] = (
            best.cost_j,
            best.feasible,
            batch.channel_gain,
        )
        for player, arrays in zip(players, found, strict=True):
            if isinstance(player, NonCausal):
                outcomes = vars(oracle.solve_batch(batch, player.method, threads=1))
            else:
                own = Random(scenario, (seed, first)) if isinstance(player, Random) else player
                outcomes = play(own, source, batch, seed, first)
            for name, values in arrays.items():
                values[chunk] = outcomes[name]
        advance(len(batch))

    # A user's own policy may keep state, so it is called from one thread, in order.
    ours = all(type(player).__module__.startswith("agents.") for player in players)
    with progress_bar(f"Playing {count:,} episodes", count) as advance:
        map_threads(play_chunk, range(0, count, size), threads if ours else 1)
    shared = {"oracle_cost_j": oracle_cost_j, "oracle_feasible": feasible, "channel_gain": channel_gain}
    return [
        Score(str(name), not isinstance(player, NonCausal), scenario, seed, split, **arrays, **shared)  # type: ignore[arg-type]
        for (name, _), player, arrays in zip(named, players, found, strict=True)
    ]


def check_results_fit(episodes: int, policies: int) -> None:
    check_memory(episodes * (17 + 24 * policies), f"the results of {episodes:,} episodes", "ask for fewer")


def _name(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return (
        policy.method if isinstance(policy, NonCausal) else getattr(policy, "__name__", type(policy).__name__)
    )


def make_player(policy: Any, scenario: Scenario, transfer: bool, threads: int) -> Any:
    """What plays for a policy as the user gave it, once it is known to fit the scenario."""
    if isinstance(policy, str) and policy in oracle.METHODS:
        return agents.non_causal(policy)
    if isinstance(policy, str) and policy == "causal-optimal":
        return agents.CausalOptimum(scenario, threads=threads)
    if isinstance(policy, str | os.PathLike):
        return agents.load(policy, scenario, transfer=transfer)
    if isinstance(policy, agents.Policy) and policy.scenario != scenario and not transfer:
        raise ValueError(
            "this policy was made for another scenario, and would read observations by its constants. Pass "
            "policy.scenario as env, load the policy for this one, or set transfer=True"
        )
    if not (isinstance(policy, NonCausal) or hasattr(policy, "predict") or callable(policy)):
        raise TypeError(
            f"a policy is a name, a path, a function or an object with predict; got {policy!r:.60}"
        )
    shape, theirs = (
        spaces(scenario)[0].shape,
        getattr(getattr(policy, "observation_space", None), "shape", None),
    )
    if theirs not in (None, shape):
        raise ValueError(
            f"the model observes shape {theirs}, but this scenario gives {shape}; check lookahead_s"
        )
    return policy

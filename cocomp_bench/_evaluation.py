"""Scoring policies against the oracle, on the same unseen instances."""

import dataclasses
import os
import shlex
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from agents._internal import Sample, resolve_policy, rollout, trained_on
from cocomp_base import checks
from cocomp_base.plugins import Plugin, wrap_user_errors
from cocomp_base.progress import log, progress_bar, quietly
from cocomp_base.threads import map_threads, thread_count
from cocomp_bench._score import PERTURBED, Score
from cocomp_env._internal import DEFAULT_ID, EnvContext, SystemModel

Arrays = dict[str, Any]
# Episodes are played in chunks whose size depends on the scenario alone, never on the threads.
_CHUNK_EPISODES, _CHUNK_EPOCHS = 5000, 2_000_000
_PROBE_EPISODES = 500


def evaluate(
    policy: Any,
    env: Any = None,
    *,
    episodes: int = 20_000,
    seed: int = 0,
    split: str | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> Score:
    """Score one policy on an id, a scenario or an environment; by default, on ``CoComp/OneShot-v0``.

    The policy is a built-in name, a method of the oracle, the path of an agent, ``"file.py:name"``,
    anything with Stable-Baselines3's ``predict``, or a function from one observation to an action. A
    user's ``predict`` plays behind the wrappers of ``env``, and a pair ``(policy, its_env)`` behind its own.
    The path of a Stable-Baselines3 ``.zip`` needs ``unpickle``.

    The ``split`` is the one that the environment was given, or else ``"test"``; tune on ``"validation"``.
    Built-in policies use all cores, and the results do not depend on ``threads``.
    """
    options: dict[str, Any] = {"split": split, "transfer": transfer, "unpickle": unpickle, "threads": threads}
    return compare([policy], env, episodes=episodes, seed=seed, **options)[0]


def compare(
    policies: Iterable[Any] | Mapping[str, Any],
    env: Any = None,
    *,
    episodes: int = 20_000,
    seed: int = 0,
    split: str | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> list[Score]:
    """:func:`evaluate` for several policies, in a list or by name, on the same instances."""
    count, seed = checks.integer("episodes", episodes, 2, 10**15), checks.integer("seed", seed, 0)
    if isinstance(policies, str | os.PathLike):
        raise TypeError(f"compare takes a list of policies; for {policies!r} alone, use evaluate")
    named = list(policies.items()) if isinstance(policies, Mapping) else [(name_of(p), p) for p in policies]
    check_results_fit(count, len(named))
    setup = EnvContext(default_env([policy for _, policy in named], transfer) if env is None else env)
    model, threads = setup.model, thread_count(threads)
    model.check(split or setup.split or "test")
    players = [
        resolve_policy(str(name), policy, setup, transfer=transfer, unpickle=unpickle, threads=threads)
        for name, policy in named
    ]
    if split is None:
        split = _chosen_split([setup, *(player.setup for player in players if _is_own(player))])

    def scores(played: SystemModel, split: str, count: int) -> list[Score]:
        found, shared = _play_all(players, played, split, seed, count, threads)
        return [
            Score(str(name), not hasattr(player, "method"), model.scenario, seed, split, **arrays, **shared)
            for (name, _), player, arrays in zip(named, players, found, strict=True)
        ]

    # These come first, so that a policy which learns as it plays has met none of them.
    scored = scores(model, split, count)
    with quietly():
        probes = {key: scores(*probe) for key, probe in _probes(model, split, count).items()}
    return [
        dataclasses.replace(score, _probes={key: found[i] for key, found in probes.items()})
        for i, score in enumerate(scored)
    ]


def _probes(model: SystemModel, split: str, count: int) -> dict[str, tuple[SystemModel, str, int]]:
    """What else is played to learn how far a mean on a log can be trusted. None of it enters the mean."""
    if model.trace_splits is None:
        return {}
    perturbed, each = model.perturbed(), min(count, _PROBE_EPISODES)
    probes = {} if perturbed is None else {PERTURBED: (perturbed, split, min(count, 2 * _PROBE_EPISODES))}
    # The test stretch is left unplayed while a user tunes on another.
    for other, fifths in {"train": 3, "validation": 1}.items():
        if other != split:
            with suppress(ValueError):  # its gaps leave no room for an episode
                model.check(other)
                probes[other] = model, other, each * fifths
    return probes


def _is_own(player: Any) -> bool:
    return hasattr(player, "setup")


def _play_all(
    players: list[Any], model: SystemModel, split: str, seed: int, count: int, threads: int
) -> tuple[list[Arrays], Arrays]:
    """Each player's outcomes, and what all share."""
    found = [{name: np.empty(count) for name in model.outcomes} for _ in players]
    oracle_cost_j, feasible, channel_gain = np.empty(count), np.empty(count, np.bool_), np.empty(count)
    size = int(np.clip(_CHUNK_EPOCHS // model.work_per_instance, 1, _CHUNK_EPISODES))

    def play_chunk(first: int) -> None:
        sample = Sample.of(model, split, seed, min(size, count - first), first)
        best, chunk = model.solve(sample.batch), slice(first, first + size)
        oracle_cost_j[chunk], feasible[chunk] = best["cost_j"], best["feasible"]
        channel_gain[chunk] = best["channel_gain"]
        for player, arrays in zip(players, found, strict=True):
            if not _is_own(player):
                outcomes = rollout(player, sample)
                for name, values in arrays.items():
                    values[chunk] = outcomes[name]
        advance(len(sample.batch))

    with progress_bar(f"Playing {count:,} episodes", count * (1 + sum(map(_is_own, players)))) as advance:
        # A user's policy may keep state, so it plays in one pass on this thread; first, to fail soon.
        for player, arrays in zip(players, found, strict=True):
            if _is_own(player):
                arrays.update(player.play(model, split, seed, 0, count, None, advance))
        map_threads(play_chunk, range(0, count, size), threads)
    return found, {"oracle_cost_j": oracle_cost_j, "oracle_feasible": feasible, "channel_gain": channel_gain}


def _chosen_split(setups: list[EnvContext]) -> str:
    chosen = sorted({setup.split for setup in setups if setup.split})
    if len(chosen) > 1:
        raise ValueError(
            f"these environments were given the splits {' and '.join(chosen)}, and all policies play the "
            "same instances; choose one with --split (in Python, split=)"
        )
    return chosen[0] if chosen else "test"


def default_env(policies: list[Any], transfer: bool) -> Any:
    """What is played if nothing is named: the default id, unless a policy needs its own scenario."""
    usual = EnvContext(DEFAULT_ID)
    for policy in policies:
        plugin = Plugin.parse(policy)
        if isinstance(pair := plugin.load() if plugin else policy, tuple) and len(pair) == 2:
            with wrap_user_errors(plugin.text) if plugin else nullcontext():
                return SystemModel.of(pair[1]).scenario
        if (own := trained_on(policy)) in (None, usual.model.scenario):
            continue
        try:
            with quietly():
                resolve_policy(name_of(policy), policy, usual, transfer=transfer)
        except ValueError:
            log.info("No scenario is given, so the one of %s is played.", name_of(policy))
            return own
        if isinstance(policy, str | os.PathLike):
            log.warning(
                "No scenario is given, so %s is played. For the run's own, add --scenario %s",
                DEFAULT_ID,
                shlex.quote(os.fspath(policy)),
            )
    return DEFAULT_ID


def check_results_fit(episodes: int, policies: int) -> None:
    checks.check_memory(
        episodes * (17 + 24 * policies), f"the results of {episodes:,} episodes", "ask for fewer"
    )


def name_of(policy: Any) -> str:
    if isinstance(policy, tuple) and policy:
        return name_of(policy[0])
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)

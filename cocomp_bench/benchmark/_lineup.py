"""Who plays a scenario, and how each one's cost divides."""

import os
from collections.abc import Mapping
from typing import Any

import agents
import oracle
from agents._internal import PRETRAINED, resolve_policy
from cocomp_base.statistics import mean_interval
from cocomp_bench._score import Score
from cocomp_bench.benchmark import _suite
from cocomp_bench.benchmark._tailor import TAILORED
from cocomp_env._internal import BaseScenario, EnvContext, SystemModel

OPTIMUM = "causal-optimal"
BUILT_IN = (
    OPTIMUM,
    "pathwise",
    "ppo-regret",
    "ppo",
    "mpc",
    "constant-rate",
    "all-out",
    "all-offload",
    "all-local",
    "random",
    *oracle.METHODS[1:],
)
# Names that a user's policy may not take.
_RESERVED = {*BUILT_IN, TAILORED} - {"pathwise", "all-offload", "all-local"}
# The oracle plays too, to show how its own cost divides.
ON_NETWORKS = ("optimal", "pathwise", "ppo-regret", "mpc", "lyapunov", "all-offload", "all-local", "random")


def own_players(
    policies: Mapping[str, Any], setups: Mapping[str, EnvContext], **options: Any
) -> dict[str, tuple[dict[str, Any], list[str]]]:
    """For each scenario, the user's policies that fit it and why the others do not. Each must fit one."""
    found: dict[str, tuple[dict[str, Any], list[str]]] = {title: ({}, []) for title in setups}
    for name, policy in policies.items():
        # A user's own "lyapunov", say, plays in place of ours.
        if name in _RESERVED or (isinstance(policy, str) and name == policy in agents.POLICIES):
            raise ValueError(
                f"{name} is built in, and always plays; name only your own, a folder as ./{name}"
            )
        errors = []
        for title, setup in setups.items():
            try:
                found[title][0][name] = resolve_policy(name, policy, setup, **options)
            except ValueError as error:
                errors.append(error)
                found[title][1].append(f"{name} is left out: {error}.")
        if len(errors) == len(setups):
            raise errors[0]
    return found


def built_in_players(scenario: BaseScenario, threads: int) -> tuple[dict[str, Any], list[str]]:
    """The built-in policies that are defined for a scenario, and notes on those that are not at home."""
    players, notes = {}, []
    for name in ON_NETWORKS if _suite.suite_of(scenario) is _suite.NETWORK else BUILT_IN:
        try:
            players[name] = player = resolve_policy(
                name, name, EnvContext(scenario), transfer=name in PRETRAINED, threads=threads
            )
        except ValueError as error:
            notes.append(f"{name} is left out: {error}.")
            continue
        if (
            isinstance(player, agents.Agent)
            and SystemModel.stored(player.description["scenario"]).scenario != scenario
        ):
            notes.append(f"{name} was trained on other constants than these.")
    return players, notes


def named(policies: Any) -> dict[str, Any]:
    """A user's policies by name; paths name themselves."""
    if isinstance(policies, Mapping):
        return {str(name): policy for name, policy in policies.items()}
    if isinstance(policies, str) or not all(isinstance(path, str | os.PathLike) for path in policies):
        raise TypeError("policies must be a list of agents' folders, or a dict from names to policies")
    return {os.fspath(path): path for path in policies}


def doubt(player: Any, optimum: Score, scores: list[Score]) -> str | None:
    """Why the causal optimum's regret may lie well above the price of causality, if it may."""
    rounding_j = 1e-6 * float(optimum.oracle_cost_j.mean())
    for score in scores:
        if score.causal and mean_interval(score.cost_j - optimum.cost_j)[1] < -rounding_j:
            return f"{score.policy} costs less than {OPTIMUM}"
    return player.doubt


def split_cost(score: Score, optimum: Score | None) -> dict[str, Any]:
    """A score's summary, with its regret divided into the price of causality and its own shortfall.

    Intervals are paired. A non-causal design pays no such price. It takes a causal optimum to divide.
    """
    row = score.summary()
    parts = dict.fromkeys(
        ("causality_j", "causality_ci_j", "shortfall_j", "shortfall_ci_j", "ratio", "ratio_ci")
    )
    if not score.causal:
        parts |= {"causality_j": 0.0, "causality_ci_j": [0.0, 0.0]}
        parts |= {"shortfall_j": row["mean_regret_j"], "shortfall_ci_j": row["regret_ci_j"]}
    elif optimum is not None:
        shortfall_j, price_j = score.cost_j - optimum.cost_j, optimum.mean_regret_j
        parts |= {"causality_j": price_j, "causality_ci_j": list(optimum.regret_ci_j)}
        parts |= {
            "shortfall_j": float(shortfall_j.mean()),
            "shortfall_ci_j": list(mean_interval(shortfall_j)),
        }
        if optimum.regret_ci_j[0] > 0:
            # The delta method for a ratio of paired means.
            ratio = score.mean_regret_j / price_j
            parts["ratio"] = ratio
            parts["ratio_ci"] = list(
                mean_interval(ratio + (score.regret_j - ratio * optimum.regret_j) / price_j)
            )
    return row | parts

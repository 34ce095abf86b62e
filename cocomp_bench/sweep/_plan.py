"""Turning a sweep into cells, each checked and named by a hash before any runs."""

import dataclasses
import hashlib
import json
from typing import Any

import agents
import oracle
from agents._internal import PRETRAINED, check_training, resolve_policy, weights_digest, why_unsupported
from cocomp_base import checks
from cocomp_base.plugins import Plugin
from cocomp_bench._evaluation import check_results_fit
from cocomp_bench.sweep._cell import Cell, OwnTraining, Player, ToTrain, resolved
from cocomp_bench.sweep._file import Case, Sweep, about, beside
from cocomp_bench.sweep._luggage import Luggage, pack, pack_archive
from cocomp_bench.sweep._software import Software
from cocomp_env._internal import BaseScenario, EnvContext, SystemModel


def plan(sweep: Sweep, software: Software) -> list[Cell]:
    """The cells in the file's order: by scenario, then policy, then seed."""
    with about(sweep.path):
        check_results_fit(sweep.episodes, 1)
        plugins = {training.function for training in sweep.trainings if training.function}
        functions = {plugin: pack(plugin, lambda: None) for plugin in plugins}
        cells = [cell for case in sweep.cases for cell in _cells(sweep, case, functions, software)]
        if sweep.transfer and not any(
            isinstance(cell.player, agents.Agent | Luggage | OwnTraining) for cell in cells
        ):
            raise ValueError("transfer has no effect without a saved agent among the policies; leave it out")
    return cells


def _cells(sweep: Sweep, case: Case, functions: dict[Plugin, Luggage], software: Software) -> list[Cell]:
    players: dict[str, Player] = {}
    with about(f"scenario {case.label}"):
        SystemModel.of(case.scenario).check(sweep.split)
        for name in sweep.policies:
            if name not in case.skip:
                players[name] = _player(name, case.scenario, sweep)
        for training in sweep.trainings:
            if training.name in case.skip:
                continue
            if isinstance(training.settings, dict):
                assert training.function, "only the user's own settings are a table"
                players[training.label] = OwnTraining(functions[training.function], training.settings)
            else:
                with about(f"training {training.label}"):
                    check_training(case.scenario, training.settings)
                players[training.label] = resolved(training.settings, case.scenario)
    cells, scenario_digest = [], SystemModel.of(case.scenario).digest
    for label, player in players.items():
        recipe = _hash(software, scenario_digest, _identity(player))
        for seed in sweep.seeds:
            key = _hash(recipe, seed, sweep.episodes, sweep.split)
            agent_key = _hash(recipe, seed) if isinstance(player, ToTrain | OwnTraining) else None
            cells.append(
                Cell(
                    key,
                    case.label,
                    label,
                    case.scenario,
                    player,
                    seed,
                    sweep.episodes,
                    sweep.split,
                    agent_key,
                    sweep.transfer,
                    sweep.unpickle,
                )
            )
    return cells


def _player(name: str, scenario: BaseScenario, sweep: Sweep) -> Player:
    """A name that any worker knows, or what is read here because workers cannot see its files."""
    if reason := why_unsupported(name, scenario):
        raise ValueError(f'{name} is not defined here: {reason}. Add skip = ["{name}"] to the scenario')
    known = (*agents.POLICIES, *oracle.METHODS)
    if name in known and name not in PRETRAINED:
        return name
    path = beside(sweep.path.parent, name)

    def make(policy: Any) -> None:
        resolve_policy(name, policy, EnvContext(scenario), transfer=sweep.transfer, unpickle=sweep.unpickle)

    if plugin := Plugin.parse(name, sweep.path.parent):
        return pack(plugin, lambda: make(plugin))
    if path.suffix == ".zip" and not path.is_dir():
        make(path)
        return pack_archive(path)
    if name not in known and path.stem == name and not path.exists():
        checks.choice("policy", name, (*known, "the path of a trained agent"))
    agent = agents.load(name if name in PRETRAINED else path, scenario, transfer=sweep.transfer)
    assert isinstance(agent, agents.Agent)
    return agent


def _identity(player: Player) -> Any:
    if isinstance(player, agents.Agent):
        return {"weights": weights_digest(player)}
    if isinstance(player, Luggage):
        return {"files": player.digest}
    if isinstance(player, OwnTraining):
        return {"function": player.function.digest, "settings": player.settings}
    return player if isinstance(player, str) else dataclasses.asdict(player)


def _hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]

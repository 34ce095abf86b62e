"""Turning a sweep into cells. Each is checked and named by a hash before any runs."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import agents
import oracle
from agents._internal import (
    PRETRAINED,
    check_training,
    is_built_in,
    resolve_policy,
    weights_digest,
    why_unsupported,
)
from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_base.plugins import Plugin
from cocomp_bench._evaluation import check_results_fit
from cocomp_bench._latency import check_tasks_fit
from cocomp_bench.sweep._bundle import make_bundle
from cocomp_bench.sweep._cell import Cell, CellPolicy, UserCode
from cocomp_bench.sweep._file import ScenarioVariant, Sweep, Training, in_sweep, resolve_path
from cocomp_bench.sweep._software import Software
from cocomp_env._internal import BaseScenario, EnvContext, SystemModel

#: A cell's policy, with the user's plug-ins and other files that it needs.
Needs = tuple[CellPolicy, tuple[Plugin, ...], tuple[Path, ...]]


def plan(sweep: Sweep, software: Software) -> list[Cell]:
    """The cells in the file's order: by scenario, then policy, then seed."""
    with in_sweep(sweep.path):
        check_results_fit(max(variant.episodes for variant in sweep.scenarios), 1)
        planner = _Planner(sweep, software)
        cells = [cell for variant in sweep.scenarios for cell in planner.cells(variant)]
        if sweep.transfer and not any(isinstance(cell.policy, agents.Agent | UserCode) for cell in cells):
            raise InputError("transfer has no effect without a saved agent among the policies; leave it out")
        if sweep.input_files and not any(cell.bundle for cell in cells):
            raise InputError(
                "input_files has no effect, since this sweep runs none of your code; leave it out"
            )
    return cells


class _Planner:
    def __init__(self, sweep: Sweep, software: Software) -> None:
        self._sweep, self._software, self._folder = sweep, software, sweep.path.parent
        self._bundle = cache(partial(make_bundle, sweep.path))  # many cells share the same files

    def cells(self, variant: ScenarioVariant) -> Iterator[Cell]:
        sweep, scenario = self._sweep, variant.scenario
        with in_sweep(f"scenario {variant.label}"):
            model = SystemModel.of(scenario)
            model.check(sweep.split)
            if sweep.task_deadline_s:
                check_tasks_fit(model, variant.episodes, 1)
            own_model = Plugin.parse(variant.env_id)
            sampler = None if own_model else Plugin.parse(scenario.to_dict().get("sampler"))
            digest = model.digest
            policies = {
                name: self._policy(name, scenario) for name in sweep.policies if name not in variant.skip
            }
            for training in sweep.trainings:
                if training.name not in variant.skip:
                    policies[training.label] = self._training(training, scenario)
        tasks = [sweep.task_deadline_s] if sweep.task_deadline_s else []
        for label, (policy, plugins, files) in policies.items():
            plugins += tuple(filter(None, (sampler, own_model)))
            bundle = self._bundle(plugins, files + sweep.input_files) if plugins or files else None
            recipe = _hash(self._software, digest, _identity(policy), bundle and bundle.digest)
            for seed in sweep.seeds:
                yield Cell(
                    key=_hash(recipe, seed, variant.episodes, sweep.split, *tasks),
                    scenario_label=variant.label,
                    policy_label=label,
                    scenario=scenario,
                    policy=policy,
                    seed=seed,
                    episodes=variant.episodes,
                    split=sweep.split,
                    agent_key=None if label in sweep.policies else _hash(recipe, seed),
                    task_deadline_s=sweep.task_deadline_s,
                    transfer=sweep.transfer,
                    unpickle=sweep.unpickle,
                    bundle=bundle,
                    sampler=sampler and _user_code(sampler),
                    model=own_model and _user_code(own_model),
                )

    def _policy(self, name: str, scenario: BaseScenario) -> Needs:
        """Built-in policies are sent by name. Files are read here, since workers may not see them."""
        if reason := why_unsupported(name, scenario):
            raise InputError(f'{name} is not defined here: {reason}. Add skip = ["{name}"] to the scenario')
        if is_built_in(name) and name not in PRETRAINED:
            return name, (), ()
        if plugin := Plugin.parse(name, self._folder):
            return _user_code(plugin), (plugin,), ()
        path, transfer = resolve_path(self._folder, name), self._sweep.transfer
        if path.suffix == ".zip" and not path.is_dir():
            resolve_policy(name, path, EnvContext(scenario), transfer=transfer, unpickle=self._sweep.unpickle)
            return UserCode(name, path.resolve().as_posix()), (), (path,)
        if name not in PRETRAINED and path.stem == name and not path.exists():
            checks.choice("policy", name, (*agents.POLICIES, *oracle.METHODS, "the path of a trained agent"))
        agent = agents.load(name if name in PRETRAINED else path, scenario, transfer=transfer)
        assert isinstance(agent, agents.Agent)
        return agent, (), ()

    def _training(self, training: Training, scenario: BaseScenario) -> Needs:
        if isinstance(training.trainer, Plugin):
            code = dataclasses.replace(_user_code(training.trainer), settings=training.keys)
            return code, (training.trainer,), training.input_files
        with in_sweep(f"training {training.label}"):
            check_training(scenario, training.trainer)
        return training.trainer.resolved(scenario), (), ()


def _user_code(plugin: Plugin) -> UserCode:
    if plugin.file and Path(plugin.module).expanduser().is_absolute():
        return UserCode(plugin.text, plugin.file.as_posix() + plugin.text.removeprefix(plugin.module))
    return UserCode(plugin.text)


def _identity(policy: CellPolicy) -> object:
    """What decides a policy's behaviour, apart from the user's files."""
    if isinstance(policy, agents.Agent):
        return [weights_digest(policy), policy.description.get("outputs")]
    if isinstance(policy, UserCode):
        return {"settings": policy.settings, "archive": policy.name if policy.name.endswith(".zip") else None}
    return policy if isinstance(policy, str) else dataclasses.asdict(policy)


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]

"""Turning a sweep into cells. Each is checked and named by a hash before any runs."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from functools import cache, partial, reduce
from operator import add
from pathlib import Path

import agents
import oracle
from agents._internal import PRETRAINED, check_training, resolve_policy, weights_digest, why_unsupported
from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_base.plugins import Plugin
from cocomp_bench._evaluation import check_results_fit
from cocomp_bench.sweep._bundle import Bundle, bundle_files, bundle_plugin
from cocomp_bench.sweep._cell import Cell, CellPolicy, UserCode
from cocomp_bench.sweep._file import ScenarioVariant, Sweep, Training, error_context, resolve_path
from cocomp_bench.sweep._software import Software
from cocomp_env._internal import BaseScenario, EnvContext, SystemModel

#: A cell's policy, with the user's files that it needs.
Bundled = tuple[CellPolicy, list[Bundle]]


def plan(sweep: Sweep, software: Software) -> list[Cell]:
    """The cells in the file's order: by scenario, then policy, then seed."""
    with error_context(sweep.path):
        check_results_fit(sweep.episodes, 1)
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
        # Many cells share these files, so each is read once.
        self._bundle_function = cache(bundle_plugin)
        self._bundle_files = cache(partial(bundle_files, self._folder))

    def cells(self, variant: ScenarioVariant) -> Iterator[Cell]:
        sweep, scenario = self._sweep, variant.scenario
        with error_context(f"scenario {variant.label}"):
            model = SystemModel.of(scenario)
            model.check(sweep.split)
            sampler, sampler_bundles = self._sampler(scenario)
            digest = model.digest
            policies = {
                name: self._policy(name, scenario) for name in sweep.policies if name not in variant.skip
            }
            for training in sweep.trainings:
                if training.name not in variant.skip:
                    policies[training.label] = self._training(training, scenario)
        for label, (policy, bundles) in policies.items():
            bundles = bundles + sampler_bundles
            bundle = reduce(add, bundles, self._bundle_files(sweep.input_files)) if bundles else None
            recipe = _hash(self._software, digest, _identity(policy), bundle and bundle.digest)
            for seed in sweep.seeds:
                yield Cell(
                    key=_hash(recipe, seed, sweep.episodes, sweep.split),
                    scenario_label=variant.label,
                    policy_label=label,
                    scenario=scenario,
                    policy=policy,
                    seed=seed,
                    episodes=sweep.episodes,
                    split=sweep.split,
                    agent_key=None if label in sweep.policies else _hash(recipe, seed),
                    transfer=sweep.transfer,
                    unpickle=sweep.unpickle,
                    bundle=bundle,
                    sampler=sampler,
                )

    def _sampler(self, scenario: BaseScenario) -> tuple[UserCode | None, list[Bundle]]:
        if (plugin := Plugin.parse(scenario.to_dict().get("sampler"))) is None:
            return None, []

        def sample() -> None:
            """Show which files the sampler reads, which may differ between the splits."""
            reloaded = scenario.replace(sampler=plugin.text)
            for split in ("train", "validation", self._sweep.split):
                reloaded.sample(2, 0, split=split)
            hash(scenario)  # this samples too, so it needs the sampler's folder on the import path

        return _user_code(plugin), [bundle_plugin(plugin, sample)]

    def _policy(self, name: str, scenario: BaseScenario) -> Bundled:
        """Built-in policies are sent by name. Files are read here, since workers may not see them."""
        if reason := why_unsupported(name, scenario):
            raise InputError(f'{name} is not defined here: {reason}. Add skip = ["{name}"] to the scenario')
        known = (*agents.POLICIES, *oracle.METHODS)
        if name in known and name not in PRETRAINED:
            return name, []
        path, transfer = resolve_path(self._folder, name), self._sweep.transfer

        def make(policy: Plugin | Path) -> None:
            resolve_policy(
                name, policy, EnvContext(scenario), transfer=transfer, unpickle=self._sweep.unpickle
            )

        if plugin := Plugin.parse(name, self._folder):
            return _user_code(plugin), [bundle_plugin(plugin, partial(make, plugin))]
        if path.suffix == ".zip" and not path.is_dir():
            make(path)
            return UserCode(name, path.resolve().as_posix()), [self._bundle_files((path,))]
        if name not in known and path.stem == name and not path.exists():
            checks.choice("policy", name, (*known, "the path of a trained agent"))
        agent = agents.load(name if name in PRETRAINED else path, scenario, transfer=transfer)
        assert isinstance(agent, agents.Agent)
        return agent, []

    def _training(self, training: Training, scenario: BaseScenario) -> Bundled:
        if isinstance(training.trainer, Plugin):
            code = dataclasses.replace(_user_code(training.trainer), settings=training.keys)
            return code, [self._bundle_function(training.trainer), self._bundle_files(training.input_files)]
        with error_context(f"training {training.label}"):
            check_training(scenario, training.trainer)
        return training.trainer.resolved(scenario), []


def _user_code(plugin: Plugin) -> UserCode:
    if plugin.file and Path(plugin.module).expanduser().is_absolute():
        return UserCode(plugin.text, plugin.file.as_posix() + plugin.text.removeprefix(plugin.module))
    return UserCode(plugin.text)


def _identity(policy: CellPolicy) -> object:
    """What decides a policy's behaviour, apart from the user's files."""
    if isinstance(policy, agents.Agent):
        return [weights_digest(policy), policy.description.get("outputs")]
    if isinstance(policy, UserCode):
        return {"settings": policy.settings}
    return policy if isinstance(policy, str) else dataclasses.asdict(policy)


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]

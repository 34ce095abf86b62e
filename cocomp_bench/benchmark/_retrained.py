"""A pathwise agent for each point of a study, trained once and kept in the cache."""

import dataclasses
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import agents
from agents._internal import weights_digest
from cocomp_base.cache import cache_folder, entry
from cocomp_base.errors import CocompError
from cocomp_base.progress import progress_bar, quietly
from cocomp_env._internal import BaseScenario, SystemModel

RETRAINED = "pathwise-tailored"
# Long episodes get more steps, since the same steps give them fewer updates.
STEPS, MORE_STEPS, LONG_EPISODE_STEPS = 1_000_000, 2_000_000, 20
AgentOrReason = agents.Policy | str


def _settings(scenario: BaseScenario) -> agents.PathwiseSettings:
    steps = MORE_STEPS if SystemModel.of(scenario).mean_steps > LONG_EPISODE_STEPS else STEPS
    return agents.PathwiseSettings(steps=steps, validation_episodes=2)


def _cache_entry(scenario: BaseScenario) -> Path | None:
    """The path under which the agent for a scenario is cached, if it can be."""
    model, settings = SystemModel.of(scenario), _settings(scenario)
    if not model.has_distribution:  # no key could cover all that a user's sampler depends on
        return None
    # The key includes the weights after two tiny updates, so any change to the trainer or model alters it.
    probe = agents.train(scenario, dataclasses.replace(settings, steps=int(9 * model.mean_steps), n_envs=8))
    return entry(cache_folder("agents"), "tailored", model.digest, settings, weights_digest(probe))


def _trained(scenario: BaseScenario, settings: agents.PathwiseSettings, path: Path | None) -> AgentOrReason:
    try:
        with quietly():
            agent = agents.train(scenario, settings)
    except ArithmeticError as error:
        return str(error)
    if path is not None:
        with suppress(OSError):
            agent.save(path, overwrite=True)
    return agent


def retrained(scenarios: Iterable[BaseScenario], threads: int) -> dict[BaseScenario, AgentOrReason]:
    found: dict[BaseScenario, AgentOrReason] = {}
    missing = {}
    with quietly():
        for scenario in dict.fromkeys(scenarios):
            try:
                path = _cache_entry(scenario)
            except CocompError as error:  # a user's constants may be past a limit
                found[scenario] = str(error)
                continue
            with suppress(ValueError, OSError):  # it is absent or damaged
                if path is not None:
                    found[scenario] = agents.load(path, scenario, transfer=True)
            if scenario not in found:
                missing[scenario] = path
    if missing:
        from joblib import Parallel, delayed

        # Processes, since the trainer's many small steps hold the interpreter's lock.
        workers = Parallel(min(threads, len(missing)), batch_size=1, return_as="generator")
        jobs = (delayed(_trained)(each, _settings(each), path) for each, path in missing.items())
        with progress_bar(f"Training {len(missing)} agents for the studies, once", len(missing)) as advance:
            for scenario, agent in zip(missing, workers(jobs), strict=True):
                found[scenario] = agent
                advance(1)
    return found

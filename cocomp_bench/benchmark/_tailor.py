"""A pathwise agent for each point of a study, trained once and kept in the cache."""

import dataclasses
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from joblib import Parallel, delayed

import agents
from agents._internal import weights_digest
from cocomp_base.cache import cache_folder, entry
from cocomp_base.progress import progress_bar, quietly
from cocomp_env._internal import BaseScenario, SystemModel

TAILORED = "pathwise-tailored"
# Long episodes get more steps, since they make fewer updates of them.
STEPS, MORE_STEPS, LONG_EPISODE_STEPS = 1_000_000, 2_000_000, 20
#: An agent, or the reason why there is none.
Found = agents.Policy | str


def _settings(scenario: BaseScenario) -> agents.PathwiseSettings:
    steps = MORE_STEPS if SystemModel.of(scenario).mean_steps > LONG_EPISODE_STEPS else STEPS
    return agents.PathwiseSettings(steps=steps, validation_episodes=2)


def _place(scenario: BaseScenario) -> Path | None:
    """Two tiny updates sign the entry, so it goes stale with any change to the trainer or the environment."""
    model, settings = SystemModel.of(scenario), _settings(scenario)
    probe = agents.train(scenario, dataclasses.replace(settings, steps=int(9 * model.mean_steps), n_envs=8))
    return entry(cache_folder("agents"), "tailored", model.digest, settings, weights_digest(probe))


def _trained(scenario: BaseScenario, settings: agents.PathwiseSettings, place: Path | None) -> Found:
    try:
        with quietly():
            agent = agents.train(scenario, settings)
    except ArithmeticError as error:
        return str(error)
    if place is not None:
        with suppress(OSError):
            agent.save(place, overwrite=True)
    return agent


def tailored(scenarios: Iterable[BaseScenario], threads: int) -> dict[BaseScenario, Found]:
    found: dict[BaseScenario, Found] = {}
    missing = {}
    with quietly():
        for scenario in dict.fromkeys(scenarios):
            try:
                place = _place(scenario)
            except (ValueError, ArithmeticError) as error:  # a user's constants may be past a limit
                found[scenario] = str(error)
                continue
            with suppress(ValueError, OSError):  # it is absent or damaged
                if place is not None:
                    found[scenario] = agents.load(place, scenario, transfer=True)
            if scenario not in found:
                missing[scenario] = place
    if missing:
        # Processes, since the trainer's many small steps hold the interpreter's lock.
        workers = Parallel(min(threads, len(missing)), batch_size=1, return_as="generator")
        jobs = (delayed(_trained)(each, _settings(each), place) for each, place in missing.items())
        with progress_bar(f"Training {len(missing)} agents for the studies, once", len(missing)) as advance:
            for scenario, agent in zip(missing, workers(jobs), strict=True):
                found[scenario] = agent
                advance(1)
    return found

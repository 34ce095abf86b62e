"""Preparing the simulators that both algorithms train in."""

from collections.abc import Sequence

import numpy as np

from cocomp_env._internal import Simulator, SystemModel


def allocate_envs(models: Sequence[SystemModel], total: int) -> list[int]:
    """Divide environments among a mixture's scenarios, so that each has about equally many action entries."""
    weights = np.cumsum([0.0, *(1 / model.action_size for model in models)])
    return (1 + np.diff(np.round((total - len(models)) * weights / weights[-1]))).astype(int).tolist()


def stagger(simulator: Simulator, generator: np.random.Generator, group_size: int = 1) -> None:
    """Advance new episodes by different numbers of steps, so that a batch covers all times of an episode.

    Each ``group_size`` consecutive sub-environments advance equally far.
    """
    model, env_indices = SystemModel.of(simulator.model), simulator.all_indices
    groups = env_indices // group_size
    targets = np.floor((groups + generator.random()) * model.mean_steps / (groups[-1] + 1))
    for step in range(int(targets[-1])):
        behind = env_indices[targets > step]
        outputs = np.zeros((len(behind), model.action_size))
        _, ended, count = simulator.step(behind, model.scale_actions(simulator.observe(behind), outputs))
        if count:
            simulator.reset(behind[ended])

"""The mean values that the link's planners assume."""

import math
from typing import NamedTuple

import numpy as np

from cocomp_env._internal import LinkModel

_EPISODES, _SEED = 300, 1


class LinkMeans(NamedTuple):
    """The helper's mean periods and availability, the rate of later arrivals, and the steps of an episode."""

    idle_s: float
    busy_s: float
    availability: float
    arrival_bps: float
    steps: float

    @classmethod
    def of(cls, model: LinkModel) -> "LinkMeans":
        """From the scenario's keys or, if the user's code makes the instances, from training instances."""
        means = cls._of_keys(model) if model.has_distribution else cls._of_instances(model)
        if means.busy_s:
            return means
        # An always-free helper has no periods. MPC expects data only after the present one, and measures its
        # reserve in busy ones, so with data to come it is given short periods.
        period_s = model.scenario.deadline_s * (0.05 if means.arrival_bps else 1e9)
        return means._replace(idle_s=period_s, busy_s=period_s)

    @classmethod
    def _of_keys(cls, model: LinkModel) -> "LinkMeans":
        scenario = model.scenario
        size_bits = (scenario.min_arrival_bits + scenario.max_arrival_bits) / 2
        arrival_bps = size_bits / (scenario.mean_gap_s or math.inf)
        return cls(*model.mean_spells_s, model.mean_availability, arrival_bps, model.mean_steps)

    @classmethod
    def _of_instances(cls, model: LinkModel) -> "LinkMeans":
        batch = model.sample(_EPISODES, _SEED, "train")
        later = np.ones(len(batch.duration_s), np.bool_)
        later[batch.starts[:-1]] = False
        changes = np.diff(batch.availability, prepend=0.0)[later]
        total_s, free_s = float(batch.duration_s.sum()), float(batch.duration_s @ batch.availability)
        return cls(
            free_s / max(int(np.sum(changes < 0)), 1),
            float(batch.duration_s @ (1.0 - batch.availability)) / max(int(np.sum(changes > 0)), 1),
            free_s / total_s,
            float(batch.arrival_bits[later].sum()) / total_s,
            model.mean_steps - model.work_per_instance + len(later) / _EPISODES,
        )

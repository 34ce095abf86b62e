"""What the confidence intervals need to know about episodes that come from a CPU log."""

import copy

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_env._built_in.model import BuiltInModel
from cocomp_env._model import SystemModel
from cocomp_env._splits import seeded_split_key
from cocomp_env._window_offsets import episode_keys, window_offsets


def with_perturbed_load(model: SystemModel) -> SystemModel | None:
    """The same episodes, with a load that was estimated from a log lowered by its standard error.

    ``None`` if the load depends on no log.
    """
    if model.trace_splits is None or (model.scenario.load_bits, model.scenario.mean_gap_s) != (None, None):
        return None
    vars(scenario := copy.copy(model.scenario))["_trace_splits"] = model.trace_splits.perturbed()
    return SystemModel.of(scenario)


def episode_offsets(model: SystemModel, seed: int, split: str, count: int) -> Floats:
    """How far into a log's split each of a seed's first episodes starts, from 0 to 1, by helper."""
    keys = episode_keys(seeded_split_key(seed, split), count)
    return np.column_stack([window_offsets(keys, *path) for path in BuiltInModel.of(model).helper_key_paths])

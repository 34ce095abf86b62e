"""The link's built-in distribution of instances."""

from typing import NamedTuple

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_env._link.sampling import Windows, draw_many
from cocomp_env._link.state import ScenarioParamsRow
from oracle import InstanceBatch
from oracle._internal import records


class LinkDistribution(NamedTuple):
    """One split of a scenario. With a trace, ``free`` is its availability and ``windows`` where to start."""

    params: ScenarioParamsRow
    constants: records.ConstantRows
    free: Floats
    windows: Windows
    mean_epochs: float

    @property
    def max_epochs(self) -> int:
        return int(self.params["max_epochs"][0])

    def draw(self, key: np.uint64, first: int, count: int) -> InstanceBatch:
        room = int(1.05 * count * self.mean_epochs) + 2 * self.max_epochs
        size_bytes = room * records.EPOCH.itemsize + count * self.constants.itemsize
        checks.check_memory(size_bytes, f"{count:,} instances", "draw them in parts, with first=")
        starts = np.zeros(count + 1, np.int64)
        constants = np.repeat(self.constants, count)
        while True:
            epochs = np.empty(room, records.EPOCH)
            if draw_many(key, first, self.params, self.free, self.windows, epochs, starts, constants):
                return InstanceBatch(epochs[: starts[-1]], starts, constants)
            room *= 2

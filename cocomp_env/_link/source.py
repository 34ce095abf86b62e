"""The drawing of a scenario's instances in bulk."""

from typing import NamedTuple

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_env._link.sampling import Windows, draw_many
from cocomp_env._link.state import ScenarioParamsRow
from cocomp_env._splits import seeded_split_key
from oracle import InstanceBatch
from oracle._internal import records


class InstanceSource(NamedTuple):
    """One split of a scenario. With a trace, ``free`` is its availability and ``windows`` where to start."""

    split: str
    params: ScenarioParamsRow
    constants: records.ConstantRows
    free: Floats
    windows: Windows
    mean_epochs: float

    @property
    def most_epochs(self) -> int:
        return int(self.params["most_epochs"][0])

    def sample(self, count: int, seed: int, first: int = 0) -> InstanceBatch:
        count, first = checks.integer("count", count, 0, 10**15), checks.integer("first", first, 0, 10**15)
        room = int(1.05 * count * self.mean_epochs) + 2 * self.most_epochs
        size_bytes = room * records.EPOCH.itemsize + count * self.constants.itemsize
        checks.check_memory(size_bytes, f"{count:,} instances", "draw them in parts, with first=")
        stream, starts = seeded_split_key(seed, self.split), np.zeros(count + 1, np.int64)
        constants = np.repeat(self.constants, count)
        while True:
            epochs = np.empty(room, records.EPOCH)
            if draw_many(stream, first, self.params, self.free, self.windows, epochs, starts, constants):
                return InstanceBatch(epochs[: starts[-1]], starts, constants)
            room *= 2

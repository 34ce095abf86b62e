"""Which instances a score ran on, and how much independent data they are."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cocomp_base import statistics
from cocomp_base.arrays import Floats, Indices
from cocomp_base.statistics import Interval
from cocomp_bench._intervals import Blocks
from cocomp_env._internal import Results, Sample

#: The key in ``Episodes.others`` of the run under ``with_perturbed_load``.
PERTURBED = "perturbed"
#: The keys of ``Episodes.blocks``: a CPU log, and the recording of a sampler that gives positions.
LOG, RECORDING = "log", "recording"


@dataclass(frozen=True, eq=False)
class Episodes:
    """The episodes that the scores of one evaluation share.

    Attributes:
        digest: A hash of the instances, in their order.
        labels: A number for each episode, which identical instances share. ``None`` if there are none, or if
            the episodes are known to be independent draws.
        blocks: The blocks of time of each recording that the episodes are windows of.
        others: A few episodes of each other split, and the first ones again as ``PERTURBED``.
        unplaced: Whether a sampler seems to read a recording, and does not say where.
    """

    digest: str | None = None
    labels: Indices | None = None
    blocks: Mapping[str, Blocks] = field(default_factory=dict)
    others: Mapping[str, "Episodes"] = field(default_factory=dict)
    unplaced: bool = False

    @classmethod
    def of(cls, sample: Sample, optimum: Results) -> "Episodes":
        """``optimum`` has each instance's ``hash``, its optimal cost, and perhaps its ``position``."""
        model, blocks, labels = sample.model, {}, None
        if log := Blocks.of(model, sample.seed, sample.split, sample.count):
            blocks[LOG] = log
        if "position" in optimum:
            blocks[RECORDING] = Blocks.of_positions(optimum["position"], optimum["cost"])
        if not model.has_distribution:
            distinct, inverse = np.unique(optimum["hash"], return_inverse=True)
            labels = inverse if len(distinct) < sample.count else None
        digest = hashlib.sha256(optimum["hash"].astype("<u8").tobytes()).hexdigest()[:20]
        unplaced = model.instances is None and model.scenario._takes_split and RECORDING not in blocks
        return cls(digest, labels, blocks, unplaced=unplaced)

    def beside(self, others: Mapping[str, "Episodes"]) -> "Episodes":
        """These episodes, with what the longer training split shows about the recording."""
        others = {key: each for key, each in others.items() if each.blocks.keys() == self.blocks.keys()}
        blocks = {
            kind: own._replace(span=max(each.blocks[kind].span for each in (self, *others.values())))
            for kind, own in self.blocks.items()
        }
        return replace(self, blocks=blocks, others=others)

    def interval(self, values: Floats, others: Mapping[str, Floats]) -> Interval:
        """The 95% interval of a mean. ``others`` holds the same quantity on the other episodes."""
        perturbed = others.get(PERTURBED, values)
        shift = float(perturbed.mean() - values[: len(perturbed)].mean())
        splits = [key for key in self.others if key in others and key != PERTURBED]
        intervals = [
            own.interval(values, shift, [(self.others[key].blocks[kind], others[key]) for key in splits])
            for kind, own in self.blocks.items()
        ] or [statistics.skewed_mean_interval(values)]
        if self.labels is not None and self.labels.any():
            sums, sizes = (np.bincount(self.labels, each).astype(np.float64) for each in (values, None))
            intervals.append(statistics.skewed_mean_interval(statistics.linearised_ratio(sums, sizes)))
        return statistics.hull(intervals)

    def proportion_interval(self, events: Floats, others: Mapping[str, Floats]) -> Interval:
        wilsons = statistics.proportion_interval(events, self.distinct)
        if self.labels is None and not self.blocks:
            return wilsons
        interval = statistics.hull([wilsons, self.interval(events, others)])
        return statistics.clip_interval(interval, float(events.mean()), most=1.0)

    @property
    def distinct(self) -> int | None:
        """The number of different instances, if some are repeated."""
        return None if self.labels is None else int(self.labels.max()) + 1

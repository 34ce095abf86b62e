"""What the single-link model and the network share as system models."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from cocomp_base.arrays import Actions, Floats
from cocomp_base.errors import InputError, InputTypeError
from cocomp_env._built_in.source import ScenarioSource
from cocomp_env._digests import Hashes, batch_arrays, batch_digest, instance_hashes
from cocomp_env._given_instances import InstanceChecker
from cocomp_env._model import MODELS, SystemModel
from cocomp_env._sampler import AnyInstance
from cocomp_env._scenario import Batch
from cocomp_env._simulator import REWARD_UNIT_J, Results
from oracle import Network, Solution
from oracle._internal import read_problem

# Rounding errors, as shares of the oracle's cost and of the price of all the bits. The simulator and the
# oracle both ignore a leftover of 1e-12 of the bits.
_COST_ROUNDING, _BITS_ROUNDING = 1e-9, 1e-11


class BuiltInModel(SystemModel):
    """A model of bits, energy and a deadline, whose instances the package ``oracle`` solves.

    Of its ``discrete_actions``, the first is all local and the second all offload.

    Attributes:
        helper_key_paths: By helper, the ``fold_in`` indices from an episode's random key to the helper's.
    """

    instance_class: ClassVar[type[AnyInstance]]
    helper_key_paths: tuple[tuple[int, ...], ...]
    metrics: tuple[str, ...] = (
        "cost",
        "cost_j",
        "energy_j",
        "unfinished_bits",
        "arrived_bits",
        "queued_bit_s",
    )
    transferable_keys: ClassVar[tuple[str, ...]] = (
        "trace",
        "sampler",
        "load_bits",
        "mean_idle_s",
        "mean_busy_s",
    )
    reward_unit, default_episodes = REWARD_UNIT_J, 20_000

    @property
    def name(self) -> str:
        return str(self.settings["env"])

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.scenario._settings())

    def source(self, split: str) -> ScenarioSource:
        return ScenarioSource(self.scenario, split, self.instances, self.as_batch, self.kept)

    def given_instance(self, source: object) -> object:
        instance, name = source, "an instance"
        if isinstance(source, str):
            name, (kind, (instance, *_)) = source, read_problem(source, {})
            if kind not in ("instance", "network"):
                raise InputError(
                    f"{name} lists several {kind}, which only cocomp solve takes; write it as a network"
                )
        if not isinstance(instance, AnyInstance):
            raise InputTypeError(
                f"instances must be Instance or Network objects, or paths; got {instance!r:.60}"
            )
        if not isinstance(instance, self.instance_class):
            example = "CoComp/Network-v0" if isinstance(instance, Network) else "CoComp/OneShot-v0"
            raise InputError(
                f"{name} is of another model than the environment, which runs {self.instance_class.__name__} "
                f"objects. Name an environment that fits, such as {example} (--env at the command line)"
            )
        return instance

    def as_batch(self, instances: Iterable[object]) -> Batch:
        """Users' instances as a batch to replay, with the scenario's price in place of a hard deadline."""
        self.require_price()
        return self._checker(instances)

    @property
    @abstractmethod
    def _checker(self) -> InstanceChecker: ...

    batch_digest = staticmethod(batch_digest)

    def instance_hashes(self, batch: Any) -> Hashes:
        return instance_hashes(batch_arrays(batch), batch.starts)

    @property
    def has_distribution(self) -> bool:
        return self.instances is None and self.scenario._has_distribution

    def require_distribution(self, what: str) -> None:
        if not self.has_distribution:
            origin = "are given" if self.instances else f"come from {self.scenario._sampler_name}"
            raise InputError(
                f"{what} needs the probability distribution of the future given the past. This scenario's "
                f"instances {origin}, so that distribution is unknown; use a scenario without a sampler"
            )

    def require_price(self) -> float:
        """The price of an unfinished bit, without which no causal policy can be run."""
        if self.scenario.unfinished_j_per_bit is None:
            raise InputError(
                "unfinished_j_per_bit must be a number here: under a hard deadline (None) a causal policy "
                "that misses it would cost infinity. The default is 5e-7"
            )
        return float(self.scenario.unfinished_j_per_bit)

    @property
    def trace_splits(self) -> Any:
        """The logs that the episodes come from, with their chronological splits; ``None`` without a trace."""
        return self.scenario._trace_splits if self.instances is None else None

    def solve(self, batch: Any, method: str = "optimal") -> Results:
        found = self._solve(batch, method)
        tolerance = self.tolerance(found["cost_j"], found["gap_j"], found["arrived_bits"])
        return found | {
            "cost": found["cost_j"],
            "tolerance": tolerance,
            "exact": np.ones(len(batch), np.bool_),
        }

    def tolerance(self, oracle_j: Floats, gap_j: Floats, arrived_bits: Floats) -> Floats:
        """By how much an episode may cost less than the oracle: its duality gap, and rounding."""
        price = self.scenario.unfinished_j_per_bit or 0.0
        return gap_j + _COST_ROUNDING * oracle_j + _BITS_ROUNDING * price * arrived_bits

    @abstractmethod
    def _solve(self, batch: Any, method: str) -> Results:
        """The ``metrics`` whose names end in a unit, with ``feasible``, ``gap_j`` and ``channel_gain``."""

    @staticmethod
    @abstractmethod
    def _schedule_actions(instance: Any, solution: Solution) -> Actions: ...


def schedule_actions(instance: AnyInstance, solution: Solution) -> Actions:
    """The action for each epoch or slot that carries out a solution's schedule."""
    model = next(m for m in MODELS if issubclass(m, BuiltInModel) and isinstance(instance, m.instance_class))
    return model._schedule_actions(instance, solution)

"""Checks on the instances that users give in place of drawn ones."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cocomp_base.errors import InputTypeError
from cocomp_env._sampler import AnyInstance, changed_sizes, fixed_fields
from cocomp_env._scenario import Batch
from oracle import InstanceBatch


class InstanceChecker:
    """Compares given instances with one that has a scenario's constants, and warns once if they differ."""

    def __init__(self, expected: AnyInstance, check_sizes: Callable[[list[Any]], None] | None = None) -> None:
        self._expected, self._check_sizes, self._reported = expected, check_sizes, set[str]()

    def __call__(self, instances: Iterable[object]) -> Batch:
        members = [self._priced(instance) for instance in instances]
        if self._check_sizes:
            self._check_sizes(members)
        changed = [
            name
            for name in fixed_fields(type(self._expected))
            if any(not np.array_equal(getattr(one, name), getattr(self._expected, name)) for one in members)
        ]
        changed += sorted({name for one in members for name in changed_sizes(self._expected, one)})
        if changed:
            self._warn_once(
                "constants",
                f"a given instance has another {', '.join(changed)} than the environment. It is run with its "
                "own constants, while policies assume the environment's; make them equal if you can",
            )
        return InstanceBatch.from_instances(members)

    def _priced(self, instance: object) -> Any:
        """The instance, with the scenario's price in place of a hard deadline."""
        kind, price = type(self._expected), self._expected.unfinished_j_per_bit
        if not isinstance(instance, kind):
            raise InputTypeError(
                f"an instance here must be an oracle.{kind.__name__}; got {type(instance).__name__}"
            )
        if instance.unfinished_j_per_bit is not None:
            return instance
        self._warn_once(
            "deadline",
            f"this instance has a hard deadline, so it is run at the environment's price of {price:g} J/bit; "
            "set its unfinished_j_per_bit to choose another",
        )
        return instance.replace(unfinished_j_per_bit=price)

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._reported:
            self._reported.add(topic)
            warnings.warn(message, stacklevel=5)

"""What all scenarios share, and the registry of the built-in ones."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.keys import Key, keys_of
from cocomp_env._sampler import with_entries

DEFAULT_ID = "CoComp/OneShot-v0"
#: For each id, the class of its scenario and the keys that it changes. Each scenario class adds its ids.
PRESETS: dict[str, tuple[Any, dict[str, Any]]] = {}
#: Instances of one model, with a length, entries and slices.
Batch = Any


class Draw(NamedTuple):
    """Some instances and, if a sampler cut them from a recording, a row of positions in it for each."""

    batch: Batch
    positions: Floats | None = None


def full_id(env_id: Any) -> str:
    """The registered id that a user means; its module and namespace may be left out."""
    name = str(env_id).removeprefix("cocomp_env:")
    return checks.choice("environment id", f"CoComp/{name}" if f"CoComp/{name}" in PRESETS else name, PRESETS)


def all_keys() -> dict[str, Key]:
    """The keys of every model. A key that two models have takes the same unit in both."""
    kinds = dict.fromkeys(kind for kind, _ in PRESETS.values())
    return {name: key for kind in kinds for name, key in keys_of(kind).items()}


class BaseScenario(ABC):
    """The constants of a system model, as a frozen dataclass whose fields are its keys."""

    @classmethod
    def named(cls, env_id: str, /, **changes: Any) -> Any:
        """Return the scenario of a registered id, with some keys changed.

        Parameters
        ----------
        env_id : str
            One of ``ENV_IDS``. The prefix ``CoComp/`` may be left out.
        **changes
            Scenario keys with their new values, in SI units or as text with a unit.

        Returns
        -------
        Scenario or NetworkScenario
            Whichever kind the id has.

        Raises
        ------
        ValueError
            If the id or a key is unknown, or a value is out of range.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.Scenario.named("CoComp/Bursty-v0", deadline_s="200 ms").deadline_s
        0.2
        """
        kind, preset = PRESETS[full_id(env_id)]
        return (cls if issubclass(cls, kind) else kind)(**preset | kind._changes(with_entries(changes, None)))

    @abstractmethod
    def replace(self, **changes: Any) -> Self: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @abstractmethod
    def _digest(self, *, with_kwargs: bool = True) -> str:
        """A hash of all that defines the scenario. Older files have one without a sampler's arguments."""

    @property
    @abstractmethod
    def _takes_split(self) -> bool:
        """Whether the user's code is told the split, which it needs only to read a part of a recording."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it is immutable, and its trace may be long

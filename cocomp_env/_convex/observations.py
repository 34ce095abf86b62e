"""What a policy sees of a model: the time left, the state and the present inputs."""

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats, Indices, Observations
from cocomp_base.errors import InputError
from cocomp_env._convex.declaration import Declaration

_CLOCK = ("time_left", "last_slots")
# The inverse hyperbolic sine of 1e21, which no state or input reaches in units of its typical size.
_MOST = 50.0


class Observer:
    """Shows a number x of typical size s as asinh(x / s), which is linear near 0 and then logarithmic."""

    def __init__(self, model: Declaration, sizes: Floats) -> None:
        self._model, self._sizes = model, sizes
        widths = model.state.widths | model.inputs.widths
        self.names = (*_CLOCK, *(f"{name}[{i}]" for name, width in widths.items() for i in range(width)))

    def bounds(self) -> tuple[Observations, Observations]:
        low, high = np.full((2, len(self.names)), [[-_MOST], [_MOST]], np.float32)
        low[: len(_CLOCK)], high[: len(_CLOCK)] = 0.0, 1.0
        return low, high

    def observe(self, slots: Indices, state: Floats, inputs: Floats) -> Observations:
        rows, left = np.empty((len(slots), len(self.names)), np.float32), self._model.slots - slots
        rows[:, 0], rows[:, 1] = left / self._model.slots, 1 / np.maximum(left, 1)
        scaled = np.concatenate([state, inputs], axis=1) / self._sizes
        rows[:, len(_CLOCK) :] = np.arcsinh(scaled.astype(np.float32)).clip(-_MOST, _MOST)
        return rows

    def decode(self, observation: NDArray[np.floating]) -> tuple[Indices, Floats, Floats]:
        """The slots left, the state and the inputs, of one observation or of a batch."""
        model, observed = self._model, np.asarray(observation, np.float64)
        if observed.shape[-1:] != (len(self.names),):
            raise InputError(
                f"an observation of this model has {len(self.names)} numbers; got shape {observed.shape}. "
                "Pass the model of the environment that gave it"
            )
        values = np.sinh(observed[..., len(_CLOCK) :]) * self._sizes
        left = np.rint(observed[..., 0] * model.slots).astype(np.int64)
        return left, values[..., : model.state.size], values[..., model.state.size :]

"""What a policy sees of a model: the time left, the state, the present inputs, and perhaps a forecast."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from cocomp_base import checks
from cocomp_base.arrays import Floats, Indices, Observations
from cocomp_base.errors import InputError
from cocomp_env._convex.declaration import Declaration
from cocomp_env._lookahead.block import ForecastBlock, Part
from cocomp_env._lookahead.keys import FORECAST_R2, LOOKAHEAD_OF, r2_by_part

_CLOCK = ("time_left", "last_slots")
# The inverse hyperbolic sine of 1e21, which no state or input reaches in units of its typical size.
_MOST = 50.0


def forecast_block(model: Declaration, training: Floats, sizes: Floats) -> ForecastBlock | None:
    """Each input is a part. A noisy forecast of one that is never negative in ``training`` is cut at 0."""
    keys, inputs = model.model, model.inputs.split(training)
    slots = min(checks.integer("lookahead_slots", keys.lookahead_slots, 0), model.slots - 1)
    chosen = LOOKAHEAD_OF.check("lookahead_of", keys.lookahead_of)
    r2 = r2_by_part(list(inputs), chosen, FORECAST_R2.check("forecast_r2", keys.forecast_r2))
    parts = {
        name: Part(
            [f"{name}[{i}]" for i in range(len(unit))], -np.inf if inputs[name].min() < 0 else 0, np.inf, unit
        )
        for name, unit in model.inputs.split(sizes).items()
    }
    return ForecastBlock(parts, r2, slots, partial(model.inputs.split, training)) if slots else None


class Observer:
    """Shows a number x of typical size s as asinh(x / s), which is linear near 0 and then logarithmic."""

    def __init__(self, model: Declaration, sizes: Floats, forecast: ForecastBlock | None) -> None:
        self._model, self._sizes, self.forecast = model, sizes, forecast
        widths = model.state.widths | model.inputs.widths
        self.names = (*_CLOCK, *(f"{name}[{i}]" for name, width in widths.items() for i in range(width)))
        self._causal_size = len(self.names)
        self.names += forecast.names if forecast else ()

    def bounds(self) -> tuple[Observations, Observations]:
        low, high = np.full((2, len(self.names)), [[-_MOST], [_MOST]], np.float32)
        low[: len(_CLOCK)], high[: len(_CLOCK)] = 0.0, 1.0
        if self.forecast:
            low[self._causal_size :], high[self._causal_size :] = self.forecast.bounds()
        return low, high

    def observe(self, slots: Indices, state: Floats, inputs: Floats) -> Observations:
        """The entries before the forecast."""
        rows, left = np.empty((len(slots), self._causal_size), np.float32, "F"), self._model.slots - slots
        rows[:, 0], rows[:, 1] = left / self._model.slots, 1 / np.maximum(left, 1)
        shown = rows[:, len(_CLOCK) :]
        np.divide(np.concatenate([state, inputs], axis=1), self._sizes, out=shown)
        np.arcsinh(shown, out=shown).clip(-_MOST, _MOST, out=shown)
        return np.ascontiguousarray(rows)

    def decode(self, observation: NDArray[np.floating]) -> tuple[Indices, Floats, Floats]:
        """The slots left, the state and the inputs, of one observation or of a batch."""
        model, observed = self._model, np.asarray(observation, np.float64)
        if observed.shape[-1:] != (len(self.names),):
            raise InputError(
                f"an observation of this model has {len(self.names)} numbers; got shape {observed.shape}. "
                "Pass the model of the environment that gave it"
            )
        values = np.sinh(observed[..., len(_CLOCK) : self._causal_size]) * self._sizes
        left = np.rint(observed[..., 0] * model.slots).astype(np.int64)
        return left, values[..., : model.state.size], values[..., model.state.size :]

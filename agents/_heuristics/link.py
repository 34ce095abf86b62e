"""Simple baselines for the link. None of them looks at the channel."""

import numpy as np
from numpy.typing import NDArray

from agents._policy import Policy


class ConstantRate(Policy):
    """Serve the waiting bits at the even rate that ends at the deadline: local CPU first, then radio."""

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        state = self._model.decode(observations)
        needed_bps = state.waiting_bits / np.maximum(state.left_s, 1e-12 * self.scenario.deadline_s)
        local_bps = np.minimum(needed_bps, self._model.local_bps)
        return self._model.actions(needed_bps - local_bps, local_bps)


class AllOut(Policy):
    """Keep the local CPU on, and send at the helper's present speed."""

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return self._model.actions(
            self._model.decode(observations).availability * self._model.helper_bps, self._model.local_bps
        )

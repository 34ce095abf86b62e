"""Simple baselines for the link. None of them looks at the channel."""

import numpy as np

from agents._policy import LinkPolicy
from cocomp_base.arrays import Actions, Observations


class ConstantRate(LinkPolicy):
    """Serve the waiting bits at the even rate that ends at the deadline: local CPU first, then radio."""

    def _act(self, observations: Observations) -> Actions:
        state = self._model.decode(observations)
        needed_bps = state.waiting_bits / np.maximum(state.left_s, 1e-12 * self.scenario.deadline_s)
        local_bps = np.minimum(needed_bps, self._model.local_bps)
        return self._model.actions(needed_bps - local_bps, local_bps)


class AllOut(LinkPolicy):
    """Keep the local CPU on, and send at the helper's present speed."""

    def _act(self, observations: Observations) -> Actions:
        model = self._model
        return model.actions(model.decode(observations).availability * model.helper_bps, model.local_bps)

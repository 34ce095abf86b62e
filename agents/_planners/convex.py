"""The planners for a user's own model. Both solve the oracle's program, from the observed state."""

from contextlib import suppress

import numpy as np

from agents._policy import Policy
from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_env._internal import BaseScenario, ConvexModel, NoScheduleError
from oracle import SolverError


class Greedy(Policy):
    """Minimise this slot's cost plus the terminal cost of the next state."""

    _model_class = ConvexModel
    _model: ConvexModel

    def _act(self, observations: Observations) -> Actions:
        rows = zip(observations, *self._model.observer.decode(observations), strict=True)
        return np.array([self._plan(*row) for row in rows])

    def _plan(self, observation: Observations, left: int, state: Floats, inputs: Floats) -> Floats:
        return self._model.oracle.plan(state, inputs[None])


class ConvexMpc(Greedy):
    """Model-predictive control: plan the rest of the episode on a forecast, and take the first decision."""

    def __init__(self, scenario: BaseScenario) -> None:
        super().__init__(scenario)
        dynamics = self._model.oracle.dynamics
        self._forecast = InputForecast(dynamics.training_inputs, dynamics.input_sizes)

    def _later_inputs(self, observation: Observations, left: int, inputs: Floats) -> Floats:
        """A row of inputs for each slot after the present one."""
        later, block = self._forecast(inputs, left), self._model.observer.forecast
        if block is None:
            return later
        seen, usual = min(block.slots, left - 1), self._forecast
        for name, shown in block.decode(observation).items():
            columns = self._model.oracle.model.inputs.slices[name]
            prior_r2 = usual.correlation[1 : seen + 1, columns] ** 2
            expected = block.combined(name, shown[:seen], later[:seen, columns], prior_r2)[0]
            exact = block.r2[name] == 1.0
            later[:seen, columns] = (
                expected if exact else expected.clip(usual.least[columns], usual.most[columns])
            )
        return later

    def _plan(self, observation: Observations, left: int, state: Floats, inputs: Floats) -> Floats:
        rows = np.vstack([inputs, self._later_inputs(observation, max(left, 1), inputs)])
        with suppress(NoScheduleError, SolverError):  # a forecast may be infeasible where the future is not
            return self._model.oracle.plan(state, rows)
        return super()._plan(observation, left, state, inputs)


class InputForecast:
    """Each input returns from its present value to its mean, as fast as it does in training instances."""

    def __init__(self, instances: Floats, sizes: Floats) -> None:
        count, slots, _ = instances.shape
        self.least, self.most = instances.min(axis=(0, 1)), instances.max(axis=(0, 1))
        # The slots' means count only as far as they differ by more than sampling error (James and Stein).
        means, error = instances.mean(axis=0), instances.var(axis=0).mean(axis=0) / count
        weight = 1 - error / np.maximum(means.var(axis=0), np.maximum(error, 1e-300))
        self._means = means.mean(axis=0) + weight * (means - means.mean(axis=0))
        # The autocorrelation at each lag, on a scale on which a few outliers do not decide it.
        scaled = np.arcsinh(instances / sizes)
        power = np.abs(np.fft.rfft(scaled - scaled.mean(axis=0), 2 * slots, axis=1)) ** 2
        covariance = np.fft.irfft(power.mean(axis=0), axis=0)[:slots] / np.arange(slots, 0, -1)[:, None]
        self.correlation = (covariance / np.maximum(covariance[0], 1e-20)).clip(-1.0, 1.0)

    def __call__(self, inputs: Floats, left: int) -> Floats:
        """The inputs of the later slots, when ``left`` slots remain with the present one."""
        means = self._means[-left:]
        later = means[1:] + self.correlation[1:left] * (inputs - means[0])
        return later.clip(self.least, self.most)

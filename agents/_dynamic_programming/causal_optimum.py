"""The best causal policy, up to its grid: a numerical optimum, not a proof."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from agents._compatibility import require_supported
from agents._dynamic_programming import bellman
from agents._dynamic_programming.convergence import why_unconverged
from agents._dynamic_programming.moments import room_for_nodes
from agents._dynamic_programming.value_tables import (
    affordable,
    fades,
    lay_grid,
    recipe,
    start_costs_j,
    value_tables,
)
from agents._policy import Policy
from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.compiler import fingerprint
from cocomp_base.progress import log
from cocomp_env import Scenario

_FINER, _MOST_WORK = (2.0, 1.5), 10


class CausalOptimum(Policy):
    """Dynamic programming over time, waiting bits, buffer, the helper's state and the channel.

    At each decision it searches for the best rates from the observed state itself, against the
    tables' values. ``resolution`` multiplies the number of cells along every axis. By default it is 1, or
    1.5 without fading, and is raised while there is :attr:`doubt` and the tables stay affordable; a doubt
    that is left is logged.
    """

    def __init__(
        self, scenario: Scenario, resolution: float | None = None, threads: int | None = None
    ) -> None:
        require_supported("causal-optimal", scenario)
        super().__init__(scenario)
        self._model.require_price()
        self._threads = threads
        if resolution is not None and checks.number("resolution", resolution, positive=True) > 8:
            raise ValueError(f"resolution may be at most 8; got {resolution:g}")
        # Without fading there is one table in place of many, so it can be finer for less work.
        first = resolution or (scenario.fading == "none" and affordable(scenario, _FINER[1:], 1)) or 1.0
        self._build(float(first))
        if resolution is None:
            if self.doubt and (finer := affordable(scenario, _FINER, _MOST_WORK)) and finer > first:
                self._build(finer)
            if self.doubt:
                log.warning(
                    "causal-optimal has not converged here: %s. A causal policy may cost less.", self.doubt
                )

    def _build(self, resolution: float) -> None:
        self.resolution, self._grid = resolution, lay_grid(self.scenario, resolution)
        self._log_fades = np.log(fades(self.scenario, resolution))
        self._tables = value_tables(self.scenario, self._grid, resolution, self._threads)
        vars(self).pop("doubt", None)

    @cached_property
    def doubt(self) -> str | None:
        """Why the grid seems too coarse for this scenario, or ``None`` if it has converged."""
        return why_unconverged(
            self,
            lambda: CausalOptimum(self.scenario, self.resolution / 2, self._threads),
            (recipe(self.scenario, self.resolution), fingerprint(bellman.choose)),
        )

    @property
    def predicted_cost_j(self) -> float:
        """The mean cost of an episode by the tables alone, to compare with the cost of playing."""
        from scipy.interpolate import PchipInterpolator

        costs_j = start_costs_j(self.scenario, self._grid, self._tables)
        if len(costs_j) == 1:
            return float(costs_j[0])
        quantiles = (np.arange(200_000) + 0.5) / 200_000
        log_fades = np.clip(np.log(-np.log1p(-quantiles)), *self._log_fades[[0, -1]])
        return float(PchipInterpolator(self._log_fades, costs_j)(log_fades).mean())

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        state = self._model.decode(observations)
        if not np.isin(state.availability, (0.0, 1.0)).all():
            raise ValueError(
                "causal-optimal needs a helper that is either busy or free; compare with mpc instead"
            )
        constants = self._model.constants(state.channel_gain)
        log_fades = np.log(state.channel_gain / self.scenario.channel_gain)
        channels = np.interp(log_fades, self._log_fades, np.arange(len(self._log_fades)))
        nodes, rates_bps = room_for_nodes(self._grid), np.empty((len(observations), 2))
        present: tuple[Floats, Floats, Floats, Floats] = state[:4]
        bellman.choose(self._grid, constants, self._tables, channels, *present, nodes, rates_bps)
        return self._model.actions(rates_bps[:, 0], rates_bps[:, 1])

"""The best causal policy, up to its grid: a numerical optimum, not a proof."""

from functools import cached_property, partial

import numpy as np

from agents._dynamic_programming import bellman, value_tables
from agents._dynamic_programming.convergence import check_convergence
from agents._dynamic_programming.time_grid import empty_nodes
from agents._dynamic_programming.value_tables import affordable
from agents._policy import NO_LOOKAHEAD, LinkPolicy
from cocomp_base import checks
from cocomp_base.arrays import Actions, Observations
from cocomp_base.errors import InputError
from cocomp_base.progress import log
from cocomp_env._internal import BaseScenario, LinkModel, SystemModel

_FINER, _MAX_WORK = (2.0, 1.5), 10


class CausalOptimum(LinkPolicy):
    """The policy ``"causal-optimal"``: the best causal policy of the link, by dynamic programming on a grid.

    The state is the time left, the waiting and buffered bits, the helper's state and the channel. At each
    decision it searches for the rates with the least cost to go, which it interpolates from tables.

    Parameters
    ----------
    scenario : Scenario
        A link with exponential idle and busy periods, and at most 250 ticks or expected events an episode.
    resolution : float, optional
        A factor on the number of cells along every axis, at most 8. By default it is 1, or 1.5 without
        fading. If :attr:`doubt` is then set, it is raised to 2 or 1.5 where that takes at most ten times
        the work, and a warning is logged if the doubt remains.
    threads : int, optional
        The threads that build the tables. By default there is one for each core.

    Raises
    ------
    ValueError
        If the scenario has a trace, a look-ahead, a sampler or a hard deadline, or the tables are too large.

    Examples
    --------
    >>> import cocomp
    >>> policy = cocomp.CausalOptimum(cocomp.Scenario(fading="none"), resolution=0.25)
    >>> 0 < policy.predicted_cost_j < 0.02
    True
    """

    name = "causal-optimal"

    def __init__(
        self, scenario: BaseScenario, resolution: float | None = None, threads: int | None = None
    ) -> None:
        super().__init__(scenario)
        self._model.require_price()
        self._threads = threads
        if resolution is not None and checks.number("resolution", resolution, positive=True) > 8:
            raise InputError(f"resolution may be at most 8; got {resolution:g}")
        # Without fading there is one table in place of many, so it can be finer for less work.
        first = (
            resolution or (self.scenario.fading == "none" and affordable(self.scenario, _FINER[1:], 1)) or 1.0
        )
        self._build(float(first))
        if resolution is None:
            if self.doubt and (finer := affordable(self.scenario, _FINER, _MAX_WORK)) and finer > first:
                self._build(finer)
            if self.doubt:
                log.warning(
                    "causal-optimal has not converged here: %s. A causal policy may cost less.", self.doubt
                )

    @classmethod
    def _why_unsupported(cls, model: SystemModel) -> str | None:
        if reason := super()._why_unsupported(model):
            return reason
        scenario = LinkModel.of(model).scenario
        if scenario.trace is not None:
            return "it assumes memoryless idle and busy periods, and a trace has memory"
        if not model.has_distribution:
            return "it needs the probability distribution of the instances, and a sampler's is unknown"
        return NO_LOOKAHEAD if scenario.lookahead_s else None

    def _build(self, resolution: float) -> None:
        self.resolution, self._grid = resolution, value_tables.build_grid(self.scenario, resolution)
        self._log_fades = np.log(value_tables.fades(self.scenario, resolution))
        self._tables = value_tables.value_tables(self.scenario, self._grid, resolution, self._threads)
        vars(self).pop("doubt", None)

    @cached_property
    def doubt(self) -> str | None:
        """Why the grid seems too coarse for this scenario, or ``None`` if it has converged."""
        halved = partial(CausalOptimum, self.scenario, self.resolution / 2, self._threads)
        return check_convergence(self, halved, (self._model.digest, self.resolution, self._tables.shape))

    @property
    def predicted_cost_j(self) -> float:
        """The mean cost of an episode according to the tables, in joules. It is a little too high."""
        from scipy.interpolate import PchipInterpolator

        costs_j = value_tables.start_costs_j(self.scenario, self._grid, self._tables)
        if len(costs_j) == 1:
            return float(costs_j[0])
        quantiles = (np.arange(200_000) + 0.5) / 200_000
        log_fades = np.clip(np.log(-np.log1p(-quantiles)), *self._log_fades[[0, -1]])
        return float(PchipInterpolator(self._log_fades, costs_j)(log_fades).mean())

    def _act(self, observations: Observations) -> Actions:
        state = self._model.decode(observations)
        if not np.isin(state.availability, (0.0, 1.0)).all():
            raise InputError(
                "causal-optimal needs a helper that is either busy or free; compare with mpc instead"
            )
        constants = self._model.constants(state.channel_gain)
        log_fades = np.log(state.channel_gain / self.scenario.channel_gain)
        channels = np.interp(log_fades, self._log_fades, np.arange(len(self._log_fades)))
        nodes, rates_bps = empty_nodes(self._grid), np.empty((len(observations), 2))
        present = state.left_s, state.waiting_bits, state.buffer_bits, state.availability
        bellman.choose(self._grid, constants, self._tables, channels, *present, nodes, rates_bps)
        return self._model.actions(rates_bps[:, 0], rates_bps[:, 1])

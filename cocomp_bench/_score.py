"""A policy's episodes, and the statistics drawn from them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents import Bound
from cocomp_bench._caveats import too_short, unlike_training
from cocomp_bench._formatting import regret_unit
from cocomp_bench._intervals import Blocks, mean_interval
from cocomp_env._internal import MET_BITS, SystemModel

# A mean is flagged when this share of the episodes, the deepest fades, holds that share of the regret.
_DEEP_FADES, _DOMINANT = 1e-3, 0.1
PERTURBED = "under Model.nudged"


def _on_any_clock(scenario: Any) -> Any:
    """A clock changes no instance."""
    clocked = getattr(scenario, "decision_interval_s", None)
    return scenario.replace(decision_interval_s=None) if clocked else scenario


class Difference(NamedTuple):
    """One policy's mean cost less another's on the same instances, with its paired 95% interval."""

    mean_j: float
    ci_j: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """One policy on ``scenario.sample(episodes, seed, split=split)``. Arrays are by episode."""

    policy: str
    causal: bool
    scenario: Any
    seed: int
    split: str
    cost_j: NDArray[np.float64]
    energy_j: NDArray[np.float64]
    unfinished_bits: NDArray[np.float64]
    oracle_cost_j: NDArray[np.float64]
    oracle_feasible: NDArray[np.bool_]
    channel_gain: NDArray[np.float64]
    #: Only a network charges for delay.
    delay_j: NDArray[np.float64] | None = None
    # For the intervals on a log: a few episodes of each other split, and the first ones again as PERTURBED.
    _probes: "dict[str, Score]" = field(default_factory=dict)

    @property
    def regret_j(self) -> NDArray[np.float64]:
        return self.cost_j - self.oracle_cost_j

    @property
    def deadline_met(self) -> NDArray[np.bool_]:
        return self.unfinished_bits < MET_BITS

    @property
    def mean_regret_j(self) -> float:
        return float(self.regret_j.mean())

    @property
    def regret_ci_j(self) -> tuple[float, float]:
        """On a log it is over blocks of time, and so holds for the device and not just for this stretch."""
        return self._interval("regret_j")

    @cached_property
    def _blocks(self) -> Blocks | None:
        return Blocks.of(SystemModel.of(self.scenario), self.seed, self.split, len(self.cost_j))

    def _interval(self, name: str, less: "Score | Bound | None" = None) -> tuple[float, float]:
        """The 95% interval for the mean of one of the arrays, or of its difference from another score's."""

        def array(one: Score, other: Any) -> NDArray[np.float64]:
            return np.asarray(getattr(one, name), np.float64) - (
                0.0 if other is None else getattr(other, name)
            )

        values = array(self, less)
        if self._blocks is None:
            return mean_interval(values)
        theirs: Any = dict.fromkeys(self._probes) if less is None else getattr(less, "_probes", {})
        probed = {key: array(probe, theirs[key]) for key, probe in self._probes.items() if key in theirs}
        perturbed = probed.pop(PERTURBED, values)
        elsewhere: Any = [(self._probes[split]._blocks, found) for split, found in probed.items()]
        return self._blocks.interval(
            values, float(perturbed.mean() - values[: len(perturbed)].mean()), elsewhere
        )

    def minus(self, other: "Score | Bound") -> Difference:
        """By how much this policy costs more than another, or than the bound. Pairing takes out luck."""
        played = [
            (_on_any_clock(one.scenario), one.seed, one.split, len(one.cost_j)) for one in (self, other)
        ]
        if played[0] != played[1]:
            raise ValueError(
                f"{self.policy} and {other.policy} played different instances, so they cannot be paired; "
                "give both the same scenario, seed, split and episodes"
            )
        excess_j = self.cost_j - other.cost_j
        return Difference(float(excess_j.mean()), self._interval("cost_j", other))

    def _deep_fade_share(self, regret_j: NDArray[np.float64]) -> float:
        total_j = regret_j.sum()
        if self.scenario.fading == "none" or total_j <= 1e-6 * self.oracle_cost_j.sum():
            return 0.0
        deep = self.channel_gain <= np.quantile(self.channel_gain, _DEEP_FADES)
        return float(regret_j[deep].sum() / total_j)

    def summary(self) -> dict[str, Any]:
        """The statistics, as JSON values."""
        regret_j = self.regret_j
        median_j, p95_j, p99_j = np.quantile(regret_j, [0.5, 0.95, 0.99]).tolist()
        share = self._deep_fade_share(regret_j)
        return (
            {
                "policy": self.policy,
                "causal": self.causal,
                "episodes": len(regret_j),
                "mean_cost_j": float(self.cost_j.mean()),
                "oracle_cost_j": float(self.oracle_cost_j.mean()),
                "mean_regret_j": float(regret_j.mean()),
                "regret_ci_j": list(self.regret_ci_j),
                "min_regret_j": float(regret_j.min()),
                "median_regret_j": median_j,
                "p95_regret_j": p95_j,
                "p99_regret_j": p99_j,
                "max_regret_j": float(regret_j.max()),
                "mean_energy_j": float(self.energy_j.mean()),
                "mean_unfinished_bits": float(self.unfinished_bits.mean()),
                "miss_rate": float(np.mean(~self.deadline_met)),
                "unavoidable_miss_rate": float(np.mean(~self.oracle_feasible)),
                "deep_fade_share": share,
                "fade_dominated": share > _DOMINANT,
            }
            | self._cost_parts()
            | self._on_a_log()
        )

    def _on_a_log(self) -> dict[str, Any]:
        if self._blocks is None:
            return {}
        model, missed = SystemModel.of(self.scenario), ~self.deadline_met
        shares = float(np.mean(~self.oracle_feasible)), float(missed.mean())
        return {
            "blocks": self._blocks.number,
            "too_short": self._blocks.missing_starts > 0,
            "stretch_ci_j": list(mean_interval(self.regret_j)),
            "miss_rate_ci": np.clip(1.0 - np.flip(self._interval("deadline_met")), 0.0, 1.0).tolist(),
            "caveats": too_short(self._blocks, model, self.split)
            + unlike_training(model, self.split, *shares),
        }

    def _cost_parts(self) -> dict[str, float]:
        """What a network's cost holds besides energy. A stream nearly always misses, so these say more."""
        if self.delay_j is None:
            return {}
        unfinished_j = self.scenario.unfinished_j_per_bit * self.unfinished_bits.mean()
        return {"mean_delay_j": float(self.delay_j.mean()), "mean_unfinished_j": float(unfinished_j)}

    def __repr__(self) -> str:
        found = self.summary()
        unit = regret_unit([found])
        low, high = map(unit, found["regret_ci_j"])
        caveats = "".join(f". {text.removesuffix('.')}" for text in found.get("caveats", ()))
        # A console that is not UTF-8 may lack the µ.
        return (
            f"<{self.policy}: regret {unit(found['mean_regret_j'])} {unit.name.replace('µ', 'u')} "
            f"(95%: {low} to {high}), misses {found['miss_rate']:.1%} ({found['unavoidable_miss_rate']:.1%} "
            f"unavoidable), {found['episodes']:,} episodes{caveats}>"
        )

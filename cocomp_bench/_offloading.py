"""The statistics that only the built-in models have: energy, delay, deadlines, fades and users."""

from typing import Any

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_bench._outcomes import Outcomes, ratio_or_zero
from cocomp_bench._summaries import estimate_entries
from cocomp_env._internal import MET_BITS

# A mean is flagged when this share of the episodes, the deepest fades, holds that share of the regret.
_DEEP_FADES, _DOMINANT_FADE_SHARE = 1e-3, 0.1


def misses(score: Outcomes) -> Floats:
    """1 for each episode that missed its deadline, and 0 for the others."""
    return np.where(score.outcomes["unfinished_bits"] < MET_BITS, 0.0, 1.0)


def outcome_statistics(score: Outcomes) -> dict[str, Any]:
    if not score._is_built_in:
        return {}

    def per_arrived_bit(name: str, most: float = np.inf) -> Any:
        return score._estimate_ratio(lambda each: (each.outcomes[name], each.outcomes["arrived_bits"]), most)

    arrays = score.outcomes
    found = estimate_entries("mean_energy_j", score._estimate(lambda each: each.outcomes["energy_j"]))
    if "queued_bit_s" in arrays and "arrived_bits" in arrays:
        found |= estimate_entries("mean_delay_s", per_arrived_bit("queued_bit_s"))
        found |= estimate_entries("unfinished_share", per_arrived_bit("unfinished_bits", 1))
    if "delay_j" in arrays:
        # By subtraction, since given instances may have other prices than the scenario.
        unfinished_j = (score.cost - arrays["energy_j"] - arrays["delay_j"])[arrays["unfinished_bits"] > 0]
        found["mean_delay_j"] = float(arrays["delay_j"].mean())
        found["mean_unfinished_j"] = float(unfinished_j.sum() / score.episodes)
    return found | {"miss_rate": float(misses(score).mean())}


def miss_statistics(score: Outcomes) -> dict[str, Any]:
    if not score._is_built_in:
        return {}
    return {
        "mean_unfinished_bits": float(score.outcomes["unfinished_bits"].mean()),
        "miss_rate_ci": list(score._episodes.proportion_interval(misses(score), score._elsewhere(misses))),
        "unavoidable_miss_rate": float(np.mean(~score.outcomes["oracle_feasible"])),
    }


def fade_statistics(score: Outcomes) -> dict[str, Any]:
    """The share of the regret that falls in the deepest fades, and whether those dominate its mean."""
    if not score._is_built_in:
        return {}
    regret_j, energy_j, gain = score.regret, score.outcomes["energy_j"], score.outcomes["channel_gain"]
    deep = gain <= np.quantile(gain, _DEEP_FADES)
    if score.scenario.fading == "none" or deep.all() or not score._has_regret:
        return {"deep_fade_share": 0.0, "fade_dominated": False}
    share = float(regret_j[deep].sum() / regret_j.sum())
    # A fade costs only a policy that transmits through it, which shows as extra energy.
    transmitted = (energy_j[deep] - np.median(energy_j)).sum() > regret_j[deep].sum() / 2
    dominated = score.episodes * _DEEP_FADES >= 1 and share > _DOMINANT_FADE_SHARE and transmitted
    return {"deep_fade_share": share, "fade_dominated": bool(dominated)}


def user_statistics(score: Outcomes) -> dict[str, Any]:
    if "user_energy_j" not in score.outcomes:
        return {}
    names = "user_energy_j", "user_offloaded_bits", "user_queued_bit_s", "user_arrived_bits"
    energy_j, offloaded_bits, queued_bit_s, arrived_bits = (
        score.outcomes[name].mean(axis=0) for name in names
    )
    return {
        "user_mean_energy_j": energy_j.tolist(),
        "user_mean_offloaded_bits": offloaded_bits.tolist(),
        "user_mean_delay_s": ratio_or_zero(queued_bit_s, arrived_bits).tolist(),
    }

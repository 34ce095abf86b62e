"""Whether a grid is fine enough, judged on validation instances."""

import math
from collections.abc import Callable

import numpy as np

from agents._cache import cached
from agents._heuristics.link import AllOut
from agents._policy import Policy
from agents._rollout import Sample, rollout
from cocomp_base.cache import Arrays
from cocomp_env._internal import SystemModel

_STEPS, _MIN_EPISODES, _SEED = 10_000, 200, 0
# Halving the grid may move the regret by this share. On the three defaults a finer one then gains under 1%.
_MAX_CHANGE = 0.05
# A change under this share of the oracle's energy is none.
_NEGLIGIBLE = 1e-4


def check_convergence(policy: Policy, halved: Callable[[], Policy], cache_key: object) -> str | None:
    """Why a policy's grid seems too coarse, or ``None``. ``halved`` builds it at half the resolution."""
    model = SystemModel.of(policy.scenario)
    count = max(round(_STEPS / model.mean_steps), _MIN_EPISODES)

    def costs() -> Arrays:
        sample = Sample.of(model, "validation", _SEED, count)
        best = model.solve(sample.batch)
        found = {"policy": rollout(policy, sample)["cost_j"], "halved": rollout(halved(), sample)["cost_j"]}
        try:
            found["rule"] = rollout(AllOut(policy.scenario), sample)["cost_j"]
        except OverflowError:
            found["rule"] = found["policy"]
        regrets = {name: cost_j - best["cost_j"] for name, cost_j in found.items()}
        return regrets | {"energy": np.array(best["energy_j"])}

    found = cached("tuning", (cache_key, count, _SEED), costs)
    regret_j, slack_j = found["policy"].mean(), _NEGLIGIBLE * found["energy"].mean()
    lost_j = found["policy"] - found["rule"]
    if lost_j.mean() > 2 * lost_j.std() / math.sqrt(count) + slack_j:
        return "all-out costs less on validation instances"
    if (change_j := abs(found["halved"].mean() - regret_j)) > _MAX_CHANGE * regret_j + slack_j:
        return f"a grid half as fine moves its regret by {change_j / max(regret_j, slack_j, 1e-300):.0%}"
    return None

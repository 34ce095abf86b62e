"""Short trial runs with random actions, which show what a user's wrappers do."""

import copy
import pickle

import numpy as np

from cocomp_base.arrays import BoolArray
from cocomp_base.progress import log
from cocomp_env._rollout.context import EnvContext
from cocomp_env._rollout.loop import DifferentEpisodesError, Recording, Rows, Sample, run_episodes
from cocomp_env._rollout.wrapped import stack, wrapped_steps

_TRIAL_STEPS, _MAX_TRIAL_EPISODES = 2000, 50


def _trial(context: EnvContext, split: str, reward: str) -> tuple[bytes | None, list[str]]:
    """All that a policy observes and spends behind the wrappers, or ``None`` if they fail; and the caveats.

    Random actions may be illegal for a wrapper. If it is broken, the policy's rollout will say so.
    """
    count = int(np.clip(_TRIAL_STEPS // context.model.mean_steps, 2, _MAX_TRIAL_EPISODES))
    recording, seen = Recording(Sample(context.model, split, 0, count)), []
    space = copy.deepcopy(context.spaces()[1])
    space.seed(0)

    def act(observations: Rows, starts: BoolArray) -> Rows:
        seen.append(pickle.dumps(observations))
        return stack(space, [space.sample() for _ in starts])

    try:
        costs = run_episodes(act, wrapped_steps(context, recording, reward), recording)["cost"]
    except DifferentEpisodesError:
        raise
    except Exception as error:
        log.warning("A trial of %s failed: %s", ", ".join(context.wrappers()), error)
        return None, []
    return b"".join([*seen, costs.tobytes()]), recording.caveats


def check_same_episodes(context: EnvContext, split: str) -> list[str]:
    """Refuse wrappers that change the episodes, and return their caveats, for callers that skip them."""
    return _trial(context, split, "cost")[1] if context.wrappers() else []


def passes_on_regret(context: EnvContext, split: str) -> bool:
    """Whether the wrappers let the regret reward, which depends on the future, affect a policy.

    If they do not, or if they are too random to tell, they can safely be run with the cost reward.
    """
    if not context.wrappers():
        return False
    with_cost = _trial(context, split, "cost")[0]
    if with_cost is not None and _trial(context, split, "regret")[0] == with_cost:
        return False
    if with_cost is not None and _trial(context, split, "cost")[0] == with_cost:
        return True
    log.warning(
        "%s are not deterministic given a seed, so they get the cost reward here. The regret reward "
        "depends on the future, and they might show it to the policy.",
        ", ".join(context.wrappers()),
    )
    return False

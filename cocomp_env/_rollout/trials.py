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


def _trial(context: EnvContext, split: str, reward: str) -> bytes | None:
    """All that a policy would observe and spend behind the wrappers, or ``None`` if they fail.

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
        costs_j = run_episodes(act, wrapped_steps(context.env, recording, reward), recording)["cost_j"]
    except DifferentEpisodesError:
        raise
    except Exception as error:
        log.warning("A trial of %s failed: %s", ", ".join(context.wrappers(rewards=True)), error)
        return None
    return b"".join([*seen, costs_j.tobytes()])


def check_same_episodes(context: EnvContext, split: str) -> None:
    """Refuse wrappers that change the episodes. This is for callers that will not step the wrappers."""
    if context.wrappers(rewards=True):
        _trial(context, split, "cost")


def passes_on_regret(context: EnvContext, split: str) -> bool:
    """Whether the wrappers let the regret reward, which depends on the future, affect a policy.

    If they do not, or if they are too random to tell, they can safely be run with the cost reward.
    """
    if not context.wrappers():
        return False
    with_cost = _trial(context, split, "cost")
    if with_cost is not None and _trial(context, split, "regret") == with_cost:
        return False
    if with_cost is not None and _trial(context, split, "cost") == with_cost:
        return True
    log.warning(
        "%s are not deterministic given a seed, so they get the cost reward here. The regret reward "
        "depends on the future, and they might show it to the policy.",
        ", ".join(context.wrappers()),
    )
    return False

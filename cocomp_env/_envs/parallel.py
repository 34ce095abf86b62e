"""Making the PettingZoo environment, which needs an optional extra."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cocomp_env._envs.pettingzoo_env import CoCompParallelEnv


def parallel_env(
    env_id: str = "CoComp/Network-v0", *, shared_reward: bool = True, **arguments: Any
) -> "CoCompParallelEnv":
    """Make a network as a PettingZoo parallel environment, with an agent for each user.

    The agents are ``user_0``, ``user_1`` and so on. Each observes the clock, the helpers, and its own queue
    and links. Its action is a share of each of its links' rates, and then of its CPU's speed, from -1 to 1.
    ``state()`` is the observation of the whole network, for a central critic. The physics and the ``info``
    are those of :class:`~cocomp_env.CoCompEnv`.

    Parameters
    ----------
    env_id : str
        The id of a network.
    shared_reward : bool
        If true, every user gets the network's reward. If false, each gets its own part of that reward and an
        even share of the helpers' part, so that the users' rewards add up to the network's in every slot.
    **arguments
        The arguments of ``gym.make``, such as ``reward="regret"`` or a scenario key.

    Returns
    -------
    pettingzoo.ParallelEnv

    Raises
    ------
    ModuleNotFoundError
        If PettingZoo is not installed.
    ValueError
        If the id is a link's, which has only one agent.

    Examples
    --------
    >>> import cocomp
    >>> env = cocomp.parallel_env("CoComp/Network-v0", shared_reward=False)
    >>> observations, infos = env.reset(seed=0)
    >>> actions = {user: env.action_space(user).sample() for user in env.agents}
    >>> observations, rewards, terminations, truncations, infos = env.step(actions)
    >>> list(rewards)
    ['user_0', 'user_1', 'user_2', 'user_3']
    """
    if find_spec("pettingzoo") is None:
        raise ModuleNotFoundError("PettingZoo is an optional extra. Install it with: pip install pettingzoo")
    from cocomp_env._envs.pettingzoo_env import CoCompParallelEnv

    return CoCompParallelEnv(env_id, shared_reward=shared_reward, **arguments)

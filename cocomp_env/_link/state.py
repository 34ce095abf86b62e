"""The records of a scenario and of an episode in play."""

from typing import Annotated, Any, TypeAlias

import numpy as np

from cocomp_base.arrays import record_dtype

EPISODE = record_dtype(
    "deadline_s",
    "time_s",
    "in_epoch_s",
    "spell_s",
    "epoch_s",  # the present epoch, copied here to spare a step the trip to memory
    "availability",
    "waiting_bits",
    "buffer_bits",
    "arrived_bits",
    "energy_j",
    "cost_j",
    "channel",  # as observed; fixed for the episode
    "oracle_cost_j",
    "rest_j",  # the oracle's cost from here on
    "full_s",  # how far into the last step the buffer filled ...
    "dry_s",  # ... and the queue ran dry
    epoch=np.int64,  # positions in the array of epochs: the present one, the first, and past the last
    first=np.int64,
    stop=np.int64,
    ticks=np.int64,
    stream=np.uint64,  # random keys: of this lane's series of episodes, and of this episode
    key=np.uint64,
    episode_index=np.int64,
    oracle_feasible=np.bool_,
    ends_when_done=np.bool_,
    ended=np.bool_,
)


Episode: TypeAlias = Annotated[Any, EPISODE]
EpisodeRows: TypeAlias = Annotated[Any, list, EPISODE]
# A scenario's numbers, each under its key. What it lacks (arrivals, a clock) comes after an ``inf`` wait.
ScenarioParams: TypeAlias = Annotated[Any, "scenario"]
# An array of that one record, which Python hands to a kernel more quickly.
ScenarioParamsRow: TypeAlias = Annotated[Any, list, "scenario"]

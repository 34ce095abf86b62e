"""The records of a scenario and of a running episode."""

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
    "offloaded_bits",
    "queued_bit_s",
    "energy_j",
    "cost_j",
    "channel",  # as observed; fixed for the episode
    "oracle_cost_j",
    "oracle_cost_to_go_j",
    "full_s",  # how far into the last step the buffer filled ...
    "empty_s",  # ... and the queue emptied
    epoch=np.int64,  # positions in the array of epochs: the present one, the first, and past the last
    first=np.int64,
    stop=np.int64,
    ticks=np.int64,
    stream=np.uint64,  # random keys: of this sub-environment's series of episodes, and of this episode
    key=np.uint64,
    episode_index=np.int64,
    oracle_feasible=np.bool_,
    ends_when_done=np.bool_,
    ended=np.bool_,
)


Episode: TypeAlias = Annotated[Any, EPISODE]
EpisodeRows: TypeAlias = Annotated[Any, list, EPISODE]
# A scenario's numbers, each under its key. An interval that is None (between arrivals or ticks) is ``inf``.
ScenarioParams: TypeAlias = Annotated[Any, "scenario"]
# An array of that one record, which Python hands to a kernel more quickly.
ScenarioParamsRow: TypeAlias = Annotated[Any, list, "scenario"]

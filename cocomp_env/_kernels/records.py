"""The records of a scenario and of an episode in play."""

import numpy as np

from oracle._kernels.records import floats

# A scenario. What it lacks (arrivals, a clock) comes after an ``inf`` wait.
RULES = floats(
    "deadline_s",
    "load_bits",
    "mean_idle_s",
    "mean_busy_s",
    "mean_gap_s",
    "min_arrival_bits",
    "max_arrival_bits",
    "mean_gain",
    "decision_interval_s",
    "lookahead_s",
    "forecast_error",
    trace_samples=np.int64,
    most_epochs=np.int64,
    fading=np.bool_,
)

EPISODE = floats(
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
    drawn=np.int64,
    oracle_feasible=np.bool_,
    ends_when_done=np.bool_,
    ended=np.bool_,
)

"""The structured dtypes and tuples that the network's kernels take, so that they can read fields by name."""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from cocomp_base.arrays import Floats, record_dtype

# A hard deadline is a price of ``inf`` here, and ``dvfs`` and ``shared_band`` are 0 or 1.
CONSTANTS = record_dtype(
    "max_power_w",
    "bandwidth_hz",
    "noise_w",
    "cycles_per_bit",
    "joules_per_cycle",
    "delay_j_per_bit_s",
    "unfinished_j_per_bit",
    "dvfs",
    "shared_band",
)
# The caller sets ``gap``, the relative gap to aim for, ``clip_steps``, and ``check_feasibility``, which
# asks for that check even where the solver does not need it. The solver sets the rest for each network.
OPTIONS = record_dtype(
    "gap",
    "price",
    "total_bits",
    "least_bits",
    strategy=np.int64,
    check_feasibility=np.bool_,
    clip_steps=np.bool_,
)
OUTCOME = record_dtype(
    *("cost_j", "energy_j", "unfinished_bits", "gap_j", "unavoidable_bits"),
    iterations=np.int64,
    feasible=np.bool_,
    proven=np.bool_,
)

Constants: TypeAlias = Annotated[Any, CONSTANTS]
ConstantRows: TypeAlias = Annotated[Any, list, CONSTANTS]
Options: TypeAlias = Annotated[Any, OPTIONS]
Outcome: TypeAlias = Annotated[Any, OUTCOME]
Outcomes: TypeAlias = Annotated[Any, list, OUTCOME]


class Row(NamedTuple):
    """One network of ``NetworkArrays``."""

    duration_s: Floats
    arrival_bits: Floats
    availability: Floats
    channel_gain: Floats
    user_hz: Floats
    helper_hz: Floats
    buffer_bits: Floats
    initial_buffer_bits: Floats
    constants: Constants


class Schedule(NamedTuple):
    """One network's part of ``NetworkOptima``."""

    offloaded_bits: Floats
    local_bits: Floats
    queue_bits: Floats
    stage_cost_j: Floats
    link_time_s: Floats

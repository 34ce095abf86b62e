"""The instance on which the link's MPC plans: the observed forecast, and mean values beyond it."""

from typing import Annotated, Any, TypeAlias

from cocomp_base.arrays import BoolArray, Floats, Starts, record_dtype
from cocomp_base.compiler import kernel
from oracle._internal import records

# A scenario's means, each already multiplied by its safety margin.
NOMINAL = record_dtype(
    "idle_spell_s", "busy_spell_s", "reserve_s", "availability", "arrival_bps", "forecast_trust", "slack_s"
)
NominalRow: TypeAlias = Annotated[Any, list, NOMINAL]
# Expected arrivals are spread over this many epochs.
TAIL_EPOCHS = 3


@kernel.inline
def _put(epoch: records.Epoch, duration_s: float, availability: float, arrival_bits: float) -> None:
    epoch.duration_s, epoch.availability, epoch.arrival_bits = duration_s, availability, arrival_bits


@kernel
def write_instances(
    nominal: NominalRow,
    left_s: Floats,
    waiting_bits: Floats,
    availability: Floats,
    seen_s: Floats,
    seen_availability: Floats,
    seen_bits: Floats,
    epochs: records.Epochs,
    starts: Starts,
    certain: BoolArray,
) -> None:
    """Write an instance for each row. It is ``certain`` if an exact forecast reaches the deadline."""
    means, at = nominal[0], 0
    for row in range(len(left_s)):
        first, unseen_s, state = at, max(left_s[row], means.slack_s), availability[row]
        _put(epochs[at], 0.0, state, waiting_bits[row])
        for slot in range(seen_s.shape[1]):
            if slot and seen_s[row, slot] > 0.0:
                at, state = at + 1, seen_availability[row, slot]
                _put(epochs[at], 0.0, state * means.forecast_trust, seen_bits[row, slot])
            epochs[at].duration_s += seen_s[row, slot]
            unseen_s -= seen_s[row, slot]
        certain[row] = unseen_s <= means.slack_s and means.forecast_trust == 1.0
        if unseen_s > means.slack_s or epochs[first].duration_s == 0.0:
            # The last known state lasts for one more period. The helper then has its mean availability,
            # except in a reserve before the deadline, where it is taken to be busy.
            spell_s = min(means.busy_spell_s + state * (means.idle_spell_s - means.busy_spell_s), unseen_s)
            epochs[at].duration_s += max(spell_s, means.slack_s)
            reserve_s = min(means.reserve_s, unseen_s - spell_s)
            parts = TAIL_EPOCHS if means.arrival_bps > 0.0 else 1
            mean_s, bits = unseen_s - spell_s - reserve_s, means.arrival_bps * unseen_s / parts
            for _ in range(parts if mean_s > means.slack_s else 0):
                at += 1
                _put(epochs[at], mean_s / parts, means.availability, bits)
            if reserve_s > means.slack_s:
                at += 1
                _put(epochs[at], reserve_s, 0.0, 0.0 if mean_s > means.slack_s else parts * bits)
        at += 1
        starts[row + 1] = at

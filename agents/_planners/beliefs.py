"""The instance that a planner believes in: its forecast, then hedged expectations."""

from typing import Annotated, Any, TypeAlias

from cocomp_base.arrays import BoolArray, Floats, Starts, record_dtype
from cocomp_base.compiler import kernel
from oracle._internal import records

# Expectations of a scenario, each already multiplied by its hedge.
BELIEF = record_dtype(
    "idle_spell_s", "busy_spell_s", "reserve_s", "availability", "arrival_bps", "forecast_trust", "slack_s"
)
BeliefRow: TypeAlias = Annotated[Any, list, BELIEF]
# Expected arrivals come in this many lumps.
TAIL_EPOCHS = 3


@kernel.inline
def _put(epoch: records.Epoch, duration_s: float, availability: float, arrival_bits: float) -> None:
    epoch.duration_s, epoch.availability, epoch.arrival_bits = duration_s, availability, arrival_bits


@kernel
def believe(
    beliefs: BeliefRow,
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
    """Lay out an instance for each row. It is ``certain`` if an exact forecast reaches the deadline."""
    belief, at = beliefs[0], 0
    for row in range(len(left_s)):
        first, unseen_s, state = at, max(left_s[row], belief.slack_s), availability[row]
        _put(epochs[at], 0.0, state, waiting_bits[row])
        for slot in range(seen_s.shape[1]):
            if slot and seen_s[row, slot] > 0.0:
                at, state = at + 1, seen_availability[row, slot]
                _put(epochs[at], 0.0, state * belief.forecast_trust, seen_bits[row, slot])
            epochs[at].duration_s += seen_s[row, slot]
            unseen_s -= seen_s[row, slot]
        certain[row] = unseen_s <= belief.slack_s and belief.forecast_trust == 1.0
        if unseen_s > belief.slack_s or epochs[first].duration_s == 0.0:
            # The last state seen goes on for a while; after it the helper is its average self,
            # until a last stretch on which nothing is staked.
            spell_s = min(belief.busy_spell_s + state * (belief.idle_spell_s - belief.busy_spell_s), unseen_s)
            epochs[at].duration_s += max(spell_s, belief.slack_s)
            reserve_s = min(belief.reserve_s, unseen_s - spell_s)
            lumps = TAIL_EPOCHS if belief.arrival_bps > 0.0 else 1
            mean_s, bits = unseen_s - spell_s - reserve_s, belief.arrival_bps * unseen_s / lumps
            for _ in range(lumps if mean_s > belief.slack_s else 0):
                at += 1
                _put(epochs[at], mean_s / lumps, belief.availability, bits)
            if reserve_s > belief.slack_s:
                at += 1
                _put(epochs[at], reserve_s, 0.0, 0.0 if mean_s > belief.slack_s else lumps * bits)
        at += 1
        starts[row + 1] = at

"""Scaling a learner's outputs to actions. A link's output sets a water level, which adapts to the fading."""

import math

import numpy as np

from cocomp_base.arrays import Actions, Floats
from oracle import Network


def scale_actions_with_grad(mean: Network, full: Floats, outputs: Floats) -> tuple[Actions, Floats]:
    """Actions for rows of outputs from −1 to 1, and the derivative of each in its output.

    At 1 a link sends up to the rate where a bit costs as much as never finishing it could. Below 1 it backs
    off by as many bit/s/Hz at any gain, which is water-filling at a lower price, and at −1 it is silent.
    A CPU's output is its action. ``full`` holds the links' bit/s/Hz at full power.
    """
    top_j_per_bit = (mean.unfinished_j_per_bit or 0.0) + mean.delay_j_per_bit_s * mean.deadline_s
    # The power that reaches that price on a strong link, as a share of the most.
    top_power = top_j_per_bit * mean.bandwidth_hz / (math.log(2.0) * mean.max_power_w)
    top = np.minimum(np.log2(np.maximum(top_power * (np.exp2(full) - 1.0), 1.0)), full)
    best_signal = mean.max_power_w * mean.channel_gain[0].max() / mean.noise_w
    span = np.maximum(top, math.log2(1.0 + min(top_power, 1.0) * best_signal))

    actions, derivatives = outputs.reshape(len(full), full.shape[1], -1).copy(), np.ones(outputs.shape)
    per_efficiency = 1.0 / np.maximum(full, 1e-300)
    efficiency = top - 0.5 * span * (1.0 - actions[..., :-1])
    actions[..., :-1] = 2.0 * np.maximum(efficiency, 0.0) * per_efficiency - 1.0
    derivatives.reshape(actions.shape)[..., :-1] = np.where(
        (efficiency >= 0.0) & (top > 0.0), span * per_efficiency, 0.0
    )
    return actions.reshape(outputs.shape), derivatives

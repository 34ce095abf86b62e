"""Logs from processes whose distributions are known."""

import numpy as np
from scipy.signal import lfilter

from cocomp_env import Scenario


def autoregressive(seed, length, *coefficients, noise=0.03, level=0.5):
    shocks = np.random.default_rng(seed).normal(0, noise, length + 500)
    return (level + lfilter([1], [1, *-np.array(coefficients)], shocks)[500:]).clip(0, 1)


def spiky(seed, length):
    """Nearly idle, but for bursts of four samples on average."""
    rng = np.random.default_rng(seed)
    spells = rng.geometric(np.tile([1 / 20, 1 / 4], length))
    return np.repeat(np.tile([0.05, 0.95], length), spells)[:length] + rng.uniform(-0.05, 0.05, length)


def periodic(length):
    """Wholly predictable from its last seven samples, which all differ."""
    return np.resize([0.1, 0.0, 0.9, 1.0, 0.6, 0.2, 0.3], length)


def device(log, **changes):
    return Scenario.named("CoComp/Device-v0", trace=log, **{"trace_samples": 10} | changes)

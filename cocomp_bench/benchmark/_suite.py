"""The benchmark's protocol, as data. A change to any of it takes a new version."""

import hashlib
from typing import NamedTuple

import numpy as np

from cocomp_base import checks
from cocomp_env import NetworkScenario
from cocomp_env._internal import BaseScenario

VERSION = 1
ENV_IDS = ("CoComp/OneShot-v0", "CoComp/SmallBuffer-v0", "CoComp/Bursty-v0")
# Of the test split, which neither training nor tuning plays.
SEED, EPISODES = 1, 50_000
WORST_EPISODES = 3

# Times are shares of the deadline, and prices multiples of the scenario's.
LOOKAHEADS = (0.0, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0)
FORECAST_ERRORS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)
DECISION_INTERVALS = (1.0, 0.2, 0.1, 0.05, 0.025)
PRICES = (0.002, 0.01, 0.05, 0.2, 1.0, 10.0)
DOPPLERS_HZ = (0.0, 3.0, 10.0, 30.0, 100.0)


class Suite(NamedTuple):
    """The scenarios of one model, and how many instances of each are played. Studies play the first ones."""

    name: str
    env_ids: tuple[str, ...]
    episodes: int
    study_episodes: int


LINK = Suite("link", ENV_IDS, EPISODES, 10_000)
NETWORK = Suite("network", ("CoComp/Fading-v0", "CoComp/Helpers-v0", "CoComp/Network-v0"), 10_000, 1_000)


def named(name: str | None) -> Suite:
    suites = {suite.name: suite for suite in (LINK, NETWORK)}
    return LINK if name is None else suites[checks.choice("suite", name, suites)]


def suite_of(scenario: BaseScenario) -> Suite:
    return NETWORK if isinstance(scenario, NetworkScenario) else LINK


def fingerprint(scenario: BaseScenario) -> str:
    """A hash of the first instances, in float32 to hide the last digit of a platform's ``log``."""
    batch = scenario.sample(100, SEED)
    fields = batch.duration_s, batch.availability, batch.arrival_bits, batch.channel_gain
    return hashlib.sha256(np.concatenate(fields, axis=None).astype("<f4").tobytes()).hexdigest()[:16]

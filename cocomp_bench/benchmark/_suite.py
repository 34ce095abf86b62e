"""The benchmark's protocol, as data. A change to any of it takes a new version of its suite."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import oracle
from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_env import NetworkScenario, Scenario
from cocomp_env._internal import BaseScenario, SystemModel

ENV_IDS = ("CoComp/OneShot-v0", "CoComp/SmallBuffer-v0", "CoComp/Bursty-v0")
# The episodes are of the test split, which neither training nor tuning uses.
SEED, EPISODES = 1, 50_000
WORST_EPISODES = 3
OPTIMUM = "causal-optimal"

# Times are shares of the deadline, and prices multiples of the scenario's.
LOOKAHEADS = (0.0, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0)
FORECAST_ERRORS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)
DECISION_INTERVALS = (1.0, 0.2, 0.1, 0.05, 0.025)
PRICES = (0.002, 0.01, 0.05, 0.2, 1.0, 10.0)
DOPPLERS_HZ = (0.0, 3.0, 10.0, 30.0, 100.0)


def _times(factor: float, value: float) -> float:
    """The product as a person would write it: 0.005, not 0.005000000000000001."""
    return float(f"{factor * value:.15g}")


class Study(NamedTuple):
    """A sensitivity study: the key that it varies, its policies, and each point's changes to a scenario."""

    key: str
    policies: tuple[str, ...]
    points: Callable[[Any], list[dict[str, float]]]


_VARIED = ("mpc", "ppo-regret", "ppo-shared", OPTIMUM)
_LOOKAHEAD = Study(
    "lookahead_s",
    ("mpc",),
    lambda s: [{"lookahead_s": _times(share, s.deadline_s), "forecast_error": 0.0} for share in LOOKAHEADS],
)
_FORECAST_ERROR = Study(
    "forecast_error",
    ("mpc",),
    lambda s: [{"forecast_error": error, "lookahead_s": s.deadline_s} for error in FORECAST_ERRORS],
)
_DECISION_INTERVAL = Study(
    "decision_interval_s",
    _VARIED,
    lambda s: [{"decision_interval_s": _times(share, s.deadline_s)} for share in DECISION_INTERVALS],
)
_DOPPLER = Study(
    "doppler_hz", _VARIED, lambda s: [{"doppler_hz": hz} for hz in DOPPLERS_HZ if s.fading != "none"]
)
_PRICE = Study(
    "unfinished_j_per_bit",
    ("optimal", *_VARIED),
    lambda s: [{"unfinished_j_per_bit": _times(factor, s.unfinished_j_per_bit)} for factor in PRICES],
)


class Suite(NamedTuple):
    """One version of the benchmark of one model.

    Attributes
    ----------
    study_episodes
        The studies use the first this many episodes.
    failure_metric
        What the study of prices draws energy against.
    always_retrains
        Whether the studies train an agent for each point without ``--full``.
    scores_reference_policy
        Whether the bound's reference policy decides when the others do, and so may be the best known.
    run_s, setup_s, retraining_s
        Roughly the processor time of a standard scenario: for its episodes, for what a first run keeps in
        the cache, and for the studies' agents. They serve only to announce a long wait.
    """

    name: str
    version: int
    scenario_class: type[BaseScenario]
    env_ids: tuple[str, ...]
    policies: tuple[str, ...]
    studies: tuple[Study, ...]
    episodes: int
    study_episodes: int
    failure_metric: str
    always_retrains: bool
    scores_reference_policy: bool
    run_s: float
    setup_s: float
    retraining_s: float


LINK = Suite(
    name="link",
    version=1,
    scenario_class=Scenario,
    env_ids=ENV_IDS,
    policies=(
        *(OPTIMUM, "pathwise", "ppo-regret", "ppo", "mpc", "constant-rate", "all-out"),
        *("all-offload", "all-local", "random", *oracle.METHODS[1:]),
    ),
    studies=(_LOOKAHEAD, _FORECAST_ERROR, _DECISION_INTERVAL, _PRICE),
    episodes=EPISODES,
    study_episodes=10_000,
    failure_metric="missed",
    always_retrains=True,
    scores_reference_policy=False,
    run_s=100,
    setup_s=80,
    retraining_s=150,
)
_NETWORK_1 = Suite(
    name="network",
    version=1,
    scenario_class=NetworkScenario,
    env_ids=("CoComp/Fading-v0", "CoComp/Helpers-v0", "CoComp/Network-v0"),
    # The oracle is listed too, to show the parts of its cost.
    policies=("optimal", "pathwise", "ppo-regret", "mpc", "lyapunov", "all-offload", "all-local", "random"),
    studies=(_DOPPLER, _PRICE),
    episodes=10_000,
    study_episodes=1_000,
    failure_metric="unfinished",
    always_retrains=False,
    scores_reference_policy=True,
    run_s=110,
    setup_s=40,
    retraining_s=200,
)
NETWORK = _NETWORK_1._replace(
    version=2,
    env_ids=(*_NETWORK_1.env_ids, "CoComp/SharedBand-v0"),
    policies=(
        *("optimal", "pathwise", "pathwise-shared", "ppo-regret", "ppo-shared", "mpc", "lyapunov"),
        *("round-robin", "best-channel", "all-offload", "all-local", "random"),
    ),
    run_s=400,
)


def named(name: str | None, version: int | None = None) -> Suite:
    """By default the link's suite, in its latest version."""
    name = checks.choice("suite", name or LINK.name, (LINK.name, NETWORK.name))
    versions = {suite.version: suite for suite in (LINK, _NETWORK_1, NETWORK) if suite.name == name}
    if version is not None and version not in versions:
        known = " and ".join(map(str, versions))
        raise InputError(f"the suite {name} has no version {version!r}; it has {known}")
    return versions[version or max(versions)]


def suite_of(scenario: BaseScenario) -> Suite:
    """The latest suite of a scenario's model."""
    for suite in (LINK, NETWORK):
        if isinstance(scenario, suite.scenario_class):
            return suite
    raise InputError("the benchmark has suites only for the built-in models; use cocomp evaluate or a sweep")


def relative_work(scenario: BaseScenario, suite: Suite) -> float:
    """The work of one episode, over that of the suite's mean scenario. A planner solves at every step."""
    models = [SystemModel.of(each) for each in (scenario, *suite.env_ids)]
    work, *standard = (model.work_per_instance * model.mean_steps for model in models)
    return work / float(np.mean(standard))


def fingerprint(scenario: Any) -> str:
    """A hash of the first instances, in float32 to hide the last digit of a platform's ``log``."""
    batch = scenario.sample(100, SEED)
    fields = batch.duration_s, batch.availability, batch.arrival_bits, batch.channel_gain
    return hashlib.sha256(np.concatenate(fields, axis=None).astype("<f4").tobytes()).hexdigest()[:16]

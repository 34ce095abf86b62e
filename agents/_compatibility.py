"""Which scenarios each built-in policy is defined for. A name that is not listed here fits them all."""

from collections.abc import Callable
from typing import Any

import oracle
from cocomp_env import NetworkScenario, Scenario
from cocomp_env._internal import BaseScenario, SystemModel

#: What a policy needs of a scenario, and what to say where it is missing.
Need = tuple[Callable[[Any], bool], str]

_LINK: Need = (
    lambda s: isinstance(s, Scenario),
    "it is made for the paper's link of one user and one helper",
)
_NETWORK: Need = (
    lambda s: isinstance(s, NetworkScenario),
    "it is made for the slots of a network, such as CoComp/Fading-v0",
)
_MEMORYLESS: Need = (
    lambda s: s.trace is None,
    "it assumes memoryless idle and busy spells, and a trace has memory",
)
_NO_FORECAST: Need = (
    lambda s: s.lookahead_s == 0,
    "it assumes that nothing of the future is seen, and lookahead_s shows some",
)
_HISTORY: Need = (
    lambda s: s.history_samples > 0,
    "it predicts a log from its recent past, which CoComp/Device-v0 shows (--env CoComp/Device-v0)",
)
_HORIZON: Need = (
    lambda s: 2 <= SystemModel.of(s).trace_splits.samples <= 1000,
    "it predicts episodes of 2 to 1,000 samples; set trace_samples within that",
)
_NEEDS: dict[str, tuple[Need, ...]] = {
    "constant-rate": (_LINK,),
    "all-out": (_LINK,),
    **dict.fromkeys(("forecast-mpc", "paper-predicted"), (_LINK, _HISTORY, _HORIZON, _NO_FORECAST)),
    "lyapunov": (_NETWORK,),
    "ppo": (
        (_LINK[0], "it is shipped for the link only; a network has ppo-regret, or train with --reward cost"),
    ),
    "causal-optimal": (_LINK, _MEMORYLESS, _NO_FORECAST),
    **dict.fromkeys(oracle.METHODS[1:], (_LINK,)),
}


def why_unsupported(name: str, scenario: BaseScenario) -> str | None:
    """The first need of a built-in policy that a scenario does not meet, if any."""
    return next((reason for met, reason in _NEEDS.get(name, ()) if not met(scenario)), None)


def require_supported(name: str, scenario: BaseScenario) -> None:
    if reason := why_unsupported(name, scenario):
        raise ValueError(f"{name} is not defined here: {reason}. Compare with mpc instead")

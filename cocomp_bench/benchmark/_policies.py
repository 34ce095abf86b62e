"""The policies that the benchmark runs on a scenario: the built-in ones and the user's."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import agents
from agents._internal import PRETRAINED, resolve_policy
from cocomp_base.errors import InputError, InputTypeError
from cocomp_bench.benchmark._retrained import RETRAINED
from cocomp_bench.benchmark._suite import LINK, Suite
from cocomp_env._internal import BaseScenario, EnvContext, SystemModel

#: Paths and plug-ins, or a dict from names to anything that ``evaluate`` takes.
UserPolicies = Iterable[str | os.PathLike[str]] | Mapping[str, object]
# A user's policy may not take these names. With any other built-in name, it replaces that policy.
_RESERVED = {*LINK.policies, RETRAINED} - {"pathwise", "all-offload", "all-local"}


@dataclass
class Selection:
    """The policies that support a scenario, by name, and notes on those that are left out."""

    policies: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, policy: object, context: EnvContext, **options: Any) -> ValueError | None:
        """Add a policy; or note why it is refused, and return that error."""
        try:
            self.policies[name] = resolve_policy(name, policy, context, **options)
        except InputError as error:
            self.notes.append(f"{name} is left out: {error}.")
            return error
        return None


def by_name(policies: UserPolicies) -> dict[str, object]:
    if isinstance(policies, Mapping):
        return {str(name): policy for name, policy in policies.items()}
    if isinstance(policies, str) or not all(isinstance(path, str | os.PathLike) for path in policies):
        raise InputTypeError("policies must be a list of agents' folders, or a dict from names to policies")
    return {os.fspath(path): path for path in policies}


def select_users(
    policies: Mapping[str, object], contexts: Mapping[str, EnvContext], **options: Any
) -> dict[str, Selection]:
    """The user's policies for each scenario. A policy that supports none of them is an error.

    The ``options`` are those of ``resolve_policy``.
    """
    found = {title: Selection() for title in contexts}
    for name, policy in policies.items():
        if name in _RESERVED or (isinstance(policy, str) and name == policy in agents.POLICIES):
            raise InputError(f"{name} is built in, and always runs; name only your own, a folder as ./{name}")
        errors = [found[key].add(name, policy, contexts[key], **options) for key in found]
        if all(errors) and errors[0]:
            raise errors[0]
    return found


def select_built_in(suite: Suite, scenario: BaseScenario, threads: int) -> Selection:
    found, context = Selection(), EnvContext(scenario)
    for name in suite.policies:
        if found.add(name, name, context, transfer=name in PRETRAINED, threads=threads):
            continue
        agent = found.policies[name] = found.policies[name].policy
        if isinstance(agent, agents.Agent) and (
            SystemModel.stored(agent.description["scenario"]).scenario != scenario
        ):
            found.notes.append(f"{name} was trained on other constants than these.")
    return found

"""The warning at the end of a run whose agent is worse than a baseline."""

import logging
from contextlib import suppress

import numpy as np

from agents._agent import Agent
from agents._registry import load, why_unsupported
from agents._rollout import Sample, rollout
from cocomp_base.progress import log, progress_bar

_HEURISTICS = ("all-local", "all-offload", "all-out", "constant-rate", "greedy")
# The planners are compared where both apply, which is on networks.
_PLANNERS = ("lyapunov", "mpc")
# Tuning the planners takes seconds, which a run of fewer steps than this does not justify.
_PLANNER_LEAST_STEPS = 5000
# The planners are slow, so they run only as many episodes as have this much work_per_instance in all.
_PLANNER_WORK = 4e5
# On longer episodes, tuning and running mpc would take minutes.
_MPC_MOST_STEPS = 1000
_GREEDY_EPISODES = 20
_ROUNDING = 1e-9


def warn_if_beaten(agent: Agent, validation: Sample) -> None:
    """Compare the agent with some quick baselines on validation episodes, and name the best if it wins."""
    if not log.isEnabledFor(logging.WARNING):
        return
    model, steps = validation.model, agent.description["steps_done"]
    names = [name for name in _HEURISTICS if why_unsupported(name, model.scenario) is None]
    if steps >= _PLANNER_LEAST_STEPS and not any(why_unsupported(name, model.scenario) for name in _PLANNERS):
        names += _PLANNERS if model.mean_steps <= _MPC_MOST_STEPS else ["lyapunov"]
        count = min(max(int(_PLANNER_WORK / model.work_per_instance), 2), validation.count)
        validation = Sample.of(model, validation.split, validation.seed, count)
    elif "greedy" in names:  # it solves a program in each step
        validation = Sample.of(
            model, validation.split, validation.seed, min(_GREEDY_EPISODES, validation.count)
        )

    costs = {}
    with progress_bar("Comparing the agent with the baselines", len(names)) as advance:
        for name in names:
            with suppress(OverflowError):  # a heuristic that ignores the channel can cost infinity
                costs[name] = float(np.mean(rollout(load(name, model.scenario), validation)["cost"]))
            advance(1)
    best, agent_cost = min(costs, key=costs.__getitem__), np.mean(rollout(agent, validation)["cost"])
    if costs[best] < agent_cost - _ROUNDING * abs(agent_cost):
        oracle_cost = np.mean(model.solve(validation.batch)["cost"])
        log.warning(
            "This agent is worse than the baseline %s, the best of those tried (%s): on %d validation "
            "episodes its regret is %s, and the baseline's is %s. Train it for more steps, or with "
            "another algorithm.",
            best,
            ", ".join(costs),
            validation.count,
            *(f"{cost - oracle_cost:.3g} {model.unit}".strip() for cost in (agent_cost, costs[best])),
        )

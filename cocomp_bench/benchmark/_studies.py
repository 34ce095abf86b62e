"""Regret as one constant of a scenario varies."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from agents import CausalOptimum, Policy
from agents._internal import resolve_policy
from cocomp_base.progress import progress_bar, quietly
from cocomp_base.statistics import mean_interval
from cocomp_bench._evaluation import compare
from cocomp_bench._score import Score
from cocomp_bench.benchmark import _suite
from cocomp_bench.benchmark._lineup import OPTIMUM
from cocomp_bench.benchmark._tailor import TAILORED, tailored
from cocomp_env._internal import EnvContext, SystemModel

_KEPT = (
    "policy",
    "mean_regret_j",
    "regret_ci_j",
    "mean_energy_j",
    "mean_unfinished_bits",
    "miss_rate",
    "unavoidable_miss_rate",
)
# A run of less than this share of the studies' instances is a quick look, and trains nothing.
_QUICK_SHARE = 0.1
Point = tuple[str, dict[str, float], Any]


def _times(factor: float, value: float) -> float:
    """The product as a person would write it: 0.005, not 0.005000000000000001."""
    return float(f"{factor * value:.15g}")


def plan(scenario: Any, playing: list[str], full: bool) -> Iterator[Point]:
    """Each point: its study, which is named after the key that varies; the changes; and the policies."""
    # A point that the causal optimum plays needs a table of its own.
    policies: list[str] = [name for name in ("mpc", "ppo-regret") if name in playing]
    policies += [OPTIMUM] if full and OPTIMUM in playing else []
    if _suite.suite_of(scenario) is _suite.NETWORK:
        for doppler_hz in _suite.DOPPLERS_HZ if scenario.fading != "none" else ():
            yield "doppler_hz", {"doppler_hz": doppler_hz}, policies
    else:
        deadline_s = scenario.deadline_s
        for share in _suite.LOOKAHEADS:
            yield "lookahead_s", {"lookahead_s": _times(share, deadline_s), "forecast_error": 0.0}, ["mpc"]
        for error in _suite.FORECAST_ERRORS:
            yield "forecast_error", {"forecast_error": error, "lookahead_s": deadline_s}, ["mpc"]
        for share in _suite.DECISION_INTERVALS:
            yield "decision_interval_s", {"decision_interval_s": _times(share, deadline_s)}, policies
    for factor in _suite.PRICES:
        yield (
            "unfinished_j_per_bit",
            {"unfinished_j_per_bit": _times(factor, SystemModel.of(scenario).require_price())},
            ["optimal", *policies],
        )


class Studies:
    """One scenario's studies. Making them trains the agents that the cache lacks.

    Attributes:
        episodes: The instances that each point plays.
        notes: What is left out, and why.
    """

    def __init__(self, scenario: Any, playing: list[str], episodes: int, full: bool, threads: int) -> None:
        most = _suite.suite_of(scenario).study_episodes
        self._scenario, self._threads, self.episodes = scenario, threads, min(episodes, most)
        self.notes: list[str] = []
        self._points: list[tuple[str, Any, list[str]]] = []
        for study, changes, policies in plan(scenario, playing, full):
            with self._noting(study, changes[study]):
                self._points.append((study, scenario.replace(**changes), policies))
        self._agents: dict[Any, Any] = {}
        if _suite.suite_of(scenario) is _suite.NETWORK and not full:  # its agents take minutes to train
            self.notes.append(
                "The studies show what fixed policies make of each point. --full trains an agent for each."
            )
        elif episodes >= (least := round(_QUICK_SHARE * most)):
            self._agents = tailored([varied for _, varied, _ in self._points], threads)
        else:
            self.notes.append(
                f"The studies train no agents in a run of fewer than {least:,} episodes, so they show what "
                "fixed policies make of each point, and not what it is worth."
            )

    @contextmanager
    def _noting(self, study: str, value: float) -> Iterator[None]:
        try:
            yield
        except ValueError as error:  # a user's constants may put a point past a limit
            self.notes.append(f"The point {study}={value:g} is left out: {error}.")

    def measure(self, own: dict[str, Any]) -> list[dict[str, Any]]:
        """A row for each point and policy, with those of the user's that can play it."""
        rows = []
        with progress_bar("Varying the scenario", len(self._points)) as advance, quietly():
            for study, varied, names in self._points:
                players: dict[str, Any] = {name: name for name in names}
                value = getattr(varied, study)
                with self._noting(study, value):
                    if OPTIMUM in players:
                        players[OPTIMUM] = optimum = CausalOptimum(varied, threads=self._threads)
                        if optimum.doubt:
                            self.notes.append(
                                f"{OPTIMUM} has not converged at {study}={value:g}: {optimum.doubt}."
                            )
                    agent = self._agents.get(varied)
                    made = {TAILORED: agent} if isinstance(agent, Policy) else {}
                    rows += self._rows(study, varied, made | players)
                    if isinstance(agent, str):
                        self.notes.append(f"{TAILORED} is left out at {study}={value:g}: {agent}.")
                    if fitting := self._fitting(own, EnvContext(varied)):
                        rows += self._rows(study, varied, fitting)
                advance(1)
        return rows

    def _fitting(self, own: dict[str, Any], setup: EnvContext) -> dict[str, Any]:
        players = {}
        for name, player in own.items():
            with suppress(ValueError):
                players[name] = resolve_policy(name, player, setup, transfer=True, threads=self._threads)
        return players

    def _rows(self, study: str, varied: Any, players: dict[str, Any]) -> list[dict[str, Any]]:
        point = {"study": study, "value": getattr(varied, study)}
        summaries = (score.summary() for score in self._compare(players, varied, self.episodes))
        return [point | {key: found[key] for key in _KEPT} for found in summaries]

    def _compare(self, players: dict[str, Any], scenario: Any, episodes: int) -> list[Score]:
        options: dict[str, Any] = {"seed": _suite.SEED, "split": "test", "threads": self._threads}
        return compare(players, scenario, episodes=episodes, transfer=True, **options)

    def causality_parts(self, optimum: Score | None) -> dict[str, Any] | None:
        """The price of causality as what remains on the finest clock, and what that clock saves.

        The oracle gains nothing by a clock, so both are paired on the same instances and add up.
        """
        if optimum is None:
            return None
        interval_s = _times(min(_suite.DECISION_INTERVALS), self._scenario.deadline_s)
        if (self._scenario.decision_interval_s or math.inf) <= interval_s:
            return None
        agent = self._agents.get(self._scenario.replace(decision_interval_s=interval_s))
        if not isinstance(agent, Policy):
            return None
        (clocked,) = self._compare({TAILORED: agent}, agent.scenario, len(optimum.cost_j))
        saved_j = optimum.cost_j - clocked.cost_j
        return {
            "decision_interval_s": interval_s,
            "future_j": clocked.mean_regret_j,
            "future_ci_j": list(clocked.regret_ci_j),
            "clock_j": float(saved_j.mean()),
            "clock_ci_j": list(mean_interval(saved_j)),
        }

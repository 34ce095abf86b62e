"""Sensitivity studies: regret as one key of a scenario varies."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import partial

from agents import CausalOptimum, Policy
from cocomp_base.errors import CocompError, InputError
from cocomp_base.progress import progress_bar, quietly
from cocomp_bench._evaluation import compare
from cocomp_bench._formatting import Record
from cocomp_bench._score import Score
from cocomp_bench.benchmark._retrained import RETRAINED, retrained
from cocomp_bench.benchmark._suite import OPTIMUM, SEED, Suite
from cocomp_env._internal import BaseScenario

_KEPT = (
    *("policy", "mean_regret_j", "regret_ci_j", "mean_energy_j", "mean_unfinished_bits"),
    *("mean_delay_s", "unfinished_share", "miss_rate", "unavoidable_miss_rate"),
)
# A run with less than this share of the studies' episodes is a quick look, and trains nothing.
_QUICK_SHARE = 0.1


def why_no_retraining(suite: Suite, episodes: int, full: bool) -> str | None:
    if not (suite.always_retrains or full):
        return "The studies show how fixed policies do at each point. --full trains an agent for each."
    if episodes < (least := round(_QUICK_SHARE * suite.study_episodes)):
        return (
            f"The studies train no agents in a run of fewer than {least:,} episodes, so they show how fixed "
            "policies do at each point, and not what the best policy could do."
        )
    return None


class Studies:
    """One scenario's studies. Constructing them trains the agents that the cache lacks."""

    def __init__(
        self,
        suite: Suite,
        scenario: BaseScenario,
        names: Collection[str],
        episodes: int,
        full: bool,
        threads: int,
    ) -> None:
        self.episodes = min(episodes, suite.study_episodes)
        self._scenario, self._threads = scenario, threads
        self._compare = partial(compare, seed=SEED, split="test", transfer=True, threads=threads)
        self._omitted: dict[tuple[str, str], list[tuple[float, object]]] = defaultdict(list)
        self._points: list[tuple[str, BaseScenario, list[str]]] = []
        # The causal optimum needs new tables at each point.
        usable = {"optimal", *names} - (set() if full else {OPTIMUM})
        for key, policies, points in suite.studies:
            for changes in points(scenario):
                try:
                    varied = scenario.replace(**changes)
                except InputError as error:  # a user's constants may put a point past a limit
                    self._omit("The scenario", key, changes[key], error)
                else:
                    self._points.append((key, varied, [p for p in policies if p in usable]))
        reason = why_no_retraining(suite, episodes, full)
        self._notes = [reason] if reason else []
        self._agents = {} if reason else retrained([varied for _, varied, _ in self._points], threads)

    def _omit(self, what: str, key: str, value: float, reason: object) -> None:
        self._omitted[what, key].append((value, reason))

    @property
    def notes(self) -> list[str]:
        """What is left out, and why."""
        notes = list(self._notes)
        for (what, key), points in self._omitted.items():
            values, (first, reason) = ", ".join(f"{value:g}" for value, _ in points), points[0]
            why = f". At {first:g}: {reason}" if len(points) > 1 else f": {reason}"
            notes.append(f"{what} is left out of the study at {key}={values}{why}.")
        return notes

    def measure(self, users: Mapping[str, object]) -> list[Record]:
        """A row for each point and policy, the user's included."""
        rows = []
        with progress_bar("Varying the scenario", len(self._points)) as advance, quietly():
            for key, varied, names in self._points:
                value = getattr(varied, key)
                try:
                    rows += self._rows(key, varied, self._built_in(key, varied, names))
                except InputError as error:
                    self._omit("Every built-in policy", key, value, error)
                for name, policy in users.items():
                    try:
                        rows += self._rows(key, varied, {name: policy})
                    except Exception as error:  # the user's code may raise anything
                        self._omit(name, key, value, error if isinstance(error, CocompError) else repr(error))
                advance(1)
        return rows

    def _built_in(self, key: str, varied: BaseScenario, names: list[str]) -> dict[str, object]:
        policies: dict[str, object] = {}
        if isinstance(agent := self._agents.get(varied), Policy):
            policies[RETRAINED] = agent
        elif agent is not None:
            self._omit(RETRAINED, key, getattr(varied, key), agent)
        policies |= {name: name for name in names}
        if OPTIMUM in names:
            policies[OPTIMUM] = optimum = CausalOptimum(varied, threads=self._threads)
            if optimum.doubt:
                point = f"{key}={getattr(varied, key):g}"
                self._notes.append(f"{OPTIMUM} has not converged at {point}: {optimum.doubt}.")
        return policies

    def _rows(self, key: str, varied: BaseScenario, policies: Mapping[str, object]) -> list[Record]:
        summaries = (score.summary() for score in self._compare(policies, varied, episodes=self.episodes))
        point = {"study": key, "value": getattr(varied, key)}
        return [point | {name: summary[name] for name in _KEPT if name in summary} for summary in summaries]

    def causality_parts(self, optimum: Score | None) -> Record | None:
        """Split the price of causality into what the shortest decision interval leaves, and what it saves.

        The oracle gains nothing by deciding more often, so both parts are paired and add up.
        """
        key = "decision_interval_s"
        clocked = {getattr(varied, key): varied for study, varied, _ in self._points if study == key}
        if optimum is None or not clocked or 0 < (getattr(self._scenario, key) or 0) <= min(clocked):
            return None
        if not isinstance(agent := self._agents.get(clocked[min(clocked)]), Policy):
            return None
        (score,) = self._compare({RETRAINED: agent}, agent.scenario, episodes=optimum.episodes)
        saved = optimum.minus(score)
        return {
            key: min(clocked),
            "future_j": score.mean_regret_j,
            "future_ci_j": list(score.regret_ci_j),
            "clock_j": saved.mean_j,
            "clock_ci_j": list(saved.ci_j),
        }

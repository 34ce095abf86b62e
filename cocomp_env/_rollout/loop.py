"""The rollout loop that runs every causal policy, with the recording and checking of its episodes."""

from collections.abc import Callable, Generator
from contextlib import closing
from copy import copy, deepcopy
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats
from cocomp_base.errors import CocompError, InputError
from cocomp_env._model import SystemModel
from cocomp_env._sampler import AnyInstance
from cocomp_env._simulator import Results
from cocomp_env._tasks import TASK_METRICS, HasFlows, TaskTracker

#: A batch of observations or actions, in the spaces that a policy has behind its wrappers.
Rows: TypeAlias = Any
#: A policy. It maps observations, and which of them start an episode, to actions.
Act: TypeAlias = Callable[[Rows, BoolArray], Rows]
#: An environment as the loop sees it. It yields the arguments of an ``Act``, and is sent the actions.
Steps: TypeAlias = Generator[tuple[Rows, BoolArray], Rows, None]
#: A function that is told how many more episodes are done.
Advance: TypeAlias = Callable[[float], None]
#: The trajectories of some episodes for rendering, by their position in a sample.
Paths: TypeAlias = dict[int, list[Any]]
_PROGRESS_INTERVAL_S = 0.1
_MAX_REPEATED_RESETS = 100


def no_progress(episodes: float) -> None:
    """Show no progress."""


class Sample(NamedTuple):
    """Episodes ``first`` to ``first + count`` of a seed and split, with their instances if already drawn.

    Tasks are followed only if there is a ``task_deadline_s``, after which one counts as late.
    """

    model: SystemModel
    split: str
    seed: int
    count: int  # type: ignore[assignment]
    first: int = 0
    batch: Any = None
    task_deadline_s: float | None = None

    @property
    def metrics(self) -> tuple[str, ...]:
        """The arrays that a rollout gives."""
        return self.model.metrics + (TASK_METRICS if self.task_deadline_s else ())

    @classmethod
    def of(cls, model: SystemModel, split: str, seed: int, count: int, first: int = 0) -> "Sample":
        """Draw the instances."""
        return cls(model, split, seed, count, first, model.sample(count, seed, split, first))


@dataclass
class Recording:
    """The progress and the results of a rollout. All its sub-environments share it.

    Attributes:
        paths: Receives the trajectories of the episodes that it has as keys.
        saw_future: Whether the policy or a wrapper had access to an episode's future.
        caveats: What a reader of the results must know about the wrappers.
        action_masks: The ``action_masks`` methods of the wrappers, in the order of their rows.
    """

    sample: Sample
    paths: Paths = field(default_factory=dict)
    started: int = 0
    finished: int = 0
    saw_future: bool = False
    caveats: list[str] = field(default_factory=list)
    action_masks: list[Callable[[], Rows]] = field(default_factory=list)
    results: Results = field(default_factory=dict)
    recorders: list["EpisodeRecorder"] = field(default_factory=list)


def run_episodes(act: Act, steps: Steps, recording: Recording, advance: Advance = no_progress) -> Results:
    """Run a policy until the sample's episodes have finished, and return the totals of each."""
    count, mean_steps = recording.sample.count, recording.sample.model.mean_steps
    taken, shown, shown_s = 0, 0.0, monotonic()
    with closing(steps):
        observations, starts = next(steps)
        while recording.finished < count:
            observations, starts = steps.send(act(observations, starts))
            taken += 1
            if monotonic() > shown_s + _PROGRESS_INTERVAL_S:
                done = max(recording.finished, min(recording.started, count) * min(taken / mean_steps, 1))
                advance(done - shown)
                shown, shown_s = done, monotonic()
    advance(count - shown)
    while recording.recorders:  # each refers to the recording, and the cycle would keep its arrays alive
        recording.recorders.pop().record()
    return recording.results


def simulator_steps(recording: Recording, n_envs: int, *, drop_ended: bool = False) -> Steps:
    """The environment without wrappers. A row whose episode ends starts the next one, or is dropped."""
    recorder, sample = EpisodeRecorder(recording, n_envs), recording.sample
    running, starts = recorder.all_indices, np.ones(n_envs, np.bool_)
    recorder.reset(running)
    while True:
        actions = yield recorder.observe(running), starts
        _, starts, count = recorder.step(running, sample.model.checked_actions(actions, len(running)))
        if count and drop_ended:
            running, starts = running[~starts], starts[~starts]
        elif count and recording.finished < sample.count:
            recorder.reset(starts.nonzero()[0])


class BelowOracleError(CocompError, ArithmeticError):
    """An episode cost less than the proven optimum, so some number is wrong."""


def check_not_below_oracle(subject: str, model: SystemModel, cost: Floats, optimum: Results) -> None:
    """Raise if an episode cost less than the oracle's ``cost``, by more than its ``tolerance``.

    The episode's index follows ``subject``.
    """
    for i in np.flatnonzero(~(cost >= optimum["cost"] - optimum["tolerance"])):
        ours, theirs = (f"{each[i]:.9g} {model.unit}".strip() for each in (cost, optimum["cost"]))
        raise BelowOracleError(
            f"{subject} {i} cost {ours}, less than the oracle's {theirs}. That is "
            "impossible, so no result is given. If your code changes the environment's private state, use a "
            "sampler instead. Otherwise this is a bug in cocomp; please report it"
        )


class DifferentEpisodesError(InputError):
    """A wrapper changes which episodes are run."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}, so the policies and the oracle would not run the same episodes. Leave that "
            "wrapper out. To change the problem itself, use scenario keys, a sampler, or instances="
        )


class EpisodeRecorder:
    """Stands in for a ``Simulator``: it gives each sub-environment its episodes, and records their totals.

    Sub-environments that outlast the sample run further episodes, which are not recorded.
    """

    def __init__(self, recording: Recording, n_envs: int, reward: str | None = None) -> None:
        self.recording, self.model = recording, recording.sample.model
        self._simulator = simulator = self.model.make_simulator(n_envs, recording.sample.split, reward)
        self.all_indices, self.observe = simulator.all_indices, simulator.observe
        simulator.seed(simulator.all_indices, recording.sample.seed)
        self._episodes, self._repeats = np.zeros(n_envs, np.int64), 0
        self._stepped, self._unrecorded = np.zeros((2, n_envs), np.bool_)
        self.rewards = np.zeros(n_envs)  # their sums since they were last compared with the wrappers'
        self._tasks = (
            TaskTracker(HasFlows.of(self.model), n_envs) if recording.sample.task_deadline_s else None
        )
        recording.recorders.append(self)
        simulator.paths = {env_idx: [] for env_idx in range(n_envs)} if recording.paths else {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._simulator, name)

    def __deepcopy__(self, memo: dict[int, Any]) -> object:
        # env.fork() puts the model in memo and draws a new future. Any other deep copy holds the true one.
        self.recording.saw_future |= memo.get(id(self.model)) is not self.model
        return deepcopy(self._simulator, memo)  # the episodes of a copy are not recorded

    def __reduce__(self) -> tuple[Any, ...]:
        self.recording.saw_future = True  # a pickled copy holds the true future too
        return copy, (self._simulator,)

    def seed(self, *ignored: object) -> None:
        """Ignore seeds: the sample fixes the instances."""

    def replay(self, batch: object) -> None:
        raise DifferentEpisodesError("a wrapper chooses or changes the instances")

    def instance(self, env_idx: int) -> AnyInstance:
        self.recording.saw_future = True
        return self._simulator.instance(env_idx)

    def oracle_actions(self, env_indices: EnvIndices) -> Actions:
        self.recording.saw_future = True
        return self._simulator.oracle_actions(env_indices)

    def reset(self, env_indices: EnvIndices) -> None:
        recording, sample, simulator = self.recording, self.recording.sample, self._simulator
        ended = simulator.state["ended"][env_indices]
        if np.count_nonzero(self._stepped[env_indices] & ~ended):
            raise DifferentEpisodesError("a wrapper, such as TimeLimit, ends episodes before their deadline")
        self.record()
        starting = env_indices[ended]  # a sub-environment that is reset twice keeps its episode
        self._episodes[starting] = recording.started + np.arange(len(starting))
        recording.started += len(starting)
        self._repeats = 0 if len(starting) else self._repeats + 1
        if self._repeats > _MAX_REPEATED_RESETS:
            raise DifferentEpisodesError("a wrapper resets the environment until it gets another instance")
        self._stepped[env_indices] = False
        if sample.batch is not None and len(starting) == sample.count == recording.started:
            simulator.begin_sample(sample.batch, sample.seed, sample.first)  # no need to draw them again
        else:
            simulator.state["episode_index"][env_indices] = sample.first + self._episodes[env_indices]
            simulator.reset(env_indices)

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        before = self._simulator.state.copy() if self._tasks else None
        rewards, ended, count = self._simulator.step(env_indices, actions)
        if self._tasks:
            every_action = np.zeros((len(self.all_indices), actions.shape[1]))
            every_action[env_indices] = actions
            for flows in HasFlows.of(self.model).step_flows(self._simulator, before, every_action):
                self._tasks.add(flows, self._episodes < self.recording.sample.count)
        self._stepped[:] = True
        if len(rewards) == len(self.rewards):  # rows are dropped only without wrappers
            self.rewards += rewards
        if count:
            rows = env_indices[ended]
            self._unrecorded[rows] = in_sample = self._episodes[rows] < self.recording.sample.count
            self.recording.finished += int(np.count_nonzero(in_sample))
        return rewards, ended, count

    def record(self) -> None:
        """Store the totals of the episodes that have ended. They stay in the simulator until a reset."""
        recording, rows = self.recording, self._unrecorded.nonzero()[0]
        if not len(rows):
            return
        episodes, totals = self._episodes[rows], self._simulator.totals()
        found = {name: totals[name][rows] for name in self.model.metrics}
        for name, values in (found | (self._tasks.take(rows) if self._tasks else {})).items():
            if name not in recording.results:
                recording.results[name] = np.empty_like(
                    values, shape=(recording.sample.count, *values.shape[1:])
                )
            recording.results[name][episodes] = values
        for episode in recording.paths:
            for env_idx in rows[episodes == episode].tolist():
                recording.paths[episode] = self._simulator.paths[env_idx]
        self._unrecorded[rows] = False

"""The latency of tasks, followed through first-in, first-out queues as the flows of an episode go by.

A task is one arrival of one user. Its latency runs until its last bit is computed, wherever that is.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats
from cocomp_env._built_in.model import BuiltInModel
from cocomp_env._simulator import MET_BITS, Results

#: What :meth:`TaskTracker.take` gives for each episode.
TASK_METRICS = (
    "task_latency_s",
    "task_time_left_s",
    "task_fairness",
    "helper_computed_bits",
    "helper_free_bits",
)


class Flows(NamedTuple):
    """A period in which all flows are constant, for B episodes of N users and H helpers.

    An episode that is not running has zeros.

    Attributes:
        duration_s: B. The period's length.
        arrival_bits, initial_bits: B × N and B × H. What the users and the helpers get at its start.
        sent_bits, local_bits: B × N × H and B × N. What leaves the users' queues.
        free_bits: B × H. The most that each helper can compute.
    """

    duration_s: Floats
    arrival_bits: Floats
    initial_bits: Floats
    sent_bits: Floats
    local_bits: Floats
    free_bits: Floats


class HasFlows(BuiltInModel):
    """A model whose episodes are flows between queues, so that its tasks have latencies.

    Attributes:
        slotted: Whether a helper spreads its work over the period. Otherwise it works at full speed.
    """

    slotted: bool

    @property
    @abstractmethod
    def tasks_per_episode(self) -> float:
        """The mean number of tasks, or a limit on it."""

    @abstractmethod
    def step_flows(self, simulator: Any, before: Any, actions: Actions) -> Iterator[Flows]:
        """The periods of a simulator's last step, from its ``state`` before it and every row's action."""

    @abstractmethod
    def schedule_flows(self, batch: Any, solved: Results) -> Iterator[Flows]:
        """The periods of the schedules that :meth:`solve` found."""


def schedule_tasks(model: HasFlows, batch: Any, solved: Results) -> Results:
    """:meth:`TaskTracker.take` for the schedules that ``model.solve`` found."""
    tracker = TaskTracker(model, len(batch))
    for flows in model.schedule_flows(batch, solved):
        tracker.add(flows)
    return tracker.take(np.arange(len(batch)))


def _share(part: Floats, whole: Floats) -> Floats:
    """The ratios, up to 1. They are 0 where the whole is."""
    return np.divide(np.minimum(part, whole), whole, out=np.zeros(part.shape), where=whole > 0)


class TaskTracker:
    """Follows the tasks of some sub-environments. It keeps no flows, so its memory is that of the tasks.

    Fewer than ``MET_BITS`` count as nothing, as at a deadline, so a solver's rounding delays no task.
    """

    def __init__(self, model: HasFlows, count: int) -> None:
        self._users, helpers = len(model.user_views), len(model.helper_key_paths)
        self._slotted, self._time_s, self._queue_bits = (
            model.slotted,
            np.zeros(count),
            np.zeros((count, self._users)),
        )
        self._buffer_bits, self._computed_bits, self._free_bits = np.zeros((3, count, helpers))
        task = [("row", int), ("user", int), ("arrival_s", float), ("finish_s", float), ("number", int)]
        self._running = np.zeros(
            0,
            [
                *task,
                ("size_bits", float),
                ("queued_bits", float),  # what must leave the user's queue, up to the task's last bit
                ("buffered_bits", float, (helpers,)),  # the same for each helper's buffer
                ("small_bits", float, (helpers,)),  # what the task has sent there that does not count yet
            ],
        )
        self._finished, self._count = [np.zeros(0, task)], 0

    def add(self, flows: Flows, wanted: BoolArray | bool = True) -> None:
        """Follow the tasks through one period. Only rows that are ``wanted`` get new ones."""
        self._queue_bits += flows.arrival_bits
        self._buffer_bits += flows.initial_bits
        self._arrive(flows.arrival_bits, *np.nonzero((flows.arrival_bits.T * wanted).T))
        left_bits, received_bits = flows.sent_bits.sum(axis=2) + flows.local_bits, flows.sent_bits.sum(axis=1)
        computed_bits = np.minimum(self._buffer_bits + received_bits, flows.free_bits)
        self._serve(flows, left_bits, received_bits, computed_bits if self._slotted else flows.free_bits)
        self._queue_bits = np.maximum(self._queue_bits - left_bits, 0.0)
        self._buffer_bits = self._buffer_bits + received_bits - computed_bits
        self._computed_bits += computed_bits
        self._free_bits += flows.free_bits
        self._time_s += flows.duration_s

    def _arrive(self, arrival_bits: Floats, rows: EnvIndices, users: EnvIndices) -> None:
        new = np.zeros(len(rows), self._running.dtype)
        new["row"], new["user"], new["number"] = rows, users, self._count + np.arange(len(rows))
        new["arrival_s"] = new["finish_s"] = self._time_s[rows]
        new["size_bits"], new["queued_bits"] = arrival_bits[rows, users], self._queue_bits[rows, users]
        self._running, self._count = np.concatenate([self._running, new]), self._count + len(rows)

    def _serve(self, flows: Flows, left_bits: Floats, received_bits: Floats, work_bits: Floats) -> None:
        """``left_bits`` leave each user's queue, and a helper with enough to do computes ``work_bits``."""
        tasks = self._running
        rows, users, queued_bits = tasks["row"], tasks["user"], tasks["queued_bits"]
        left_bits, work_bits = left_bits[rows, users], work_bits[rows]
        # A task's bits leave the queue between these two shares of the period, to all places in proportion.
        first = _share(np.maximum(queued_bits - tasks["size_bits"], 0.0), left_bits)[:, None]
        last = _share(queued_bits, left_bits)[:, None]
        small_bits = tasks["small_bits"] + np.maximum(last - first, 0.0) * flows.sent_bits[rows, users]
        # A helper computes the last of them after all that came before, and not before it has come.
        until_bits = np.maximum(self._buffer_bits[rows] + last * received_bits[rows], last * work_bits)
        buffered_bits = np.where(small_bits >= MET_BITS, until_bits, tasks["buffered_bits"])
        latest = np.maximum(last, _share(buffered_bits, work_bits)).max(axis=1)
        tasks["finish_s"] = self._time_s[rows] + latest * flows.duration_s[rows]
        tasks["small_bits"] = np.where(small_bits >= MET_BITS, 0.0, small_bits)
        for name, rest_bits in {
            "queued_bits": queued_bits - left_bits,
            "buffered_bits": buffered_bits - work_bits,
        }.items():
            tasks[name] = np.where(rest_bits >= MET_BITS, rest_bits, 0.0)
        running = (tasks["queued_bits"] > 0) | tasks["buffered_bits"].any(axis=1)
        self._finished.append(self._results(tasks[~running]))
        self._running = tasks[running]

    def _results(self, tasks: Any) -> Any:
        dtype = self._finished[0].dtype
        return tasks[list(dtype.names or ())].astype(dtype)

    def take(self, rows: EnvIndices) -> Results:
        """The results of episodes that have ended, in the order of their rows, which then start afresh.

        ``task_latency_s`` and ``task_time_left_s``, the time from arrival to the end, hold an array for each.
        """
        ending = np.isin(self._running["row"], rows)
        unfinished, self._running = self._results(self._running[ending]), self._running[~ending]
        unfinished["finish_s"] = np.inf
        tasks = np.concatenate([*self._finished, unfinished])
        ending = np.isin(tasks["row"], rows)
        self._finished, tasks = [tasks[~ending]], tasks[ending]
        tasks = tasks[np.lexsort((tasks["number"], tasks["row"]))]
        latency_s, left_s = (
            tasks["finish_s"] - tasks["arrival_s"],
            self._time_s[tasks["row"]] - tasks["arrival_s"],
        )
        places = np.searchsorted(rows, tasks["row"])
        starts = np.searchsorted(places, np.arange(1, len(rows)))
        found = {
            "task_latency_s": np.fromiter(np.split(latency_s, starts), object),
            "task_time_left_s": np.fromiter(np.split(left_s, starts), object),
            "task_fairness": self._jain_index(
                len(rows), places, tasks["user"], np.minimum(latency_s, left_s)
            ),
            "helper_computed_bits": self._computed_bits[rows],
            "helper_free_bits": self._free_bits[rows],
        }
        for totals in (
            self._time_s,
            self._queue_bits,
            self._buffer_bits,
            self._computed_bits,
            self._free_bits,
        ):
            totals[rows] = 0.0
        return found

    def _jain_index(self, count: int, episodes: EnvIndices, users: EnvIndices, waited_s: Floats) -> Floats:
        """By episode, Jain's index of the mean latencies of the users who have tasks. Equal ones give 1."""
        total_s, tasks = np.zeros((2, count, self._users))
        np.add.at(total_s, (episodes, users), waited_s)
        np.add.at(tasks, (episodes, users), 1)
        mean_s = total_s / np.maximum(tasks, 1)
        squares = np.count_nonzero(tasks, axis=1) * (mean_s**2).sum(axis=1)
        return np.divide(mean_s.sum(axis=1) ** 2, squares, out=np.ones(count), where=squares > 0)

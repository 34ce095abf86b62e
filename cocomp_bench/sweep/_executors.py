"""Running cells in local processes or on a Dask cluster, by one loop."""

import asyncio
import logging
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from cocomp_base.errors import InputError
from cocomp_base.progress import log
from cocomp_bench.sweep._cell import Cell, Outcome
from cocomp_bench.sweep._processes import Processes, run_on_worker
from cocomp_bench.sweep._software import Software, differences, software

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_S, _POLL_S = 5.0, 0.5
_DIED = (
    "its process died twice: it crashed, or was killed, perhaps for lack of memory. Try fewer episodes, or "
    "fewer cells at once"
)


class Executor(NamedTuple):
    """``submit`` starts a pickled cell, and ``workers`` says how many can run at once."""

    submit: Callable[[bytes], Future[bytes]]
    workers: Callable[[], int]
    #: How many more to submit ahead. It is small, since each cell holds its trace.
    queued: int = 0


def run_cells(
    executor: Executor, cells: list[Cell], on_poll: Callable[[list[Cell]], None]
) -> Iterator[tuple[Cell, Outcome]]:
    """Yield each cell as it ends. One whose process dies is tried once more.

    ``on_poll`` is given the cells that are running, before and after each short wait.
    """
    waiting, running = deque(cells), dict[Future[bytes], Cell]()
    retried, had_workers = set[str](), True
    while waiting or running:
        workers = executor.workers()
        if had_workers and not workers:
            log.warning("The cluster has no workers. Waiting for one; Ctrl-C keeps the finished cells.")
        had_workers = workers > 0
        while waiting and len(running) < workers + executor.queued:
            cell = waiting.popleft()
            running[executor.submit(pickle.dumps(cell))] = cell
        active = list(running.values())[:workers]
        on_poll(active)
        ended = wait(running, _POLL_S, FIRST_COMPLETED).done
        on_poll(active)
        for future in ended:
            cell = running.pop(future)
            if future.cancelled():  # the scheduler is gone, which the next round reports
                waiting.appendleft(cell)
            elif (error := future.exception()) is None:
                yield cell, pickle.loads(future.result())
            elif isinstance(error, BrokenExecutor) and cell.key not in retried:
                retried.add(cell.key)
                waiting.appendleft(cell)
            else:
                yield cell, Outcome(error=_DIED if isinstance(error, BrokenExecutor) else str(error))


@contextmanager
def local_executor(jobs: int, wanted: Software) -> Iterator[Executor]:
    with closing(Processes()) as processes:
        yield Executor(partial(processes.submit, wanted), lambda: jobs)


@contextmanager
def cluster_executor(address: str, wanted: Software) -> Iterator[Executor]:
    @contextmanager
    def connected() -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                # Dask advises scattering a long trace, but scattered data is lost with its worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except (OSError, CancelledError, RuntimeError) as error:
            raise ConnectionError(
                f"lost the Dask scheduler at {address} ({type(error).__name__}). The finished cells are "
                "kept; run the sweep again to go on"
            ) from None

    with _connect(address) as client:
        _check_software(client, wanted)
        submit = partial(client.get_executor(pure=False).submit, run_on_worker, wanted)
        yield Executor(connected()(submit), connected()(lambda: sum(client.nthreads().values())), queued=16)


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask, an optional extra. Install it with: pip install "dask[distributed]" '
            "(in a checkout, pip install '.[dask]')"
        ) from None
    hint = "Give the address that `dask scheduler` printed, as in tcp://HOST:8786, or leave out --scheduler"
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"--scheduler is empty. {hint}")
    # A client that loses its scheduler logs tracebacks, where one sentence is enough.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        asyncio.run(_check_is_scheduler(address))
        return Client(address, timeout=_CONNECT_S)
    except Exception as error:
        cause = str(error) or f"waited {_CONNECT_S:g} s"
        raise ConnectionError(f"no Dask scheduler answers at {address} ({cause}). {hint}") from None


async def _check_is_scheduler(address: str) -> None:
    """A client's timeout covers only connecting, so it would wait for ever on a port that never replies."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        kind = (await asyncio.wait_for(server.identity(), _CONNECT_S))["type"]
    if kind in ("Worker", "Nanny"):
        raise ConnectionError("it is a worker")


def _check_software(client: "Client", wanted: Software) -> None:
    hint = "Install the same cocomp and libraries on the scheduler and on every worker"
    try:
        client.run_on_scheduler(software)  # it unpickles tasks, so it must be able to import ours
        answers = client.run(software, on_error="return")
    except Exception as error:
        raise InputError(f"the cluster cannot run cocomp ({error}). {hint}") from None
    for worker, found in answers.items():
        if isinstance(found, OSError):  # the worker is leaving; each cell checks its process anyway
            continue
        if isinstance(found, Exception):
            raise InputError(f"the worker at {worker} cannot run cocomp ({found}). {hint}")
        if changes := differences(wanted, found):
            raise InputError(f"the worker at {worker} has {changes}, so its results could differ. {hint}")

"""Running cells on an existing Dask cluster."""

import asyncio
import logging
import pickle
import secrets
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from cocomp_base.progress import log
from cocomp_bench.sweep import _software
from cocomp_bench.sweep._cell import Cell, Outcome
from cocomp_bench.sweep._local import Runner
from cocomp_bench.sweep._processes import run_on_worker
from cocomp_bench.sweep._software import Software

_CONNECT_S, _POLL_S = 5.0, 2.0
# Each cell carries its trace, so the scheduler is given only a few more than the workers can take.
_QUEUED_CELLS = 16


@contextmanager
def cluster_runner(address: str, software: Software) -> Iterator[Runner]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask, an optional extra. Install it with: pip install "dask[distributed]" '
            "(in a checkout, pip install '.[dask]')"
        ) from None
    hint = "Give the address that `dask scheduler` printed, as in tcp://HOST:8786, or leave out --scheduler"
    if not address.strip():  # Dask would start a cluster of its own
        raise ValueError(f"--scheduler is empty. {hint}")
    try:
        asyncio.run(_greet(address))
        client = Client(address, timeout=_CONNECT_S)
    except Exception as error:
        cause = str(error) or f"waited {_CONNECT_S:g} s"
        raise ConnectionError(f"no Dask scheduler answers at {address} ({cause}). {hint}") from None
    # A client that loses its scheduler logs tracebacks; we say it in a sentence.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with client:
        _check_software(client, software)
        yield partial(_run, client, address, software)


async def _greet(address: str) -> None:
    """A client's own timeout ends once it is connected, so it waits for ever on a port that stays silent."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        kind = (await asyncio.wait_for(server.identity(), _CONNECT_S))["type"]
    if kind in ("Worker", "Nanny"):
        raise ConnectionError("it is a worker")


def _check_software(client: Any, wanted: Software) -> None:
    hint = "Install the same cocomp and libraries on the scheduler and on every worker"
    try:
        client.run_on_scheduler(_software.software)  # it unpickles tasks, so it must be able to import ours
        answers = client.run(_software.software, on_error="return")
    except Exception as error:
        raise ValueError(f"the cluster cannot run cocomp ({error}). {hint}") from None
    for worker, found in answers.items():
        if isinstance(found, OSError):  # it is leaving; each cell checks its process anyway
            continue
        if isinstance(found, Exception):
            raise ValueError(f"the worker at {worker} cannot run cocomp ({found}). {hint}")
        if changes := _software.differences(wanted, found):
            raise ValueError(f"the worker at {worker} has {changes}, so its results could differ. {hint}")


def _run(client: Any, address: str, software: Software, cells: list[Cell]) -> Iterator[tuple[Cell, Outcome]]:
    from distributed import wait

    waiting, running, had_workers = deque(cells), dict[Any, Cell](), True
    while waiting or running:
        try:
            threads = sum(client.nthreads().values())
            while waiting and len(running) < threads + _QUEUED_CELLS:
                cell = waiting.popleft()
                running[_submit(client, software, cell, priority=len(waiting))] = cell
            if had_workers and not threads:
                log.warning("The cluster has no workers. Waiting for one; Ctrl-C keeps the finished cells.")
            had_workers = threads > 0
            with suppress(TimeoutError):
                wait(list(running), timeout=_POLL_S, return_when="FIRST_COMPLETED")
            ended = [(running.pop(future), _outcome(future)) for future in list(running) if future.done()]
        except (OSError, CancelledError, RuntimeError) as error:
            raise ConnectionError(
                f"lost the Dask scheduler at {address} ({type(error).__name__}). The finished cells are "
                "kept; run the sweep again to go on"
            ) from None
        yield from ended


def _submit(client: Any, software: Software, cell: Cell, priority: int) -> Any:
    with warnings.catch_warnings():
        # Dask advises scattering a long trace, but scattered data is lost with the worker that holds it.
        warnings.filterwarnings("ignore", "Sending large graph")
        key = f"cocomp-{secrets.token_hex(8)}"
        return client.submit(run_on_worker, software, pickle.dumps(cell), key=key, priority=priority)


def _outcome(future: Any) -> Outcome:
    if future.status == "error":
        return Outcome(error=str(future.exception()))
    return pickle.loads(future.result())

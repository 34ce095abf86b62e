"""Child processes that compute one cell at a time, on this machine or under a Dask worker.

PPO seeds global generators, so two cells must not run in one process at once. Each process has its own loky
executor, so a crash fails only the cell that caused it. Cells and outcomes pass through as bytes, so that
Dask's own processes load neither Numba nor torch.
"""

import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import Future
from contextlib import suppress
from functools import cache

import psutil
from joblib.externals.loky import ProcessPoolExecutor

from cocomp_bench.sweep._software import Software, differences, software

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_S = 20
# The code that a process has imported stays as it was when the process started.
_imported_software = cache(software)


class Processes:
    """As many processes as there are unfinished cells. One that is idle for ``_IDLE_S`` ends."""

    def __init__(self) -> None:
        self._last_cell: dict[ProcessPoolExecutor, Future[bytes]] = {}
        # loky warns when it replaces a process that has grown, as one does by importing torch.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")

    def submit(self, wanted: Software, cell: bytes) -> Future[bytes]:
        """Start computing a pickled cell. The result is its pickled outcome."""
        idle = [pool for pool, future in self._last_cell.items() if future.done() and not future.exception()]
        pool = idle[0] if idle else _new_pool()
        self._last_cell[pool] = pool.submit(_compute, wanted, cell)
        return self._last_cell[pool]

    def close(self) -> None:
        """Kill the processes, and the cells in them."""
        for pool, future in self._last_cell.items():
            # loky fails if it is shut down before it has passed a call to its process.
            while not (future.running() or future.done()):
                time.sleep(0.001)
            pool.shutdown(kill_workers=True)


@cache
def _processes_of(thread_id: int) -> Processes:
    # A Dask nanny's worker is a daemon, which may not have children. Ours end when it does.
    multiprocessing.current_process().daemon = False
    return Processes()


def run_on_worker(wanted: Software, cell: bytes) -> bytes:
    """The task that Dask runs."""
    return _processes_of(threading.get_ident()).submit(wanted, cell).result()


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(
        1, timeout=_IDLE_S, initializer=_prepare, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _prepare(parent_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    # loky leaves its own start method, with which SubprocVecEnv and AsyncVectorEnv cannot start workers.
    multiprocessing.set_start_method(None, force=True)
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    """If the parent is killed, nobody collects the result, so further training would only waste a core."""
    with suppress(psutil.Error):
        parent = psutil.Process(parent_pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def _compute(wanted: Software, cell: bytes) -> bytes:
    # A worker may have joined late, or the checkout may have been edited since the sweep began.
    if changes := differences(wanted, _imported_software()):
        raise RuntimeError(
            f"its process has {changes}. Give it the sweep's software, and run the sweep again"
        )
    from cocomp_base.progress import console, report_estimates_to
    from cocomp_bench.sweep._cell import compute

    console().file = io.StringIO()  # the progress bars of several cells would garble one terminal
    sys.dont_write_bytecode = True  # Python would trust it after an edit to the source in the same second
    loaded = pickle.loads(cell)

    def write_estimate(left_s: float) -> None:
        with suppress(OSError):  # a cluster's worker may not see the sweep's folder
            loaded.estimate_file.write_text(str(left_s))

    with report_estimates_to(write_estimate):
        return pickle.dumps(compute(loaded))

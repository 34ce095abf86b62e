"""Running cells in processes on this machine."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager

from cocomp_bench.sweep._cell import Cell, Outcome
from cocomp_bench.sweep._processes import Processes
from cocomp_bench.sweep._software import Software

#: Computes cells, and yields each as it ends.
Runner = Callable[[list[Cell]], Iterator[tuple[Cell, Outcome]]]


@contextmanager
def local_runner(jobs: int, software: Software) -> Iterator[Runner]:
    processes, threads = Processes(), ThreadPoolExecutor(jobs)

    def run_one(cell: Cell) -> Outcome:
        try:
            return pickle.loads(processes.run(software, pickle.dumps(cell)))
        except Exception as error:
            return Outcome(error=str(error))

    def run(cells: list[Cell]) -> Iterator[tuple[Cell, Outcome]]:
        futures = {threads.submit(run_one, cell): cell for cell in cells}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()

    try:
        yield run
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        processes.close()

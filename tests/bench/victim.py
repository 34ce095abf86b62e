"""A ``cocomp train`` that waits to be killed. It has a module of its own, so that a child can import it."""

import io
import resource
import sys
import time

from cocomp_bench.cli import main, train


def run(arguments, pipe, trouble_steps, last_steps, fill_disk):
    """Say when ``trouble_steps`` are saved, never pass ``last_steps``, and send what was printed."""

    def show(point):
        if point["steps"] == trouble_steps:
            if fill_disk:
                resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
            pipe.send("under way")
        for _ in range(6000 if point["steps"] == last_steps else 0):
            time.sleep(0.1)

    train._CurvePrinter, sys.stderr = lambda scenarios: show, io.StringIO()
    try:
        main(arguments)
    finally:
        pipe.send(sys.stderr.getvalue())

"""Running a sweep: reuse the stored cells, compute the others, and write the report."""

from dataclasses import replace
from pathlib import Path
from time import monotonic

from cocomp_base.progress import log
from cocomp_bench.sweep._cell import CHECK_EPISODES, Cell, Outcome, Record
from cocomp_bench.sweep._executors import cluster_executor, local_executor, run_cells
from cocomp_bench.sweep._file import Sweep
from cocomp_bench.sweep._plan import plan
from cocomp_bench.sweep._report import build_report, describes, read_report, write_report
from cocomp_bench.sweep._software import differences, software
from cocomp_bench.sweep._store import Store
from cocomp_bench.sweep._waiting import WaitNotice


def run_sweep(
    sweep: Sweep, out: Path, *, jobs: int, scheduler: str | None, overwrite: bool, rerun: bool
) -> Record:
    """Compute the cells that ``out`` lacks, storing each as it ends. Then write and return the report.

    With ``rerun``, cells that run the user's code are computed again even if they are stored.
    """
    start_s, here, store = monotonic(), software(), Store(out)
    cells = plan(sweep, here)
    if rerun and not any(cell.bundle for cell in cells):
        raise ValueError("--rerun is for cells that run your code, and this sweep has none; leave it out")
    store.check(cells, overwrite)
    distinct, outcomes, missing, to_verify = {cell.key: cell for cell in cells}, {}, [], []
    for key, cell in distinct.items():
        again = rerun and cell.bundle is not None
        if again or (stored := store.load(cell)) is None:
            missing.append(store.prepare(cell, retrain=again))
        else:
            outcomes[key] = stored
            if stored.check:
                to_verify.append(replace(store.prepare(cell, retrain=False), stored_check=stored.check))
    # Trainings go first, so that none is left running alone at the end.
    missing.sort(key=lambda cell: (not cell.trains, cell.seed))
    reused, notice = {key: distinct[key] for key in outcomes}, WaitNotice(missing + to_verify, start_s)

    with local_executor(jobs, here) if scheduler is None else cluster_executor(scheduler, here) as executor:
        store.create()
        log.info("Cells: %d finished in %s, %d to run.", len(outcomes), out, len(missing))
        for cell, outcome in run_cells(executor, missing + to_verify, notice.update):
            if outcome.score is None and outcome.error is None:  # the stored result was verified
                continue
            store.save(cell, outcome)
            outcomes[cell.key] = replace(outcome, files=None)
            _announce(cell, outcome, f"[{len(outcomes)}/{len(distinct)}]", bool(reused.pop(cell.key, None)))
    store.tidy()
    _announce_reuse([cell for cell in reused.values() if cell.bundle])
    report = build_report(sweep, cells, outcomes, store, here)
    write_report(report, out)
    return report


def _announce(cell: Cell, outcome: Outcome, progress: str, was_stored: bool) -> None:
    if outcome.error is not None:
        log.warning("%s %s FAILED: %s", progress, cell, outcome.error)
    elif was_stored:
        log.warning("%s %s was computed again: your code no longer gives the stored costs.", progress, cell)
    else:
        log.info("%s %s", progress, cell)


def _announce_reuse(cells: list[Cell]) -> None:
    """No check sees all that the user's code may depend on, so the user is told what was assumed."""
    if not cells:
        return
    labels = dict.fromkeys(cell.sampler.name if cell.sampler else cell.policy_label for cell in cells)
    log.warning(
        "Reused %d stored cells that run your code (%s). The files that it is known to read are unchanged, "
        "and every policy that needs no training repeated its costs on up to %d episodes. Trainings were not "
        "repeated, so list the files that they read in input_files. --rerun computes these cells again.",
        *(len(cells), ", ".join(labels), CHECK_EPISODES),
    )


def earlier_report(sweep: Sweep, out: Path) -> Record | None:
    """The report in ``out``, if other software made it. Its cells cannot be reused, but they are shown."""
    try:
        report = read_report(out)
    except (ValueError, OSError):  # running the sweep explains what is wrong with the folder
        return None
    if not differences(software(), report["versions"]):
        return None
    if not describes(report, sweep):
        raise FileExistsError(
            f"{out} holds the results of another grid, made by {made_by(report)}. To see them, run: cocomp "
            f"sweep {out}. To compute this grid, name another folder with --out, or add --overwrite"
        )
    return report


def made_by(report: Record) -> str:
    """The version that made a report, and how its software differs from what is installed."""
    changes = differences(software(), report["versions"])
    return f"cocomp {report['versions'].get('cocomp')}" + (f" (with {changes})" if changes else "")

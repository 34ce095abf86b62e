"""Running a sweep: reuse the stored cells, compute the others, and write the report."""

from dataclasses import replace
from pathlib import Path
from time import monotonic

from cocomp_base.errors import InputError
from cocomp_base.progress import log
from cocomp_base.text import command_line
from cocomp_bench.sweep._cell import CHECK_EPISODES, Cell, Outcome, Record, UserCode
from cocomp_bench.sweep._curves import curve_rows, level_cells
from cocomp_bench.sweep._executors import Executor, cluster_executor, local_executor, run_cells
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
    here, store = software(), Store(out)
    cells = plan(sweep, here)
    if rerun and not any(cell.bundle for cell in cells):
        raise InputError("--rerun is for cells that run your code, and this sweep has none; leave it out")
    store.check(cells, overwrite)
    with local_executor(jobs, here) if scheduler is None else cluster_executor(scheduler, here) as executor:
        store.create()
        outcomes = _complete("Cells", cells, store, executor, rerun)
        if levels := level_cells(cells, outcomes):
            outcomes |= _complete("Validation cells for the learning curves", levels, store, executor, rerun)
    store.tidy()
    report = build_report(sweep, cells, outcomes, store, here) | {
        "curves": curve_rows(cells, levels, outcomes)
    }
    write_report(report, out)
    return report


def _complete(
    title: str, cells: list[Cell], store: Store, executor: Executor, rerun: bool
) -> dict[str, Outcome]:
    """The outcome of each cell, by its key: a stored one that passes its checks, or else a new one."""
    start_s, distinct = monotonic(), {cell.key: cell for cell in cells}
    reusable = [cell for cell in distinct.values() if not (rerun and cell.bundle)]
    outcomes = {cell.key: stored for cell in reusable if (stored := store.load(cell))}
    to_check = [store.prepare(distinct[key], check_only=True) for key in outcomes if outcomes[key].check]
    for cell, outcome in run_cells(executor, to_check, WaitNotice(to_check, start_s).update):
        if outcome.check != outcomes[cell.key].check:
            log.warning("%s is computed again, since your code no longer gives its stored costs.", cell)
            del outcomes[cell.key]
    _announce_reuse([distinct[key] for key in outcomes if distinct[key].bundle])

    missing = [store.prepare(cell) for key, cell in distinct.items() if key not in outcomes]
    # Trainings go first, so that none is left running alone at the end.
    missing.sort(key=lambda cell: (not cell.trains, cell.seed))
    log.info("%s: %d finished in %s, %d to run.", title, len(outcomes), store.folder, len(missing))
    for cell, outcome in run_cells(executor, missing, WaitNotice(missing, start_s).update):
        store.save(cell, outcome)
        outcomes[cell.key] = replace(outcome, files=None)
        if outcome.error is None:
            log.info("[%d/%d] %s", len(outcomes), len(distinct), cell)
        else:
            log.warning("[%d/%d] %s FAILED: %s", len(outcomes), len(distinct), cell, outcome.error)
    return outcomes


def _announce_reuse(cells: list[Cell]) -> None:
    """No check sees all that the user's code may depend on, so the user is told what was assumed."""
    if not cells:
        return
    codes = (code for cell in cells for code in (cell.policy, cell.sampler, cell.model))
    names = dict.fromkeys(code.name for code in codes if isinstance(code, UserCode))
    log.warning(
        "Reused %d stored cells that run your code (%s). The files in its folder are unchanged, and every "
        "policy that needs no training repeated its costs on up to %d episodes. Trainings were not repeated, "
        "so list the files that they read elsewhere in input_files. --rerun computes these cells again.",
        *(len(cells), ", ".join(names), CHECK_EPISODES),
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
            f"{out} holds the results of another grid, made by {made_by(report)}. To compute this grid, name "
            f"another folder with --out, or add --overwrite. To see them, run: {command_line('sweep', out)}"
        )
    return report


def made_by(report: Record) -> str:
    """The version that made a report, and how its software differs from what is installed."""
    changes = differences(software(), report["versions"])
    return f"cocomp {report['versions'].get('cocomp')}" + (f" (with {changes})" if changes else "")

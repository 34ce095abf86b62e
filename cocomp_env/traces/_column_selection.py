"""Choosing the table and the columns that hold the CPU's utilisation."""

import difflib
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import cast

from cocomp_base.errors import InputError
from cocomp_env.traces import _column_names as names
from cocomp_env.traces._cells import content
from cocomp_env.traces._lines import TextCells
from cocomp_env.traces._options import COLUMN, CORE, KIND, MACHINE, Options, listed, quoted
from cocomp_env.traces._table import Table
from cocomp_env.traces._utilisation import counts_up

_ABSENT = 1 << 30


def choose_table(tables: list[Table], options: Options) -> Table:
    """Return the table that best matches the CPU's use, with its continuations under other headers."""
    tables = [_with_labels_as_names(table) for table in tables]
    wanted = options.column if isinstance(options.column, str) else None

    def score(table: Table) -> tuple[int, tuple[bool, ...], int]:
        named = (wanted in table.names) + bool(wanted and matching(table.names, wanted))
        return named, max((found.rank for found in _scores(table).values()), default=()), len(table.rows)

    best = max(tables, key=score)
    scores = _scores(best)
    shared = matching(best.names, wanted) if wanted else []
    shared = shared or sorted(scores, key=lambda column: scores[column].rank)[-1:]
    if not shared:
        return best
    cells = cast(TextCells, best.cells)
    parts = list(cells.parts)
    folded = [names.words(name) for name in best.names]
    for table in tables:
        other = [names.words(name) for name in table.names]
        if table is not best and folded[shared[0]] in other and _keys(table) == _keys(best):
            positions = tuple(other.index(name) if name in other else _ABSENT for name in folded)
            parts += [replace(part, positions=positions) for part in cast(TextCells, table.cells).parts]
    joined = replace(cells, parts=tuple(parts))
    return best if len(parts) == len(cells.parts) else replace(best, cells=joined, rows=joined.rows())


def _keys(table: Table) -> set[str]:
    tests = (names.is_time, names.is_source, names.is_core_label)
    return {names.words(name) for name in table.names if any(test(name) for test in tests)}


def _with_labels_as_names(table: Table) -> Table:
    """Name the numbers of lines such as "CPU usage: 12% Memory: 40%" by the words before them."""
    if any(table.names):
        return table
    found, label = [], ""
    # Without colons, only a line that begins with a word and ends with a number shows which way they pair.
    held = [kind for kind in table.contents if kind != "stamp"]
    names_a_part = any({*map(str.lower, cells)} in ({"user"}, {"idle"}) for cells in table.sample)
    paired = held == ["text", "number"] * (len(held) // 2) and (len(held) > 2 or names_a_part)
    for column, cells in enumerate(table.sample):
        named = table.contents[column] == "number" and (label.endswith(":") or paired)
        found.append(label.rstrip(":") if named else "")
        label = f"{label} {cells[0]}".strip() if table.contents[column] == "text" else ""
    return replace(table, names=tuple(found)) if any(found) else table


def _scores(table: Table) -> dict[int, names.CpuMatch]:
    found = {column: names.match_cpu(name, table.siblings) for column, name in enumerate(table.names)}
    # A name that spans the columns to its right, like dstat's "total cpu usage", names a group.
    groups = {k - 1 for k, name in enumerate(table.names) if not name and k - 1 in found and found[k - 1]}
    groups = {k for k in groups if table.contents[k + 1] == "number"}
    # A share of the time is better than a count of it since boot.
    return {
        k: replace(score, rank=(*score.rank[:3], not counts_up(table, k), *score.rank[3:]))
        for k, score in found.items()
        if score and k not in groups and table.contents[k] in ("number", "blank")
    }


def choose_columns(table: Table, taken: Collection[int], options: Options, notes: list[str]) -> list[int]:
    """Return the CPU's column, or one for each core. ``taken`` are those with times and labels."""
    if options.column is not None:
        return [named_column(table, options.column)]
    numeric = table.holding("number", but=taken)
    scores = {column: score for column, score in _scores(table).items() if column not in taken}
    if options.core is not None:
        cores = {column: names.core_of(table.names[column]) for column in scores}
        if not (scores := {k: score for k, score in scores.items() if cores[k] == options.core}):
            known = listed([str(core) for core in sorted({*cores.values()} - {None})], 16)  # type: ignore[type-var]
            hint = f"Set {CORE} to one of {known}." if known else f"Leave out {CORE}."
            raise InputError(f"it has no rows or column for core {options.core}. {hint}")
    if not scores:
        return [_only_column(table, numeric)]
    if options.kind:
        kinds = {k: names.kind_of(table.names[k], table.siblings) for k in scores}
        if not (agreeing := {k: scores[k] for k in scores if kinds[k] in (None, options.kind)}):
            raise InputError(
                f"{KIND} says {options.kind}, but {table.label(next(iter(scores)))} is not. "
                f"Leave that out, or insist by naming the column with {COLUMN}."
            )
        scores = {k: score for k, score in agreeing.items() if kinds[k]} or agreeing
    rank = max(score.rank for score in scores.values())
    best = [column for column, score in scores.items() if score.rank == rank]
    spellings = {re.sub(r"\b(\d+|[pet])\b| ", "", names.words(table.names[column])) for column in best}
    hosts = {table.names[column].split("\\")[2] for column in best if table.names[column].startswith("\\\\")}
    if len(best) > 1 and not (scores[best[0]].per_core and len(spellings) == 1 and len(hosts) < 2):
        raise InputError(
            f"several columns could be the CPU's use: {listed([table.label(k) for k in best])}. "
            f"Choose one with {COLUMN}{f', or with {MACHINE}' if len(hosts) > 1 else ''}."
        )
    if len(best) > 1:
        notes.append(f"There is no total, so the columns of {len(best)} cores were averaged.")
    elif others := [table.label(k) for k, score in scores.items() if k != best[0] and not score.per_core]:
        notes.append(f"Passed over {listed(others, 3)}. To read another column, set {COLUMN}.")
    if not scores[best[0]].familiar or (scores[best[0]].per_core and len(best) == 1 and options.core is None):
        notes.append(f"Took {table.label(best[0])} for the whole CPU's use. If it is not, set {COLUMN}.")
    return best


def _only_column(table: Table, numeric: list[int]) -> int:
    """With no name to go by, accept a column only if nothing else could be meant."""
    if len(numeric) == 1 and not names.is_other(table.names[numeric[0]], table.siblings):
        return numeric[0]
    if not numeric:
        raise InputError(
            f"no column holds numbers that could be a CPU's use. If one does, name it with {COLUMN}."
        )
    examples = {k: next(cell for cell in table.sample[k] if content(cell) == "number") for k in numeric}
    columns = listed([f"{table.label(k)} (such as {quoted(cell)})" for k, cell in examples.items()])
    if any(table.names):
        cause = "no column is named as the whole CPU's busy or idle share"
    elif table.title:
        cause = f"the line above its rows, {quoted(table.title)}, does not name {len(table.names)} columns"
        if isinstance(table.cells, TextCells) and table.cells.separator == ",":
            cause += " (unquoted decimal commas have this effect)"
    else:
        cause = "it has no header to tell which column is the CPU's"
    raise InputError(f"{cause}. There are numbers in {columns}. Choose one with {COLUMN}.")


def named_column(table: Table, wanted: str | int, option: str = COLUMN) -> int:
    """Find the column that the caller asked for, by name or by number."""
    matches = matching(table.names, wanted) if isinstance(wanted, str) else []
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(
            f"{quoted(str(wanted))} matches {listed([table.label(k) for k in matches])}. "
            f"Give {option} the number of one."
        )
    if not isinstance(wanted, str) or re.fullmatch(r"\d{1,9}", wanted.strip()):
        if not 1 <= int(wanted) <= len(table.names):
            raise InputError(f"it has no column {wanted}. {option} counts from 1 to {len(table.names)} here.")
        return int(wanted) - 1
    if not any(table.names):
        raise InputError(f"it has no header, so give {option} a number from 1 to {len(table.names)}.")
    close = difflib.get_close_matches(wanted, table.names, n=1)
    advice = f"Did you mean {quoted(close[0])}?" if close else ""
    advice = advice or f"It has {listed([quoted(name) for name in table.names if name], 20)}."
    raise InputError(f"it has no column {quoted(wanted)}, which {option} asks for. {advice}")


def matching(given: Sequence[str], wanted: str) -> list[int]:
    """Match a name exactly, or else without regard to case and punctuation, or else as a part."""
    folded = names.words(wanted)
    found = [k for k, name in enumerate(given) if name == wanted.strip()]
    if found or not folded or folded.isdecimal():
        return found
    all_folded = [names.words(name) for name in given]
    found = [k for k, name in enumerate(all_folded) if name == folded]
    return found or [k for k, name in enumerate(all_folded) if f" {folded} " in f" {name} "]

"""Finding the time and the machine of each snapshot that a tool such as top printed."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cocomp_env.traces._lines import HOLE
from cocomp_env.traces._table import Table, from_records
from cocomp_env.traces._timestamps import AFTER_WEEKDAY, STAMP

#: A signature has to show this early in a file.
HEAD_CHARS = 65_536

_UNIX = r"[1-3]\d{9}(?:\.\d+|\d{3,9})?"
TIME = rf"{AFTER_WEEKDAY}|(?=.{{0,32}}\d[-:_時时시.]\d)(?:{STAMP.pattern})|{_UNIX}"
_BESIDE = re.compile(rf"(?<![\w.])(?:[^\W\d]{{2,3}} +(?={AFTER_WEEKDAY}))?({TIME})(?![\d.]\d)", re.IGNORECASE)
# A line that is a time and little else, as date prints it; then top's first line.
_ABOVE = (
    re.compile(
        rf"^[-=#*> \t]*+(?:[a-z ]{{1,12}}[:=] *)??(?:[^\W\d]{{2,4}}[.,]? +)??({TIME})[-=#*<: \t]*$",
        re.IGNORECASE | re.MULTILINE,
    ),
    re.compile(r"^(?:top -)? +(\d\d?:\d\d(?::\d\d|[ap]m)) +\w+ .*\d[.,]\d\d *$", re.MULTILINE),
    re.compile(r"^(?:last pid|load averages|Processes):.* (\d\d:\d\d:\d\d) *$", re.MULTILINE),
    re.compile(r"^\d{4}[年년].{6,20} (\d\d:\d\d:\d\d) [A-Z]{3}$", re.MULTILINE),
)
# pdsh, grep and syslog put a machine's or a file's name in front; pssh and tail put it above.
_ADDRESS = re.compile(r"(?<![\w.])(\d{1,3}(?:\.\d{1,3}){3})(?![\w.])")
_NAME = re.compile(
    r"(?<![\w./-])(?!(?:[ap]m|debug|info|warn|warning|error|critical|mon|tue|wed|thu|fri|sat|sun)(?![\w.-]))"
    r"([./]*[^\W\d][\w./-]*)",
    re.IGNORECASE,
)
_HEADING = re.compile(r"^(?:\[\d+\] [\d:]+ \[SUCCESS\]|==>) (\S+)", re.MULTILINE)


def snapshots(text: str, found: Sequence[tuple[re.Match[str], dict[str, str]]]) -> Table:
    """Make a table of what was found in a text, with the times and the machines' names around it."""
    records = [record for _, record in found]
    # A pattern that takes in a whole line marks where the readings begin.
    starts = [match.start("here" if "here" in match.re.groupindex else 0) for match, _ in found]
    times, machines, last_line = [], [], -1
    for start, (match, _) in zip(starts, found, strict=True):
        line = text.rfind("\n", max(0, start - 4096), start) + 1
        if line != last_line:
            before = text[line : min(start, line + 80)]
            after = text[match.end() : match.end() + 80].partition("\n")[0]
            stamp = _BESIDE.search(before) or _BESIDE.fullmatch(after.strip(" \t,;|"))
            machine = _ADDRESS.search(before) or _NAME.search(_BESIDE.sub(" ", before))
        last_line = line
        times.append(stamp[1] if stamp else "")
        machines.append(machine[1] if machine else "")
    if len(set(machines)) < 2 and (headings := list(_HEADING.finditer(text))):
        above = np.searchsorted([heading.start() for heading in headings], starts) - 1
        machines = [headings[k][1] if k >= 0 else "" for k in above]
    if 2 * sum(map(bool, times)) <= len(times):
        times = _times_between(text, starts, [record.get("core") for record in records])
    several_machines = 1 < len(set(machines)) < max(len(machines), 4)
    for name, cells in (("time", times), ("machine", machines if several_machines else [])):
        for record, cell in zip(records, cells, strict=False):
            record[name] = cell
    holes = np.searchsorted(starts, [hole.start() for hole in re.finditer(f"{HOLE}\n", text)]) - 1
    return replace(from_records(records), regular=True, restarts=holes.tolist())


def _times_between(text: str, starts: list[int], cores: list[str | None]) -> list[str]:
    """Give each snapshot the time on a line above or below it, if most snapshots have one."""
    firsts = np.array([start for start, core in zip(starts, cores, strict=True) if core == cores[0]])
    for pattern in _ABOVE:
        if not pattern.search(text, 0, starts[0] + HEAD_CHARS):
            continue
        offsets, times = zip(*((match.start(), match[1]) for match in pattern.finditer(text)), strict=True)
        below = offsets[0] > firsts[0] and offsets[-1] > firsts[-1]
        nearest = np.searchsorted(offsets, firsts) - (not below)
        is_timed = np.diff(nearest, prepend=-1) > 0
        # Under each time, top -n 2 prints an average since boot and then the sample.
        if paired := np.mean(np.bincount(nearest - nearest[0]) == 2) > 0.8:
            is_timed = ~is_timed
        if paired or is_timed.mean() > 0.8:
            snapshot = np.searchsorted(firsts, starts, side="right") - 1
            return [times[nearest[k]] if is_timed[k] else "" for k in snapshot]
    return []

"""Snapshots of Linux's /proc/stat, whose lines count each core's ticks since boot."""

import re

from cocomp_env.traces._table import Table
from cocomp_env.traces._tools.snapshots import HEAD_CHARS, snapshots

_LINE = re.compile(r"\bcpu(\d*)((?:[ \t,]+\d{1,18}\b(?![-:./])){7,10}+)", re.IGNORECASE)
# vmstat -s prints the same counts, one a line.
_VMSTAT = re.compile(r"\b\d+ non-nice user cpu ticks(?:\s+\d+ [a-zA-Z -]+ cpu ticks)+")
# The two that follow, for guests, are counted in user and nice already.
_PARTS = ("user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal")


def read(text: str, notes: list[str]) -> Table | None:
    if "cpu ticks" in text[:HEAD_CHARS]:
        text = _VMSTAT.sub(lambda lines: "cpu " + " ".join(re.findall(r"\d+", lines[0])), text)
    if not (first := _LINE.search(text, 0, HEAD_CHARS)) or text.startswith("version "):  # /proc/schedstat
        return None
    head = _LINE.finditer(text, 0, HEAD_CHARS)
    totals = [sum(map(int, _ticks(line)[:4])) for line in head if line[1] == first[1]][:9]
    # A table of percentages may begin its rows with cpu0 too, but its totals are small and do not rise.
    if totals[0] <= 1000 and not (totals[-1] > max(totals[0], 110) and totals == sorted(totals)):
        return None
    if "," in first[2] and not re.search(r"\A[^a-z]*cpu", text):  # a header knows the order better
        return None
    found = [
        (line, {"core": line[1] or "all"} | dict(zip(_PARTS, _ticks(line), strict=False)))
        for line in _LINE.finditer(text)
    ]
    return snapshots(text, found)


def _ticks(line: re.Match[str]) -> list[str]:
    return line[2].replace(",", " ").split()

"""The CPU line of top: procps in any language, BusyBox, macOS, the BSDs, and Android's three kinds."""

import re
from collections.abc import Callable

from cocomp_base.errors import InputError
from cocomp_env.traces._table import Table
from cocomp_env.traces._tools.snapshots import HEAD_CHARS, TIME, snapshots

_NUMBER = r"-?\d{1,9}(?:[.,]\d{1,9})?"
_PART = re.compile(rf"({_NUMBER})[ \t]?%?[ \t]?\(?([^\W\d_]{{2,12}}+)\)?(?![:=\d])")
_PARTS = rf"(?P<parts>(?:{_PART.pattern}[ \t,;+/|]*+){{1,12}}+)"
# The words follow their numbers here. A number that is left over shows a line where they come first.
_SHARES = re.compile(
    rf"(?:(?:%[^\W\d]{{2,12}}\.?|\bcpus?)(?:\(s\)|/\w\w| usage)? ?(?P<core>[\d-]*)(?: states)? *:[ \t]*"
    rf"|(?<![\d.,])(?={_NUMBER}[ %]\w\w, *{_NUMBER}[ %]sy,)|(?<!\d)(?=\d+%cpu ))"
    rf"{_PARTS}(?!\d{{1,3}}(?:[.,]\d+)?%?(?:\s|$))",
    re.IGNORECASE,
)
_USER_OR_SYSTEM = {"us", "usr", "user", "sy", "sys", "system"}
_SYNONYMS = {"id": "idle", "idl": "idle", "total": "busy", "used": "busy"}
# Translations of procps rename the eight parts, but keep their order.
_TRANSLATED = re.compile(
    rf"%[^\W\d]{{2,12}}(?:\(s\))?(\d*) *:(?: *{_NUMBER} [^\d,\n]{{1,20}},){{3}} *({_NUMBER}) "
    rf"(?:[^\d,\n]{{1,20}}, *{_NUMBER} ){{4}}"
)
# What awk or cut left of the line: after a time or a label at most, nothing but parts.
_REMAINS = re.compile(
    rf"^(?:\[?(?:[^\W\d]{{2,3}} +)??(?:{TIME})[] \t,;:|-]++)?"
    r"(?:cpu(?: usage| load)?:?)? *+(?P<core>)(?P<here>)"
    rf"(?P<parts>(?:{_NUMBER} ?%? ?(?:user|usr?|system|sys?|ni|nice|idle?|id|wa|used|total)\b[ \t,]*)++)$",
    re.IGNORECASE | re.MULTILINE,
)
_USER_ALONE = re.compile(rf"%Cpu\(s\):[ \t]*({_NUMBER})[ \t]*$", re.MULTILINE)
# procps 2 has the names on the line above. Its total may count 100% for each core.
_TOTAL_ROW = re.compile(rf"(?<!\S)iowait +idle\s+total((?: +{_NUMBER}%){{7}})")
_TICKS = re.compile(
    r"User \d+ \+ Nice \d+ \+ Sys \d+ \+ Idle (\d{1,12}) [^=\n]{0,80}= (\d{1,12})", re.IGNORECASE
)
_BUSY_PARTS = re.compile(r"User (\d{1,3})%, System (\d{1,3})%, IOW (\d{1,3})%, IRQ (\d{1,3})%", re.IGNORECASE)
_DUMPSYS = re.compile(rf"(?<![\d.,])({_NUMBER})% TOTAL: {_NUMBER}% user", re.IGNORECASE)
_PROCESS = re.compile(
    rf"(?<!\S)(\d+) +\S+ +(?:-?\d+|rt) +-?\d+(?: +[\d.,]+[kmgt]?){{3}} +[RSDIZT]"
    rf" +({_NUMBER}) +{_NUMBER} +\d+[:,]\d",
    re.IGNORECASE,
)


def read(text: str, notes: list[str]) -> Table | None:
    kinds: dict[re.Pattern[str], Callable[[re.Match[str]], dict[str, str] | None]] = {
        _SHARES: _shares,
        _TICKS: lambda line: {"%idle": _percent(float(line[1]), float(line[2]))},
        _BUSY_PARTS: lambda line: {"%busy": str(sum(map(int, line.groups())))},
        _DUMPSYS: lambda line: {"%busy": line[1]},
        _TRANSLATED: lambda line: {"core": line[1] or "all", "%idle": line[2]},
        _TOTAL_ROW: _total_row,
        _USER_ALONE: lambda line: {"%us": line[1]},
    }
    # A word such as "idle" that is on only some of the lines tells the machine's state.
    head = [line for line in text[:2000].split("\n")[:-1] if re.search(r"\d", line)]
    if 10 * sum(bool(_REMAINS.match(line)) for line in head) > 9 * len(head):
        kinds[_REMAINS] = _named_parts
    for pattern, parse in kinds.items():
        if any(map(parse, pattern.finditer(text, 0, HEAD_CHARS))):
            found = [(line, record) for line in pattern.finditer(text) if (record := parse(line))]
            return snapshots(text, found) if found else None
    return None


def _shares(line: re.Match[str]) -> dict[str, str] | None:
    if _USER_OR_SYSTEM.isdisjoint(name.lower() for _, name in _PART.findall(line["parts"])):
        return None
    if "-" in (line["core"] or ""):
        raise InputError("it is top with groups of cores. Log the line for all cores, or one for each.")
    return _named_parts(line)


def _named_parts(line: re.Match[str]) -> dict[str, str]:
    parts = _PART.findall(line["parts"])
    names = [name.lower() for _, name in parts]
    if names[1:3] == ["sy", "ni"] and len(names) > 3:
        names[:4] = "us", "sy", "ni", "idle"
    shares = {name: number for name, (number, _) in zip(names, parts, strict=True)}
    # Android's toybox counts 100% for each core.
    if whole := shares.pop("cpu", None):
        shares = {name: _percent(_value(number), _value(whole)) for name, number in shares.items()}
    named = {f"%{_SYNONYMS.get(name, name)}": number for name, number in shares.items()}
    return {"core": line["core"] or "all"} | named


def _total_row(line: re.Match[str]) -> dict[str, str]:
    parts = [_value(number.rstrip("%")) for number in line[1].split()]
    return {"%idle": _percent(parts[-1], round(sum(parts), -2))}


def _value(number: str) -> float:
    return float(number.replace(",", "."))


def _percent(part: float, whole: float) -> str:
    """Blank if it is no share at all: Android miscounts when a core goes offline."""
    return str(100 * part / whole) if whole > 0 and 0 <= part <= 1.1 * whole else ""


def read_processes(text: str, notes: list[str]) -> Table | None:
    """Read top's rows for processes, which is all that is left after grep for a program's name."""
    if not _PROCESS.search(text, 0, HEAD_CHARS):
        return None
    notes.append("These are top's rows for one process, so 100% is one core.")
    return snapshots(text, [(row, {"PID": row[1], "%CPU": row[2]}) for row in _PROCESS.finditer(text)])

"""Lines such as ``09:30:00 CPU usage: 12%``, among a program's other messages."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise

from cocomp_base.errors import InputError
from cocomp_env.traces import _column_names as names
from cocomp_env.traces._column_selection import matching
from cocomp_env.traces._options import COLUMN, Options, counted, listed, quoted
from cocomp_env.traces._table import Table
from cocomp_env.traces._tools.snapshots import HEAD_CHARS, snapshots

_READING = re.compile(
    r"(?<!\w)(?:(?P<before>[a-z]\w*) )?(?P<here>(?:\w+_)?(?:cpu|processor|core)[\w %()\[\]-]{0,30}?)"
    r"""(?P<colon>["']? ?[:=\uff1a][ \t]*["']?|[ \t]*(?: is| at)?(?=[(\[ ][\d.,]+ ?%) ?)"""
    r"(?:[(\[](?=[\d.,]+ ?%?[])]))?(?P<value>\d+(?:[.,]\d+)?)"
    # A value has a percent sign or no unit. "12% user" is a part of the time, and "12, 30" a list of cores.
    r"(?: ?(?P<sign>%)(?! ?\(?(?:us|usr|user|sys?|system|idle?)\b(?![:=]))"
    r"""|(?=["']? *(?:[]|;)}]|,\D|$)| \w+[:=]))(?![,; ]+\d[\d.]* ?%?(?:[,; ]+\d|$))""",
    re.IGNORECASE | re.MULTILINE,
)
_FIELD = re.compile(r"""\b(\w+)["']?[:=] *["']?([\w.-]+)""")


def find(text: str, options: Options) -> dict[str, list[re.Match[str]]]:
    """The labelled values by their label, best first. A label that occurs once is only a summary."""
    found = defaultdict(list)
    for match in _READING.finditer(text) if _READING.search(text, 0, HEAD_CHARS) else ():
        found[_label(*match.group("before", "here", "colon", "sign"))].append(match)
    ranks = {k: score.rank for k in found if len(found[k]) > 1 and (score := names.match_cpu(k))}
    labels = sorted(ranks, key=lambda k: (ranks[k], k.endswith("%"), len(found[k])), reverse=True)
    if options.column is not None:
        labels = [labels[k] for k in matching(labels, str(options.column))]
    return {label: found[label] for label in labels}


@lru_cache(maxsize=4096)
def _label(before: str | None, label: str, colon: str, sign: str | None) -> str:
    """Keep the word in front only if it changes the meaning, as "total" and "process" do."""
    label = re.sub(r"^core (?=\d)", "cpu ", names.words(f"{label} {sign or ''}"))
    label = re.sub(r"\b(\d+|level)\b", "", label)
    whole = names.match_cpu(longer := names.words(f"{before or ''} {label}"))
    label = longer if whole is None or whole.familiar else names.words(label)
    # Without a colon, a sentence such as "CPU usage is above 80%" is no reading.
    return label if re.search("[:=\uff1a]", colon) or ((m := names.match_cpu(label)) and m.familiar) else ""


def line_numbers(text: str, options: Options) -> set[int]:
    """The lines, counted from 0, that have the best label."""
    starts = [0, *(match.start() for match in next(iter(find(text, options).values()), ()))]
    return set(accumulate(text.count("\n", start, stop) for start, stop in pairwise(starts)))


def read(text: str, options: Options, notes: list[str]) -> Table:
    """Make a table of the values that have the best label."""
    found = find(text, options)
    (label, matches), *others = found.items()
    if sum(len(other) for name, other in others if name.endswith("%")) > len(matches):
        labels = listed(list(map(quoted, found)))
        raise InputError(f"its CPU lines have several labels: {labels}. Choose one with {COLUMN}.")
    notes.append(f"Read only the {counted(len(matches), 'value')} labelled {quoted(label)}.")
    return replace(snapshots(text, [(match, _record(match, label)) for match in matches]), regular=False)


def _record(match: re.Match[str], label: str) -> dict[str, str]:
    """Besides the value, keep whatever may tell machines apart."""
    core, text = names.core_of(match["here"]), match.string
    before = text[max(match.start() - 200, 0) : match.end()].rpartition("\n")[2]
    line = before + text[match.end() : match.end() + 200].partition("\n")[0]
    sources = {key: value for key, value in _FIELD.findall(line) if names.is_source(key)}
    record = {label: match["value"], "core": "all" if core is None else str(core)}
    return record | {"word before": match["before"] or "-"} | sources

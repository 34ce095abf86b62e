"""Dates and clock times, however they are spelt, as seconds.

A timestamp is split into its time of day, which needs only arithmetic, and its date. A log has few
distinct dates, so a slow and thorough parser can be afforded for them.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, partial
from typing import TypeVar

import numpy as np

from cocomp_base.arrays import Floats, Indices

Item = TypeVar("Item")
_DAY_S = 86_400.0
# More than a century of days. A column with more is arbitrary text, and would take minutes to parse.
_MAX_DATES = 50_000
_EPOCH = datetime(1970, 1, 1)
_MONTHS = (
    "jan january januar janv janvier ene enero gen gennaio janeiro",
    "feb february februar févr février febrero febbraio fev fevereiro",
    "mar march mär märz mrz mars marzo mrt março",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei maio",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
_MONTH = "(?:" + "|".join(" ".join(_MONTHS).split()) + r")\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]{0,3}day)?\b\.?,? *"
_ORDINAL = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = (
    r"(?:\d{4}[-/.] ?\d\d?[-/.] ?\d\d?\.?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{4}年\d\d?月\d\d?日"
    rf"|(?:{_WEEKDAY})?(?:{_ORDINAL}[-/ ]?{_MONTH}|{_MONTH}[-/ ]+{_ORDINAL}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?)"
    r"(?:,?[-/ ]+(?:\d{4}|\d\d)(?![\d:.]))?)"
)
_AFTERNOON, _MORNING = r"p\.? ?m\b\.?|下午|午後|오후", r"a\.? ?m\b\.?|上午|午前|오전"
_MERIDIEM = f"(?:{_AFTERNOON}|{_MORNING})"
_ZONE = r"(?:z|(?: ?(?:utc|gmt))? ?[-+]\d\d:?\d\d|[-+]\d\d| [-+]0\d| ?(?:utc|gmt|msk)| (?-i:[A-Z]{2,3}T))"
_CLOCK = r"\d{1,4}:\d\d?(?::\d\d?(?:[.,:]\d+)?|\.\d+)?|\d\d?[時时시] ?\d\d?[分분] ?\d\d?[秒초]"
#: A date, a time or both, within a line.
STAMP = re.compile(
    rf"\[?(?:(?:(?:{_DATE}|\d\d[-/]\d\d|\d{{8}})(?:,? +(?:at +)?|[t_:-]))?"
    rf"(?:{_MERIDIEM} ?)?(?:{_CLOCK})(?: ?{_MERIDIEM})?{_ZONE}?"
    rf"|{_DATE}[ t_-]\d\d[-._]\d\d[-._]\d\d(?:\.\d+)?|\d{{8}}[t_-]\d{{6}}(?:\.\d+)?z?|{_DATE})\]?",
    re.IGNORECASE,
)
#: The output of ``date``, whose year comes last, from after the day of the week.
AFTER_WEEKDAY = rf"(?:{_MONTH} +\d\d?|\d\d?\.? {_MONTH}) (?:{_CLOCK})(?: {_MERIDIEM})?{_ZONE}? \d{{4}}"
YEAR_LAST = re.compile(_WEEKDAY + AFTER_WEEKDAY, re.IGNORECASE)

# Other ways to write a clock, and how to give each its colons.
_CLOCK_FORMS = (
    (r"(/\d{4}):(?=\d\d:)", r"\1 "),
    (r"(\d+)[時时시] ?(\d+)[分분] ?(\d+)[秒초]", r" \1:\2:\3"),
    (r"(\d:\d\d?:\d\d?):(\d+)", r"\1.\2"),
    (r"^(\d\d?:\d\d\.\d+)$", r"0:\1"),
    (r"^(\d{8})[T_-]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^([^:\n]{8,10})[ T_-](\d\d)[-._](\d\d)[-._](\d\d(?:\.\d+)?)$", r"\1 \2:\3:\4"),
)
_PARTS = re.compile(r"^(?:([^:\n]*[^:\d\n]|)(\d+):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?)?(.*)$", re.MULTILINE)
_NOT_DATE = rf"{_MERIDIEM}|(?<=\d)t\b|\b(?:z|utc|gmt|msk|at|(?-i:[A-Z]{{2,3}}T))\b"
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_OFFSET = re.compile(r"([-+])(\d\d):?(\d\d)?(?:\]?$|(?= \d{4}$))")
# Every order in which a date of digits alone is written. The last ones have no year.
_ORDERS = ("%Y-%m-%d", "%Y%m%d", "%m-%d-%Y", "%d-%m-%Y", "%m-%d-%y", "%d-%m-%y", "%y-%m-%d", "%d-%m", "%m-%d")


@dataclass(frozen=True)
class Timestamps:
    """Times in seconds from any origin, NaN where unreadable.

    Attributes:
        period_s: After how long they start again, if they lack a date or a year.
        reading: How they were read, if another reading would give other steps.
    """

    times_s: Floats
    period_s: float | None = None
    reading: str | None = None


def is_stamp(cell: str) -> bool:
    return bool(STAMP.fullmatch(cell) or YEAR_LAST.fullmatch(cell) or YEAR_LAST.fullmatch(f"Mon {cell}"))


def read_stamps(cells: Sequence[str]) -> Timestamps:
    """Read a column of dates, clock times or both."""
    if cells and _ISO.match(cells[0]):
        # The commonest spelling has a dedicated parser, which is several times as fast.
        with suppress(ValueError, TypeError):
            moments = map(datetime.fromisoformat, cells)
            origin = datetime.fromisoformat(cells[0])
            return Timestamps(np.array([(moment - origin).total_seconds() for moment in moments]))
    text = "\n".join(map(str.strip, cells))
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    if _has_dotted_clocks(text):
        return replace(read_stamps(text.replace(".", ":").split("\n")), reading="hour.minute.second")
    for pattern, colons in _CLOCK_FORMS:
        if re.search(pattern, text[:2000], re.MULTILINE):
            text = re.sub(pattern, colons, text, flags=re.MULTILINE)
    parts = _PARTS.split(text)
    hours, minutes, seconds = (np.fromiter(map(cache(_clock_field), parts[k::6]), float) for k in (2, 3, 4))
    befores, before_index = factorise(parts[1::6])
    afters, after_index = factorise(parts[5::6])
    pairs, index = factorise((before_index * len(afters) + after_index).tolist())
    if len(pairs) > _MAX_DATES:
        return Timestamps(np.full(len(cells), np.nan))
    rests = [_surroundings(befores[pair // len(afters)], afters[pair % len(afters)]) for pair in pairs]
    dates = [rest[0] for rest in rests]
    noon_h, offset_s = np.array([rest[1:] for rest in rests]).T[:, index]

    hours = np.where(np.isnan(noon_h), hours, hours % 12 + noon_h)
    clock_s = 3600 * hours + 60 * minutes + np.nan_to_num(seconds) - offset_s
    clock_s[(minutes > 59) | (seconds >= 61) | (hours > 1e6)] = np.nan
    has_clock = ~np.isnan(clock_s)
    undated = np.array([not date for date in dates])[index]
    if (undated & has_clock).sum() * 2 > len(cells):
        return Timestamps(clock_s, _DAY_S)
    # Spreadsheets leave the clock out at midnight.
    clock_s = np.where(np.isnan(hours), 0.0, clock_s)
    return _add_dates(clock_s, dates, index)


def _has_dotted_clocks(text: str) -> bool:
    """Tell 10.20.01, a time in some languages, from a date: in a date the first part changes most."""
    found = re.findall(r"^([012]\d)\.([0-5]\d\.[0-5]\d)$", text[:2000], re.MULTILINE)
    return len({hour for hour, _ in found}) < len({rest for _, rest in found})


def _add_dates(clock_s: Floats, dates: list[str], index: Indices) -> Timestamps:
    """Of the readings that fit most dates, take the one in which the least time passes."""
    distinct, date_index = factorise(dates)
    digits = [re.sub(r"\D+", "-", date).strip("-") for date in distinct]
    spelt = [_spelt_date(date) if re.search(r"[^\W\d_]{3}", date) else None for date in distinct]
    readings = []
    for order in _ORDERS:
        # Without a year, only the dates can tell whether it is a leap year.
        for year in (None,) if "y" in order.lower() else (2001, 2004):
            read = partial(_digit_date, order=order, year=year)
            days_s = [read(date) if s is None else s for date, s in zip(digits, spelt, strict=True)]
            times_s = np.array(days_s)[date_index][index] + clock_s
            valid_s = times_s[~np.isnan(times_s)]
            period_s = year and (365 + (year == 2004)) * _DAY_S
            steps_s = np.diff(valid_s)
            if period_s:
                steps_s = (steps_s + period_s / 2) % period_s - period_s / 2
            readings.append((-len(valid_s), round(np.abs(steps_s).sum()), order, times_s, period_s))
    missing, span_s, order, times_s, period_s = min(readings, key=lambda reading: reading[:2])
    disputed = any(other[0] == missing and other[1] != span_s and other[2] != order for other in readings)
    words = {"y": "year", "m": "month", "d": "day"}
    spelt_order = "-".join(words[letter] for letter in order.lower() if letter in words)
    return Timestamps(times_s, period_s, spelt_order if disputed and None in spelt else None)


def _surroundings(before: str | None, after: str | None) -> tuple[str, float, float]:
    """Return the date, the hour at which the half-day starts, and the offset from UTC in seconds."""
    after, offset_s = after or "", 0.0
    if len(before or "") + len(after) > 80:
        return "?", math.nan, offset_s
    if before is not None and (match := _OFFSET.search(after)):
        offset_s = int(f"{match[1]}1") * (3600.0 * int(match[2]) + 60 * int(match[3] or 0))
        after = after[: match.start()] + after[match.end() :]
    rest = f"{before or ''} {after}"
    afternoon, morning = (re.search(half, rest, re.IGNORECASE) for half in (_AFTERNOON, _MORNING))
    rest = re.sub(_NOT_DATE, " ", rest, flags=re.IGNORECASE)
    return rest.strip(" []_-,"), 12 if afternoon else 0 if morning else math.nan, offset_s


def _digit_date(digits: str, order: str, year: int | None) -> float:
    if year:
        digits, order = f"{digits}-{year}", f"{order}-%Y"
    # A cheap test first: there may be thousands of dates, and most orders do not fit.
    if digits.count("-") == order.count("-") and len(digits) >= 6:
        with suppress(ValueError):
            return (datetime.strptime(digits, order) - _EPOCH).total_seconds()
    return math.nan


def _spelt_date(date: str) -> float:
    if not (re.search(r"\d", date) and re.search(_MONTH, date, re.IGNORECASE)):
        return math.nan
    from dateutil import parser

    for names in _MONTHS:
        any_name = rf"(?<![^\W\d])(?:{names.replace(' ', '|')})(?![^\W\d])\.?"
        date = re.sub(any_name, names[:3], date, flags=re.IGNORECASE)
    try:
        day = parser.parse(date, default=datetime(2004, 1, 1), ignoretz=True)
    except (ValueError, ArithmeticError):
        return math.nan
    return (day - _EPOCH).total_seconds()


def _clock_field(digits: str | None) -> float:
    return float(digits[:20].replace(",", ".")) if digits else math.nan


def factorise(items: list[Item]) -> tuple[list[Item], Indices]:
    """The distinct items in order of appearance, and each item's index among them."""
    positions = {item: position for position, item in enumerate(dict.fromkeys(items))}
    return list(positions), np.fromiter(map(positions.__getitem__, items), np.intp, len(items))

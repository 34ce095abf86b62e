"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from cocomp_env.traces._trace import Kind, Scale


def _any_word(patterns: str) -> re.Pattern[str]:
    """Match a whole word against patterns separated by white space."""
    return re.compile(r"(?<!\S)(?:" + "|".join(patterns.split()) + r")(?!\S)")


_CPU = _any_word("v?cpus? pro[cz]es+(or|eur|ador|ore)s? процессора? цп 处理器 프로세서 プロセッサー?")
_BUSY = _any_word(
    r"usage used? busy util\w* load active activity auslastung nutzung last uso carga charge utilizacion "
    r"загрузка загруженности использование 使用率 利用率 占用率? 사용률"
)
_IDLE = _any_word("idle? idl leerlauf inactivite inactivo inactividad inattivita ocioso бездействия 空闲")
_FREE = _any_word("free available availability avail frei")
_TOTAL = _any_word("total[e]? all overall gesamte? combined global 总体?")
_PERCENT = _any_word("% percent(age)? pct perc prozent pourcentage porcentaje")
_FRACTION = _any_word("fraction frac ratio share")
_DURATION = _any_word("times? zeit temps tiempo tempo")
_FILLER = _any_word(
    r"avg average mean value rate system sys host machine node physical information(en)? informations "
    r"of de du del di d la the in per cores? threads? kern p e t \d+"
)
_CORE = re.compile(r"(?:cpu|core|kern|thread|pro[cz]es+\w+|information\w*) \d+(?! (?:m|min|s|sec|h)\b)")
# Other devices, other quantities, and parts or extremes of the CPU's time.
_OTHER = _any_word(
    r"\w*mem\w* ram swap \w*disk\w* dsk \w?gpu\w* net(work)? io battery \w*speicher\w* temp temperat\w* ° "
    r"celsius clocks? takt freq\w* [mg]hz speed power watts? w v volt\w* fan rpm [kmg]i?b bytes ms ns "
    r"sec(ond)?s? ticks jiffies count num number capacity requests? requested limit credits? quota "
    r"process proc prozess processus proceso процесс 进程 プロセス "
    r"queue resid\w* throttl\w* loadavg performance "
    r"user usr us benutzer\w* utilisateur usuario sy kernel privileg\w* priority nice \w*wait wai wa steal "
    r"stl \w*irq soft guest \w*interrup\w* dpcs? ready max\w* min minimum peak std\w* p95 id"
)
_PARTS = _any_word(
    "user usr nice system sys privileged idle iowait wait irq softirq steal interrupt dpc guest(_nice)?"
)
_SYSTEM = _any_word("sys system")
_TIME = _any_word(
    r"(date)?time(stamp)?s? stamp ts t date epoch unix(time)? elapsed uptime zeit\w* uhrzeit datum temps "
    r"heure tiempo hora fecha время 时间 時刻 時間 sec(ond)?s? millis(econds)? minutes hours"
)
_TIME_FILLER = _any_word("utc local since start sample relative rel in wall clock monotonic of unit")
_UNITS_S = {
    "ns nanos(econds)?": 1e-9,
    "us μs usec micros(econds)?": 1e-6,
    "ms msec millis(econds)?": 1e-3,
    "s secs? seconds? sekunden": 1.0,
    "mins? minutes?": 60.0,
    "h hrs? hours?": 3600.0,
    "days?": 86_400.0,
}
_UNIT = _any_word(" ".join(_UNITS_S))
_SOURCE = re.compile(
    r"(host|machine|vm|instance|node|server|container|pod|dev|device|iface|metric|counter"
    r"|phone|board|serial|computer|rechner|maschine|gerat)( ?(name|id))?"
)
_CORE_LABEL = re.compile(r"(cpu|core|processor|kern)( ?(id|no|nr|num|number|index|name))?|instance name")
_ROW_NUMBER = re.compile(r"|index|idx|i|n|no|nr|row|step|tick|seq|sample|iteration|unnamed 0")
# Words that people and the German language run together.
_JOINED = re.compile(r"(cpu(?!s\b)|prozessor|gesamte?|leerlauf|auslastung|percent(?:age)?|%|°|\d+)")


@dataclass(frozen=True)
class CpuMatch:
    """How well a name matches "the CPU's utilisation".

    Attributes:
        rank: A better match compares higher.
        per_core: Whether it names one core of several.
        familiar: Whether every word of it is known.
    """

    rank: tuple[bool, ...]
    per_core: bool
    familiar: bool


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Fold a name to lower-case words without accents, punctuation or a Windows counter's host."""
    name = re.sub(r"^\\\\[^\\]*", "", name.strip()[:300])
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    name = re.sub("[\u0300-\u0305\u0307-\u036f]", "", unicodedata.normalize("NFD", name.casefold()))
    name = _JOINED.sub(r" \1 ", unicodedata.normalize("NFC", name))
    return " ".join(re.findall(r"[^\W_]+|[%°]", name))


def match_cpu(name: str, siblings: Collection[str] = ()) -> CpuMatch | None:
    """Score a name as the CPU's use, or return None. ``siblings`` are the :func:`words` of all names."""
    text = _in_context(name, siblings)
    per_core = bool(_CORE.search(text))
    cpu, busy, idle = per_core or bool(_CPU.search(text)), bool(_BUSY.search(text)), kind_of(text) == "idle"
    unknown = text
    for known in (_CPU, _BUSY, _IDLE, _FREE, _TOTAL, _PERCENT, _FRACTION, _DURATION, _FILLER):
        unknown = known.sub("", unknown)
    unknown = unknown.strip()
    if is_other(name, siblings) or not (cpu or ((busy or idle) and not unknown)):
        return None
    # Without the word CPU these could as well be memory, a disk or the load average.
    if not cpu and not idle and not re.search(r"usage|busy|util|auslastung", text):
        return None
    measured = busy or idle or scale_of(text) is not None
    # Windows' "utility" is scaled by clock speed, and passes 100%.
    plain = "utility" not in text
    total = bool(_TOTAL.search(text))
    # Windows has the same counters under "Processor" and "Processor Information".
    older = "information" not in text
    rank = (cpu or idle, not per_core, not unknown, total, plain, measured, not idle, older)
    return CpuMatch(rank, per_core, familiar=not unknown)


def is_other(name: str, siblings: Collection[str] = ()) -> bool:
    """Whether a name is that of another device or quantity, or of only a part of the CPU's time."""
    text = _in_context(name, siblings)
    # "System" is the whole machine in "system CPU", and the kernel's part in "CPU system" or beside "user".
    beside_user = "sys" in text and any(re.search(r"\buse?r\b", other) for other in siblings)
    kernel = _SYSTEM.search(text) and (beside_user or not re.search(r"\bsys(tem)? .*cpu", text))
    seconds = _DURATION.search(text) and not (scale_of(text) or kind_of(text))
    load_average = re.search(r"\bload (avg|average|\d)", text)
    core_count = "cores" in text.split() and not scale_of(text)
    return bool(_OTHER.search(text) or core_count or kernel or seconds or load_average or text == "sum")


def kind_of(name: str, siblings: Collection[str] = ()) -> Kind | None:
    text = _in_context(name, siblings)
    if _IDLE.search(text) or (_FREE.search(text) and _CPU.search(text)):
        return "busy" if re.search(r"\b(non|not|100) (% )?idle", text) else "idle"
    return "busy" if _BUSY.search(text) or re.search("% pro[cz]ess?or (time|zeit)", text) else None


def is_part(word: str) -> bool:
    """Whether a word is the kernel's name for one part of the CPU's time."""
    return bool(_PARTS.fullmatch(word))


def core_of(name: str) -> int | None:
    """The number of the core that a column is about."""
    found = _CORE.search(words(name))
    return int(found[0].split()[-1]) if found else None


def is_free(name: str) -> bool:
    """Whether a name suggests idle time without saying so, as "availability" does."""
    return bool(_FREE.search(words(name)))


def scale_of(name: str, siblings: Collection[str] = ()) -> Scale | None:
    text = _in_context(name, siblings)
    # dstat's idl and CloudWatch's CPUUtilization are percentages by definition.
    if _PERCENT.search(text) or text.endswith(("idl", " 0 100")) or "CPUUtilization" in name:
        return "percent"
    return "fraction" if _FRACTION.search(text) else None


def _in_context(name: str, siblings: Collection[str]) -> str:
    """The :func:`words` of a name, or a plain equivalent of a name that only one tool uses."""
    name = name[:300]
    # Grafana heads a series that has no labels with its query.
    if re.search(r"avg.*rate ?\(\w*cpu\w*\{[^}]*\bmode=.idle", name) and not re.search("sum|count", name):
        kind = "busy" if re.match(r"[( ]*(100 ?\*[( ]*)?1(00)? ?-", name) else "idle"
        return f"cpu {kind} {'%' if re.search(r'[*] ?100|100 ?[*]', name) else 'fraction'}"
    # Metricbeat's pct is a fraction, and is summed over the cores unless it is normalised.
    if beat := re.fullmatch(r"system\.cpu\.(\w+)\.(norm\.)?pct", name):
        return f"cpu {beat[1]} fraction" if beat[2] else "cpu cores"
    text = words(name)
    # The BSDs' vmstat has two columns sy, which get the name of a group in front.
    vmstat = text == "id" and "us" in siblings and any(other.split()[-1:] == ["sy"] for other in siblings)
    return "% idle" if vmstat else text


@lru_cache(maxsize=4096)
def is_time(name: str) -> bool:
    text = words(name)
    rest = _UNIT.sub("", _TIME_FILLER.sub("", _TIME.sub("", text)))
    return text.startswith("pdh ") or (bool(_TIME.search(text)) and not rest.strip())


def time_unit_s(name: str) -> float | None:
    return next((unit_s for units, unit_s in _UNITS_S.items() if _any_word(units).search(words(name))), None)


def is_source(name: str) -> bool:
    """Whether such a column tells which machine or metric a row is about."""
    return bool(_SOURCE.fullmatch(words(name)))


def is_core_label(name: str) -> bool:
    """Whether such a column may tell which core a row is about."""
    return bool(_CORE_LABEL.fullmatch(words(name)))


def is_row_number(name: str) -> bool:
    return bool(_ROW_NUMBER.fullmatch(words(name)))

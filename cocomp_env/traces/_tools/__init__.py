"""The formats that are known by a signature. Each has a small reader, which gives a plain table."""

import re
from collections.abc import Callable

from cocomp_base.errors import InputError
from cocomp_env.traces._table import Table
from cocomp_env.traces._tools import influx, json_records, nmon, proc_stat, tegrastats, top
from cocomp_env.traces._tools.snapshots import HEAD_CHARS

# Each takes the text and the notes, and returns None if the text lacks its signature.
_READERS: tuple[Callable[[str, list[str]], Table | None], ...] = (
    json_records.read,
    influx.read_csv,
    influx.read_lines,
    nmon.read,
    top.read,
    tegrastats.read,
    proc_stat.read,
    top.read_processes,
)
_NOT_READ = {
    r"sched_switch: +(\{|prev_)": "a scheduler trace that is not in ftrace's usual form, with the core and "
    "the time in seconds before each event. Use trace-cmd report or perf script, and the default clock",
    r"\A# tracer: |\[\d{3}\] .{0,8}\d+\.\d{6}: \w+: ": "a kernel trace without sched_switch events. "
    "Record it again with the event sched/sched_switch, or atrace's category sched",
    r"\A\s*<[?!a-zA-Z]": "XML or HTML, not a table. Export it as CSV, with one sample a line",
    r"%Cpu\S* *: *[\d.,]+/[\d.,]+ +\d+\[": "top with its bar graph, which leaves out the idle time. "
    "Press t in top until it shows numbers, and W to save that",
    r"^ATOP - |^CPU \| +sys ": "atop's screen, which is not read. Use atopsar -c",
    r"^version \d+\ntimestamp \d+$": "/proc/schedstat, which is not read. Save /proc/stat instead",
    r"^# TYPE \w+ (counter|gauge)$|^node_cpu\w*\{.*\} \d": "a scrape of a Prometheus exporter, which is not "
    "read. Save the JSON of a range query instead",
    r"^\*\*\* Sampled system activity": "the output of powermetrics, which is not read. Use top -l 0",
    r"\A(?>.{0,60} up .{0,60}load averages?:.*\n+)+\Z": "the output of uptime. "
    "A load average is no share of the CPU's time, so log with vmstat or cocomp record",
}


def tool_table(text: str, notes: list[str]) -> Table | None:
    """Return the table of a format that is known and read, or None if the format is not known."""
    for read in _READERS:
        if table := read(text, notes):
            return table
    head = text[: text.rfind("\n", 0, HEAD_CHARS) + 1] or text[:HEAD_CHARS]
    for signature, advice in _NOT_READ.items():
        if re.search(signature, head, re.MULTILINE):
            raise InputError(f"it is {advice}.")
    return None

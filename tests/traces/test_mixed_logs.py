"""Logs with other lines among the samples, damage, or an unusual form of a known tool."""

import json
import re

import pytest
from traces import tool_logs
from traces.logs import FRACTIONS, TIMED, UNTIMED, rows
from traces.test_formats import SAVES, assert_is_the_log
from traces.test_gaps import runs
from traces.tool_logs import node_cpu, prometheus

INFO = '{t} CPU Info: [{{"cpu":0,"cores":4,"name":"Acme CPU @ 1.50GHz","mhz":1500}},{{"cpu":1}}]\n'
MEMORY = '\n{t} Memory Info: {{"total":4000,"usedPercent":3{k}}}'
LABELLED = {
    "between JSON": rows(INFO + "{t} CPU Usage: {b}%" + MEMORY),
    "between lines of the same form": rows("{t} Disk usage: 7{k}%\n{t} CPU usage: {b}%\n{t} RAM usage: 4%"),
    "first of lines of the same form": rows("{t} CPU usage: {b}%\n{t}.900 Memory usage: 4{k}%"),
    "between prose": rows("{t} INFO Polling 3 hosts\n{t} INFO CPU usage is {b}%\n{t} INFO Sleeping 2 s"),
    "without a percent sign": rows("{t} [main] job {k} done\n{t} [main] cpu_percent={b}\n{t} queue=7"),
    "idle": rows("{t} request took 1{k} ms\n{t} CPU idle: {i}%\n{t} CPU temp: 55"),
    "JSON after a prefix": rows('{t} INFO stats {{"mem": 40, "cpu": {b}}}\n{t} INFO saved {k} files'),
    "in brackets": rows("[{t:%a %b %e %T %Y}] WARN: Heavy CPU Usage (Level: {b}%)"),
    "after a tab": rows("{t} CPU Usage:\t{b}%" + MEMORY),
    "bracketed values": rows("{t} CPU[{b}%] MEM[40%]"),
    "beside a load average": rows("{t} CPU load: 0.5\n{t} CPU usage: {b}%"),
    "in parentheses": rows("{t} alive (CPU: {b}%)"),
    "decimal commas": rows("{t} CPU-Auslastung: {b} %\n{t} Speicher: 4{k} MB frei").replace(".", ","),
    "time above": rows("=== {t} ===\nCPU Usage: {b}%\nMemory Usage: 40%\nDisk Usage: 7%"),
    "with cores": rows("{t} CPU: {b}%\n{t} CPU0: 1%\n{t} CPU1: 2%\n{t} Memory: 40%"),
    "cores only": rows("{t} Core 0: {low}%\n{t} Core 1: {high}%\n{t} Memory: 40%"),
    "with a process": rows("{t} Process CPU: 150%\n{t} Total CPU: {b}%\n{t} Max CPU: 99%"),
    "with a threshold": rows("{t} CPU usage: {b}%\n{t} CPU usage is checked against 80%"),
    "with a summary": rows("{t} CPU: {b}%\n{t} Memory: 40 of 90 MB") + "Total CPU usage: 38.2%\n",
    "levels of other lengths": rows("{t} INFO CPU: {b}%").replace(
        "INFO CPU: 97", "WARNING Very high CPU: 97"
    ),
    "after one of top's lines": "%Cpu(s): 1.0 us, 1.0 sy, 0.0 ni, 98.0 id\n" + rows("{t} CPU usage: {b}%"),
    "no spaces": rows("{t:%T}:INFO:root:CPU: {b}%"),
}
PUNCTUATED = [
    rows(f"{time} {rest}")
    for time in ("{t}.250000:", "{t:%T}:", "[{u}]", "({t})", "<{u}.5>", "{t:%a %b %e %T} UTC {t:%Y}:", "{t}>")
    for rest in ("CPU: {b}%, Memory: 40.{k}%", "{b}")
]


@pytest.mark.parametrize("form", LABELLED)
def test_labelled_lines_are_all_read(read, form):
    for save in ("as written", "Windows", "upper case", "double spaced"):
        assert_is_the_log(read(SAVES[save](LABELLED[form])))


@pytest.mark.parametrize("text", PUNCTUATED, ids=lambda text: text[:30])
def test_punctuation_around_a_time_is_ignored(read, text):
    assert_is_the_log(read(text))


@pytest.mark.parametrize("other", ["", "{k} Memory: 40%\n", "{k} queue is empty, 3 jobs done\n"])
def test_a_long_labelled_log_is_read_to_its_end(read, other):
    lines = ("{k} CPU: 20%\n" + other if k < 3000 else "{k} CPU: 80%\n" + other for k in range(4000))
    trace = read("".join(line.format(k=1_700_000_000 + k) for k, line in enumerate(lines)))
    assert (len(trace.utilisation), trace.utilisation.mean()) == (4000, pytest.approx(0.35))


def test_labelled_remarks_do_not_replace_a_table(read):
    remarks = "Average CPU: 38%\nAverage CPU: 39%\n"
    assert_is_the_log(read(TIMED["psutil"] + remarks))
    assert_is_the_log(read("time,cpu,remark\n" + rows("{t},{b},").replace("0,\n", "0,was CPU: 1%\n")))
    with pytest.raises(ValueError, match="--scale"):
        read("cpu\n0.1\n0.2\n0.1\n" + remarks)


@pytest.mark.parametrize(
    "line",
    [
        "{t} HOST CPU: VALUE%",
        "{t} CPU: VALUE% host=HOST",
        "{t} at host=HOST, CPU: VALUE%",
        "{t} INFO monitor HOST CPU: VALUE%",
    ],
)
def test_labelled_lines_of_two_machines_are_never_merged(read, line):
    one, other = (line.replace("HOST", host).replace("VALUE", v) for host, v in (("a", "{b}"), ("b", "5")))
    text = rows(one + "\n" + other + MEMORY)
    with pytest.raises(ValueError, match="choose one with --machine"):
        read(text)
    assert_is_the_log(read(text, machine="a"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,cpu_percent\n1,5\n2,5\ntime,cpu\n" + rows("{t},{b}"), {"column": "cpu"}),
        ("2024-03-31 10:00:00 CPU usage: 5%\n" * 2 + rows("{t} CPU idle: {i}%"), {"column": "cpu idle"}),
    ],
)
def test_leaving_out_most_cpu_lines_is_refused(read, text, options):
    with pytest.raises(ValueError, match="Choose one with --column"):
        read(text)
    assert_is_the_log(read(text, **options))


def test_alternating_labels_are_not_merged(read):
    text = rows("{t} Usage: {b}%\n{t}.700 Memory: 40%")
    with pytest.raises(ValueError, match="such as 'Usage:', 'Memory:'"):
        read(text)
    assert_is_the_log(read(text, machine="Usage"))


def test_the_advice_for_unknown_times_works(read):
    text = rows("tick#{k}x {b}")
    with pytest.raises(ValueError, match=r"set both --time-column .* and --interval"):
        read(text)
    assert_is_the_log(read(text, time_column=1, interval_s=2))


def test_the_advice_for_unnamed_columns_works(read):
    text = rows("[{u}] {low} {b} {high} 7")
    with pytest.raises(ValueError, match=r"column 3 \(such as '12.5'\).*Choose one with --column"):
        read(text)
    assert_is_the_log(read(text, column=3))


def test_a_list_of_cores_is_not_read_as_its_first_value(read):
    with pytest.raises(ValueError, match="Cannot read"):
        read(rows("{t} CPU: {low}%, {high}%, 7% \n{t} CPU: [{low}%, {high}%]" + MEMORY).replace(" \n", "\n"))


@pytest.mark.parametrize(
    "text",
    [
        rows("{t} cpu {b}\n{t} net 1 2 3\n{t} disk 4 5 6 7\n{t} fan 1 2 3 4 5"),
        rows("{t} CPU Usage/all:\t{b}%" + MEMORY),
    ],
)
def test_the_advice_to_keep_only_the_cpus_lines_works(read, text):
    with pytest.raises(ValueError, match="Keep only the CPU's lines"):
        read(text)
    assert_is_the_log(read("\n".join(re.findall(".*(?:cpu|CPU).*", text))))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("unfinished", [0, 2])
@pytest.mark.parametrize(
    "text",
    [UNTIMED["one value a line"], TIMED["no header"], tool_logs.UNTIMED["top | grep"], rows("CPU: {b}%")],
)
def test_a_run_of_nul_bytes_is_a_gap(read, text, unfinished, encoding):
    lines = text.splitlines(keepends=True)
    lines[2] = lines[2][:unfinished] + "\0" * 301 + lines[2]
    trace = read("".join(lines).encode(encoding))
    assert runs(trace) == [[12, 40], [97, 3]]
    assert "1 run of NUL bytes" in trace.notes[-1]


def test_leading_nul_bytes_are_skipped_but_binary_data_is_refused(read):
    assert_is_the_log(read("\0" * 100_000 + TIMED["psutil"]))
    with pytest.raises(ValueError, match="binary"):
        read("12\0\0\n" * 20)


def test_afterburner(read):
    start = "{}, 31-03-2024 23:59:55, {}\n".format
    header = start("00", "Hardware monitoring log v1.6") + start("01", "Acme 100")
    header += start("02", "GPU usage   ,CPU1 usage  ,CPU usage   ,Framerate   ")
    header += start("03", "GPU usage   ,%           ,0.000       ,100.000     ,10   ,    ,") * 4
    lines = rows("80, {t:%d-%m-%Y %T}, 5.000       ,7.000       ,{b:<12.3f},N/A         ")
    assert_is_the_log(read(header + lines))
    assert_is_the_log(read(header + lines.replace("\n", "\n" + header, 1)))


def idle_series(factor, **labels):
    return {"instance": "a", "mode": "idle"} | labels, [factor * (1 - busy) for busy in FRACTIONS]


@pytest.mark.parametrize(
    ("form", "options"),
    [
        (lambda factor: prometheus(idle_series(factor)), {}),
        (lambda factor: export('"{instance=""a"", mode=""idle""}"', factor), {}),
        (
            lambda factor: export('"sum(rate(node_cpu_seconds_total{mode=""idle""}[5m]))"', factor),
            {"column": 2},
        ),
    ],
)
def test_idle_seconds_summed_over_cores_are_not_taken_for_percent(read, form, options):
    for cores in (2, 4, 64):
        with pytest.raises(ValueError, match=r"summed over several cores.*avg\(\).*--scale"):
            read(form(cores), **options)
    assert_is_the_log(read(form(1), **options))
    assert_is_the_log(read(form(100), scale="percent", **options))


def export(heading, factor):
    return f"Time,{heading}\n" + tool_logs.each(lambda k, b: f"{tool_logs.UNIX[k]},{factor * (1 - b / 100)}")


def test_windows_exporter(read):
    def core(name, busy):
        shares = {"idle": 1 - busy, "user": busy / 4, "privileged": 3 * busy / 4, "dpc": busy / 2}
        return [({"core": name, "mode": mode}, [share] * 4) for mode, share in shares.items()]

    series = core("0,0", 0.2) + core("0,1", 0.6)
    names = [
        json.dumps(labels).replace('": ', "=").replace('{"', "{").replace(', "', ", ") for labels, _ in series
    ]
    grafana = "Time," + ",".join('"' + name.replace('"', '""') + '"' for name in names) + "\n"
    grafana += rows("{t}," + ",".join(str(values[0]) for _, values in series))
    for text in (prometheus(*series), grafana):
        assert read(text).utilisation == pytest.approx([0.4] * 4)
        assert read(text, core=1).utilisation == pytest.approx([0.6] * 4)


BOOT = [(0, 30, 40), (2, 35, 55), (4, 45, 65), (6, 60, 70)]  # time, and the user's and idle ticks
VMSTAT_S = (
    "10:00:0{0}\n 900 K total memory\n {1} non-nice user cpu ticks\n 0 nice user cpu ticks\n"
    " 50 system cpu ticks\n {2} idle cpu ticks\n 0 IO-wait cpu ticks\n 0 IRQ cpu ticks\n"
    " 0 softirq cpu ticks\n 0 stolen cpu ticks\n 80 interrupts\n"
)


@pytest.mark.parametrize(
    "text",
    [
        "".join(
            f"{s}00\ncpu  {u} 0 50 {i} 0 0 0 0\ncpu0 {u} 0 50 {i} 0 0 0 0\nctxt 3\n\n" for s, u, i in BOOT
        ),
        "".join(VMSTAT_S.format(*ticks) for ticks in BOOT),
        "time,user,system,idle\n" + "".join(f"{s},{u},50,{i}\n" for s, u, i in BOOT),
        prometheus(node_cpu("idle", "0", [i / 10 for _, _, i in BOOT])),
    ],
    ids=["/proc/stat", "vmstat -s", "CSV", "Prometheus"],
)
def test_small_counters_are_not_taken_for_percent(read, text):
    assert read(text).utilisation == pytest.approx([0.25, 0.5, 0.75])


def test_percentages_that_happen_to_rise_are_not_counters(read):
    text = "time,user,system,idle\n1,5,1,90\n2,5,1,92\n3,5,1,94\n"
    assert read(text).utilisation == pytest.approx([0.1, 0.08, 0.06])

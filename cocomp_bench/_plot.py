"""Figures from tidy rows, in one style: a column or a page of IEEEtran wide, with TrueType fonts."""

import colorsys
import itertools
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from cocomp_bench._formatting import Record, prefixed
from cocomp_bench._latex import COLUMN_PT, PAGE_PT
from cocomp_bench._metrics import NUMBER, Metric
from cocomp_bench._rows import ORACLE_NAMES, grouped, marked_name

COLUMN_IN, PAGE_IN, PAGE_HEIGHT_IN = COLUMN_PT / 72.27, PAGE_PT / 72.27, 8.8
# IEEE's checker rejects Matplotlib's default, Type 3 fonts.
_STYLE: Any = {"pdf.fonttype": 42, "font.size": 8, "axes.titlesize": 8, "figure.titlesize": 8}
_STYLE |= {"legend.fontsize": 7, "lines.linewidth": 1.1, "lines.markersize": 4, "grid.alpha": 0.3}
# From the palettes of Okabe and Ito and of Paul Tol, which colour-blind readers can tell apart.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255"),
    *("#999933", "#332288", "#888888", "#aa4499", "#44aa99", "#663300", "#ee6677"),
)
# Paler, so that a part of the cost is not taken for a policy.
_PART_COLOURS = ("#bbbbbb", "#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#99ddff", "#44bb99", "#bbcc33")
_MARKERS = "os^Dv<>PX*hpd8"
_ORACLE = {"color": "black", "marker": "x"}
_KEY_UNITS = {"_j_per_bit_s": "J/bit/s", "_j_per_bit": "J/bit", "_bits": "b", "_hz": "Hz", "_s": "s"}
_KEY_UNITS |= {"_w": "W", "_m": "m"}
_KEY_TITLES = {"lookahead": "Look-ahead", "lookahead_of": "Known in advance", "forecast_r2": "Forecast R²"}
_CAVEAT = "see the table's caveats"

#: The colour and marker of each policy.
Styles = Mapping[str, Mapping[str, Any]]


def style() -> Any:
    """The settings under which a figure is both built and saved, as a context or a decorator."""
    return mpl.rc_context(_STYLE)


def plain(text: str, width: int = 60) -> str:
    """A user's text in short lines, which Matplotlib neither typesets as mathematics nor hides in legends."""
    return " " * text.startswith("_") + textwrap.fill(text, width).replace("$", r"\$")


def styles_for(names: Iterable[str]) -> Styles:
    """A colour and a marker for each name, which no other has. A command uses them in all its figures."""
    styles = {}
    for i, name in enumerate(dict.fromkeys(name for name in names if name not in ORACLE_NAMES)):
        spare = colorsys.hsv_to_rgb(0.618 * i % 1, 0.8, 0.7), f"${i}$"
        colour, marker = (_COLOURS[i], _MARKERS[i]) if i < len(_COLOURS) else spare
        styles[name] = {"color": colour, "marker": marker}
    return styles | dict.fromkeys(ORACLE_NAMES, _ORACLE)


def figure_of(
    panels: Mapping[str, Any],
    draw: Callable[[Axes, Any], object],
    height_in: float = 2.2,
    most_columns: int = 4,
    sharey: bool = False,
    title: str = "",
) -> Figure:
    """A panel for each title, filled by ``draw(axes, value)``, above one legend for them all."""
    count = len(panels)
    columns = min(count, most_columns, 2 if count == 4 else 3 if count <= 12 else 4)
    rows, width_in = math.ceil(count / columns), PAGE_IN if columns > 1 else COLUMN_IN
    with style():
        figure, legend = Figure(layout="constrained"), dict[str, Any]()
        for number, (name, value) in enumerate(panels.items()):
            axes = figure.add_subplot(
                rows, columns, number + 1, sharey=figure.axes[0] if number * sharey else None
            )
            axes.set(title=plain(name, int(14 * width_in / columns)), axisbelow=True)
            draw(axes, value)
            if sharey and number % columns:
                axes.set_ylabel("")
            if own := axes.get_legend():
                own.remove()
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        if legend:
            longest = max(len(line) for label in legend for line in label.splitlines())
            across = max(int(18 * width_in / (longest + 8)), 1)
            figure.legend(legend.values(), legend, loc="outside lower center", ncols=across, frameon=False)
            height_in += 0.15 * math.ceil(sum(len(label.splitlines()) for label in legend) / across) / rows
        if title:
            figure.suptitle(plain(title, int(16 * width_in)))
    figure.set_size_inches(width_in, min(rows * height_in, PAGE_HEIGHT_IN))
    return figure


def key_metric(key: str, values: Iterable[float], column: str = "") -> Metric:
    """A scenario key as a metric, such as "Load (kb)" for ``load_bits``. Rows hold it in ``column``."""
    suffix, largest = (
        next((suffix for suffix in _KEY_UNITS if key.endswith(suffix)), ""),
        max(values, default=1),
    )
    name = key.removesuffix(suffix).rpartition(".")[2]
    unit = prefixed(largest if largest > 0 else 1, _KEY_UNITS[suffix]) if suffix else NUMBER
    return Metric(_KEY_TITLES.get(name, name.replace("_", " ").capitalize()), column or key, unit)


def lines(
    axes: Axes, rows: Sequence[Record], x: Metric, y: Metric, styles: Styles, band: bool = False
) -> None:
    """A line through each policy's rows in their order, with 95% intervals as bars or as a band.

    A non-causal policy is dashed. A row that has no ``x`` is a level line, and one with a caveat is ringed.
    """
    rows = [row for row in rows if row.get(y.key) is not None]
    for oracle, group in grouped(rows, "is_oracle").items():
        for policy, line in grouped(group, "policy").items():
            causal, look = all(row.get("causal", True) for row in line), _ORACLE if oracle else styles[policy]
            label = policy if causal or oracle or policy in ORACLE_NAMES else f"{policy} (non-causal)"
            options = {"label": plain(label, 50), "linestyle": "-" if causal else "--", **look}
            _line(axes, line, x, y, band, options)
    for row in rows:
        if (row.get("caveats") or row.get("fade_dominated")) and x.key in row:
            axes.plot(x.value(row), y.value(row), "ko", fillstyle="none", ms=9, mew=0.6, label=_CAVEAT)
    axes.set(xlabel=plain(x.label), ylabel=plain(y.label))
    axes.grid(linewidth=0.5)


def _line(axes: Axes, rows: list[Record], x: Metric, y: Metric, band: bool, options: dict[str, Any]) -> None:
    values, ends = np.array(list(map(y.value, rows))), np.array(list(map(y.ends, rows))).T
    if x.key not in rows[0]:
        axes.axhline(values[0], **options | {"linestyle": ":"})
    elif band:
        axes.plot(at := list(map(x.value, rows)), values, markevery=math.ceil(len(rows) / 12), **options)
        axes.fill_between(at, *ends, color=options["color"], alpha=0.2, linewidth=0)
    else:
        at = list(map(x.value, rows))
        across = abs(np.array(list(map(x.ends, rows))).T - at) if x.interval else None
        axes.errorbar(at, values, abs(ends - values), across, capsize=1.5, elinewidth=0.6, **options)


def fit_scale(axes: Axes, which: str, values: Sequence[float], ratio: float = 30) -> None:
    """Make the "x" or "y" axis logarithmic if the values are positive and far apart."""
    axis, low, high = getattr(axes, f"{which}axis"), min(values, default=0), max(values, default=0)
    if high >= ratio * low > 0:
        axes.set(**{f"{which}scale": "log"} | ({"ylim": (low / 1.5, high * 1.5)} if which == "y" else {}))
        if high < 300 * low:
            axis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            axis.set_major_formatter("{x:g}")
    elif which == "y" and low >= 0:
        axes.update_datalim([(0, 0)], updatex=False)
        axes.autoscale_view()
    elif all(value == round(value) for value in values):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def name_rows(axes: Axes, rows: Sequence[Record], metric: Metric) -> None:
    """Give each row a place on the y-axis, from the top."""
    names = [plain(marked_name(row), 24) + " †" * bool(row.get("caveats")) for row in rows]
    axes.set_yticks(range(len(rows)), names)
    axes.set(xlabel=plain(metric.label), ylim=(len(rows) - 0.4, -0.6))
    for mark, meaning in {"*": "non-causal", "!": "deep fades dominate", "†": _CAVEAT}.items():
        if any(mark in name.split()[1:] for name in names):
            axes.plot([], linestyle="", label=f"{mark} {meaning}")


def bars(
    axes: Axes,
    rows: Sequence[Record],
    metric: Metric,
    styles: Styles,
    parts: Mapping[str, Metric] | None = None,
) -> None:
    """A bar for each row with its value and 95% interval: in the policy's colour, or divided into parts."""
    # A hopeless policy's bar is cut short, so that it does not squeeze the rest.
    values = list(map(metric.value, rows))
    longest, typical = max(metric.ends(row)[1] for row in rows), float(np.median(values))
    edge = 4 * typical if 0 < 8 * typical < longest else 1.35 * longest
    colours = dict(zip(parts or (), itertools.cycle(_PART_COLOURS)))
    for place, (row, value) in enumerate(zip(rows, values, strict=True)):
        pieces = {name: part.value(row) for name, part in (parts or {}).items() if row.get(part.key)}
        ends = [0.0, 0.0]  # a part may be negative, such as a revenue
        for name, size in (pieces or {row["policy"]: value}).items():
            colour, label = (
                (colours[name], plain(name)) if pieces else (styles.get(name, _ORACLE)["color"], None)
            )
            axes.barh(place, size, left=ends[size < 0], color=colour, label=label)
            ends[size < 0] += size
        low, high = metric.ends(row)
        axes.plot([low, high], [place, place], "k|-", linewidth=0.8)
        end, cut = max(high, ends[0]), max(high, ends[0]) > 0.8 * edge > 0
        axes.annotate(
            metric.unit(row[metric.key]) + " →" * (value > edge > 0),
            *((edge if cut else end, place), (-3 if cut else 3, 0)),
            **{"textcoords": "offset points", "ha": "right" if cut else "left", "va": "center", "size": 7},
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
    name_rows(axes, rows, metric)
    axes.set_xlim(None, edge if edge > 0 else None)


def bars_height_in(panels: Iterable[Sequence[Record]]) -> float:
    return 0.7 + 0.16 * max(sum(math.ceil(len(row["policy"]) / 22) for row in rows) for rows in panels)

"""Figures from tidy rows, in one style: a column or a page of IEEEtran wide, with TrueType fonts."""

import colorsys
import itertools
import math
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from cocomp_base.errors import InputError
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
_PART_COLOURS = ("#bbbbbb", "#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#44bb99", "#99ddff", "#bbcc33")
_MARKERS = "os^Dv<>PX*hpd8"
_ORACLE = {"color": "black", "marker": "x"}
_KEY_UNITS = {"_j_per_bit_s": "J/bit/s", "_j_per_bit": "J/bit", "_bits": "b", "_hz": "Hz", "_s": "s"}
_KEY_UNITS |= {"_w": "W", "_m": "m"}
_KEY_TITLES = {"lookahead": "Look-ahead", "lookahead_of": "Known in advance", "forecast_r2": "Forecast R²"}
_MARKS = {"*": "non-causal", "!": "deep fades dominate", "†": "has a caveat; see the table"}
_MAX_PANELS, _NAME_WIDTH = 24, 32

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


@contextmanager
def new_figure(
    titles: Collection[str], height_in: float = 2.2, most_columns: int = 3, sharey: bool = False
) -> Iterator[Figure]:
    """A figure to draw in, with a panel of this height for each title. It then gets one legend below."""
    if (count := len(titles)) > _MAX_PANELS:
        raise InputError(f"a figure has at most {_MAX_PANELS} panels, and this would need {count}")
    columns = 4 if count > 12 else 2 if count == 4 else min(count, most_columns)
    rows, width_in = math.ceil(count / columns), PAGE_IN if columns > 1 else COLUMN_IN
    with style():
        figure, legend = Figure(layout="constrained"), dict[str, Any]()
        for number, title in enumerate(titles):
            first = figure.axes[0] if number and sharey else None
            axes = figure.add_subplot(rows, columns, number + 1, sharey=first, axisbelow=True)
            axes.set_title(plain(title, int(14 * width_in / columns)))
        yield figure
        for number, axes in enumerate(figure.axes):
            axes.yaxis.label.set_visible(not (sharey and number % columns))
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
            if own := axes.get_legend():
                own.remove()
        if texts := [line for label in legend for line in label.splitlines()]:
            across = max(int(18 * width_in / (max(map(len, texts)) + 8)), 1)
            figure.legend(legend.values(), legend, loc="outside lower center", ncols=across, frameon=False)
            height_in += 0.15 * math.ceil(len(texts) / across) / rows
    figure.set_size_inches(width_in, min(rows * height_in, PAGE_HEIGHT_IN))


def figure_of(panels: Mapping[str, Any], draw: Callable[[Axes, Any], object], **layout: Any) -> Figure:
    """A figure with a panel for each title, which ``draw(axes, value)`` fills."""
    with new_figure(panels, **layout) as figure:
        for axes, value in zip(figure.axes, panels.values(), strict=True):
            draw(axes, value)
    return figure


def key_metric(key: str, values: Iterable[float], column: str = "") -> Metric:
    """A scenario key as a metric, such as "Load (kb)" for ``load_bits``. Rows hold it in ``column``."""
    suffix = next((suffix for suffix in _KEY_UNITS if key.endswith(suffix)), "")
    name = key.removesuffix(suffix).rpartition(".")[2]
    unit = prefixed(max(map(abs, values), default=0) or 1, _KEY_UNITS[suffix]) if suffix else NUMBER
    return Metric(_KEY_TITLES.get(name, name.replace("_", " ").capitalize()), column or key, unit)


def lines(
    axes: Axes, rows: Sequence[Record], x: Metric, y: Metric, styles: Styles, band: bool = False
) -> None:
    """A line through each policy's rows in their order, with 95% intervals as bars or as a band.

    A non-causal policy is dashed, and a row that has no ``x`` is a level line. A point with a caveat is
    ringed, or else its whole curve is marked in the legend.
    """
    for oracle, group in grouped((row for row in rows if row.get(y.key) is not None), "is_oracle").items():
        for policy, line in grouped(group, "policy").items():
            causal = all(row.get("causal", True) for row in line)
            doubtful = [row for row in line if row.get("caveats") or row.get("fade_dominated")]
            label = policy + " (non-causal)" * (not (causal or oracle or policy in ORACLE_NAMES))
            label += " (has a caveat)" * bool(band and doubtful)
            look = {"label": plain(label, 50), "ls": "-" if causal else "--"}
            _line(axes, line, x, y, band, look | dict(_ORACLE if oracle else styles[policy]))
            for row in () if band else doubtful:
                axes.plot(
                    x.value(row), y.value(row), "ko", fillstyle="none", ms=9, mew=0.6, label=_MARKS["†"]
                )
    axes.set(xlabel=plain(x.label), ylabel=plain(y.label))
    axes.grid(linewidth=0.5)


def _line(axes: Axes, rows: list[Record], x: Metric, y: Metric, band: bool, look: dict[str, Any]) -> None:
    values, ends = y.arrays(rows)
    if x.key not in rows[0]:
        axes.axhline(values[0], 0.02, 0.98, **look | {"ls": ":"})
        return
    places, sides = x.arrays(rows)
    if band:
        axes.plot(places, values, markevery=math.ceil(len(rows) / 12), **look)
        axes.fill_between(places, *ends, color=look["color"], alpha=0.2, linewidth=0)
    else:
        across = abs(sides - places) if x.interval else None
        axes.errorbar(places, values, abs(ends - values), across, capsize=1.5, elinewidth=0.6, **look)


def fit_scale(axes: Axes, which: str, metric: Metric, rows: Sequence[Record], ratio: float = 30) -> None:
    """Make the "x" or "y" axis logarithmic if the rows' values are positive and far apart."""
    values = [metric.value(row) for row in rows if row.get(metric.key) is not None]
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
    names = [plain(marked_name(row), _NAME_WIDTH) + " †" * bool(row.get("caveats")) for row in rows]
    axes.set_yticks(range(len(rows)), names, size=7)
    axes.set(xlabel=plain(metric.label), ylim=(len(rows) - 0.4, -0.6))
    for mark, meaning in _MARKS.items():
        if any(mark in name.split()[1:] for name in names):
            axes.plot([], linestyle="", label=f"{mark} {meaning}")


def bars(axes: Axes, rows: Sequence[Record], metric: Metric, styles: Styles) -> None:
    """A bar in each policy's colour."""
    colours = [styles[row["policy"]]["color"] for row in rows]
    axes.barh(range(len(rows)), list(map(metric.value, rows)), color=colours)
    _label_bars(axes, rows, metric)


def stacked_bars(axes: Axes, rows: Sequence[Record], metric: Metric, parts: Mapping[str, Metric]) -> None:
    """A bar for each row, divided into the parts that it has. A negative part runs to the left."""
    left, right = np.zeros((2, len(rows)))
    for (name, part), colour in zip(parts.items(), itertools.cycle(_PART_COLOURS)):
        if (sizes := np.array([part.value(row) if row.get(part.key) else 0 for row in rows])).any():
            axes.barh(
                range(len(rows)),
                sizes,
                left=np.where(sizes < 0, left, right),
                color=colour,
                label=plain(name),
            )
            left, right = left + np.minimum(sizes, 0), right + np.maximum(sizes, 0)
    # A hopeless policy's bar is cut short, so that it does not squeeze the rest.
    _label_bars(axes, rows, metric, 4 * np.median(right) if right.max() > 8 * np.median(right) > 0 else 0)


def _label_bars(axes: Axes, rows: Sequence[Record], metric: Metric, edge: float = 0) -> None:
    """Add each bar's name, value and 95% interval."""
    values, ends = metric.arrays(rows)
    axes.errorbar(values, range(len(rows)), xerr=abs(ends - values), fmt="none", color="black", capsize=2)
    edge = edge or 1.3 * max(axes.get_xlim()[1], 0)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    for place, (text, value, end) in enumerate(zip(metric.cells(rows, False), values, ends[1], strict=True)):
        at, side = (0.99 * edge, "right") if end > 0.8 * edge else (max(end, 0) + 0.02 * edge, "left")
        axes.text(at, place, text + " →" * int(value > edge), ha=side, va="center", size=7, bbox=backing)
    name_rows(axes, rows, metric)
    axes.set_xlim(right=edge or None)


def bar_layout(*panels: Sequence[Record]) -> dict[str, Any]:
    """The arguments of `new_figure` for panels that name their rows."""
    lines = max(math.ceil((len(row["policy"]) + 2) / _NAME_WIDTH) for rows in panels for row in rows)
    return {"height_in": 0.8 + (0.05 + 0.11 * lines) * max(map(len, panels)), "most_columns": 2}

"""The benchmark's figures."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter, PercentFormatter

from cocomp_bench._charts import error_bar, plain
from cocomp_bench._formatting import COST_PARTS, Record, Unit
from cocomp_bench._score_table import marked_name, shortfall_range
from cocomp_bench.benchmark._retrained import RETRAINED
from cocomp_bench.benchmark._suite import OPTIMUM, Suite
from cocomp_bench.benchmark._tables import unconverged
from cocomp_bench.benchmark._worst_episodes import Episode

_PARTS = {
    "oracle": "#b8bec6",
    "price of causality": "#0072b2",
    "price of not knowing the future": "#0072b2",
    "price of deciding only at events": "#7fc4ee",
    "shortfall": "#e69f00",
    "loss of a non-causal design": "#009e73",
    "regret, undivided": "#cc79a7",
    "energy": "#56b4e9",
    "delay": "#f0e442",
    "unfinished": "#d55e00",
}
_USER_COLOURS = ("#cc79a7", "#56b4e9", "#000000", "#8c564b", "#9467bd")
_COLOURS = {
    "optimal": "#555555",
    OPTIMUM: "#0072b2",
    "ppo-regret": "#e69f00",
    "ppo-shared": "#b8860b",
    "mpc": "#009e73",
    RETRAINED: "#d55e00",
}
# Each study's axis label, and its factor from SI.
_STUDY_AXES = {
    "lookahead_s": ("exact look-ahead (ms)", 1e3),
    "forecast_error": ("forecast error, with the whole horizon in view", 1.0),
    "decision_interval_s": ("decision interval (ms); the longest adds no decision", 1e3),
    "doppler_hz": ("Doppler frequency (Hz)", 1.0),
}


def _panels(sections: Sequence[Record], rows: int) -> tuple[Figure, list[Axes]]:
    """A panel for each scenario: up to three side by side, or else in two columns."""
    columns = len(sections) if len(sections) <= 3 else 2
    lines = math.ceil(len(sections) / columns)
    inches = max(4.2 * columns, 8 if lines == 1 else 11), lines * (0.27 * rows + 1) + 0.5
    figure = Figure(figsize=inches, layout="constrained")
    return figure, [figure.add_subplot(lines, columns, i + 1) for i in range(len(sections))]


def _regret_parts(row: Record, section: Record) -> dict[str, float]:
    if not row["causal"]:
        return {"loss of a non-causal design": row["mean_regret_j"]}
    if row["shortfall_j"] is None:
        return {"regret, undivided": row["mean_regret_j"]}
    if parts := section.get("causality_parts"):
        return {
            "price of not knowing the future": parts["future_j"],
            "price of deciding only at events": parts["clock_j"],
            "shortfall": row["shortfall_j"],
        }
    return {"price of causality": row["causality_j"], "shortfall": row["shortfall_j"]}


def _parts(row: Record, section: Record) -> dict[str, float]:
    if "mean_delay_j" in row:
        return {part: row[f"mean_{part}_j"] for part in COST_PARTS}
    return {"oracle": row["oracle_cost_j"]} | _regret_parts(row, section)


def cost_splits(sections: Sequence[Record], unit: Unit) -> Figure:
    """Each policy's mean cost as a stacked bar, with the interval of its shortfall or else its regret."""
    figure, panels = _panels(sections, max(len(section["policies"]) for section in sections))
    used: set[str] = set()
    for axes, section in zip(panels, sections, strict=True):
        policies = section["policies"]
        # A hopeless policy's bar is cut short, so that it does not squeeze the rest.
        best_j = min(row["mean_cost_j"] for row in policies if row["causal"]) or np.inf
        edge_j = min(1.3 * max(row["mean_cost_j"] for row in policies), 3 * best_j)
        edge = edge_j / unit.scale or 1
        for position, row in enumerate(policies):
            parts = _parts(row, section)
            widths = np.array(list(parts.values())) / unit.scale
            axes.barh(
                position, widths, left=np.cumsum(widths) - widths, color=[_PARTS[name] for name in parts]
            )
            last = (
                ("shortfall_j", "shortfall_ci_j")
                if row["shortfall_ci_j"]
                else ("mean_regret_j", "regret_ci_j")
            )
            cost, errors = row["mean_cost_j"] / unit.scale, error_bar(row[last[0]], row[last[1]], unit)
            axes.errorbar(cost, position, xerr=errors, color="black", linewidth=1)
            end = cost + errors[1, 0]
            label = unit(row["mean_cost_j"]) + " !" * row["fade_dominated"] + " →" * (cost > edge)
            inside = end < 0.85 * edge
            backing = None if inside else {"facecolor": "white", "edgecolor": "none", "pad": 1}
            at = end + 0.015 * edge if inside else 0.98 * edge
            axes.text(
                at, position, label, ha="left" if inside else "right", va="center", size="small", bbox=backing
            )
            used |= parts.keys()
        axes.set_yticks(range(len(policies)), [plain(row["policy"][-30:]) for row in policies])
        axes.set(
            title=plain(section["env"]) + "\nprice of causality not converged" * unconverged(section),
            xlabel=f"mean cost ({unit.name})",
            xlim=(0, edge),
            ylim=(len(policies) - 0.4, -0.6),
        )
    handles = [Patch(color=colour, label=name) for name, colour in _PARTS.items() if name in used]
    if any(row["fade_dominated"] for section in sections for row in section["policies"]):
        handles.append(Patch(color="none", label="! deep fades dominate"))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=min(len(handles), 3 * len(sections)), frameon=False
    )
    return figure


def shortfalls(sections: Sequence[Record], unit: Unit) -> Figure:
    """Each causal policy's range, on an axis that turns logarithmic past the best policy's."""
    causal = [[row for row in section["policies"] if row["causal"]] for section in sections]
    figure, panels = _panels(sections, max(map(len, causal)))
    for axes, section, rows in zip(panels, sections, causal, strict=True):
        positions = range(len(rows))
        least, most = (
            np.array([row[f"{end}_shortfall_j"] for row in rows]) / unit.scale for end in ("least", "most")
        )
        axes.hlines(positions, least, most, color=_PARTS["shortfall"], linewidth=6)
        axes.plot([*least, *most], [*positions, *positions], "|", color="black", markersize=8)
        knee = 10 ** np.round(np.log10(max(most.min(), 1e-4 * most.max(), 1e-6)))
        axes.set_xscale("symlog", linthresh=knee)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_yticks(positions, [plain(marked_name(row)[-30:]) for row in rows])
        texts = axes.secondary_yaxis("right")
        texts.set_yticks(positions, [shortfall_range(row, unit) for row in rows], size="small")
        axes.set(
            title=plain(section["env"]),
            xlabel=f"shortfall ({unit.name}), linear up to {knee:g}",
            xlim=(-0.1 * knee, 2 * max(most.max(), knee)),
            ylim=(len(rows) - 0.4, -0.6),
        )
        axes.grid(axis="x", alpha=0.3)
    note = "From the distance to the best known policy, to the distance to the bound"
    figure.supxlabel(note, size="medium")
    return figure


def _curves(section: Record, key: str) -> Iterator[tuple[list[Record], Record]]:
    """Each policy's rows in one study, with the colour and label of its line."""
    rows = [row for row in section["studies"] if row["study"] == key]
    others = list(dict.fromkeys(row["policy"] for row in section["studies"] if row["policy"] not in _COLOURS))
    for policy in dict.fromkeys(row["policy"] for row in rows):
        colour = _COLOURS.get(policy) or _USER_COLOURS[others.index(policy) % len(_USER_COLOURS)]
        label = "oracle" if policy == "optimal" else plain(policy)
        yield [row for row in rows if row["policy"] == policy], {"color": colour, "label": label}


def _regret_curves(axes: Axes, section: Record, key: str, unit: Unit) -> None:
    label, factor = _STUDY_AXES[key]
    for rows, style in _curves(section, key):
        values = [factor * row["value"] for row in rows]
        axes.plot(values, [row["mean_regret_j"] / unit.scale for row in rows], "o-", markersize=4, **style)
        low, high = np.array([row["regret_ci_j"] for row in rows]).T / unit.scale
        axes.fill_between(values, low, high, color=style["color"], alpha=0.2, linewidth=0)
        if key == "decision_interval_s":
            axes.set_xscale("log")
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.xaxis.set_minor_formatter(NullFormatter())
    if (price_j := section["study_causality_j"]) is not None:
        name = f"{OPTIMUM}, scenario as given" + " (not converged)" * unconverged(section)
        axes.axhline(price_j / unit.scale, linestyle=":", color=_COLOURS[OPTIMUM], label=name)
    axes.set(xlabel=label, ylabel=f"mean regret ({unit.name})", ylim=(0, 1.1 * axes.get_ylim()[1]))


def _price_curves(axes: Axes, section: Record, key: str, failure: str, unit: Unit) -> None:
    """Energy against missed deadlines or unfinished bits, as the price of an unfinished bit varies."""
    label, span = {"miss_rate": "missed deadlines", "unfinished_share": "unfinished bits"}[failure], ""
    for rows, style in _curves(section, key):
        energies = [row["mean_energy_j"] / unit.scale for row in rows]
        axes.plot([row[failure] for row in rows], energies, "o-", markersize=4, **style)
        span = f", at prices from {1e9 * rows[-1]['value']:g} (left) to {1e9 * rows[0]['value']:g} nJ/bit"
    if section["studies"] and failure == "miss_rate":
        # It is the rate on the studies' episodes, or points could fall left of the line.
        unavoidable = section["studies"][0]["unavoidable_miss_rate"]
        axes.axvline(unavoidable, linestyle=":", color="grey", label="unavoidable misses")
    axes.set(xlabel=label + span, ylabel=f"mean energy ({unit.name})", ylim=(0, None))
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.locator_params("x", nbins=6)


def studies(section: Record, suite: Suite, unit: Unit) -> Figure:
    rows = len(suite.studies) // 2
    figure = Figure(figsize=(10, 3.2 * rows + 0.4), layout="constrained")
    for axes, study in zip(figure.subplots(rows, 2, squeeze=False).flat, suite.studies, strict=True):
        if study.key in _STUDY_AXES:
            _regret_curves(axes, section, study.key, unit)
        else:
            _price_curves(axes, section, study.key, suite.failure_metric, unit)
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    return figure


def episodes(worst: Sequence[Episode], unit: Unit) -> Figure:
    figure = Figure(figsize=(4 * len(worst), worst[0].model.figure_height_in - 0.5), layout="constrained")
    for panel, episode in zip(figure.subfigures(1, len(worst), squeeze=False)[0], worst, strict=True):
        episode.model.render_figure(panel, episode.instance, episode.path, "policy")
        title = f"regret {unit.text(episode.regret_j)}, {episode.unfinished_bits / 1e3:.4g} kb unfinished"
        panel.axes[0].set_title(
            f"episode {episode.number}, gain {episode.channel_gain:.1e}\n{title}", size="medium"
        )
    return figure

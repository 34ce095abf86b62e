"""The benchmark's pictures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, NullFormatter, PercentFormatter

from cocomp_bench._charts import plain
from cocomp_bench._formatting import COST_PARTS, energy_text, regret_unit, unit_for
from cocomp_bench._terminal import marked_name, shortfall_range
from cocomp_bench.benchmark._lineup import OPTIMUM
from cocomp_bench.benchmark._tables import Results, unconverged
from cocomp_bench.benchmark._tailor import TAILORED
from cocomp_bench.benchmark._worst import Episode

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
_OWN_COLOURS = ("#cc79a7", "#56b4e9", "#000000", "#8c564b", "#9467bd")
_COLOURS = {
    "optimal": "#555555",
    OPTIMUM: "#0072b2",
    "ppo-regret": "#e69f00",
    "mpc": "#009e73",
    TAILORED: "#d55e00",
}


def _colour(section: Results, policy: str) -> str:
    others = list(dict.fromkeys(row["policy"] for row in section["studies"] if row["policy"] not in _COLOURS))
    return _COLOURS.get(policy) or _OWN_COLOURS[others.index(policy) % len(_OWN_COLOURS)]


def _regret_parts(row: Results, section: Results) -> dict[str, float]:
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


def _parts(row: Results, section: Results) -> dict[str, float]:
    if "mean_delay_j" in row:
        return {part: row[f"mean_{part}_j"] for part in COST_PARTS}
    return {"oracle": row["oracle_cost_j"]} | _regret_parts(row, section)


def cost_splits(sections: Sequence[Results]) -> Figure:
    """Each policy's mean cost as a stacked bar, with the interval of its last part."""
    rows = max(len(section["policies"]) for section in sections)
    figure = Figure(figsize=(max(4.2 * len(sections), 8), 0.27 * rows + 1.5), layout="constrained")
    used: set[str] = set()
    for axes, section in zip(figure.subplots(1, len(sections), squeeze=False)[0], sections, strict=True):
        policies = section["policies"]
        # A hopeless policy's bar is cut short, so that it does not squeeze the rest.
        best_j = min(row["mean_cost_j"] for row in policies if row["causal"]) or np.inf
        edge_j = min(1.3 * max(row["mean_cost_j"] for row in policies), 3 * best_j)
        unit = unit_for([row["mean_cost_j"] for row in policies if row["mean_cost_j"] <= edge_j])
        edge = edge_j / unit.joules or 1
        for place, row in enumerate(policies):
            parts = _parts(row, section)
            widths = np.array(list(parts.values())) / unit.joules
            axes.barh(
                place,
                widths,
                left=np.cumsum(widths) - widths,
                color=[_PARTS[name] for name in parts],
            )
            low_j, high_j = row["shortfall_ci_j"] or row["regret_ci_j"]
            cost, half = row["mean_cost_j"] / unit.joules, (high_j - low_j) / 2 / unit.joules
            axes.errorbar(cost, place, xerr=half, color="black", linewidth=1)
            label = unit(row["mean_cost_j"]) + " !" * row["fade_dominated"] + " →" * (cost > edge)
            inside = cost + half < 0.85 * edge
            backing = None if inside else {"facecolor": "white", "edgecolor": "none", "pad": 1}
            at = cost + half + 0.015 * edge if inside else 0.98 * edge
            axes.text(
                at,
                place,
                label,
                ha="left" if inside else "right",
                va="center",
                size="small",
                bbox=backing,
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


def shortfalls(sections: Sequence[Results]) -> Figure:
    """Each causal policy's range, on an axis that turns logarithmic past the best policy's."""
    causal = [[row for row in section["policies"] if row["causal"]] for section in sections]
    inches = max(4.2 * len(sections), 8), 0.27 * max(map(len, causal)) + 1.5
    figure = Figure(figsize=inches, layout="constrained")
    panels = figure.subplots(1, len(sections), squeeze=False)[0]
    for axes, section, rows in zip(panels, sections, causal, strict=True):
        unit, places = regret_unit(section["policies"]), range(len(rows))
        least, most = (
            np.array([row[f"{end}_shortfall_j"] for row in rows]) / unit.joules for end in ("least", "most")
        )
        axes.hlines(places, least, most, color=_PARTS["shortfall"], linewidth=6)
        axes.plot([*least, *most], [*places, *places], "|", color="black", markersize=8)
        knee = 10 ** np.round(np.log10(max(most.min(), 1e-4 * most.max(), 1e-6)))
        axes.set_xscale("symlog", linthresh=knee)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_yticks(places, [plain(marked_name(row)[-30:]) for row in rows])
        texts = axes.secondary_yaxis("right")
        texts.set_yticks(places, [shortfall_range(row, unit) for row in rows], size="small")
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


def _series(section: Results, study: str) -> dict[str, list[Results]]:
    found: dict[str, list[Results]] = {}
    for row in section["studies"]:
        if row["study"] == study:
            found.setdefault(row["policy"], []).append(row)
    return found


def _regret_curves(axes: Axes, section: Results, study: str, scale: float, label: str) -> None:
    unit = regret_unit(section["studies"] or section["policies"])
    for policy, rows in _series(section, study).items():
        values, regrets = (
            [scale * row["value"] for row in rows],
            [row["mean_regret_j"] / unit.joules for row in rows],
        )
        axes.plot(values, regrets, "o-", color=_colour(section, policy), markersize=4, label=plain(policy))
        low, high = np.array([row["regret_ci_j"] for row in rows]).T / unit.joules
        axes.fill_between(values, low, high, color=_colour(section, policy), alpha=0.2, linewidth=0)
    if section["study_causality_j"] is not None:
        name = f"{OPTIMUM}, scenario as given" + " (not converged)" * unconverged(section)
        axes.axhline(
            section["study_causality_j"] / unit.joules, linestyle=":", color=_COLOURS[OPTIMUM], label=name
        )
    axes.set(xlabel=label, ylabel=f"mean regret ({unit.name})")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])


def _price_curves(axes: Axes, section: Results, failure: str, label: str) -> None:
    unit = unit_for(row["mean_energy_j"] for row in section["studies"])
    for policy, rows in _series(section, "unfinished_j_per_bit").items():
        points = [(row[failure], row["mean_energy_j"] / unit.joules) for row in rows]
        name = "oracle" if policy == "optimal" else plain(policy)
        axes.plot(*zip(*points, strict=True), "o-", color=_colour(section, policy), markersize=4, label=name)
    prices_nj = [1e9 * row["value"] for row in section["studies"] if row["study"] == "unfinished_j_per_bit"]
    span = f" from {prices_nj[-1]:g} (left) to {prices_nj[0]:g} nJ/bit" if prices_nj else ""
    axes.set(xlabel=f"{label}, at prices{span}", ylabel=f"mean energy ({unit.name})")
    axes.set_ylim(bottom=0)


def _network_studies(figure: Figure, section: Results) -> None:
    doppler, price = figure.subplots(1, 2)
    _regret_curves(doppler, section, "doppler_hz", 1.0, "Doppler frequency (Hz)")
    _price_curves(price, section, "mean_unfinished_bits", "unfinished")
    price.xaxis.set_major_formatter(EngFormatter("b"))
    price.locator_params("x", nbins=5)


def _link_studies(figure: Figure, section: Results) -> None:
    (lookahead, error), (interval, price) = figure.subplots(2, 2)
    _regret_curves(lookahead, section, "lookahead_s", 1e3, "exact look-ahead (ms)")
    _regret_curves(error, section, "forecast_error", 1.0, "forecast error, with the whole horizon in view")
    _regret_curves(
        interval, section, "decision_interval_s", 1e3, "decision interval (ms); the longest adds no decision"
    )
    ticks_ms = sorted(
        {1e3 * row["value"] for row in section["studies"] if row["study"] == "decision_interval_s"}
    )
    interval.set_xscale("log")
    interval.set_xticks(ticks_ms, [f"{tick_ms:g}" for tick_ms in ticks_ms])
    interval.xaxis.set_minor_formatter(NullFormatter())
    _price_curves(price, section, "miss_rate", "missed deadlines")
    price.xaxis.set_major_formatter(PercentFormatter(1.0))
    if section["studies"]:  # of the studies' own instances, or points could fall left of the line
        unavoidable = section["studies"][0]["unavoidable_miss_rate"]
        price.axvline(unavoidable, linestyle=":", color="grey", label="unavoidable misses")


def studies(section: Results, suite: str) -> Figure:
    draw, inches = (_network_studies, 3.6) if suite == "network" else (_link_studies, 6.8)
    figure = Figure(figsize=(10, inches), layout="constrained")
    draw(figure, section)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    return figure


def episodes(worst: Sequence[Episode]) -> Figure:
    figure = Figure(figsize=(4 * len(worst), worst[0].model.figure_height_in - 0.5), layout="constrained")
    for panel, episode in zip(figure.subfigures(1, len(worst), squeeze=False)[0], worst, strict=True):
        episode.model.render_figure(panel, episode.instance, episode.path, "policy")
        title = f"regret {energy_text(episode.regret_j)}, {episode.unfinished_bits / 1e3:.4g} kb unfinished"
        panel.axes[0].set_title(
            f"episode {episode.index}, gain {episode.channel_gain:.1e}\n{title}", size="medium"
        )
    return figure

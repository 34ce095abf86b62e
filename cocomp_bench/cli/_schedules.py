"""The answers of ``cocomp solve``, as JSON fields, tables and pictures."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import oracle
from oracle import Instance, Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 24


class Panel(NamedTuple):
    """One tunnel to draw, with a schedule to set beside its optimum."""

    title: str
    instance: Instance
    offloaded_bits: NDArray[np.float64] | None = None


class Answer(NamedTuple):
    fields: dict[str, Any]
    text: Callable[[], str]
    panels: list[Panel]


def _table(columns: dict[str, tuple[str, Iterable[Any]]]) -> str:
    """Right-aligned columns, each given as its format and its values."""
    cells = [[head, *(format(value, spec) for value in values)] for head, (spec, values) in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True))


def _epochs(instance: Instance, sent: NDArray[np.float64], local: NDArray[np.float64] | None = None) -> str:
    seconds = instance.duration_s
    columns: dict[str, tuple[str, Iterable[Any]]] = {
        "start (ms)": (".6g", 1e3 * np.append(0.0, np.cumsum(seconds)[:-1])),
        "length (ms)": (".6g", 1e3 * seconds),
        "free": (".0%", instance.availability),
        "rate (Mb/s)": (".3f", sent / seconds / 1e6),
        "sent (kb)": (".3f", sent / 1e3),
    }
    if local is not None:
        columns |= {"local (kb)": (".3f", local / 1e3), "arrived (kb)": (".3f", instance.arrival_bits / 1e3)}
    return _table(columns)


def _millijoules(joules: float) -> str:
    return f"{1e3 * joules:.6g} mJ" if joules < math.inf else "misses the deadline"


def _totals(result: Solution | oracle.HelperSplit) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("cost_j", "energy_j", "unfinished_bits", "feasible")}


def _verdict(result: Solution | oracle.HelperSplit) -> str:
    text = f"cost {_millijoules(result.cost_j)}"
    if result.unfinished_bits < 1.0:
        return f"{text}, deadline met"
    why = "all could be finished" if result.feasible else "no schedule finishes all"
    left = f"{result.unfinished_bits / 1e3:.6g} kb unfinished"
    return f"{text}: {_millijoules(result.energy_j)} of energy, and {left} ({why})"


def _schedule(instance: Instance | oracle.Network, solution: Solution) -> dict[str, Any]:
    return _totals(solution) | {
        "offloaded_bits": solution.offloaded_bits.tolist(),
        "local_bits": solution.local_bits.tolist(),
        "instance": instance.to_dict(),
    }


def for_instance(instance: Instance, method: str) -> Answer:
    solution = oracle.solve(instance, method)
    best = solution if method == "optimal" else oracle.solve(instance)

    def text() -> str:
        lines = [_epochs(instance, solution.offloaded_bits, solution.local_bits), ""]
        lines.append(f"{method}: {_verdict(solution)}")
        return "\n".join(lines if solution is best else [*lines, f"optimal: {_verdict(best)}"])

    fields = {"oracle_cost_j": best.cost_j, "oracle_gap_j": best.gap_j} | _schedule(instance, solution)
    return Answer(fields, text, [Panel("", instance, None if solution is best else solution.offloaded_bits)])


def for_helpers(helpers: list[Instance]) -> Answer:
    split, choice = oracle.split_over_helpers(helpers), oracle.choose_helper(helpers)
    pairs = list(zip(helpers, split.offloaded_bits, strict=True))

    def text() -> str:
        overview = {
            "helper": ("d", range(len(helpers))),
            "idle (kb)": (".3f", choice.idle_bits / 1e3),
            "sent in the split (kb)": (".3f", [sent.sum() / 1e3 for _, sent in pairs]),
            "cost if used alone": ("s", map(_millijoules, choice.cost_j)),
        }
        verdicts = [f"split: {_verdict(split)}; {split.local_bits / 1e3:.6g} kb computed locally"]
        for rule, i in (("most idle", choice.most_idle), ("cheapest", choice.cheapest)):
            verdicts.append(f"{rule} single helper: {i}, {_millijoules(choice.cost_j[i])}")
        tables = [f"helper {i}\n{_epochs(*pair)}" for i, pair in enumerate(pairs)]
        return "\n\n".join([*tables, _table(overview), "\n".join(verdicts)])  # type: ignore[arg-type]

    fields = _totals(split) | {
        "local_bits": split.local_bits,
        "marginal_j_per_bit": split.marginal_j_per_bit,
        "most_idle": choice.most_idle,
        "cheapest": choice.cheapest,
        "helpers": [
            {
                "offloaded_bits": sent.tolist(),
                "idle_bits": idle_bits,
                "cost_alone_j": cost_j if cost_j < math.inf else None,
                "instance": helper.to_dict(),
            }
            for (helper, sent), idle_bits, cost_j in zip(pairs, choice.idle_bits, choice.cost_j, strict=True)
        ],
    }
    # With only its own part as the load, a helper's optimum is its string in the split.
    panels = [
        Panel(f"helper {i}", helper.replace(arrival_bits=np.append(sent.sum(), 0.0 * sent[1:]), user_hz=0.0))
        for i, (helper, sent) in enumerate(pairs)
    ]
    return Answer(fields, text, panels)


def for_users(users: list[Instance]) -> Answer:
    shared = oracle.share_helper(users)
    rows = list(zip(users, shared.shares, shared.solutions, strict=True))
    panels = [
        Panel(
            f"user {i}, with {share:.1%} of the helper", user.replace(availability=share * user.availability)
        )
        for i, (user, share, _) in enumerate(rows)
    ]

    def text() -> str:
        tables = [
            f"{panel.title}: {_verdict(own)}\n{_epochs(panel.instance, own.offloaded_bits, own.local_bits)}"
            for panel, own in zip(panels, shared.solutions, strict=True)
        ]
        return "\n\n".join([*tables, f"all users: cost {_millijoules(shared.cost_j)}"])

    listed = [{"share": share} | _schedule(user, solution) for user, share, solution in rows]
    return Answer({"cost_j": shared.cost_j, "users": listed}, text, panels)


def for_network(network: oracle.Network, method: str) -> Answer:
    solution = oracle.solve(network, method)
    price_j = (network.unfinished_j_per_bit or 0.0) * solution.unfinished_bits
    delay_j = max(solution.cost_j - solution.energy_j - price_j, 0.0) if network.delay_j_per_bit_s else 0.0

    def user_table(user: int) -> str:
        columns: dict[str, tuple[str, Iterable[Any]]] = {
            "start (ms)": (".6g", 1e3 * np.append(0.0, np.cumsum(network.duration_s)[:-1])),
            "arrived (kb)": (".3f", network.arrival_bits[:, user] / 1e3),
            "local (kb)": (".3f", solution.local_bits[:, user] / 1e3),
        }
        for helper in range(network.helpers):
            columns[f"to helper {helper} (kb)"] = (".3f", solution.offloaded_bits[:, user, helper] / 1e3)
        return f"user {user}\n{_table(columns)}"

    def text() -> str:
        delay = f"; delay costs {_millijoules(delay_j)} of that" if delay_j else ""
        return "\n\n".join([*map(user_table, range(network.users)), f"optimal: {_verdict(solution)}{delay}"])

    fields = {"oracle_cost_j": solution.cost_j, "oracle_gap_j": solution.gap_j, "delay_j": delay_j}
    return Answer(fields | _schedule(network, solution), text, [])


def draw_network(network: oracle.Network) -> "Figure":
    from matplotlib.figure import Figure

    from cocomp_env._internal import Renderable

    model = Renderable.of("CoComp/Network-v0")
    figure = Figure(figsize=(6.4, model.figure_height_in), layout="constrained")
    model.render_figure(figure, network, [], "")
    return figure


def draw(panels: list[Panel], method: str) -> "Figure":
    if len(panels) > _MOST_PANELS:
        raise ValueError(f"--plot draws at most {_MOST_PANELS} tunnels, not {len(panels)}; leave it out")
    from matplotlib.figure import Figure

    from cocomp_env._internal import draw_tunnel

    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(2.2 + 4.2 * columns, 4.0 * rows), layout="constrained")
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        draw_tunnel(axes, panel.instance, panel.offloaded_bits, label=method)
        axes.set_title(panel.title)
    return figure

"""The answers of ``cocomp solve``, as JSON fields, tables and pictures."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

import oracle
from cocomp_base.arrays import Floats
from cocomp_base.progress import long_task
from cocomp_bench._table import Table
from oracle import Instance, Solution
from oracle._internal import expected_s

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Panel(NamedTuple):
    """One tunnel to draw, with an optional schedule to compare with its optimum."""

    title: str
    instance: Instance
    offloaded_bits: Floats | None = None


class Answer(NamedTuple):
    """The fields of the JSON output, a function that makes the text, and the tunnels to plot."""

    fields: dict[str, object]
    text: Callable[[], str]
    panels: list[Panel]


def _table(columns: Mapping[str, tuple[str, Iterable[object]]]) -> str:
    """A table of columns that are each given as a format and values."""
    return Table(
        {head: [format(x, spec) for x in values] for head, (spec, values) in columns.items()}
    ).to_text()


def _starts_ms(duration_s: Floats) -> tuple[str, Floats]:
    return ".6g", 1e3 * np.append(0.0, np.cumsum(duration_s)[:-1])


def _kilobits(bits: Floats) -> tuple[str, Floats]:
    return ".3f", bits / 1e3


def _epochs(instance: Instance, sent: Floats, local: Floats | None = None) -> str:
    columns = {
        "start (ms)": _starts_ms(instance.duration_s),
        "length (ms)": (".6g", 1e3 * instance.duration_s),
        "free": (".0%", instance.availability),
        "rate (Mb/s)": (".3f", sent / instance.duration_s / 1e6),
        "sent (kb)": _kilobits(sent),
    }
    if local is not None:
        columns |= {"local (kb)": _kilobits(local), "arrived (kb)": _kilobits(instance.arrival_bits)}
    return _table(columns)


def _millijoules(joules: float) -> str:
    return f"{1e3 * joules:.6g} mJ" if joules < math.inf else "misses the deadline"


def _totals(result: Solution | oracle.HelperSplit) -> dict[str, object]:
    return {name: getattr(result, name) for name in ("cost_j", "energy_j", "unfinished_bits", "feasible")}


def _verdict(result: Solution | oracle.HelperSplit) -> str:
    text = f"cost {_millijoules(result.cost_j)}"
    if result.unfinished_bits < 1.0:
        return f"{text}, deadline met"
    why = "all could be finished" if result.feasible else "no schedule finishes all"
    left = f"{result.unfinished_bits / 1e3:.6g} kb unfinished"
    return f"{text}: {_millijoules(result.energy_j)} of energy, and {left} ({why})"


def _schedule(instance: Instance | oracle.Network, solution: Solution) -> dict[str, object]:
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
        overview: dict[str, tuple[str, Iterable[object]]] = {
            "helper": ("d", range(len(helpers))),
            "idle (kb)": _kilobits(choice.idle_bits),
            "sent in the split (kb)": (".3f", [sent.sum() / 1e3 for _, sent in pairs]),
            "cost if used alone": ("s", map(_millijoules, choice.cost_j)),
        }
        verdicts = [f"split: {_verdict(split)}; {split.local_bits / 1e3:.6g} kb computed locally"]
        for rule, i in (("most idle", choice.most_idle), ("cheapest", choice.cheapest)):
            verdicts.append(f"{rule} single helper: {i}, {_millijoules(choice.cost_j[i])}")
        tables = [f"helper {i}\n{_epochs(*pair)}" for i, pair in enumerate(pairs)]
        return "\n\n".join([*tables, _table(overview), "\n".join(verdicts)])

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
    # With only its part as the load, a helper's optimum is its string in the split.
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
            f"{panel.title}: {_verdict(x)}\n{_epochs(panel.instance, x.offloaded_bits, x.local_bits)}"
            for panel, x in zip(panels, shared.solutions, strict=True)
        ]
        return "\n\n".join([*tables, f"all users: cost {_millijoules(shared.cost_j)}"])

    listed = [{"share": share} | _schedule(user, solution) for user, share, solution in rows]
    return Answer({"cost_j": shared.cost_j, "users": listed}, text, panels)


def for_network(network: oracle.Network, method: str) -> Answer:
    seconds = expected_s(network.slots, network.users, network.helpers, network.shared_band)
    with long_task("Solving", seconds, shorten="a file with fewer slots, users or helpers"):
        solution = oracle.solve(network, method)
    link_time_s = cast(Floats, solution.link_time_s)
    price_j = (network.unfinished_j_per_bit or 0.0) * solution.unfinished_bits
    delay_j = max(solution.cost_j - solution.energy_j - price_j, 0.0) if network.delay_j_per_bit_s else 0.0

    def user_table(user: int) -> str:
        columns = {
            "start (ms)": _starts_ms(network.duration_s),
            "arrived (kb)": _kilobits(network.arrival_bits[:, user]),
            "local (kb)": _kilobits(solution.local_bits[:, user]),
        }
        for helper in range(network.helpers):
            columns[f"to helper {helper} (kb)"] = _kilobits(solution.offloaded_bits[:, user, helper])
            if network.shared_band:
                columns[f"on band {helper} (ms)"] = ".3f", 1e3 * link_time_s[:, user, helper]
        return f"user {user}\n{_table(columns)}"

    def text() -> str:
        delay = f"; delay costs {_millijoules(delay_j)} of that" if delay_j else ""
        return "\n\n".join([*map(user_table, range(network.users)), f"optimal: {_verdict(solution)}{delay}"])

    fields = {"oracle_cost_j": solution.cost_j, "oracle_gap_j": solution.gap_j, "delay_j": delay_j}
    return Answer(fields | {"link_time_s": link_time_s.tolist()} | _schedule(network, solution), text, [])


def draw_network(network: oracle.Network) -> "Figure":
    from matplotlib.figure import Figure

    from cocomp_env._internal import Renderable

    model = Renderable.of("CoComp/Network-v0")
    figure = Figure(figsize=(6.4, model.figure_height_in), layout="constrained")
    model.render_figure(figure, network, [], "")
    return figure


def draw(panels: list[Panel], method: str) -> "Figure":
    from cocomp_bench._plot import figure_of
    from cocomp_env._internal import draw_tunnel

    return figure_of(
        {panel.title: panel for panel in panels},
        lambda axes, panel: draw_tunnel(axes, panel.instance, panel.offloaded_bits, label=method),
    )

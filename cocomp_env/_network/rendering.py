"""Plots of an episode: its channels and helpers, and a policy's queues and flows beside the oracle's."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import oracle
from cocomp_base.arrays import Floats
from oracle._internal import NetworkArrays, time_division

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_ORACLE, _POLICY = "#d55e00", "#003f72"
_COLUMNS, _BARS = 100, " .:-=+*#"
_MAX_NAMED = 12


class _Trajectory(NamedTuple):
    """By slot: the bits sent to each helper, those computed locally, and the N + H queues at its end.

    On a shared band ``time_s`` has each link's transmission time, by slot, user and helper.
    """

    sent_bits: Floats
    local_bits: Floats
    queue_bits: Floats
    time_s: Floats


def _trajectories(network: oracle.Network, path: list[Any]) -> tuple[_Trajectory, _Trajectory]:
    """The oracle's, and a path's."""
    arrays, users, helpers = NetworkArrays.of([network]), network.users, network.helpers
    best = arrays.solve()
    flow_bits = np.reshape([flows for flows, _ in path], (len(path), users, helpers + 1))
    queue_bits = np.reshape([queues for _, queues in path], (len(path), users + helpers))
    time_s, total_bits = np.zeros((len(path), users, helpers)), flow_bits.sum(axis=1)
    for k, h in np.ndindex(len(path) if network.shared_band else 0, helpers):
        gains, duration_s = network.channel_gain[k, :, h].copy(), float(network.duration_s[k])
        time_division.split_slot(flow_bits[k, :, h], gains, duration_s, arrays.constants[0], time_s[k, :, h])
    sent_bits, local_bits = best.offloaded_bits[0].sum(axis=1), best.local_bits[0].sum(axis=1)
    return (
        _Trajectory(sent_bits, local_bits, best.queue_bits[0, 1:], best.link_time_s[0]),
        _Trajectory(total_bits[:, :-1], total_bits[:, -1], queue_bits, time_s),
    )


def _draw_bands(axes: "Axes", network: oracle.Network, edges_ms: Floats, time_s: Floats, name: str) -> None:
    """A strip for each helper, in which each user's colour fills its share of the slot."""
    from matplotlib import colormaps

    colours = colormaps["tab10" if network.users <= 10 else "turbo"](
        np.linspace(0, 1, max(network.users, 10))
    )
    tops = 0.9 * np.cumsum(time_s / network.duration_s[: len(time_s), None, None], axis=1) - 0.45
    for n, h in np.ndindex(network.users if len(time_s) else 0, network.helpers):
        floor, label = h + (tops[:, n - 1, h] if n else -0.45), None if h else str(n)
        axes.stairs(
            h + tops[:, n, h],
            edges_ms[: len(tops) + 1],
            baseline=floor,
            fill=True,
            color=colours[n],
            label=label,
        )
    axes.set(ylabel=f"{name}\nband", ylim=(network.helpers - 0.5, -0.5))
    axes.set_yticks(range(network.helpers), map(str, range(network.helpers)), size="x-small")


def _strips(axes: "Axes", edges_ms: Floats, values: Floats, names: list[str], **style: Any) -> Any:
    """A horizontal strip for each column of ``values``."""
    mesh = axes.pcolormesh(edges_ms, np.arange(len(names) + 1) - 0.5, values.T, **style)
    shown = range(0, len(names), -(-len(names) // _MAX_NAMED))
    axes.set_yticks(shown, [names[i] for i in shown], size="x-small")
    axes.invert_yaxis()
    return mesh


def _draw_flows(
    axes: "Axes", network: oracle.Network, edges_ms: Floats, trajectory: _Trajectory, name: str
) -> None:
    rates_mbps = (
        np.column_stack([trajectory.local_bits, trajectory.sent_bits])
        / network.duration_s[: len(trajectory.sent_bits), None]
    )
    tops, floor = np.cumsum(rates_mbps / 1e6, axis=1).T, 0.0
    for i, top in enumerate(tops if len(trajectory.sent_bits) else ()):
        label, colour = (
            (f"to helper {i - 1}", f"C{(0, 2, 4, 9, 8, 6)[(i - 1) % 6]}") if i else ("local", "grey")
        )
        axes.stairs(top, edges_ms[: len(top) + 1], baseline=floor, fill=True, color=colour, label=label)
        floor = top
    axes.set_ylabel(f"{name}\n(Mb/s)")


def draw_episode(figure: "Figure | SubFigure", network: oracle.Network, path: list[Any], label: str) -> None:
    """With neither a path nor a label, the oracle is drawn alone."""
    label, users, helpers = label.replace("$", r"\$"), network.users, network.helpers
    trajectories = _trajectories(network, path)[: 2 if path or label else 1]
    edges_ms = 1e3 * np.append(0.0, np.cumsum(network.duration_s))
    heights = [min(0.5 + 0.2 * users * helpers, 2.4), min(0.3 + 0.2 * helpers, 1.5)]
    heights += [1.5] * (2 + len(trajectories))
    heights += [1.5] * len(trajectories) * network.shared_band
    links, busy, waiting, buffered, *rest = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    flows, bands = rest[: len(trajectories)], rest[len(trajectories) :]

    gain_db = np.ma.log10(network.channel_gain.reshape(network.slots, -1)) * 10
    names = [f"{n} → {h}" for n in range(users) for h in range(helpers)]
    top_db = np.ceil(gain_db.max()) if gain_db.count() else 0.0
    mesh = _strips(links, edges_ms, gain_db, names, cmap="viridis", vmin=top_db - 35, vmax=top_db)
    links.set_ylabel("link gain")
    figure.colorbar(mesh, cax=links.inset_axes((1.01, 0, 0.015, 1)), label="dB").ax.tick_params(
        labelsize="x-small"
    )
    _strips(
        busy,
        edges_ms,
        1 - network.availability,
        list(map(str, range(helpers))),
        cmap="Greys",
        vmin=0,
        vmax=1.6,
    )
    busy.set_ylabel("helper\nbusy")

    for trajectory, name, colour, line in zip(
        trajectories, ("oracle", label), (_ORACLE, _POLICY), ("-", "--"), strict=False
    ):
        firsts = network.arrival_bits[0].sum(), network.initial_buffer_bits.sum()
        for axes, first_bits, bits in zip(
            (waiting, buffered), firsts, np.hsplit(trajectory.queue_bits, [users]), strict=True
        ):
            levels_mb = np.append(first_bits, bits.sum(axis=1)) / 1e6
            axes.plot(edges_ms[: len(levels_mb)], levels_mb, line, color=colour, label=name)
    if len(later := np.flatnonzero(network.arrival_bits[1:].any(axis=1)) + 1):
        waiting.plot(
            edges_ms[later], np.zeros(len(later)), "^", color="#009e73", markersize=4, label="arrival"
        )
    waiting.set(ylabel="queued\n(Mb)", ylim=(0, None))
    buffered.set(ylabel="buffered\n(Mb)", ylim=(0, None))
    compact: dict[str, Any] = {
        "fontsize": "x-small",
        "handlelength": 1.2,
        "columnspacing": 0.8,
        "frameon": False,
    }
    waiting.set_ylim(0, 1.3 * waiting.get_ylim()[1])
    waiting.legend(ncols=3, loc="upper right", **compact)

    if len(flows) > 1:
        flows[1].sharey(flows[0])
    for axes, trajectory, name in zip(flows, trajectories, ("oracle", label), strict=False):
        _draw_flows(axes, network, edges_ms, trajectory, name)
    flows[0].set_ylim(0, 1.25 * flows[0].get_ylim()[1])
    if helpers < 6:
        flows[0].legend(ncols=helpers + 1, loc="upper right", **compact)
    for axes, trajectory, name in zip(bands, trajectories, ("oracle", label), strict=False):
        _draw_bands(axes, network, edges_ms, trajectory.time_s, name)
    if bands and users <= 10:
        bands[0].legend(
            title="user",
            loc="upper left",
            bbox_to_anchor=(1.01, 1.05),
            labelspacing=0.3,
            title_fontsize="x-small",
            **compact,
        ).set_in_layout(False)
    rest[-1].set(xlabel="time (ms)", xlim=(0, edges_ms[-1]))
    figure.align_ylabels([links, busy, waiting, buffered, *rest])


def text(network: oracle.Network, path: list[Any]) -> str:
    """A line of bars for each series. The oracle's and the agent's share a scale."""
    best, agent = _trajectories(network, path)
    slots = np.unique(np.linspace(0, network.slots, _COLUMNS, endpoint=False).astype(np.int64))
    lines = [f"slot {len(path)} of {network.slots}; bars from 0 to the value on the right: {_BARS[1:]}"]

    def add(named: dict[str, Floats], unit: str, scale: float) -> None:
        top = max(values.max(initial=0.0) for values in named.values())
        for name, values in named.items():
            heights = np.rint(values[slots[slots < len(values)]] / (top or 1.0) * (len(_BARS) - 1))
            bars = "".join(_BARS[int(height)] for height in heights)
            lines.append(f"{name:>16} |{bars:{len(slots)}}| {top * scale:.3g}{unit}")

    for h in range(network.helpers):
        add({f"helper {h} busy": 1 - network.availability[:, h]}, "", 1.0)
        add({f"best gain to {h}": network.channel_gain[:, :, h].max(axis=1)}, "", 1.0)
    for what, field in (("queued", "queue_bits"), ("sent", "sent_bits"), ("local", "local_bits")):
        series = (getattr(trajectory, field) for trajectory in (best, agent))
        totals = [bits.sum(axis=1) if bits.ndim > 1 else bits for bits in series]
        add({f"oracle {what}": totals[0], f"agent {what}": totals[1]}, " kb", 1e-3)
    return "\n".join(lines) + "\n"

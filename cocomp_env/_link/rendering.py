"""Pictures of a tunnel, its string and a policy's path. A path is rows of (seconds, offloaded bits)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

import oracle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS, _ROWS = 72, 16


def _curve(instance: oracle.Instance, bits: ArrayLike) -> NDArray[np.float64]:
    return np.vstack([[0.0, 0.0], np.column_stack([np.cumsum(instance.duration_s), np.cumsum(bits)])])


def draw_tunnel(
    axes: "Axes",
    instance: oracle.Instance,
    offloaded_bits: ArrayLike | None = None,
    label: str = "agent",
    *,
    path: NDArray[np.float64] | None = None,
) -> None:
    """Draw an instance's tunnel and optimal string, beside a schedule's bits per epoch or a ``path``."""
    from matplotlib.collections import PolyCollection

    tunnel, string = oracle.tunnel(instance), _curve(instance, oracle.solve(instance).offloaded_bits)
    edges_ms = 1e3 * string[:, 0]
    busy = np.flatnonzero(instance.availability < 1)
    if len(busy):
        boxes = [
            [(edges_ms[k], 0), (edges_ms[k + 1], 0), (edges_ms[k + 1], 1), (edges_ms[k], 1)] for k in busy
        ]
        shades = [(0.0, 0.0, 0.0, 0.13 * (1 - free)) for free in instance.availability[busy]]
        axes.add_collection(
            PolyCollection(boxes, facecolors=shades, linewidths=0, transform=axes.get_xaxis_transform()),
            autolim=False,
        )
        axes.fill_between([], [], color="black", alpha=0.13, linewidth=0, label="helper busy")
    floor_mb, ceiling_mb = tunnel.floor_bits / 1e6, tunnel.ceiling_bits / 1e6
    axes.fill_between(1e3 * tunnel.time_s, floor_mb, ceiling_mb, color="#56b4e9", alpha=0.35, label="tunnel")
    axes.plot(edges_ms, string[:, 1] / 1e6, color="#d55e00", linewidth=2, label="oracle")
    path = path if offloaded_bits is None else _curve(instance, offloaded_bits)
    if path is not None:
        axes.plot(1e3 * path[:, 0], path[:, 1] / 1e6, "--", color="#003f72", label=label.replace("$", r"\$"))
    if len(later := np.flatnonzero(instance.arrival_bits[1:]) + 1):
        on_axis = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(edges_ms[later], np.zeros(len(later)), "^", color="#009e73", label="arrival", **on_axis)  # type: ignore[arg-type]
    axes.set(xlabel="time (ms)", ylabel="offloaded so far (Mb)", xlim=(0, edges_ms[-1]))
    axes.set_ylim(bottom=0)
    axes.legend(loc="best", fontsize="small")


def text(instance: oracle.Instance, path: NDArray[np.float64]) -> str:
    tunnel, string = oracle.tunnel(instance), _curve(instance, oracle.solve(instance).offloaded_bits)
    times_s = (np.arange(_COLUMNS) + 0.5) / _COLUMNS * instance.deadline_s
    top_bits = max(tunnel.ceiling_bits.max(), path[-1, 1], 1.0)

    def heights(time_s: NDArray[np.float64], bits: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.rint(np.interp(times_s, time_s, bits) / top_bits * (_ROWS - 1)).astype(np.int64)

    rows, columns = np.arange(_ROWS)[:, None], np.arange(_COLUMNS)
    inside = (rows >= heights(tunnel.time_s, tunnel.floor_bits)) & (
        rows <= heights(tunnel.time_s, tunnel.ceiling_bits)
    )
    grid = np.where(inside, ".", " ")
    grid[heights(*string.T), columns] = "o"
    elapsed = times_s <= path[-1, 0]
    grid[heights(*path.T)[elapsed], columns[elapsed]] = "*"
    free = instance.availability[np.searchsorted(string[1:, 0], times_s)]
    helper = "".join("_" if share > 2 / 3 else "+" if share > 1 / 3 else "#" for share in free)
    return "\n".join(
        [
            f"offloaded, 0 to {top_bits / 1e6:.3g} Mb, "
            f"at {1e3 * path[-1, 0]:.1f} of {1e3 * instance.deadline_s:.4g} ms",
            *("|" + "".join(row).rstrip() for row in grid[::-1]),
            "|" + helper,
            ". tunnel   o oracle   * agent   helper: _ free  + partly  # busy\n",
        ]
    )

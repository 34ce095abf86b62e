"""The tunnel of an offloaded size, and the least radio energy that crosses it."""

from dataclasses import dataclass

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from oracle._link.instance import Instance, require_instance
from oracle._link.records import ROUNDING
from oracle._link.solve import solve


@dataclass(frozen=True, eq=False)
class Tunnel:
    """Lower and upper bounds on the bits offloaded so far, as :func:`tunnel` returns them.

    Both bounds are straight between their points.

    Attributes
    ----------
    time_s : ndarray
        Times from 0 to the deadline, in seconds. A time repeats where an arrival lifts the ceiling.
    floor_bits, ceiling_bits : ndarray
        The least and the most bits that may have been sent by each time.
    """

    time_s: Floats
    floor_bits: Floats
    ceiling_bits: Floats


def free_bits(instance: Instance) -> Floats:
    """What the helper can compute in each epoch."""
    return instance.duration_s * instance.availability * (instance.helper_hz / instance.cycles_per_bit)


def _from_each_start(amounts: Floats) -> Floats:
    """The sum from each epoch's start to the deadline, followed by a zero."""
    return np.append(np.cumsum(amounts[::-1])[::-1], 0.0)


def _checked_size(instance: Instance, offloaded_bits: float) -> float:
    bits = checks.number("offloaded_bits", offloaded_bits)
    ahead_bits = _from_each_start(free_bits(instance))
    arrived_bits = np.append(0.0, np.cumsum(instance.arrival_bits))
    most = max(min((arrived_bits + ahead_bits).min(), ahead_bits[0] - instance.initial_buffer_bits), 0.0)
    # The slack admits the total of an iterative solver's schedule.
    if bits > most + 1e-7 * (arrived_bits[-1] + instance.initial_buffer_bits):
        raise InputError(
            f"offloaded_bits may be at most {most:.9g}, all that can arrive and be computed by the helper "
            f"in time; got {bits:.9g}"
        )
    return float(min(bits, most))


def tunnel(instance: Instance, offloaded_bits: float | None = None) -> Tunnel:
    """Return the region that holds every schedule with which the helper computes ℓ bits in time.

    Let U(t) be the bits that the helper can compute by time t, A(t) the bits that have arrived, Q the
    buffer and B₀ its initial level. The floor is max(ℓ − (U(T) − U(t)), 0), and the ceiling is
    min(ℓ, U(t) − B₀ + Q, A(t)).

    Parameters
    ----------
    instance : Instance
        The problem.
    offloaded_bits : float, optional
        ℓ, in bits. The default is the optimum's ℓ. Then A also leaves out the bits that the optimum
        computes locally, as if it computed them as late as possible.

    Returns
    -------
    Tunnel
        The floor and the ceiling.

    Raises
    ------
    ValueError
        If the helper cannot compute ``offloaded_bits`` in time.
    InfeasibleError
        If ``offloaded_bits`` is ``None`` and a hard deadline cannot be met.

    Notes
    -----
    If the buffer is small and the helper is not fully used, some paths inside the tunnel overflow the
    buffer. The optimum then need not be the shortest path.

    Examples
    --------
    >>> import cocomp, oracle
    >>> region = oracle.tunnel(cocomp.Instance([0.1], [1.0], [4e5]), 4e5)
    >>> region.time_s, region.floor_bits
    (array([0.  , 0.06, 0.1 ]), array([     0.,      0., 400000.]))
    """
    require_instance("tunnel", instance)
    free = free_bits(instance)
    if offloaded_bits is None:
        best = solve(instance)
        sent_bits, local_bits = float(best.offloaded_bits.sum()), float(best.local_bits.sum())
        # Within its gap, an iterative solver may send a few bits too late to be computed.
        late_bits = _from_each_start(best.offloaded_bits - free).max()
    else:
        sent_bits, local_bits, late_bits = _checked_size(instance, offloaded_bits), 0.0, 0.0
    local_ahead = _from_each_start(instance.duration_s)[1:] * instance.user_hz / instance.cycles_per_bit
    usable = np.cumsum(instance.arrival_bits) - np.maximum(local_bits - local_ahead, 0.0)
    roof = np.minimum(np.minimum.accumulate(usable[::-1])[::-1], sent_bits)
    limit_bits = np.inf if instance.buffer_bits is None else instance.buffer_bits
    low = sent_bits - late_bits - _from_each_start(free)[:-1]
    high = np.append(0.0, np.cumsum(free)[:-1]) + (limit_bits - instance.initial_buffer_bits)

    # Four points an epoch, as shares of it: its ends, and where each bound meets its flat part.
    with np.errstate(over="ignore"):
        corners = np.divide([-low, roof - high], free, out=np.zeros((2, len(free))), where=free > 0.0)
    shares = np.sort([np.zeros_like(free), *np.clip(corners, 0.0, 1.0), np.ones_like(free)], axis=0)
    floor = np.maximum(low + shares * free, 0.0)
    ceiling = np.maximum(np.minimum(high + shares * free, roof), floor)
    time_s = np.append(0.0, np.cumsum(instance.duration_s)[:-1]) + shares * instance.duration_s
    points = np.stack([time_s.T.ravel(), floor.T.ravel(), ceiling.T.ravel()])
    steps = np.diff(points, prepend=-1.0)
    return Tunnel(*points[:, (steps[0] > 0.0) | (steps[2] > ROUNDING * sent_bits)])


def least_radio_energy_j(instance: Instance, offloaded_bits: float) -> float:
    """Return the least radio energy with which the helper computes some bits in time.

    This is the paper's E_off(ℓ). It is exact for any buffer and any arrivals, and ignores all other bits.

    Parameters
    ----------
    instance : Instance
        The problem.
    offloaded_bits : float
        ℓ, in bits.

    Returns
    -------
    float
        The energy in joules.

    Raises
    ------
    ValueError
        If the helper cannot compute ``offloaded_bits`` in time.

    Examples
    --------
    Sending 1 bit per second and hertz takes the power N₀ / h², which is 0.1 mW, for 0.1 s.

    >>> import cocomp, oracle
    >>> round(oracle.least_radio_energy_j(cocomp.Instance([0.1], [1.0], [4e5]), 1e5), 9)
    1e-05
    """
    require_instance("least_radio_energy_j", instance)
    sent_bits = _checked_size(instance, offloaded_bits)
    if sent_bits == 0.0:
        return 0.0
    # The earliest bits leave the radio the most freedom.
    earliest = np.diff(np.minimum(np.cumsum(instance.arrival_bits), sent_bits), prepend=0.0)
    return solve(instance.replace(arrival_bits=earliest, user_hz=0.0, unfinished_j_per_bit=None)).energy_j

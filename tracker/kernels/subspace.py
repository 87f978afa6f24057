"""The count of correlated sources and their subspace, from one `joint` covariance of [x; φ]."""

import math

from doatrack.tracker.jit.intrinsics import conj, copy, scratch
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import COMPLEX, FLOAT, Complexes1, Complexes2, Floats1
from doatrack.tracker.kernels import dense


@kernel
def _predictable(joint: Complexes2, out: Complexes2) -> None:
    """Σᴴ Φ⁻¹ Σ."""
    sensors, size = len(out), len(joint) - len(out)
    white, part = scratch(COMPLEX, size, size), scratch(COMPLEX, size, sensors)
    dense.whitener(joint, sensors, white)
    dense.times(white, joint[sensors:], part)
    dense.adjoint_times(part, part, out)


@kernel
def _sandwich(rows: Complexes2, matrix: Complexes2, out: Complexes2) -> None:
    part = scratch(COMPLEX, len(rows), len(matrix))
    dense.times(rows, matrix, part)
    dense.times_adjoint(part, rows, out)


@kernel
def canonical(joint: Complexes2, squares: Floats1, rows: Complexes2) -> None:
    """Squared canonical correlations of x with φ, largest first, and x's weights as `rows`."""
    work = scratch(COMPLEX, 3, len(rows), len(rows))
    dense.whitener(joint, 0, work[0])
    _predictable(joint, work[1])
    _sandwich(work[0], work[1], work[2])
    dense.eigen(work[2], squares, work[1])
    dense.times(work[1], work[0], rows)
    for k in range(len(squares)):
        squares[k] = min(max(squares[k], 0.0), 1 - 1e-15)


@kernel
def without_common(
    joint: Complexes2, rows: Complexes2, colour: Complexes1, out: Complexes2
) -> None:
    """The mean correlation of the unit-power outputs `rows` x at each offset k, as `colour`, and
    the joint covariance for the instruments x(t + k) − colour[k] x(t)."""
    count, sensors = rows.shape
    part = scratch(COMPLEX, count, sensors)
    copy(joint, out)
    for k in range(len(colour)):
        first, total = sensors * (k + 1), 0j
        dense.times(rows, joint[first : first + sensors], part)
        for n in range(count):
            total += dense.dot(part[n], rows[n]) * (1 / count)
        colour[k] = total
        for i in range(sensors):
            dense.add(joint[i], -total, out[first + i])
    for k in range(len(colour)):
        for i in range(len(out)):
            dense.add(out[i], -conj(colour[k]), out[i][sensors * (k + 1) : sensors * (k + 2)])


@kernel
def instrumental(
    joint: Complexes2, snapshots: float, signal: Complexes2, metric: Complexes2, trust: Floats1
) -> None:
    """The fields of `ivssf.instrumental_subspace`, with no floor under the trust."""
    sensors, sources = signal.shape
    rest, work = sensors - sources, scratch(COMPLEX, 3, sensors, sensors)
    powers, rows, turned = scratch(FLOAT, sensors), work[0], work[1]
    _predictable(joint, work[2])
    dense.eigen(work[2], powers, rows)
    _sandwich(rows, joint[:sensors], turned)
    white, outside = scratch(COMPLEX, rest, rest), metric[sources:]
    dense.whitener(turned, sources, white)
    dense.times(white, rows[sources:], outside)
    gain = dense.energy(outside)
    for k in range(sources):
        power, level = max(powers[k], 1e-20 * joint[sensors, sensors].real), turned[k, k].real
        copy(rows[k], metric[k])
        # Noise inside is cancelled with that outside, as far as a loud source lets it be learnt.
        for j in range(rest):
            shared = dense.dot(turned[k][sources:], white[j])
            dense.add(outside[j], shared * (-1 / (1 + level * gain / snapshots)), metric[k])
        dense.scale(metric[k], math.sqrt(gain / rest))
        trust[k] = 1 - (len(joint) - sensors) / snapshots * level / power
        for i in range(sensors):
            signal[i, k] = conj(rows[k, i]) * math.sqrt(power)

"""The joint fit's cost ‖Π⊥ B F‖², over a grid and near given directions, and its covariance.

B is the `metric`, and B F the `target`. Steering vectors A and their derivatives D are columns.
"""

import math

from doatrack.tracker.jit.intrinsics import conj, copy, flat, scratch, squared
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    COMPLEX,
    FLOAT,
    Complexes2,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
)
from doatrack.tracker.kernels import dense


@kernel
def _inverse(
    metric: Complexes2, steering: Complexes2, vectors: Complexes2, out: Complexes2
) -> None:
    """B A as `vectors`, and its pseudo-inverse."""
    gram = scratch(COMPLEX, len(out), len(out))
    dense.times(metric, steering, vectors)
    dense.adjoint_times(vectors, vectors, gram)
    dense.invert(gram)
    dense.times_adjoint(gram, vectors, out)


@kernel
def _away(vectors: Complexes2, inverse: Complexes2, x: Complexes2, out: Complexes2) -> None:
    """Π⊥ X, which may take X's place."""
    along = scratch(COMPLEX, len(inverse), x.shape[1])
    dense.times(inverse, x, along)
    copy(x, out)
    for i in range(len(x)):
        for k in range(len(along)):
            dense.add(along[k], -vectors[i, k], out[i])


@kernel
def scanner(metric: Complexes2, target: Complexes2, others: Complexes2, out: Complexes2) -> float:
    """Π⊥ B on top of (Π⊥ B F)ᴴ Π⊥ B, for the steering vectors of `others`. Returns their cost."""
    (sensors, rank), count = target.shape, others.shape[1]
    vectors, inverse = scratch(COMPLEX, sensors, count), scratch(COMPLEX, count, sensors)
    residual = scratch(COMPLEX, sensors, rank)
    _inverse(metric, others, vectors, inverse)
    _away(vectors, inverse, target, residual)
    _away(vectors, inverse, metric, out)
    dense.adjoint_times(residual, out[:sensors], out[sensors:])
    return dense.energy(residual)


@kernel
def peaks(
    seen: Complexes2, metric: Complexes2, neighbours: Ints2, places: Ints1, best: Floats1
) -> None:
    """The highest local maxima of the cost that a grid point would remove as one more source.

    `seen` is a `scanner` times the grid's steering vectors. `best` must start below zero.
    """
    points, sensors, least = seen.shape[1], len(metric), 1e-9 * dense.energy(metric)
    sums = scratch(FLOAT, 2, points)
    lengths, gains = sums[0], sums[1]
    for i in range(len(seen)):
        row, out = seen[i], sums[int(i >= sensors)]
        for g in range(points):
            out[g] += squared(row[g])
    for g in range(points):
        gains[g] /= lengths[g] + least
    for g in range(points):
        gain, place, highest = gains[g], g, gains[g] > best[len(best) - 1]
        for k in range(neighbours.shape[1] * highest):
            highest &= gain >= gains[neighbours[g, k]]
        for k in range(len(best) * highest):
            if gain > best[k]:
                gain, place, best[k], places[k] = best[k], places[k], gain, place


@kernel
def _project(
    metric: Complexes2,
    target: Complexes2,
    steering: Complexes2,
    slopes: Complexes2,
    inverse: Complexes2,
    amplitudes: Complexes2,
    outside: Complexes2,
) -> float:
    """A⁺, A⁺ F and Π⊥ D, all whitened. Returns the cost."""
    sensors, rank = target.shape
    vectors, residual = scratch(COMPLEX, sensors, len(inverse)), scratch(COMPLEX, sensors, rank)
    _inverse(metric, steering, vectors, inverse)
    dense.times(inverse, target, amplitudes)
    _away(vectors, inverse, target, residual)
    dense.times(metric, slopes, outside)
    _away(vectors, inverse, outside, outside)
    return dense.energy(residual)


@kernel
def _fisher(outside: Complexes2, sources: Complexes2, out: Complexes2) -> None:
    """2 Re[(Dᴴ Π⊥ D) ⊙ Tᵀ]."""
    each = len(out) // len(sources)
    dense.adjoint_times(outside, outside, out)
    for p in range(len(out)):
        for q in range(len(out)):
            out[p, q] = 2 * (out[p, q] * sources[q // each, p // each]).real


@kernel
def criterion(
    metric: Complexes2, target: Complexes2, steering: Complexes2, slopes: Complexes2, out: Floats2
) -> float:
    """The cost. `out` is its Gauss-Newton Hessian, with its gradient as a last row."""
    (sensors, rank), count, size = target.shape, steering.shape[1], slopes.shape[1]
    inverse, amplitudes = scratch(COMPLEX, count, sensors), scratch(COMPLEX, count, rank)
    outside, along = scratch(COMPLEX, sensors, size), scratch(COMPLEX, size, rank)
    sources, hessian = scratch(COMPLEX, count, count), scratch(COMPLEX, size, size)
    cost = _project(metric, target, steering, slopes, inverse, amplitudes, outside)
    dense.adjoint_times(outside, target, along)
    dense.times_adjoint(amplitudes, amplitudes, sources)
    _fisher(outside, sources, hessian)
    for p in range(size):
        out[size, p] = -2 * dense.dot(along[p], amplitudes[p * count // size]).real
        for q in range(size):
            out[p, q] = hessian[p, q].real
    return cost


@kernel
def assess(
    metric: Complexes2,
    signal: Complexes2,
    target: Complexes2,
    steering: Complexes2,
    slopes: Complexes2,
    jointly: bool,
    snapshots: float,
    freedoms: float,
    limit: float,
    covariances: Floats3,
    shares: Complexes2,
    figures: Floats2,
) -> float:
    """The misfit as χ², and for each source the fields of a `Bearing`: `figures` are its gain and
    its blur. A misfit beyond `limit` inflates the covariances by its ratio to `freedoms`."""
    (sensors, rank), (count, each, _), size = target.shape, covariances.shape, slopes.shape[1]
    inverse, amplitudes = scratch(COMPLEX, count, sensors), scratch(COMPLEX, count, rank)
    outside, sources = scratch(COMPLEX, sensors, size), scratch(COMPLEX, count, count)
    spread = scratch(COMPLEX, size, size)
    cost = _project(metric, target, steering, slopes, inverse, amplitudes, outside)
    dense.times_adjoint(amplitudes, amplitudes, sources)
    if not jointly:
        dense.invert(sources)
        for k in range(count):
            for j in range(count):
                sources[k, j] = 1 / sources[k, k].real if j == k else 0.0
    _fisher(outside, sources, spread)
    misfit = 2 * snapshots * cost
    dense.scale(flat(spread), snapshots * (freedoms / misfit if misfit > limit else 1.0))
    for p in range(size):
        spread[p, p] += 1  # a direction cosine lies between −1 and 1
    dense.invert(spread)
    for k in range(count):
        for p in range(each):
            for q in range(each):
                covariances[k, p, q] = spread[k * each + p, k * each + q].real
        length = dense.energy(inverse[k : k + 1])
        figures[k, 0] = 2 * snapshots * dense.energy(amplitudes[k : k + 1]) / length
        figures[k, 1] = blur(steering, slopes, k, covariances[k])
    dense.times(inverse, metric, shares)
    _times_root(shares, signal)
    return misfit


@kernel
def blur(steering: Complexes2, slopes: Complexes2, source: int, covariance: Floats2) -> float:
    """The RMS phase between sensors that a covariance of one source's coordinates amounts to."""
    each, total = len(covariance), 0.0
    own, gram = scratch(COMPLEX, each + 1, len(slopes)), scratch(COMPLEX, each + 1, each + 1)
    for i in range(len(slopes)):
        own[each, i] = steering[i, source]
        for p in range(each):
            own[p, i] = slopes[i, source * each + p]
    dense.times_adjoint(own, own, gram)
    length = gram[each, each].real
    for p in range(each):
        for q in range(each):
            along = (gram[p, each] * conj(gram[q, each])).real / length
            total += (gram[p, q].real - along) * covariance[p, q]
    return math.sqrt(abs(total) / length)


@kernel
def _times_root(rows: Complexes2, signal: Complexes2) -> None:
    """By (F Fᴴ)^(1/2), in place."""
    sensors, rank = signal.shape
    gram, values = scratch(COMPLEX, 2, rank, rank), scratch(FLOAT, rank)
    axes, along = scratch(COMPLEX, rank, sensors), scratch(COMPLEX, len(rows), rank)
    dense.adjoint_times(signal, signal, gram[0])
    dense.eigen(gram[0], values, gram[1])
    dense.times_adjoint(gram[1], signal, axes)
    dense.times_adjoint(rows, axes, along)
    for k in range(rank):
        dense.scale(axes[k], 1 / math.sqrt(dense.energy(axes[k : k + 1]) + 1e-300))
    dense.times(along, axes, rows)

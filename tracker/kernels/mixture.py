"""The masks of an angular Gaussian mixture, and a beamformer for each of its classes.

Class 0 is the diffuse noise.
"""

from doatrack.tracker.jit.intrinsics import (
    conj,
    copy,
    exp,
    lane_numbers,
    log,
    scratch,
    sqrt,
    total,
    where,
)
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    FLOAT,
    LANES,
    PHASORS,
    WIDTH,
    Iq3,
    Lanes,
    Lanes2,
    Lanes3,
    Phasors1,
    Phasors2,
    Phasors3,
    Phasors4,
    Record,
)
from doatrack.tracker.kernels import hermitian, matrices
from doatrack.tracker.kernels.matrices import TINY

EM_PASSES = 2
PRIOR_FRAMES, PRIOR_SHARE = 4.0, 2.0
"""A class's prior is worth so many frames, and this many times all that it has learned. With less,
a silent source's class drifts to whatever else is heard."""
REVERBERATION = 0.2
"""The diffuse power that a source is expected to bring, over its direct power."""
DIRECT_SHARE = 0.2
"""Of the steering vector in a beamformer's target. More rejects echoes, and trusts the array."""
SHAPE_LOADING, BEAM_LOADING = 6e-4, 1e-3
UNHEARD = 1e-20
"""The weight of a prior that is to count only until anything is heard."""


class Classes(Record):
    """The axes of each array start with blocks of bins, and then classes.

    `shapes` B and `covariances` R are learned. `factors` are of B with its prior, and `volumes` is
    det(B)^(1/L). `leakage` is what a class's beam passes of each class, over its own.
    `frames`, with their `masks` and `forms`, are `pending` to be learned from.
    """

    diffuse: Phasors3
    steering: Phasors3
    shapes: Phasors4
    covariances: Phasors4
    factors: Phasors4
    volumes: Lanes2
    beams: Phasors3
    leakage: Lanes3
    frames: Phasors3
    masks: Lanes3
    forms: Lanes3
    pending: int
    reference: int
    bins: int


@kernel
def separate(classes: Classes, y: Phasors2, out: Iq3) -> None:
    """Each source's beam after its post-filter and before, (sources, 2, bins).

    The filter's gain is the root of the share of that beam's power that is the source's own.
    """
    posteriors(classes, y)
    t, count, both = classes.pending, classes.masks.shape[1], scratch(PHASORS, 2)
    for b in range(len(y)):
        copy(y[b], classes.frames[b, t])
        for k in range(1, count):
            passed = 0.0
            for j in range(count):
                passed += classes.leakage[b, k, j] * classes.masks[b, j, t]
            both[1] = hermitian.dot(classes.beams[b, k], y[b])
            both[0] = both[1] * sqrt(classes.masks[b, k, t] / passed)
            for kind in range(2):
                spectrum = out[k - 1, kind][WIDTH * b : WIDTH * (b + 1)]
                for lane in range(len(spectrum)):
                    spectrum[lane] = both[kind, lane]
    classes.pending += 1


@kernel
def posteriors(classes: Classes, y: Phasors2) -> None:
    """Each class's mask γ and its form q = yᴴ B⁻¹ y, as the next pending frame's.

    γ ∝ π / (q · volume)^L. The weights π are shared by all bins, and fitted by passes of EM.
    """
    (blocks, size), t, masks, forms = y.shape, classes.pending, classes.masks, classes.forms
    count = masks.shape[1]
    white, weights = scratch(PHASORS, size), scratch(FLOAT, count)
    for b in range(blocks):
        least = 1e38
        for k in range(count):
            matrices.solve(classes.factors[b, k], y[b], white)
            forms[b, k, t] = hermitian.dot(white, white).real + TINY
            least = min(least, forms[b, k, t] * classes.volumes[b, k])
        for k in range(count):
            ratio, likelihood = least / (forms[b, k, t] * classes.volumes[b, k]), 1.0
            for _ in range(size):
                likelihood = max(likelihood * ratio, 1e-9)
            masks[b, k, t], weights[k] = likelihood, 1
    for step in range(EM_PASSES + 1):
        masses = scratch(LANES, count)
        for b in range(blocks):
            evidence = 0.0
            for k in range(count):
                evidence += weights[k] * masks[b, k, t]
            for k in range(count):
                mask = weights[k] * masks[b, k, t] / evidence
                masses[k] += where(lane_numbers() < classes.bins - WIDTH * b, mask, 0)
                if step == EM_PASSES:
                    masks[b, k, t] = mask
        for k in range(count):
            weights[k] = total(masses[k]) / classes.bins + 1e-3


@kernel
def refit(classes: Classes, keep: float) -> None:
    """Learn from the pending frames, after the share `keep` of the past, and make the beams."""
    blocks, count, size = classes.steering.shape
    work = scratch(PHASORS, 3, size, size)
    prior, target, rest = work[0], work[1], work[2]
    for b in range(blocks):
        _learn(classes, b, keep)
        diffuse, covariances = classes.diffuse[b], classes.covariances[b]
        if not classes.pending:  # The noise's shape is fixed.
            classes.volumes[b, 0] = _factor(diffuse, classes.factors[b, 0])
        for k in range(1, count):
            a, w, share = classes.steering[b, k], classes.beams[b, k], 1 + REVERBERATION
            for i in range(size):
                for j in range(i + 1):
                    target[i, j], others = a[i] * conj(a[j]), 0j
                    prior[i, j] = target[i, j] + REVERBERATION * diffuse[i, j]
                    for other in range(count):
                        others += covariances[other, i, j] * (other != k)
                    rest[i, j] = others
            hermitian.blend(classes.shapes[b, k], prior, PRIOR_FRAMES, PRIOR_SHARE / share, prior)
            classes.volumes[b, k] = _factor(prior, classes.factors[b, k])
            hermitian.blend(covariances[k], target, UNHEARD, DIRECT_SHARE, target)
            hermitian.blend(rest, diffuse, UNHEARD, 0, rest)
            beamformer(target, rest, classes.reference, w)
            leakage = classes.leakage[b, k]
            for j in range(count):
                leakage[j] = hermitian.response(covariances[j], w) + 1e-9
            own = leakage[k]
            for j in range(count):
                leakage[j] /= own
    classes.pending = 0


@kernel
def _learn(classes: Classes, b: int, keep: float) -> None:
    """B += γ y yᴴ L / q, which is Tyler's estimator, and R += γ y yᴴ / ‖y‖."""
    frames, size = classes.frames[b], classes.frames.shape[2]
    weights, lengths = scratch(LANES, classes.pending), scratch(LANES, classes.pending)
    for t in range(len(weights)):
        lengths[t] = sqrt(hermitian.dot(frames[t], frames[t]).real / size + TINY)
    for k in range(classes.masks.shape[1]):
        for t in range(len(weights)):
            weights[t] = classes.masks[b, k, t] / lengths[t]
        hermitian.accumulate(classes.covariances[b, k], frames, weights, keep)
        if k:
            for t in range(len(weights)):
                weights[t] = classes.masks[b, k, t] * size / classes.forms[b, k, t]
            hermitian.accumulate(classes.shapes[b, k], frames, weights, keep)


@kernel
def _factor(shape: Phasors2, lower: Phasors2) -> Lanes:
    """Returns det(B)^(1/L)."""
    matrices.factor(shape, SHAPE_LOADING, lower)
    product = 1.0
    for i in range(len(lower)):
        product *= lower[i, i].real
    return exp(log(product) * (-2 / len(lower)))


@kernel
def beamformer(target: Phasors2, noise: Phasors2, reference: int, w: Phasors1) -> None:
    """The MVDR weights w ∝ N⁻¹ R e, where R and N have mean diagonals of 1. N is used up.

    Their scale is that which best gives the target as the sensor `reference`, e, hears it.
    """
    column = scratch(PHASORS, len(w))
    for i in range(len(w)):
        column[i] = target[i, reference] if i >= reference else conj(target[reference, i])
    matrices.factor(noise, BEAM_LOADING, noise)
    hermitian.divide(noise, column, w)
    matrices.scale(w, 1 / sqrt(hermitian.dot(w, w).real + TINY), w)
    matrices.scale(w, hermitian.dot(w, column).real / (hermitian.response(target, w) + 1e-9), w)

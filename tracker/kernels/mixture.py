"""The masks of an angular Gaussian mixture, and a beamformer for each of its classes.

Class 0 is the diffuse noise.
"""

from doatrack.tracker.jit.intrinsics import (
    conj,
    copy,
    exp,
    lane_numbers,
    log,
    prefetch,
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
    Ints1,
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
    Of the ring `frames`, so many `rows` are `pending` to be learned from, with their `masks` and
    `forms`.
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
    rows: Ints1
    masks: Lanes3
    forms: Lanes3
    pending: int
    reference: int
    bins: int


@kernel
def separate(classes: Classes, count: int, out: Phasors4, first: int) -> None:
    """So many more of `rows` become pending, and give `out` its frames from `first` on.

    That is (sources, frames, 2, blocks): each source's beam after its post-filter and before. The
    filter's gain is the root of the share of that beam's power that is the source's own.
    """
    (blocks, kinds, size), start = classes.beams.shape, classes.pending
    white, masks, bins = scratch(PHASORS, size), classes.masks, classes.bins
    classes.pending += count
    for b in range(blocks):
        for k in range(kinds):
            for i in range(size):
                prefetch(classes.factors[b, k, i][: i + 1], kinds * size * size)
        for t in range(start, start + count):
            _likelihoods(classes, b, t, white)
    for t in range(start, start + count):
        _posteriors(classes, t)
    for b in range(blocks):
        for t in range(start, start + count):
            for k in range(1, kinds):
                passed = 0.0
                for j in range(kinds):
                    passed += classes.leakage[b, k, j] * masks[b, j, t]
                beam = hermitian.dot(classes.beams[b, k], classes.frames[b, classes.rows[t]])
                both, known = out[k - 1, first + t - start], lane_numbers() < bins - WIDTH * b
                both[0, b] = where(known, beam * sqrt(masks[b, k, t] / passed), 0)
                both[1, b] = where(known, beam, 0)


@kernel
def _likelihoods(classes: Classes, b: int, t: int, white: Phasors1) -> None:
    """Each class's form q = yᴴ B⁻¹ y; and as its mask 1 / (q · volume)^L, over the highest."""
    y, forms, least = classes.frames[b, classes.rows[t]], classes.forms[b], 1e38
    for k in range(len(forms)):
        matrices.solve(classes.factors[b, k], y, white)
        forms[k, t] = hermitian.dot(white, white).real + TINY
        least = min(least, forms[k, t] * classes.volumes[b, k])
    for k in range(len(forms)):
        ratio, likelihood = least / (forms[k, t] * classes.volumes[b, k]), 1.0
        for _ in range(len(y)):
            likelihood = max(likelihood * ratio, 1e-9)
        classes.masks[b, k, t] = likelihood


@kernel
def _posteriors(classes: Classes, t: int) -> None:
    """The masks γ ∝ π · likelihood. The weights π are shared by all bins, and fitted by EM."""
    (blocks, count, _), masks = classes.masks.shape, classes.masks
    weights = scratch(FLOAT, count)
    for k in range(count):
        weights[k] = 1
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
    work, frames = scratch(PHASORS, 3, size, size), scratch(PHASORS, classes.pending, size)
    prior, target, rest = work[0], work[1], work[2]
    for b in range(blocks):
        _learn(classes, b, keep, frames)
        diffuse, covariances = classes.diffuse[b], classes.covariances[b]
        if not classes.pending:  # The noise's shape is fixed.
            classes.volumes[b, 0] = _factor(diffuse, classes.factors[b, 0])
        for k in range(1, count):
            a, w, share = classes.steering[b, k], classes.beams[b, k], 1 + REVERBERATION
            for i in range(size):
                prefetch(classes.factors[b, k, i][: i + 1], count * size * size)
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
def _learn(classes: Classes, b: int, keep: float, frames: Phasors2) -> None:
    """B += γ y yᴴ L / q, which is Tyler's estimator, and R += γ y yᴴ / ‖y‖."""
    size = frames.shape[1]
    weights, lengths = scratch(LANES, classes.pending), scratch(LANES, classes.pending)
    for t in range(len(weights)):
        copy(classes.frames[b, classes.rows[t]], frames[t])
        prefetch(classes.frames[b, classes.rows[t]], classes.frames.shape[1] * size)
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

"""Hermitian matrices of which the lower half alone is kept, for one block of bins."""

from doatrack.tracker.jit.intrinsics import conj, prefetch, scratch, squared
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import PHASORS, Lanes, Lanes1, Phasors, Phasors1, Phasors2
from doatrack.tracker.kernels.matrices import TINY, mean_power, solve


@kernel
def dot(left: Phasors1, right: Phasors1) -> Phasors:
    """leftᴴ right."""
    real = imag = 0j
    for i in range(len(left)):
        real, imag = real + left[i].real * right[i], imag + left[i].imag * right[i]
    return real + complex(imag.imag, 0 - imag.real)


@kernel
def accumulate(total: Phasors2, rows: Phasors2, weights: Lanes1, keep: float) -> None:
    """total = keep · total + Σ weight · r rᴴ, over as many rows r as there are weights."""
    weighted = scratch(PHASORS, len(weights))
    for i in range(len(total)):
        prefetch(total[i][: i + 1], len(total) * len(total))
        for t in range(len(weights)):
            weighted[t] = weights[t] * rows[t, i]
        add_products(total[i][: i + 1], rows, weighted, keep, -1)


@kernel
def add_products(out: Phasors1, rows: Phasors2, weights: Phasors1, keep: float, sign: int) -> None:
    """out = keep · out + Σ weight · r, over the rows r, or for a sign of −1 their conjugates."""
    for j in range(len(out)):
        real = imag = 0j  # apart, so that no product waits for another
        for t in range(len(weights)):
            real, imag = real + weights[t] * rows[t, j].real, imag + weights[t] * rows[t, j].imag
        out[j] = keep * out[j] + real + complex(0 - imag.imag, imag.real) * sign


@kernel
def divide(lower: Phasors2, right: Phasors1, out: Phasors1) -> None:
    """H⁻¹ right, from the `factor` of H."""
    solve(lower, right, out)
    for i in range(len(out) - 1, -1, -1):
        out[i] = known = out[i] * lower[i, i].real
        for k in range(i):
            out[k] -= conj(lower[i, k]) * known


@kernel
def response(hermitian: Phasors2, w: Phasors1) -> Lanes:
    """wᴴ H w / mean(diag H); never zero."""
    form = 0.0
    for i in range(len(w)):
        entry, row = 0j, hermitian[i]
        for j in range(i):
            entry += row[j] * w[j]
        form += 2 * (conj(w[i]) * entry).real + row[i].real * squared(w[i])
    return max(form / mean_power(hermitian), TINY)


@kernel
def blend(learned: Phasors2, prior: Phasors2, offset: float, share: float, out: Phasors2) -> None:
    """learned + (offset + share · mean(diag learned)) · prior, scaled to a mean diagonal of 1."""
    own = mean_power(learned)
    weight = offset + share * own
    scale = 1 / (own + weight * mean_power(prior))
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = scale * learned[i, j] + (scale * weight) * prior[i, j]

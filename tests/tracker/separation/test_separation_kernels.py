"""Each kernel against its formula in NumPy."""

import numpy as np
import pytest

from doatrack.tracker.jit.lanes import from_phasors, to_lanes, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS
from doatrack.tracker.kernels import hermitian as kernels
from doatrack.tracker.kernels import mixture
from doatrack.tracker.separation import wpe
from doatrack.tracker.separation.mixture import REFIT_HOPS, Mixture, Source
from doatrack.tracker.separation.synthesis import Synthesis
from support import probes
from support.snapshots import gaussian

BINS = 16


@pytest.fixture(params=[2, 5, 8])
def draw(request):
    rng, size = np.random.default_rng(request.param), request.param

    def draw(columns=1, hermitian=False):
        x = gaussian(rng, BINS, size, 3 * size if hermitian else columns)
        return x @ adjoint(x) if hermitian else x

    return draw


def adjoint(stack):
    return stack.conj().swapaxes(1, 2)


def block(stack, lower=False):
    return to_lanes(np.tril(stack) if lower else stack)[0]


def plain(one):
    return from_phasors(one[None], BINS)


def level(stack):
    return np.einsum("fii->f", stack).real[:, None, None] / stack.shape[1]


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=2e-4 * np.abs(expected).max())


def blended(learned, prior, offset, share):
    mixed = learned + (offset + share * level(learned)) * prior
    return mixed / level(mixed)


def lifted(matrix, loading):
    return matrix + loading * level(matrix) * np.eye(matrix.shape[1])


def passed(matrix, w):
    return (adjoint(w) @ matrix @ w / level(matrix)).real.ravel()


def test_accumulate(draw):
    old, rows, weights = draw(hermitian=True), draw(3), np.linspace(0, 1, 3 * BINS).reshape(-1, 3)
    kernels.accumulate(total := block(old), block(rows.mT), block(weights), 0.7)
    close(np.tril(plain(total)), np.tril(0.7 * old + rows * weights[:, None] @ adjoint(rows)))


def test_divide(draw):
    matrix, right = draw(hermitian=True), draw()
    probes.divide(block(matrix, True), 0.1, found := block(right[..., 0]))
    close(plain(found), np.linalg.solve(lifted(matrix, 0.1), right)[..., 0])


def test_blend_and_response(draw):
    learned, prior, w = draw(hermitian=True), draw(hermitian=True), draw()
    kernels.blend(block(learned, True), block(prior), 0.5, 0.1, found := block(0 * prior))
    close(plain(found), np.tril(blended(learned, prior, 0.5, 0.1)))
    probes.response(block(learned, True), block(w[..., 0]), found := zeros(LANES, 1))
    close(found[0], passed(learned, w))


def mvdr(target, noise, reference):
    column = target[..., [reference]]
    w = np.linalg.solve(lifted(noise, mixture.BEAM_LOADING), column)
    return w * (adjoint(w) @ column) / (adjoint(w) @ target @ w)


@pytest.mark.parametrize("reference", [0, 1])
def test_beamformer(draw, reference):
    target, noise = (m / level(m) for m in (draw(hermitian=True), draw(hermitian=True)))
    found = block(draw()[..., 0])
    mixture.beamformer(block(target, True), block(noise, True), reference, found)
    close(plain(found), mvdr(target, noise, reference)[..., 0])


def test_dereverberation_is_weighted_least_squares_on_earlier_frames():
    """Two sensors have eight taps, and the filter is fitted every twelve frames."""
    x = gaussian(np.random.default_rng(0), 72, BINS, 2)
    for t in range(2, 72):
        x[t] += 0.8j * x[t - 2, :, ::-1]
    made, padded = wpe.Wpe(2, 1, 0.016), np.concatenate([np.zeros_like(x[:16]), x])
    found, covariance, cross = zeros(PHASORS, 1, 72, 2), 0, 0
    for taken in np.split(np.arange(72), [1, 4, 30, 36]):
        made.apply(to_lanes(x.swapaxes(0, 1)), taken, found, taken[0])
    g = np.zeros((BINS, 16, 2))
    for t, now in enumerate(x[..., None]):
        u = np.concatenate(padded[t : t + 16 : 2], axis=1)[..., None]
        y = now - adjoint(g) @ u
        power, before, past = (np.mean(abs(v) ** 2, axis=1, keepdims=True) for v in (y, now, u))
        if t >= 48:  # by then the sums are well conditioned
            expected = np.where(power < before, y, now)[..., 0]
            assert np.allclose(plain(found[0, t]), expected, atol=0.02)
        weight = 1 / (np.minimum(power, before) + wpe.PAST_SHARE * past)
        keep = np.exp(-12 * 0.016 / wpe.MEMORY_S) if t % 12 == 0 else 1
        covariance = keep * covariance + weight * u @ adjoint(u)
        cross = keep * cross + weight * u @ adjoint(now)
        if t % 12 == 11:
            heard = np.einsum("fii->fi", covariance).real[..., None] > 0
            dead = 1e4 * level(covariance) * ~heard * np.eye(16)
            g = np.linalg.solve(lifted(covariance, wpe.LOADING) + dead, cross)


def test_masks_learning_and_beams_follow_their_formulas(draw):
    diffuse, frames = draw(hermitian=True), [draw() for _ in range(REFIT_HOPS[0] + 1)]
    diffuse, size = diffuse / level(diffuse), diffuse.shape[1]
    ring = to_lanes(np.stack(frames, axis=1)[..., 0])
    made, sources = Mixture(diffuse, ring, 1, 0.016), [Source(), Source()]
    steering = [np.exp(1j * np.angle(draw())) for _ in sources]
    for source, a in zip(sources, steering, strict=True):
        source.steering = to_lanes(a[..., 0])
    diffuse, direct = diffuse + 1e-3 * np.eye(size), [a @ adjoint(a) for a in steering]
    shapes, covariances = np.zeros((2, 3, BINS, size, size), complex)

    def masks_and_forms(y, learned):
        priors = (d + mixture.REVERBERATION * diffuse for d in direct)
        each = [diffuse, *map(blended, learned[1:], priors, [4, 4], [2 / 1.2] * 2)]
        each = np.array([lifted(shape, mixture.SHAPE_LOADING) for shape in each])
        forms = (adjoint(y) @ np.linalg.solve(each, y)).real[..., 0, 0]
        likelihoods, weights = 1 / np.linalg.det(each).real / forms**size, np.ones((3, 1))
        for _ in range(3):
            masks = weights * likelihoods / np.sum(weights * likelihoods, axis=0)
            weights = masks.mean(axis=1, keepdims=True) + 1e-3
        return masks, forms

    for y in frames[:-1]:
        masks, forms = (part[..., None, None] for part in masks_and_forms(y, 0 * shapes))
        shapes += masks * size / forms * (y @ adjoint(y))
        covariances += masks * (y @ adjoint(y)) / np.sqrt(np.mean(abs(y) ** 2, 1, keepdims=True))
    last = made.separate(list(range(len(frames))), sources)[:, -1]
    found = np.moveaxis(plain(last[:, :, 0]), 0, -1)
    masks = masks_and_forms(frames[-1], shapes)[0]
    for k in 1, 2:
        rest = covariances[0] + covariances[3 - k]
        w = mvdr(blended(covariances[k], direct[k - 1], 0, 0.2), rest / level(rest), 1)
        powers = masks * [passed(covariance, w) for covariance in covariances]
        beam = (adjoint(w) @ frames[-1]).ravel()
        expected = [beam * np.sqrt(powers[k] / powers.sum(axis=0)), beam]
        # The filter rests on what the nulls leave, of which single precision keeps little.
        np.testing.assert_allclose(found[k - 1, 0], expected[0], rtol=0.1, atol=2e-3)
        np.testing.assert_allclose(found[k - 1, 1], expected[1], rtol=0.02, atol=2e-3)


@pytest.mark.parametrize("hop", [4, 20, 256, 720])
def test_the_synthesis_undoes_numpys_transform_three_hops_late(hop):
    x = np.random.default_rng(hop).standard_normal((2, 20 * hop))
    frames = np.lib.stride_tricks.sliding_window_view(x, 4 * hop, axis=1)[:, ::hop]
    spectra = np.fft.rfft(frames * np.hanning(4 * hop + 1)[:-1], norm="forward")
    lanes, made = np.moveaxis(to_lanes(spectra.T), 0, 2).copy(), Synthesis(hop, 2)
    found = np.concatenate([made.add(part) for part in np.split(lanes, [1, 5])])
    assert np.allclose(np.hstack(list(found[2:])), x[:, 3 * hop : -2 * hop], atol=1e-4)
    assert made.peak >= np.abs(found).max()

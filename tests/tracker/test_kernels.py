"""Each compiled kernel against its formula in NumPy."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize, signal

from doatrack import Array, Snapshots
from doatrack.tracker.array.slowness import SlownessGrid
from doatrack.tracker.estimators.wideband.onsets import Onsets
from doatrack.tracker.estimators.wideband.scan import scanner_for
from doatrack.tracker.filterbank.stft import Stft
from doatrack.tracker.jit.lanes import from_phasors, padded, to_lanes, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS, SHORTS
from doatrack.tracker.kernels import levels, matrices, noise, onsets, scan
from doatrack.tracker.statistics.noise import noise_covariance
from support import probes, rooms
from support.stages import setup_for

BINS = 16


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def adjoint(m):
    return m.conj().swapaxes(-1, -2)


def covariances(rng, size, bins=BINS):
    x = gaussian(rng, bins, size, 3 * size)
    return x @ adjoint(x) / (3 * size)


def blocks_of(x):
    return Snapshots(x.astype(np.complex64), 0.0)._blocks


@pytest.mark.parametrize("size", [2, 5, 16])
def test_the_whitener_is_the_inverse_cholesky_factor_of_the_loaded_shape(size):
    c, level = 7 * covariances(np.random.default_rng(size), size), zeros(LANES, 1)
    power = np.einsum("bii->b", c).real / size
    shape = c / power[:, None, None] + (0.1 + 0.01 * 1.1) * np.eye(size)
    shape[13:] = 1.01 * np.eye(size)
    matrices.whiteners(to_lanes(np.tril(c)), 13, 0.01, 0.1, level, found := to_lanes(0 * c))
    assert np.allclose(level, power)
    assert np.allclose(from_phasors(found, 16), np.linalg.inv(np.linalg.cholesky(shape)), atol=1e-4)


def test_power_iteration_and_deflation_find_the_leading_pairs():
    basis = np.linalg.qr(gaussian(np.random.default_rng(0), BINS, 6, 6))[0]
    values, vectors = zeros(LANES, 3), zeros(PHASORS, 1, 3, 6)
    probes.leading(
        to_lanes(basis * 3.0 ** -np.arange(6) @ adjoint(basis))[0], 20, values, vectors[0]
    )
    assert np.allclose(values.T, [1, 1 / 3, 1 / 9], rtol=1e-3)
    found = from_phasors(vectors, BINS).mT
    assert np.allclose(np.abs(adjoint(basis[..., :3]) @ found), np.eye(3), atol=1e-3)


@pytest.mark.parametrize(("size", "hop"), [(96, 24), (192, 96), (154, 77), (400, 200), (1000, 250)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_the_stft_is_scipys_however_the_stream_is_cut(size, hop, dtype):
    x = gaussian(np.random.default_rng(0), 8000, 3)
    x, bins = (x, range(-9, 40)) if dtype == np.complex64 else (x.real, range(2, 40))
    stft, ends = Stft(8000, size, hop, bins, group=2), [7, 900, 901, 5000, 8000]
    parts = np.split(x.astype(dtype), ends[:-1])
    snapshots = (stft.analyse(part, end / 8000) for part, end in zip(parts, ends, strict=True))
    values, times_s = zip(*((each.values, each.time_s) for each in snapshots), strict=True)
    found = np.concatenate(values)
    options = {"boundary": None, "return_onesided": False, "axis": 0}
    hz, t, expected = signal.stft(x, 8000, "hann", size, size - hop, **options)
    assert np.allclose(hz[bins], stft.frequencies_hz)
    assert times_s[-1] == pytest.approx(t[len(found) - 1])
    assert np.allclose(found, expected[bins, :, : len(found)].T / 2, atol=1e-6)


def test_only_the_frames_that_hold_a_lost_sample_are_lost():
    x = np.random.default_rng(0).standard_normal((3000, 2))
    x[1001] = np.nan
    values = Stft(8000, 120, 60, range(61)).analyse(x).values
    assert np.flatnonzero(np.isnan(values).any(axis=(1, 2))).tolist() == [15, 16]
    assert np.isnan(values[15:17]).all()


@pytest.mark.parametrize(
    ("positions", "columns"),
    [
        (rooms.line(3, 0.05), 2),
        (rooms.circle(5, 0.04), 5),
        (rooms.circle(6, 0.04), 3),
        (rooms.circle(4, 0.04) + np.outer([1, -1, 0, 0], [1e-4, 0, 0]), 4),
        (rooms.cube(0.1), 4),
    ],
)
@pytest.mark.parametrize("offset", [0.0, 0.4])
def test_the_scan_is_the_whitened_match(positions, columns, offset):
    rng, setup, size = np.random.default_rng(1), setup_for(positions), len(positions)
    grid = SlownessGrid(setup)
    whitener = np.linalg.inv(np.linalg.cholesky(covariances(rng, size)))
    u = gaussian(rng, BINS, size, 1)
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    table, row = grid.steering, zeros(SHORTS, *grid.steering.rows.shape[1:3])
    assert row.shape[1] == columns
    norms, found = zeros(LANES, 2, len(grid.points) // 16)
    for b in 3, 40:
        scan.between(table.rows, b + offset, row)
        scan.norms(table, row, to_lanes(whitener)[0], b % 16, norms)
        scan.match(table, row, to_lanes((adjoint(whitener) @ u)[..., 0])[0], b % 16, norms, found)
        hz, own = setup.frequencies_hz[b] + offset / (2 * setup.step_s), adjoint(u[b % 16])
        a = np.exp(2j * np.pi * hz * positions @ grid.points.T / 343)
        white = whitener[b % 16] @ a
        expected = np.abs(own @ white)[0] ** 2 / np.sum(np.abs(white) ** 2, axis=0)
        assert np.allclose(found.ravel(), expected, atol=2e-3)
        for point in 5, len(grid.points) - 20:
            plain = scan.plain_match(table, row, to_lanes(u[..., 0])[0], b % 16, point)
            assert plain == pytest.approx(np.abs(own @ a[:, point])[0] ** 2 / size, abs=2e-3)


def onset_votes(setup, x, whitener):
    """The cells and the votes of snapshots x, for a level of 1."""
    grid = SlownessGrid(setup)
    view, (frames, sensors, bins) = Onsets(setup, grid), x.shape
    cells = onsets.Cells(
        vectors=zeros(PHASORS, len(whitener), frames, sensors),
        weights=zeros(LANES, frames, len(whitener)),
        level=to_lanes(np.ones(padded(bins))),
        echo=to_lanes(np.zeros(bins)),
        rise=2.0,
        masking=0.5,
        decay=0.8,
        least=0.3,
    )
    scanner, votes = (
        scanner_for(view._scanner.table, grid, whitener),
        view.histogram.room_for(x.size),
    )
    onsets.vote(cells, blocks_of(x).x, scanner, np.arange(bins, dtype=float), votes)
    return view, cells, votes


def test_the_rising_cells_follow_their_formula_and_vote():
    rng, setup = np.random.default_rng(2), setup_for(rooms.circle(4, 0.04))
    bins = len(setup.frequencies_hz)
    x = gaussian(rng, 6, 4, bins) * rng.uniform(0.5, 6, (6, 1, bins))
    whitener = np.linalg.inv(np.linalg.cholesky(covariances(rng, 4, bins)))
    power = np.mean(np.abs(np.einsum("bij,tjb->tib", whitener, x)) ** 2, axis=1)
    expected, echo = np.empty_like(power), np.zeros(bins)
    for t in range(6):
        expected[t] = np.sqrt(np.maximum(1 - (2 + 0.5 * echo) / power[t], 0))
        echo = np.maximum(0.8 * echo, power[t] - 1)
    expected *= expected >= 0.3
    _, cells, votes = onset_votes(setup, x, to_lanes(whitener))
    assert np.allclose(cells.weights.reshape(6, -1)[:, :bins], expected, atol=1e-4)
    cast = votes.each[: votes.count]
    weights = cast["weight"] / cast["best"]  # each has been counted by its best match
    assert np.allclose(np.bincount(cast["width"].astype(int), weights, bins), expected.sum(0))


def test_high_bins_vote_by_the_difference_of_two_frequencies():
    rng, positions = np.random.default_rng(6), rooms.circle(6, 0.5)
    setup = setup_for(positions)
    grid, hz = SlownessGrid(setup), setup.frequencies_hz
    x, high = np.zeros((1, 6, len(hz)), complex), len(hz) - 3
    x[0][:, [high, high - 12]] = 9 * gaussian(rng, 6, 2)
    view, cells, votes = onset_votes(setup, x, to_lanes(np.tile(np.eye(6) + 0j, (len(hz), 1, 1))))
    view._differences.vote(cells, 1, votes)
    product = x[0, :, high] * x[0, :, high - 12].conj()
    a = np.exp(2j * np.pi * (hz[12] - hz[0]) * positions @ grid.points.T / 343)
    expected = np.abs(product.conj() @ a) ** 2 / (6 * np.vdot(product, product).real)
    assert votes.count == 1
    assert np.allclose(votes.matches[0].ravel(), expected, atol=1e-3)


def test_source_powers_are_the_non_negative_least_squares_fit():
    rng = np.random.default_rng(4)
    steering = np.exp(2j * np.pi * rng.random((2, 12, BINS)))
    x = np.einsum("tkb,kib->tib", gaussian(rng, 5, 2, BINS) * [[2], [1]], steering)
    x += gaussian(rng, *x.shape)
    expected = 0
    for b in range(BINS):
        terms = [*(np.outer(a, a.conj()) for a in steering[..., b]), np.eye(12, dtype=complex)]
        covariance = np.ascontiguousarray(x[..., b].T @ x[..., b].conj() / 5)
        design = np.array([term.view(float).ravel() for term in terms]).T
        expected += optimize.nnls(design, covariance.view(float).ravel())[0][:2]
    levels.source_powers(
        blocks_of(x).x, to_lanes(steering.transpose(2, 0, 1)), found := np.zeros(2)
    )
    assert np.allclose(found, expected, rtol=1e-3)


def test_the_background_is_the_mean_of_the_quiet_hops_only():
    rng = np.random.default_rng(3)
    x = gaussian(rng, 100, 6, BINS)
    setup = setup_for(rooms.circle(6, 0.05))
    background = noise_covariance(dataclasses.replace(setup, frequencies_hz=np.arange(BINS)))
    for part in np.split(np.concatenate([x, 30 * x[:20]]), 30):
        noise.learn(background, *blocks_of(part))
    expected = np.tril(np.einsum("tib,tjb->bij", x, x.conj()) / 100)
    assert np.allclose(from_phasors(background.covariance, BINS), expected, atol=0.05)


def test_a_large_array_is_whitened_and_scanned_in_blocks():
    """Against the block diagonal matrix written out. The last of its blocks has 6 sensors."""
    rng, positions = np.random.default_rng(5), rooms.circle(70, 0.05)
    setup = dataclasses.replace(setup_for(positions[::10]), whole=Array(positions))
    hz, grid, sensors = setup.frequencies_hz, SlownessGrid(setup), np.arange(70)
    x, background = gaussian(rng, 100, 70, len(hz)), noise_covariance(setup)
    noise.learn(background, *blocks_of(x))
    same_block = sensors[:, None] // 16 == sensors // 16
    covariance = np.einsum("tib,tjb->bij", x, x.conj()) / 100 * same_block
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    blocks, level = np.zeros_like(background.covariance), np.zeros_like(background.floor)
    matrices.whiteners(background.covariance, len(hz), 0, 0, level, blocks)
    votes = onset_votes(setup, 9 * x[:1], blocks)[2]
    steering = np.exp(2j * np.pi * np.multiply.outer(hz, positions @ grid.points.T) / 343)
    for b in 3, 150:
        u, a = whitener[b] @ x[0, :, b], whitener[b] @ steering[b]
        expected = np.abs(u.conj() @ a) ** 2 / np.sum(np.abs(a) ** 2, axis=0) / np.vdot(u, u).real
        vote, distances = votes.each[b], votes.matches[b].ravel() ** -0.5 - 1
        assert np.allclose(vote["best"] - vote["width"] * distances, expected, atol=5e-4)

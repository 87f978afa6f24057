"""The kernels of the count and the fit against their formulas in NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from doatrack import Array, narrowband
from doatrack.tracker.array.geometry import unit_vector
from doatrack.tracker.array.region import Region
from doatrack.tracker.estimators.count import SourceCounter, canonical
from doatrack.tracker.estimators.fitting import alternating_projection, with_covariance
from doatrack.tracker.estimators.ivssf import instrumental_subspace
from doatrack.tracker.estimators.search import Search
from doatrack.tracker.kernels import dense, fitting, subspace
from doatrack.tracker.tuning import IQ
from support import rooms
from support.snapshots import LINE, circle, filtered, gaussian, response

TILT = np.array([[1, 0, 0], [0, 0.8, -0.6], [0, 0.6, 0.8]])
CASES = {
    "line": (LINE, None, None, (0, 0)),
    "flat": (circle(5, 0.3), None, None, (0, 35)),
    "one elevation": (circle(5, 0.3), (20, 20), None, (20, 20)),
    "tilted, level": (circle(6, 0.4), (0, 0), TILT, (0, 0)),
    "solid": (rooms.cube(0.4), None, TILT, (-20, 40)),
}


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def h(matrix):
    return matrix.conj().T


def squares(matrix, axis=None):
    return (np.abs(matrix) ** 2).sum(axis=axis)


def two_sources(rng, positions, elevations=(0, 0)):
    x = 2 * filtered(rng, (2000, 2)) @ response(positions, [50, 115], elevations)
    return narrowband.statistics(x + gaussian(rng, *x.shape))


@pytest.fixture(params=CASES)
def problem(request, rng):
    positions, limits, rotation, elevations = CASES[request.param]
    manifold = Array(positions).manifold(1.0)
    search = Search.over(manifold, 1.0, Region(manifold, None, limits, rotation=rotation), IQ.fit)
    found = instrumental_subspace(two_sources(rng, positions, elevations), 2, IQ)
    return found, search


@pytest.mark.parametrize("size", [1, 2, 5, 24])
@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e24])
def test_small_matrices_are_factored_as_numpy_does(rng, size, scale):
    a = gaussian(rng, size, size + 2) * np.logspace(0, -3, size + 2)
    matrix, out = scale * a @ h(a), np.empty((size, size), complex)
    dense.eigen(matrix.copy(), values := np.empty(size), out)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], rtol=1e-7)
    np.testing.assert_allclose(h(out) * values @ out, matrix, atol=1e-12 * scale)
    dense.whitener(matrix, 0, out)
    np.testing.assert_allclose(out @ np.linalg.cholesky(matrix), np.eye(size), atol=1e-6)
    dense.invert(out := matrix.copy())
    np.testing.assert_allclose(out @ matrix, np.eye(size), atol=1e-3)


def test_equal_eigenvalues_keep_a_vector_each():
    rows = np.empty((4, 4), complex)
    dense.eigen(np.diag([1, 2, 1, 0j]), values := np.empty(4), rows)
    assert values.tolist() == [2, 1, 1, 0]
    np.testing.assert_array_equal(rows, np.eye(4)[[1, 0, 2, 3]])


def test_canonical_correlations_and_the_common_one_are_their_formulas(rng):
    found = two_sources(rng, LINE)
    values, rows = canonical(found)
    predictable = h(found.sigma) @ np.linalg.solve(found.phi, found.sigma)
    np.testing.assert_allclose(rows @ found.covariance @ h(rows), np.eye(4), atol=1e-10)
    np.testing.assert_allclose(rows @ predictable @ h(rows), np.diag(values), atol=1e-10)
    assert values == sorted(values, reverse=True)
    colour, joint = np.empty(2, complex), np.empty((12, 12), complex)
    subspace.without_common(found.joint, rows[1:], colour, joint)
    expected = [np.trace(rows[1:] @ lag @ h(rows[1:])) / 3 for lag in np.split(found.sigma, 2)]
    np.testing.assert_allclose(colour, expected)
    mixing = np.kron(np.eye(3) - np.outer([0, *expected], [1, 0, 0]), np.eye(4))
    np.testing.assert_allclose(joint, mixing @ found.joint @ h(mixing), atol=1e-10)


def test_the_instrumental_subspace_is_its_formula(rng):
    given = two_sources(rng, circle(5, 0.3))
    found, r, n = instrumental_subspace(given, 2, IQ), given.covariance, given.snapshots
    powers, vectors = np.linalg.eigh(h(given.sigma) @ np.linalg.solve(given.phi, given.sigma))
    powers, inside, outside = powers[:2:-1], vectors[:, :2:-1], vectors[:, :3]
    inverse = outside @ np.linalg.solve(h(outside) @ r @ outside, h(outside))
    gain, levels = np.trace(inverse).real, np.diag(h(inside) @ r @ inside).real
    cleaned = h(inside) - h(inside) @ r @ inverse / (1 + levels * gain / n)[:, None]
    np.testing.assert_allclose(found.signal @ h(found.signal), inside * powers @ h(inside))
    np.testing.assert_allclose(
        h(found.metric) @ found.metric, gain / 3 * h(cleaned) @ cleaned + inverse
    )
    np.testing.assert_allclose(found.trust, 1 - 10 / n * levels / powers)


def test_the_grids_peaks_remove_most_of_the_cost(problem):
    (found, search), others = problem, unit_vector(np.array([52.0]), 0.0)

    def cost(steering):
        a = found.metric @ steering
        return squares(found.target - a @ np.linalg.pinv(a) @ found.target)

    known = np.ascontiguousarray(search.steering(others))
    gains = cost(known) - np.array([cost(np.c_[known, a]) for a in search.vectors.T])
    scanner = np.empty((len(known) + 2, len(known)), complex)
    assert fitting.scanner(found.metric, found.target, known, scanner) == pytest.approx(cost(known))
    places, best = np.zeros(2, int), np.full(2, -1.0)
    fitting.peaks(scanner @ search.vectors, found.metric, search.grid.neighbours, places, best)
    expected = search.grid.peaks(gains)[:2]
    assert places[: len(expected)].tolist() == expected.tolist()
    assert best[: len(expected)] == pytest.approx(gains[expected], rel=1e-3)


def test_plane_waves_are_fitted_as_any_other_manifold_is(problem):
    found, search = problem
    general = replace(search, space=None)
    assert search.space
    directions = alternating_projection(found, search)
    np.testing.assert_allclose(directions, alternating_projection(found, general), atol=1e-6)
    for ours, theirs in zip(
        search.responses(directions), general.responses(directions), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("jointly", [True, False])
def test_the_cost_and_the_covariance_are_their_formulas(problem, jointly):
    found, search = problem
    directions = alternating_projection(found, search) + 0.02 * jointly
    (steering, slopes), each = search.responses(directions), search.region.freedoms
    a, target, n = found.metric @ steering, found.target, found.snapshots
    inverse = np.linalg.pinv(a)
    away, amplitudes = np.eye(len(a)) - a @ inverse, inverse @ target
    outside, sources = away @ found.metric @ slopes, amplitudes @ h(amplitudes)

    def fisher(t):
        return 2 * (h(outside) @ outside * np.kron(t.T, np.ones((each, each)))).real

    model = np.empty((2 * each + 1, 2 * each))
    cost = fitting.criterion(found.metric, target, steering, slopes, model)
    gradient = -2 * np.diag(h(outside) @ target @ h(amplitudes.repeat(each, axis=0))).real
    assert cost == pytest.approx(squares(away @ target))
    np.testing.assert_allclose(model, np.vstack([fisher(sources), gradient]), atol=1e-8)

    fit = with_covariance(found, search, directions, SourceCounter(IQ.count), jointly=jointly)
    assert fit.misfit == pytest.approx(2 * n * cost)
    t = sources if jointly else np.diag(1 / np.diag(np.linalg.inv(sources)))
    covariance = np.linalg.inv(n * fisher(t) / fit.bearings[0].inflation + np.eye(2 * each))
    left, sizes, _ = np.linalg.svd(found.signal, full_matrices=False)
    for bearing in fit.bearings:
        k = np.flatnonzero((directions == bearing.direction).all(axis=1))[0]
        own = slice(k * each, (k + 1) * each)
        np.testing.assert_allclose(bearing.covariance, covariance[own, own], rtol=1e-6)
        shares = inverse[k] @ found.metric @ (left * sizes) @ h(left)
        np.testing.assert_allclose(bearing.amplitudes, shares, atol=1e-8)
        assert bearing.gain == pytest.approx(2 * n * squares(amplitudes[k]) / squares(inverse[k]))
        turns = (slopes[:, own] / steering[:, [k]]).imag
        turns -= turns.mean(axis=0)
        assert bearing.blur**2 == pytest.approx(
            np.trace(turns @ bearing.covariance @ turns.T) / len(a)
        )

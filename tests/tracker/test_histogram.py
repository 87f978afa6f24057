"""The DOA histogram's kernels, and those that make its error bars, against their formulas."""

import numpy as np
import pytest
from scipy import optimize

from doatrack.tracker.array.slowness import SlownessGrid
from doatrack.tracker.estimators.wideband.histogram import DoaHistogram
from doatrack.tracker.jit.lanes import to_lanes
from doatrack.tracker.kernels import peaks
from doatrack.tracker.kernels.votes import Vote, Votes, accumulate
from doatrack.tracker.tuning import Threshold
from support import rooms
from support.stages import setup_for


def test_the_score_is_the_weighted_sum_of_centred_supports():
    rng = np.random.default_rng(0)
    matches, weights = rng.random((7, 64), np.float32), rng.random(7)
    best = matches.max(axis=1, keepdims=True)
    support = 1 / (1 + (best - matches) / 0.1) ** 2
    votes = Votes(
        matches=matches.reshape(7, 4, 16),
        each=np.zeros(7, Vote.dtype),
        count=3,
        counted=0,
        score=(score := to_lanes(np.zeros(64))),
        offset=0.0,
    )
    votes.each["weight"], votes.each["width"] = weights, 0.1
    expected = weights @ (best * (support - support.mean(axis=1, keepdims=True)))
    accumulate(votes)
    votes.count = 7
    accumulate(votes)
    score -= votes.offset
    assert np.allclose(score.ravel(), expected, atol=1e-5)


def test_peaks_are_found_between_the_points_strongest_first():
    setup = setup_for(rooms.circle(4, 0.04))
    grid = SlownessGrid(setup)
    places = np.array([[0.53, 0.27, 0], [-0.42, -0.66, 0]])
    matches = np.exp(-2 * np.sum((grid.points - places[:, None]) ** 2, axis=-1))
    counted = DoaHistogram(setup, grid, Threshold(1, 0, 0, 0))
    counted.cast(matches, np.array([2, 5]), 0.1)
    found = counted.measure(0.0, 1.0)
    assert np.allclose([m.direction[:2] for m in found], places[::-1, :2], atol=0.005)


def test_a_refined_peak_is_the_optimum_and_its_covariance_the_sandwich():
    """Vote n's distance is the bowl (p − cₙ)ᵀ Aₙ (p − cₙ) / 2."""
    rng, grid = np.random.default_rng(1), SlownessGrid(setup_for(rooms.circle(4, 0.04)))
    centres, roots = rng.normal([0.02, -0.01], 0.03, (30, 2)), rng.normal(0, 3, (30, 2, 4))
    bowls, weights, scatters = roots @ roots.mT, rng.random(30), 0.05 * rng.random(30)

    def slopes_and_distances(p):
        slopes = np.einsum("nij,nj->ni", bowls, p - centres)
        return slopes, np.sum(slopes * (p - centres), axis=1) / 2

    offsets = grid.points[grid.neighbours[0]] @ grid.frames[0].T
    around = np.array([to_lanes(slopes_and_distances(p)[1]) for p in offsets])
    peaks.refine(
        grid.record, 0, around, to_lanes(weights), to_lanes(scatters), peak := np.zeros(12)
    )
    axes = grid.frames[0]
    top = optimize.minimize(lambda p: -weights @ (1 / (1 + slopes_and_distances(p)[1])), [0, 0]).x
    slopes, distances = slopes_and_distances(top)
    w = weights / (1 + distances) ** 2
    bread = np.linalg.inv(np.einsum("n,nij->ij", w, bowls))
    meat = (slopes.T * w**2) @ slopes + np.einsum("n,nij->ij", w**2 * scatters, bowls * np.eye(2))
    assert np.allclose(axes @ peak[:3], top, atol=1e-4)
    found = axes @ peak[3:].reshape(3, 3) @ axes.T
    assert np.allclose(found, bread @ meat @ bread, rtol=0.02, atol=1e-7)


@pytest.mark.parametrize(
    ("dimensions", "point"), [(1, [0.4, 0, 0]), (2, [0.3, -0.5, 0]), (3, [0.6, 0, 0.8])]
)
def test_covariances_go_onto_the_sphere_by_the_jacobian(dimensions, point):
    sensed, point = np.diag(np.arange(3) < dimensions) * 1.0, np.array(point, float)

    def direction(p):
        p = sensed @ p
        if dimensions == 3:
            return p / np.linalg.norm(p)
        return p + np.sqrt(1 - p @ p) * np.eye(3)[dimensions]

    root = sensed @ np.random.default_rng(2).normal(0, 0.01, (3, 3))
    floors = np.array([[0.01, 0.03], [0.02, 0.04]])
    peak = np.r_[point, (root @ root.T).ravel()]
    peaks.onto_sphere(peak, floors, np.eye(3), dimensions, 1.5, out := np.zeros(21))
    found, errors = out[:3], out[3:].reshape(2, 3, 3)
    jacobian = optimize.approx_fprime(point, direction)
    own = [a**2 * sensed + b**2 * np.outer(point, point) * (dimensions < 3) for a, b in floors]
    own[0] += root @ root.T
    assert np.allclose(found, direction(point))
    assert np.allclose(errors, jacobian @ np.array(own) @ jacobian.T, atol=1e-9)

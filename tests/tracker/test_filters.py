"""The tracker's kernels against the textbook, in the plane that touches the sphere at +x."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

from doatrack.tracker.kernels import kalman
from doatrack.tracker.kernels.association import marginals

PLANE = [1, 2, 4, 5]
MODELS = np.array([[0.0, 1.0, 0.5], [0.3, 20.0, 0.3], [0.6, 0.5, 0.2]])
SLOTS, DOF = np.zeros(1, np.int64), 6.0


def filters(rng):
    """One track's modes: as (x, P, μ) in the plane, and as the kernels hold them."""
    x, roots, mu = (
        rng.normal(0, 1e-3, (3, 4)),
        rng.normal(0, 2e-3, (3, 4, 4)),
        rng.dirichlet([3] * 3),
    )
    states, covariances = np.tile(np.eye(1, 6), (1, 3, 1)), np.zeros((1, 3, 6, 6))
    states[0][:, PLANE] = x
    covariances[0][np.ix_(range(3), PLANE, PLANE)] = roots @ roots.mT
    return (x, roots @ roots.mT, mu), (states, covariances, mu[None].copy())


def record(held):
    states, covariances, modes = held
    return kalman.Filters(
        states=states, covariances=covariances, modes=modes, models=MODELS, habit_s=2.0, dof=DOF
    )


def assert_same(held, x, p, mu):
    assert np.allclose(held[0][0][:, PLANE], x, rtol=1e-3, atol=1e-7)
    assert np.allclose(
        held[1][0][np.ix_(range(3), PLANE, PLANE)], p, rtol=2e-3, atol=1e-6 * p.max()
    )
    assert np.allclose(held[2][0] / held[2].sum(), mu / mu.sum(), rtol=1e-3)


def moment_match(x, p, weights):
    weights = weights / weights.sum()
    apart = x - weights @ x
    return weights @ x, np.einsum("k,kij->ij", weights, p + apart[:, :, None] * apart[:, None])


def transition(model, dt):
    """F and Q by Van Loan's method."""
    speed, tau, _ = model
    a, noise = np.array([[0, 1], [0, -1 / tau]]), np.diag([0, 2 * speed**2 / tau])
    block = linalg.expm(dt * np.block([[-a, noise], [0 * a, a.T]]))
    f = block[2:, 2:].T
    return np.kron(f, np.eye(2)), np.kron(f @ block[:2, 2:], np.eye(2))


@pytest.mark.parametrize("dt", [1e-3, 0.05, 1.0])
def test_the_imm_mixes_and_predicts_as_in_the_textbook(dt):
    (x, p, mu), held = filters(np.random.default_rng(0))
    switching = linalg.expm(dt / 2.0 * (MODELS[:, 2] - np.eye(3)))
    expected = []
    for model, own, origins in zip(MODELS, mu, (mu[:, None] * switching).T, strict=True):
        (mean, spread), (f, q) = moment_match(x, p, origins), transition(model, dt)
        drawn = 1 - own * np.exp(-dt / 2.0) / origins.sum()
        spread += drawn * model[0] ** 2 * np.diag([0, 0, 1, 1])
        expected.append((f @ mean, f @ spread @ f.T + q, origins.sum()))
    kalman.predict(record(held), SLOTS, dt)
    assert_same(held, *map(np.array, zip(*expected, strict=True)))


@pytest.mark.parametrize("age_s", [0.0, 0.3])
def test_the_update_is_the_textbooks_pda(age_s):
    (x, p, mu), held = filters(np.random.default_rng(1))
    zs, r, shares = np.array([[2e-3, -3e-3], [-2e-2, 4e-3]]), np.diag([1e-5, 3e-5]), [0.5, 0.3]
    rows = np.array([[np.sqrt(1 - z @ z), *z, *np.pad(r, (1, 0)).flat, age_s, 1, 1] for z in zs])
    hs, noises, densities = [], [], np.empty((2, 3))
    for k, model in enumerate(MODELS):
        f, q = transition(model, age_s)
        hs.append(np.hstack([np.eye(2), -f[:2, 2:]]))
        noises.append(q[:2, :2])
        s = hs[k] @ p[k] @ hs[k].T + r + noises[k]
        densities[:, k] = mu[k] * stats.multivariate_t(hs[k] @ x[k], s, DOF).pdf(zs)
    kalman.likelihoods(record(held), SLOTS, rows, np.inf, found := np.ones((1, 2, 3)))
    assert np.allclose(found[0], densities, rtol=1e-2)
    expected = []
    for k, h in enumerate(hs):
        each = [(x[k], p[k], 0.2 * mu[k])]
        for z, share, density in zip(zs, shares, densities, strict=True):
            innovation, s = z - h @ x[k], h @ p[k] @ h.T + noises[k]
            outlier = max((DOF + innovation @ np.linalg.solve(s + r, innovation)) / (DOF + 2), 1)
            gain = p[k] @ h.T @ np.linalg.inv(s + outlier * r)
            weight = share * density[k] / density.sum()
            each.append((x[k] + gain @ innovation, p[k] - gain @ h @ p[k], weight))
        means, spreads, weights = map(np.array, zip(*each, strict=True))
        expected.append((*moment_match(means, spreads, weights), weights.sum()))
    kalman.update(record(held), SLOTS, rows, found, np.array([shares]))
    x, p, mu = map(np.array, zip(*expected, strict=True))
    assert np.allclose(held[0][0][:, PLANE], x, rtol=5e-3, atol=2e-6)
    assert np.allclose(held[1][0][np.ix_(range(3), PLANE, PLANE)], p, rtol=5e-3, atol=2e-8)
    assert np.allclose(held[2][0], mu, rtol=1e-2)


@pytest.mark.parametrize("seed", range(10))
def test_association_is_near_the_sum_over_all_joint_events(seed):
    """Belief propagation is exact where the pairs form no loop, and close elsewhere."""
    rng = np.random.default_rng(seed)
    loops = seed % 2
    ratios = rng.exponential(2, (3, 4)) * (loops or np.eye(3, 4) + np.eye(3, 4, 1))
    padded, sums = np.c_[ratios, np.ones(3)], np.zeros((3, 5))
    for event in itertools.product(range(5), repeat=3):
        if all(event.count(j) < 2 for j in range(4)):
            sums[range(3), event] += padded[range(3), event].prod()
    expected = (sums / sums.sum(axis=1, keepdims=True))[:, :4]
    marginals(ratios, pairs := np.empty((3, 4)), unassociated := np.empty(4))
    assert np.allclose(pairs, expected, atol=0.07 if loops else 1e-9)
    assert np.allclose(unassociated, 1 - pairs.sum(axis=0))

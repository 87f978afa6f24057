"""The kernels of the two long views, against their formulas in NumPy."""

import dataclasses

import numpy as np
import pytest

from doatrack import Snapshots
from doatrack.tracker.array.slowness import SlownessGrid
from doatrack.tracker.estimators.wideband import stationary
from doatrack.tracker.estimators.wideband.textbook import line_places
from doatrack.tracker.filterbank.stft import above_leakage
from doatrack.tracker.linalg import adjoint, loaded, whitener
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.statistics.noise import noise_covariance
from doatrack.tracker.statistics.window import ManyBinWindow
from support import rooms
from support.snapshots import gaussian
from support.stages import setup_for

POSITIONS, FEW, FRAMES = rooms.circle(6, 0.05), np.array([0, 2, 3, 5]), 84
SETUP = setup_for(POSITIONS)
GRID, HZ, TUNING = SlownessGrid(SETUP), SETUP.frequencies_hz, SETUP.tuning.stationary
TONE, ONE, TWO = 30, 50, 70


def steering(hz, points):
    return np.exp(2j * np.pi * hz * POSITIONS @ np.transpose(points) / 343)


@pytest.fixture(scope="module")
def heard():
    """Noise, with a tone in one bin, a steady noise in another, and two in a third."""
    rng = np.random.default_rng(0)
    x = gaussian(rng, FRAMES, 6, len(HZ))
    for b, places in (
        (TONE, [[0.6, 0.7, 0]]),
        (ONE, [[0, 1, 0]]),
        (TWO, [[1, 0, 0], [-0.8, 0.5, 0]]),
    ):
        sources = gaussian(rng, FRAMES, len(places)) * [4, 2][: len(places)]
        sources = 4 * np.exp(0.3j * np.arange(FRAMES))[:, None] if b == TONE else sources
        x[..., b] += sources @ steering(HZ[b], places).T
    window = ManyBinWindow((2, -2), 1, 1.0, 6, len(HZ), FEW, packed=True)
    statistics, noise = (
        window.update(Snapshots(x.astype(np.complex64), 0.0)),
        noise_covariance(SETUP),
    )
    noise.floor[:], noise.power[:] = 100, 100
    noise.floor[0] = 0.1
    return statistics, stationary.LastingBins(SETUP, GRID, FEW, (1, -1)).classified(
        statistics, noise, 0.2
    )


def cast(view, heard):
    view.vote(heard[1], heard[0].snapshots)
    votes = view.histogram.room_for(0)
    return votes.each[: votes.count], votes.matches[: votes.count].reshape(votes.count, -1)


def lagged_power(statistics):
    return np.abs(statistics.sigma[:, 4 + np.arange(4), FEW].sum(axis=1))


def test_bins_that_hold_their_level_and_bins_that_are_pure(heard):
    statistics, window = heard
    power = np.einsum("bii->b", statistics.covariance).real / 6
    held = above_leakage(power) & (np.arange(len(HZ)) >= 16)
    assert (window.held.ravel()[: len(HZ)] == held).all()
    assert np.allclose(window.lagged.ravel()[: len(HZ)], lagged_power(statistics), rtol=1e-3)
    own = statistics.covariance[:, FEW, FEW].real.sum(axis=1)
    pure = lagged_power(statistics) > TUNING.pure * own
    assert np.flatnonzero(pure).tolist() == [TONE]
    assert np.allclose(window.pure_s.ravel()[: len(HZ)], 0.2 * pure)


@pytest.mark.parametrize("recorded", [False, True])
def test_a_steady_bin_votes_for_its_signal_subspace(heard, recorded):
    noise = np.eye(6) + 0.2 * np.eye(6, k=1) * 1j - 0.2j * np.eye(6, k=-1)
    given = Statistics(np.tile(noise, (len(HZ), 1, 1)), (), 1000) if recorded else None
    votes, matches = cast(stationary.Steady(dataclasses.replace(SETUP, noise=given), GRID), heard)
    assert votes["rank"].tolist() == [1, 1, 2]
    for vote, match, b in zip(votes, matches, (TONE, ONE, TWO), strict=True):
        r = heard[0].covariance[b]
        t = whitener(loaded(noise, TUNING.steady_loading)) if recorded else np.eye(6)
        white = t @ r @ adjoint(t)
        powers = np.diag(white).real.mean() if recorded else np.diag(white).real
        values, vectors = np.linalg.eigh(white / np.sqrt(np.outer(powers, powers)))
        chance, a = (1 + (6 / 80) ** 0.5) ** 2, t @ steering(HZ[b], GRID.points)
        assert vote["weight"] == pytest.approx((values[-1] - chance) / (6 - chance), abs=0.01)
        inside = np.sum(np.abs(adjoint(vectors[:, -vote["rank"] :]) @ a) ** 2, axis=0)
        assert np.allclose(match, inside / np.sum(np.abs(a) ** 2, axis=0), atol=0.02)


def test_a_tone_votes_by_the_ivssf_criterion(heard):
    (vote,), (match,) = cast(stationary.Tones(SETUP, GRID, FEW), heard)
    r, sigma, phi = (part[TONE] for part in (heard[0].covariance, heard[0].sigma, heard[0].phi))
    loading = min(stationary.tone_loading(SETUP, 4)[TONE], 0.2)
    predictable = adjoint(sigma) @ np.linalg.solve(loaded(phi, loading), sigma)
    tested = np.linalg.solve(loaded(r[FEW][:, FEW], loading), predictable[FEW][:, FEW])
    correlation, chance = (
        np.linalg.eigvals(tested).real.max(),
        stationary.chance_correlation(4, 8, 80),
    )
    weight = min(
        np.log1p(-correlation) / np.log1p(-chance) - TUNING.tone_margin, TUNING.tone_weight
    )
    t = whitener(loaded(r, stationary.tone_loading(SETUP, 6)[TONE]))
    u = np.linalg.eigh(t @ predictable @ adjoint(t))[1][:, -1]
    hz = np.interp(line_places(lagged_power(heard[0]))[TONE], range(len(HZ)), HZ)
    a = steering(hz, GRID.points)
    fits = np.abs(u.conj() @ t @ a) ** 2 / np.sum(np.abs(t @ a) ** 2, axis=0)
    phases = np.exp(1j * np.angle(np.linalg.solve(t, u)))
    plain = np.abs(phases.conj() @ a[:, fits.argmax()] / 6) ** 2
    bent = (1 - plain) / (SETUP.phases_rad[TONE] * TUNING.bent_rad) ** 2
    assert np.allclose(match, fits / fits.max() / (1 + bent), atol=5e-3)
    assert vote["weight"] == pytest.approx(weight * (1 + bent) / (1 + bent**2), rel=0.01)
    assert vote["width"] == pytest.approx(TUNING.tone_width / (1 + bent), rel=0.01)

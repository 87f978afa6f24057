"""The textbook estimators for sound: each bin by its formula, on all sensors, in NumPy.

Their bins vote in a histogram like `auto`'s, so only the spectrum of each bin differs.
"""

import dataclasses
import math

import numpy as np

from doatrack.tracker.errors import InputError
from doatrack.tracker.estimators import spectra
from doatrack.tracker.estimators.ivssf import published_subspace
from doatrack.tracker.estimators.methods import CAPON, MUSIC, Method
from doatrack.tracker.estimators.wideband import stationary
from doatrack.tracker.estimators.wideband.base import WidebandEstimator
from doatrack.tracker.estimators.wideband.histogram import DoaHistogram, vote_widths
from doatrack.tracker.filterbank.stft import above_leakage
from doatrack.tracker.kernels.matrices import TINY
from doatrack.tracker.linalg import adjoint, energy, loaded, whitener
from doatrack.tracker.stages import Measurement, Setup
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.statistics.sliding import instrument_lags
from doatrack.tracker.types import Complex, Real, Samples

MOST_IN_A_BIN = 3
SWEEPS = 3


class Textbook(WidebandEstimator):
    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup)
        self._method, self._tuning, sensors = method, setup.tuning.textbook, len(setup.array)
        self.lags, needed, threshold = (), stationary.MIN_SNAPSHOTS, self._tuning.threshold
        if method.published:
            self.lags = instrument_lags(setup.settings.lags, two_sided=method.two_sided)
            needed = (len(self.lags) + 1) * sensors + 6 + 2 * int(np.ptp((0, *self.lags)))
            threshold = self._tuning.ivssf_threshold
        self._require_window(needed, f"{method.name} on {sensors} sensors")
        if not self._grid.bins:
            raise InputError(f"the band is too high for {method.name} on so wide an array.")
        hz = setup.frequencies_hz[: self._grid.bins + 1]
        self._steering = np.array(
            [setup.manifold.steering(self._grid.points, f).astype(np.complex64) for f in hz]
        )
        self._whitener = None
        if setup.noise is not None and method is MUSIC:
            self._whitener = whitener(loaded(setup.noise.covariance, self._tuning.loading))
        self._histogram = DoaHistogram(setup, self._grid, threshold)

    def _lasting(self, window: Statistics, new_data_fraction: float) -> list[Measurement]:
        power = np.einsum("bii->b", window.covariance).real + TINY
        bins = np.flatnonzero(above_leakage(power)[: self._grid.bins])
        joint = loaded(window.joint[bins] / power[bins, None, None], 1e-7)
        vote = self._ivssf if self.lags else self._spectrum
        vote(dataclasses.replace(window, joint=joint), bins, line_places(power)[bins])
        return self._histogram.measure(window.time_s, new_data_fraction)

    def _levels(self) -> Real:
        return self._histogram.levels()

    def _steering_at(self, places: Real) -> Complex:
        """(bins, L, points), between the rows of the table."""
        below = np.clip(places.astype(int), 0, max(len(self._steering) - 2, 0))
        low, high = self._steering[below], self._steering.take(below + 1, 0, mode="clip")
        return np.asarray(low + (places - below).astype(np.float32)[:, None, None] * (high - low))

    def _ivssf(self, window: Statistics, bins: Samples, places: Real) -> None:
        """A bin holds as many sources as significant canonical correlations. Each casts a vote."""
        tuning, sensors = self.setup.tuning.stationary, window.sensors
        loading = stationary.tone_loading(self.setup, sensors)[bins]
        tested = dataclasses.replace(window, joint=loaded(window.joint, np.minimum(loading, 0.2)))
        squares = _canonical_squares(tested)[:, : min(MOST_IN_A_BIN, sensors - 1)]
        if not (
            chance := stationary.chance_correlation(sensors, window.phi.shape[1], window.snapshots)
        ):
            return
        excess = np.log1p(-np.minimum(squares, 1 - 1e-6)) / math.log1p(-chance)
        weights = np.clip(excess - tuning.tone_margin, 0, tuning.tone_weight)
        orders, matches, chosen = np.count_nonzero(weights, axis=1), [], []
        for order in np.unique(orders[orders > 0]).tolist():
            rows = orders == order
            joint = loaded(window.joint[rows], loading[rows])
            subspace = published_subspace(dataclasses.replace(window, joint=joint), order)
            steering = subspace.metric @ self._steering_at(places[rows])
            matches += _joint_fit(subspace.target, steering)
            chosen += list(weights[rows, :order].T)
        if not matches:
            return
        # R̂₀ holds the sources too, so their peaks are sharp, and a point of the grid fits poorly.
        shares = np.concatenate(matches)
        shares /= shares.max(axis=1, keepdims=True)
        self._histogram.cast(shares, np.concatenate(chosen), tuning.tone_width)

    def _spectrum(self, window: Statistics, bins: Samples, places: Real) -> None:
        """A bin votes by the share of its power that one wave explains beyond chance."""
        assert self._method.nulls
        sensors, tuning, covariance = window.sensors, self._tuning, window.covariance
        if self._whitener is not None:
            covariance = self._whitener[bins] @ covariance @ adjoint(self._whitener[bins])
        if not (chance := stationary.chance_eigenvalue(sensors, window.snapshots)):
            return
        powers = covariance.diagonal(0, 1, 2).real + TINY
        scales = powers if self.setup.manifold.phases_only else powers.mean(axis=1, keepdims=True)
        coherence = covariance / np.sqrt(scales)[:, None] / np.sqrt(scales)[..., None]
        shares = (np.linalg.eigvalsh(coherence)[:, -1] - chance) / (sensors - chance)
        rows = np.flatnonzero(shares > self.setup.tuning.stationary.coherence)
        steering, rank = self._steering_at(places[rows]), self.setup.settings.sources or 1
        if self._whitener is not None:
            steering = self._whitener[bins[rows]].astype(np.complex64) @ steering
        loading = stationary.tone_loading(self.setup, sensors)[bins[rows]] + tuning.loading
        covariance = loaded(covariance[rows], loading * (self._method is CAPON))
        nulls = self._method.nulls(covariance, min(rank, sensors - 1)).astype(np.complex64)
        depth, widths = spectra.depth(nulls, steering), vote_widths(self.setup)[bins[rows]]
        if self._method is CAPON:
            matches = depth.min(axis=1, keepdims=True, initial=np.inf) / depth
            self._histogram.cast(matches, shares[rows], tuning.capon_width)
        else:
            scale = 1 if self._method is MUSIC else sensors
            self._histogram.cast(np.clip(1 - depth / scale, 0, 1), shares[rows], widths)


def line_places(power: Real) -> Real:
    """For each bin, where the nearest spectral line lies: the centroid of the power, in bins.

    Steering at the bin's centre would misjudge the delays of a 200 Hz tone by up to a quarter.
    """
    padded = np.pad(power + TINY, 2)
    moment = np.convolve(padded, [2, 1, 0, -1, -2], "valid")
    return np.asarray(np.arange(len(power)) + moment / np.convolve(padded, np.ones(5), "valid"))


def _joint_fit(target: Complex, steering: Complex) -> list[Real]:
    """Alternating projection over the grid, in every bin at once.

    `target` is (bins, L, m) and `steering` (bins, L, points), both whitened. Returns for each
    source the share (bins, points) that it explains there of what the other sources leave.
    """
    order, picks, shares = target.shape[2], np.empty((len(target), 1, 0), int), []
    for _ in range(order * SWEEPS if order > 1 else 1):
        others = picks[..., 1:] if picks.shape[2] == order else picks
        costs, gains = _conditional_fit(np.take_along_axis(steering, others, 2), target, steering)
        picks = np.concatenate([others, gains.argmax(axis=1)[:, None, None]], axis=2)
        shares.append(np.asarray(gains / (costs + gains), np.float32))
    return shares[-order:]


def _canonical_squares(statistics: Statistics) -> Real:
    """The eigenvalues of R̂₀^(−1/2) Σ̂ᴴ Φ̂⁻¹ Σ̂ R̂₀^(−1/2) in each bin, largest first."""
    white = whitener(statistics.covariance)
    coherence = whitener(statistics.phi) @ statistics.sigma @ adjoint(white)
    squares = np.linalg.eigvalsh(adjoint(coherence) @ coherence)[..., ::-1]
    return np.asarray(np.clip(squares, 0, 1 - 1e-15))


def _conditional_fit(others: Complex, target: Complex, vectors: Complex) -> tuple[Real, Real]:
    """For each grid point as one more source: the cost that is left, and the cost it removes.

    All three are whitened columns, (..., L, n).
    """
    lengths = energy(vectors, -2)
    if others.size:
        basis = np.linalg.qr(others)[0]
        target, vectors = (x - basis @ (adjoint(basis) @ x) for x in (target, vectors))
    gains = energy(adjoint(target) @ vectors, -2) / (energy(vectors, -2) + 1e-9 * lengths)
    return energy(target, -2).sum(axis=-1, keepdims=True) - gains, gains

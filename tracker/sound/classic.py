"""The textbook estimators for sound, each bin by its formula, on the same sliding statistics.

They are for comparison and research, so they are written in NumPy for the reader's sake.
"""

import dataclasses

import numpy as np

from doatrack.tracker.detector import Measurement, Setup
from doatrack.tracker.errors import InputError
from doatrack.tracker.sound import lasting, matrices
from doatrack.tracker.sound.ballot import Ballot, vote_widths
from doatrack.tracker.sound.lattice import Lattice
from doatrack.tracker.sound.subbands import Band
from doatrack.tracker.sound.verdict import Rule, Verdict
from doatrack.tracker.sound.window import Statistics, Window, hop_lags
from doatrack.tracker.types import Complex, Real, Samples

IV_RULE = Rule(base=0.5, share=0.3, rival=0.1)
LAG_0_RULE = Rule(base=0.02, share=0.08, rival=0.2)
"""Its base is per bin."""
LOADING = 0.01
"""Of Capon's covariance and of a noise recording's, relative to the mean power."""
BROAD = 2.0
"""A vote this wide supports each point nearly in proportion to its match."""


class Classic:
    def __init__(self, setup: Setup, band: Band, lattice: Lattice, noise: Real | None) -> None:
        self._setup, self._band, self._bins = setup, band, len(band.bins)
        self._name, sensors = setup.settings.estimator, len(setup.array)
        instruments = self._name.startswith("ivssf")
        lags = hop_lags(setup.settings) if instruments else ()
        needed = (len(lags) + 1) * sensors + 6 if instruments else lasting.MIN_SNAPSHOTS
        if setup.window_intervals * setup.interval_s < needed * band.hop_s:
            raise InputError(
                f"{self._name} on {sensors} sensors needs a window of {needed * band.hop_s:.2f} s "
                f"or more, not {setup.window_s:g} s."
            )
        self._window = Window(lags, sensors, band.lanes, setup.window_intervals)
        half = lattice.steering[:, 0] + np.complex64(1j) * lattice.steering[:, 1]
        self._steering = np.concatenate([half, half.conj()], axis=-1)
        self._whitener = None
        if noise is not None and self._name == "music":
            self._whitener = self._root(noise, np.full(band.lanes, LOADING, np.float32))
            self._steering = self._whitener @ self._steering
        self._steering /= np.linalg.norm(self._steering, axis=1, keepdims=True)
        self._ballot = Ballot(lattice, self._bins)
        lag_0 = dataclasses.replace(LAG_0_RULE, base=LAG_0_RULE.base * self._bins)
        self._verdict = Verdict(setup, band, self._ballot, IV_RULE if instruments else lag_0)

    def hear(self, snapshots: Real, usable: Samples) -> list[Measurement]:
        window = self._window.push(snapshots, usable)
        formula = {"music": self._music, "capon": self._capon, "srp-phat": self._srp_phat}
        matches, weights, widths = formula.get(self._name, self._ivssf)(window)
        own = self._band.own(matrices.mean_power(window.r0))[: self._bins]
        voters = np.flatnonzero((weights > 0) & own)
        self._ballot.replace(
            np.ascontiguousarray(matches[voters], np.float32),
            weights[voters].astype(np.float32),
            np.broadcast_to(widths, self._bins)[voters],
        )
        span_s = max(window.count * self._band.hop_s, self._setup.interval_s)
        delay_s = span_s / 2 + self._window.delay_hops * self._band.hop_s
        return self._verdict.read(delay_s, self._setup.interval_s / span_s)

    def levels(self) -> Real:
        return self._verdict.levels()

    def _ivssf(self, window: Statistics) -> tuple[Real, Real, Real]:
        """|aᴴ R̂₀⁻¹ w|² / (aᴴ R̂₀⁻¹ a · wᴴ R̂₀⁻¹ w), for w the principal vector of Σ̂ᴴ Φ̂⁻¹ Σ̂."""
        loading = lasting.tone_loading(self._band)
        explained = self._root(window.phi, loading) @ self._unpack(window.sigma)
        whitener = self._root(window.r0, loading)
        principal = whitener @ _eigenvectors(_adjoint(explained) @ explained, 1)
        coupling = explained @ _adjoint(whitener)
        correlation = np.linalg.eigvalsh(_adjoint(coupling) @ coupling)[:, -1]
        steering = whitener @ self._steering
        matches = _power(_adjoint(principal) @ steering) / _power(steering) / _power(principal)
        return matches, lasting.tone_weights(correlation, window), np.array(lasting.TONE_WIDTH)

    def _music(self, window: Statistics) -> tuple[Real, Real, Real]:
        """‖Eₛᴴ a‖², with as many vectors in Eₛ as there are sources, or one if that is unknown."""
        covariance = self._unpack(window.r0 / matrices.mean_power(window.r0))
        if self._whitener is not None:
            covariance = self._whitener @ covariance @ _adjoint(self._whitener)
        rank = min(self._setup.settings.sources or 1, covariance.shape[1] - 1)
        matches = _power(_adjoint(_eigenvectors(covariance, rank)) @ self._steering)
        return matches, self._heard(window), vote_widths(self._band.phases_rad)

    def _capon(self, window: Statistics) -> tuple[Real, Real, Real]:
        """1 / (aᴴ R̂₀⁻¹ a), relative to its highest value."""
        whitener = self._root(window.r0, np.full(self._band.lanes, LOADING, np.float32))
        power = 1 / _power(whitener @ self._steering)
        return power / power.max(axis=1, keepdims=True), self._heard(window), np.array(BROAD / 4)

    def _srp_phat(self, window: Statistics) -> tuple[Real, Real, Real]:
        """aᴴ (R̂₀ / |R̂₀|) a, with the division taken entry by entry."""
        covariance = self._unpack(window.r0)
        phases = covariance / (np.abs(covariance) + matrices.TINY)
        power = np.sum(self._steering.conj() * (phases @ self._steering), axis=1).real
        matches = np.clip(power / covariance.shape[1], 0, 1)
        return matches, self._heard(window), np.array(BROAD)

    def _heard(self, window: Statistics) -> Real:
        """Weights of 1 for the bins in which the sensors agree more than by chance."""
        value, _ = matrices.principal(lasting.coherence(window.r0), 4)
        return np.sign(np.maximum(lasting.coherence_weights(value, window)[: self._bins], 0))

    def _unpack(self, stack: Real) -> Complex:
        return matrices.to_complex(stack)[: self._bins]

    def _root(self, covariance: Real, loading: Real) -> Complex:
        return self._unpack(matrices.whitener(covariance, loading))


def _adjoint(matrix: Complex) -> Complex:
    return np.asarray(matrix.conj().swapaxes(-1, -2))


def _power(columns: Complex) -> Real:
    """The squared length of each column."""
    return np.asarray(np.sum(np.abs(columns).astype(float) ** 2, axis=-2))


def _eigenvectors(hermitian: Complex, count: int) -> Complex:
    return np.asarray(np.linalg.eigh(hermitian)[1][..., -count:])

"""The short view: bins that rise above both the background and their own echoes.

It hears speech, claps and barks. Such sounds seldom share a bin at one moment, and at its onset a
bin holds the direct path alone, so each rising bin points at one source.
"""

import math

import numpy as np

from doatrack.tracker.jit import kernel
from doatrack.tracker.sound import matrices
from doatrack.tracker.sound.ballot import HORIZON, Ballot, vote_widths
from doatrack.tracker.sound.lattice import Lattice
from doatrack.tracker.sound.scan import Scanner
from doatrack.tracker.sound.subbands import GROUP, Band
from doatrack.tracker.types import Real

RISE = 3.0
"""Standard deviations by which a bin must exceed the background. Lower costs more votes."""
ECHO = 1.2
ECHO_S = 0.08
"""A bin is masked by `ECHO` times its recent peak, which decays with this time constant. More
masking leaves cleaner votes, and fewer."""
LOADING = 0.1
"""Limits how deep the whitening digs, since a real array is never quite its model."""
SHRINKAGE = 3.0
"""Further loading while snapshots are few, when the weak axes of a covariance are too weak."""
MEMORY_S = 0.3
"""A longer memory finds fainter talkers, and smears moving ones."""
MIN_WEIGHT = 0.1
"""Lighter votes are not worth their scan."""
SURGE = 0.9
"""If this share of the bins rise at once, the cause may be a change of gain."""


class Onsets:
    def __init__(self, band: Band, lattice: Lattice) -> None:
        self._scanner = Scanner(lattice.steering)
        self._echo = np.zeros(band.lanes, np.float32)
        self._decay = math.exp(-band.hop_s / ECHO_S)
        self._widths = vote_widths(band.phases_rad)
        self._whitener: Real | None = None
        self.surge = 0.0
        """1 when nearly all bins have just risen, and fading as their votes do."""
        groups = HORIZON * MEMORY_S / (GROUP * band.hop_s)
        self.ballot = Ballot(lattice, math.ceil(max(groups / 2, 1) * len(band.bins)), MEMORY_S)

    def whiten_by(self, background: Real, hops: float) -> None:
        """Take a background learned from `hops` snapshots. Until then no vote is cast."""
        self._level = matrices.mean_power(background)
        shape = (
            background + matrices.TINY * matrices.identity(*background.shape[2:])
        ) / self._level
        loading = LOADING + SHRINKAGE * (background.shape[1] / hops) ** 2
        self._whitener = matrices.whitener(shape, np.full_like(self._level, loading))
        self._scanner.whiten_by(self._whitener)

    def hear(self, snapshots: Real, step_s: float) -> None:
        self.ballot.fade(step_s)
        self.surge *= math.exp(-step_s / MEMORY_S)
        if self._whitener is None:
            return
        threshold = self._level * np.float32(1 + RISE / math.sqrt(snapshots.shape[2]))
        white, power = _whiten(snapshots, self._whitener)
        fresh = _freshness(power, self._level, threshold, self._echo, ECHO, self._decay)
        vectors, weights = _dominant(white, power, fresh, GROUP, MIN_WEIGHT)
        matches, bins, chosen = self._scanner.match(vectors, weights)
        self.ballot.cast(matches, chosen, self._widths[bins])
        most = SURGE * len(self._widths)
        if len(bins) >= most and np.count_nonzero(weights, axis=1).max() >= most:
            self.surge = 1.0


@kernel
def _whiten(x: Real, whitener: Real) -> tuple[Real, Real]:
    """T x, shaped like x, and its mean power (hops, lanes)."""
    hops, _, sensors, lanes = x.shape
    white, power = np.zeros_like(x), np.full((hops, lanes), np.float32(1e-30))
    share = np.float32(1 / sensors)
    for t in range(hops):
        for i in range(sensors):
            for j in range(i + 1):
                for b in range(lanes):
                    ar, ai = whitener[0, i, j, b], whitener[1, i, j, b]
                    br, bi = x[t, 0, j, b], x[t, 1, j, b]
                    white[t, 0, i, b] += ar * br - ai * bi
                    white[t, 1, i, b] += ar * bi + ai * br
            for b in range(lanes):
                power[t, b] += share * (white[t, 0, i, b] ** 2 + white[t, 1, i, b] ** 2)
    return white, power


@kernel
def _freshness(
    power: Real, level: Real, threshold: Real, echo: Real, masking: float, decay: float
) -> Real:
    """The share of each hop's power that neither background nor echo explains."""
    fresh = np.empty_like(power)
    for t in range(len(power)):
        for b in range(len(level)):
            old = threshold[b] + np.float32(masking) * echo[b]
            fresh[t, b] = max(power[t, b] - old, np.float32(0)) / power[t, b]
            echo[b] = max(echo[b] * np.float32(decay), power[t, b] - level[b])
    return fresh


@kernel
def _dominant(white: Real, power: Real, fresh: Real, group: int, least: float) -> tuple[Real, Real]:
    """Each group's principal unit vector (2, L, groups, lanes), and weight (groups, lanes).

    The vector is one step of power iteration on Σ fresh · x xᴴ, from the group's freshest hop.
    """
    hops, _, sensors, lanes = white.shape
    vectors = np.zeros((2, sensors, hops // group, lanes), np.float32)
    weights = np.zeros((hops // group, lanes), np.float32)
    seed, dot = np.zeros((2, sensors, lanes), np.float32), np.empty((2, lanes), np.float32)
    top, length = np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    for n in range(hops // group):
        top.fill(1e-30)
        for t in range(n * group, (n + 1) * group):
            for part in range(2):
                for i in range(sensors):
                    for b in range(lanes):
                        new, old = white[t, part, i, b], seed[part, i, b]
                        seed[part, i, b] = new if fresh[t, b] * power[t, b] > top[b] else old
            for b in range(lanes):
                top[b] = max(top[b], fresh[t, b] * power[t, b])
                weights[n, b] += fresh[t, b]
        for t in range(n * group, (n + 1) * group):
            dot.fill(0)
            for i in range(sensors):
                for b in range(lanes):
                    ar, ai, br, bi = (
                        white[t, 0, i, b],
                        white[t, 1, i, b],
                        seed[0, i, b],
                        seed[1, i, b],
                    )
                    dot[0, b] += ar * br + ai * bi
                    dot[1, b] += ar * bi - ai * br
            for b in range(lanes):
                scale = fresh[t, b] / top[b]
                dot[0, b] *= scale
                dot[1, b] *= scale
            for i in range(sensors):
                for b in range(lanes):
                    ar, ai, br, bi = white[t, 0, i, b], white[t, 1, i, b], dot[0, b], dot[1, b]
                    vectors[0, i, n, b] += ar * br - ai * bi
                    vectors[1, i, n, b] += ar * bi + ai * br
        for b in range(lanes):
            length[b] = 1e-30
            weights[n, b] *= weights[n, b] >= least
        for i in range(sensors):
            for b in range(lanes):
                length[b] += vectors[0, i, n, b] ** 2 + vectors[1, i, n, b] ** 2
        for part in range(2):
            for i in range(sensors):
                for b in range(lanes):
                    vectors[part, i, n, b] /= np.sqrt(length[b])
    return vectors, weights

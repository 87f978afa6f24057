"""Where in frequency and time something is on the air.

These are proposals, made from power alone. Each one's own source count has the last word.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.jit.lanes import zeros
from doatrack.tracker.jit.layouts import PHASORS, SINGLE
from doatrack.tracker.kernels import emissions, occupancy
from doatrack.tracker.kernels.occupancy import TINY
from doatrack.tracker.statistics.band import BandStatistics
from doatrack.tracker.tuning import ChannelTuning
from doatrack.tracker.types import Complex, Real

Bins = NDArray[np.intp]
Mask = NDArray[np.bool_]

CELLS = 32
"""The parts of an interval that a burst is placed in."""


@dataclass(frozen=True)
class Emission:
    """`bins` hold its power. A burst has the `frames` of the latest interval in which it is on.

    One that is not `on` has ended, but is still in the window. `signature` is the first
    eigenvector of its covariance above the noise, and `impurity` the sum of the other eigenvalues'
    squares over that one's: the coherence that noise may have cost it, or a further source.
    """

    bins: Bins
    signature: Complex
    impurity: float
    frames: slice | None = None
    on: bool = True


class Occupancy:
    """A band of so many `bins`, as of the latest `update`.

    A frame is worth `frame_snapshots` in each bin, and a test passes at `z` standard deviations.
    """

    spectrogram: Real
    """The power (frames, bins) of the latest interval."""
    low: Mask
    """The bins that stand little above the floor, which may itself be a wide signal."""

    def __init__(
        self, bins: int, sensors: int, frame_snapshots: float, z: float, tuning: ChannelTuning
    ) -> None:
        self.tuning = tuning
        self._found = emissions.Found(
            places=np.zeros(bins, np.intp),
            table=np.zeros((2 * tuning.most, 4), np.intp),
            signatures=np.zeros((2 * tuning.most, sensors), complex),
            impurities=np.zeros(2 * tuning.most),
            skirt=tuning.skirt,
            widest=tuning.widest[0],
            widest_low=tuning.widest[1],
        )
        self._band = occupancy.Band.of(
            tuning,
            sums=zeros(PHASORS, 0, 0),
            **dict.fromkeys(("scale", "snapshots", "freedoms"), 0.0),
            frame_snapshots=frame_snapshots,
            z=z,
            noise_shape=np.zeros((sensors, sensors), complex),
            **{name: np.zeros(bins) for name in ("power", "floor", "background", "excess")},
            **{name: np.zeros(bins, bool) for name in ("hot", "loud", "quiet", "faint")},
            edges=_edges(0),
            latest=zeros(SINGLE, bins),
            cells=zeros(SINGLE, CELLS, bins),
            gains=np.zeros(CELLS),
            above=zeros(SINGLE, CELLS, bins),
        )

    def update(self, window: BandStatistics, spectrogram: Real) -> None:
        band, self._window, self.spectrogram = self._band, window, spectrogram
        band.sums, band.scale, band.edges = window.sums, window.scale, _edges(len(spectrogram))
        band.snapshots = window.snapshots * window.steadiness * band.frame_snapshots
        occupancy.survey(band, window.power, spectrogram)
        self.low, (self._quiet_bins,) = band.faint, band.quiet.nonzero()

    @property
    def latest(self) -> Real:
        """Each bin's mean power in the latest interval."""
        return self._band.latest.copy()

    def divide(self) -> tuple[list[Emission], Mask]:
        """The emissions, strongest first, and the bins that are left to the whole-band view."""
        count = emissions.divide(self._band, self._found, rest := np.empty(len(self.low), bool))
        return self._emissions(self._found.places.copy(), count), rest

    def timed(self, bins: Bins) -> Emission:
        """Compare its best stretch of the latest interval with its mean in the window."""
        emissions.describe(self._band, bins, self._found, 0)
        return self._emissions(bins, 1)[0]

    def _emissions(self, places: Bins, count: int) -> list[Emission]:
        found, made, start = self._found, [], 0
        each = (
            found.table[:count].tolist(),
            found.signatures[:count].copy(),
            found.impurities.tolist(),
        )
        for (first, end, on, size), signature, impurity in zip(*each, strict=False):
            bins, start = places[start : start + size], start + size
            made.append(
                Emission(bins, signature, impurity, slice(first, end) if end else None, bool(on))
            )
        return made

    def flanks(self, bins: Bins, count: int) -> Bins:
        """So many bins of noise alone, as near to `bins` as there are any."""
        middle = sum(bins.tolist()) / len(bins)
        place = int(self._quiet_bins.searchsorted(int(middle)))
        near = self._quiet_bins[max(place - count, 0) : place + count + 1]
        return np.asarray(near[np.abs(near - middle).argsort(kind="stable")[:count]])

    def has_turned(self, bins: Bins) -> bool:
        """Whether a loud emission's signature is another in the window's newer half."""
        band, newer = self._band, self._window.newer
        noise = band.floor[bins].sum()
        snr = band.power[bins].sum() / noise - 1
        if not (newer and snr > 1 and len(self.spectrogram)):
            return False
        old, new = (part.summed(bins) - noise * band.noise_shape for part in (self._window, newer))
        lengths = (np.vdot(old, old).real * np.vdot(new, new).real) ** 0.5
        chance = band.z**2 / (max(band.snapshots, 1) * len(bins) * snr)
        return bool(1 - np.vdot(old, new).real / (lengths + TINY**2) > self.tuning.turn + chance)


@lru_cache(4)
def _edges(frames: int) -> Bins:
    """The first frame of each cell, and the end of the last."""
    return np.arange(min(CELLS, frames) + 1) * frames // max(min(CELLS, frames), 1)

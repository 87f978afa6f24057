"""Where in frequency and time something is on the air.

These are proposals, made from power alone. Each one's own source count has the last word.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.jit.lanes import zeros
from doatrack.tracker.jit.layouts import PHASORS, SINGLE, WIDTH
from doatrack.tracker.kernels import occupancy
from doatrack.tracker.kernels.occupancy import TINY
from doatrack.tracker.linalg import median
from doatrack.tracker.statistics.band import BandStatistics
from doatrack.tracker.tuning import ChannelTuning
from doatrack.tracker.types import Complex, Real

Bins = NDArray[np.intp]
Mask = NDArray[np.bool_]

FLOOR_POINTS = 64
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
        self.tuning, self._some = tuning, slice(None, None, max(1, bins // FLOOR_POINTS))
        self._places, self._frames = np.zeros(bins, np.intp), np.zeros(2, np.intp)
        rows, columns = np.tril_indices(sensors)
        self._repeats = (2.0 - (rows == columns)).repeat(2)
        self._band = occupancy.Band.of(
            tuning,
            sums=zeros(PHASORS, 0, 0),
            **dict.fromkeys(("scale", "snapshots", "freedoms"), 0.0),
            frame_snapshots=frame_snapshots,
            z=z,
            noise_shape=np.zeros((sensors, sensors), complex),
            **{name: np.zeros(bins) for name in ("power", "floor", "background", "excess")},
            loud=np.zeros(bins, bool),
            edges=_edges(0),
            cells=zeros(SINGLE, CELLS, bins),
            beneath=zeros(SINGLE, CELLS, bins),
        )

    def update(self, window: BandStatistics, spectrogram: Real) -> None:
        band, tuning, edges = self._band, self.tuning, _edges(len(spectrogram))
        self._window, self.spectrogram = window, spectrogram
        band.sums, band.scale, band.edges = window.sums, window.scale, edges
        band.snapshots = window.snapshots * window.steadiness * band.frame_snapshots
        power = np.add(window.power, TINY, out=band.power)
        band.freedoms = self._freedoms()
        band.floor[:] = floor = noise_floor(power, occupancy.limit(band, band.snapshots))
        background = np.add(floor, tuning.image * mirrored(power), out=band.background)
        free_of_images = background < (1 + 2 * tuning.ripple) * floor
        occupancy.average(spectrogram, edges, cells := band.cells[: len(edges) - 1])
        # The background rises with the whole band's level, as after a step of gain or a spark.
        gains = np.maximum(median(cells[:, self._some] / power[self._some]), 1).astype(np.float32)
        occupancy.detect(band, gains, hot := np.zeros(len(power), np.float32))
        self._hot, self.low = hot > 0, (power < tuning.low * floor) & free_of_images
        self._quiet = free_of_images & ~self._hot
        (self._quiet_bins,), (cold,) = self._quiet.nonzero(), (hot == 0).nonzero()
        cold = cold[:: max(1, len(cold) // FLOOR_POINTS)].copy()
        band.noise_shape[:] = window.summed(cold, (), 1 / (power[cold].sum() + TINY))

    @property
    def latest(self) -> Real:
        """Each bin's mean power in the latest interval."""
        edges = self._band.edges
        shares = ((edges[1:] - edges[:-1]) / edges[-1]).astype(np.float32)
        return np.asarray(shares @ self._band.cells[: len(shares)])

    def divide(self) -> tuple[list[Emission], Mask]:
        """The emissions, strongest first, and the bins that are left to the whole-band view."""
        emissions: list[Emission] = []
        free, rest, tuning = self._hot.copy(), self._quiet.copy(), self.tuning
        while len(emissions) < 2 * tuning.most and (
            count := occupancy.claim(self._band, free, self._places)
        ):
            excess = self._band.excess[claimed := self._places[:count]]
            bins = claimed[excess > tuning.skirt * excess[excess.argmax()]]
            share = len(bins) / len(free)
            if share > min(tuning.widest) and share > tuning.widest[bool(self.low[bins].all())]:
                rest[claimed] = True
            else:
                emissions.append(self.timed(bins))
        return emissions, rest

    def timed(self, bins: Bins) -> Emission:
        """Compare its best stretch of the latest interval with its mean in the window."""
        on = occupancy.timed(self._band, bins, self._frames)
        first, end = self._frames.tolist()
        signature = np.empty(len(self._band.noise_shape), complex)
        impurity = occupancy.principal(self._band, bins, signature)
        return Emission(bins, signature, impurity, slice(first, end) if end else None, on)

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

    def _freedoms(self) -> float:
        """Of one snapshot's power: 2 L in white noise, and fewer in coloured."""
        window, step = self._window, self._some.step
        some = window.sums[:: max(step // WIDTH, 1), ..., ::step].astype(float)
        squares = self._repeats @ np.square(some).reshape(len(some), len(self._repeats), -1)
        shapes = squares.ravel() * np.square(window.scale / self._band.power[self._some])
        return 2 / max(float(median(shapes)), 1 / window.sensors)


def noise_floor(power: Real, scatter: float) -> Real:
    """The spectrum without whatever stands out over less than half of the band.

    This is a morphological opening, which follows a filter's roll-off. It rests on the lowest
    points, so it is then raised to the median of the bins within the share `scatter` of it.
    """
    around, halves, covering, places = _floor_tables(len(power))
    coarse = median(median(power.reshape(len(around), -1))[around])  # the second fills a notch
    opened = coarse[halves].min(axis=0)[covering].max(axis=0)
    floor = np.interp(places, np.arange(len(opened)), opened)
    ratios = np.sort((power / floor).astype(np.float32))
    count = int(ratios.searchsorted(np.float32(max(1 + scatter, ratios[0])), "right"))
    return np.asarray(floor * (float(ratios[(count - 1) // 2] + ratios[count // 2]) / 2))


def mirrored(power: Real) -> Real:
    """Each bin's opposite about the carrier, where unequal I and Q paths put its image."""
    return np.concatenate([power[:1], power[:0:-1]])


@lru_cache(4)
def _floor_tables(bins: int) -> tuple[Bins, Bins, Bins, Real]:
    """Of the floor's points: the five round each, those in each half of the band, and the halves
    that hold each. Last is each bin's place among them."""
    points = min(FLOOR_POINTS, bins)
    each, half = np.arange(points), np.arange(points // 2)[:, None]
    around = np.clip(each[:, None] + np.arange(-2, 3), 0, points - 1)
    covering = np.clip(each - half, 0, points // 2)
    places = (np.arange(bins) + 0.5) * points / bins - 0.5
    return around, half + each[: points // 2 + 1], covering, places


@lru_cache(4)
def _edges(frames: int) -> Bins:
    """The first frame of each cell, and the end of the last."""
    return np.arange(min(CELLS, frames) + 1) * frames // max(min(CELLS, frames), 1)

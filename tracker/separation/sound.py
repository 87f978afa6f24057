"""From hops of the sensors' samples, and directions, to each source's spectra."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from doatrack.tracker.array.aiming import Aim
from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.array.dead import dead
from doatrack.tracker.array.manifold import Manifold
from doatrack.tracker.filterbank.stft import Stft, smooth_number
from doatrack.tracker.jit.lanes import blocks, zeros
from doatrack.tracker.jit.layouts import PHASORS
from doatrack.tracker.separation.mixture import Mixture, Source
from doatrack.tracker.separation.routing import Key
from doatrack.tracker.separation.synthesis import DELAY_HOPS, HOP_S, OVERLAP
from doatrack.tracker.separation.wpe import Wpe
from doatrack.tracker.types import Complex, Real, Samples

LOOKBACK_HOPS = 40
"""A new source is learned from so many earlier frames, whose sound it then has too."""
MOST_SENSORS = 16
MOVED_RAD = 0.02
DIFFUSE_WAVES = 256
CHECK_HOPS = 16
"""Between two looks for dead sensors."""
RING_HOPS = LOOKBACK_HOPS + DELAY_HOPS + CHECK_HOPS


def hop_of(manifold: Manifold, rate_hz: float) -> int:
    """A wave must cross the array in a small part of a frame, or a delay is not a phase."""
    return smooth_number(max(HOP_S, manifold.crossing_s) * rate_hz)


@dataclass
class _Followed:
    source: Source = field(default_factory=Source)
    direction: Real = field(default_factory=lambda: np.full(3, np.inf))


class SoundSeparation:
    """Gives phasors (frames, 2, blocks): a source's beam after its post-filter, and before.

    Hops that are given together cost less than one by one, and give the same.
    """

    def __init__(
        self, manifold: Manifold, sensors: int, rate_hz: float, calibration: Calibration | None
    ) -> None:
        self._used = np.unique(np.linspace(0, sensors - 1, MOST_SENSORS).round().astype(int))
        if calibration is not None:
            parts = calibration.gain, calibration.phase_deg, calibration.delay_s
            calibration = Calibration(*(part[self._used] for part in parts))
        hop, used = hop_of(manifold, rate_hz), len(self._used)
        self._manifold, self._hop_s, self._bins = manifold, hop / rate_hz, OVERLAP * hop // 2 + 1
        self._stft = Stft(rate_hz, OVERLAP * hop, hop, range(self._bins), calibration)
        self._stft.analyse(np.zeros(((OVERLAP - 1) * hop, used), np.float32))
        self._diffuse = np.zeros((self._bins, used, used), np.complex128)
        for directions in np.split(_sphere(DIFFUSE_WAVES), 16):
            waves = self._steering(directions)
            self._diffuse += waves @ waves.conj().swapaxes(1, 2) / DIFFUSE_WAVES
        self._aim = Aim(manifold, self._stft.frequencies_hz, self._used, unit=True)
        self._recent: deque[int | None] = deque(maxlen=LOOKBACK_HOPS + DELAY_HOPS - 1)
        self._frames = zeros(PHASORS, blocks(self._bins), RING_HOPS, used)
        self._energy, self._hops, self._row = np.zeros(used), 0, 0
        self._coincident = getattr(manifold, "coincident", False)
        self._followed: dict[Key, _Followed] = {}
        self._directions: Mapping[Key, Real] = {}
        self._start(np.ones(used, bool))

    @property
    def room(self) -> int:
        """The most hops that `update` takes now."""
        return CHECK_HOPS - self._hops % CHECK_HOPS

    def update(self, samples: Samples | None, directions: Mapping[Key, Real]) -> dict[Key, Real]:
        """Take whole hops (n, L), or None for one that is lost. Each gives each source a frame.

        If a source is new, the earlier frames come first.
        """
        rows: list[int | None] = [None] if samples is None else self._analyse(samples)
        new = directions.keys() - self._followed.keys()
        if new or directions is not self._directions:  # they are renewed once in several hops
            self._followed = {key: self._follow(key, to) for key, to in directions.items()}
            self._directions = directions
        spectra = self._separate([*self._recent, *rows] if new else rows)
        self._recent += rows
        self._hops += len(rows)
        return dict(zip(directions, spectra, strict=True))

    def forget(self) -> None:
        """For hops that are passed over."""
        self._recent.clear()
        self._followed = {}

    def _start(self, alive: Samples) -> None:
        self._alive, self._dead = alive, np.flatnonzero(~alive)
        self._wpe = Wpe(len(alive), blocks(self._bins), self._hop_s)
        diffuse = self._diffuse * np.outer(alive, alive)
        self._mixture = Mixture(diffuse, self._frames, int(alive.argmax()), self._hop_s)
        self._followed = {}

    def _analyse(self, samples: Samples) -> list[int | None]:
        """Each dereverberated frame's row, or None if it touches a lost sample or is all zero."""
        if samples.shape[1] > len(self._used):
            samples = samples.take(self._used, axis=1)
        x, power, _ = self._stft.analyse(samples)._blocks
        heard = np.asarray(power.any(axis=(1, 2)))
        if self.room == CHECK_HOPS and heard[0] and not self._coincident:
            self._check_sensors(x[:, 0])
        if len(self._dead):
            x[:, :, self._dead] = 0
        self._wpe.apply(x, heard.nonzero()[0], self._frames, self._row)
        rows: list[int | None] = []
        for is_heard in heard.tolist():
            rows.append(self._row if is_heard else None)
            self._row = (self._row + is_heard) % RING_HOPS
        return rows

    def _check_sensors(self, x: Real) -> None:
        """A dead one is left out. To come back it must be well clear of the limit."""
        squares = np.square(x, dtype=float)
        squares[0, ..., :2] = 0  # a DC offset is no sound
        self._energy = 0.7 * self._energy + squares.sum(axis=(0, 2, 3))
        alive = ~dead(self._energy * np.where(self._alive, 1, 0.5))
        if alive.any() and (alive != self._alive).any():
            self._start(alive)

    def _follow(self, key: Key, direction: Real) -> _Followed:
        followed = self._followed.get(key) or _Followed()
        if np.abs(direction - followed.direction).max() > MOVED_RAD:
            followed.direction = direction
            steering = np.empty_like(self._frames[:, :1], order="C")
            self._aim.steer(direction, steering)
            steering[:, :, self._dead] = 0
            followed.source.steering = steering[:, 0]
        return followed

    def _steering(self, directions: Real) -> Complex:
        """(bins, L, directions), of mean power 1 over the sensors."""
        waves = self._manifold.steering(directions, self._stft.frequencies_hz)[:, self._used]
        return np.asarray(waves / np.sqrt(np.mean(abs(waves) ** 2, axis=1, keepdims=True) + 1e-30))

    def _separate(self, rows: list[int | None]) -> Real:
        heard = [row for row in rows if row is not None]
        spectra = self._mixture.separate(heard, [each.source for each in self._followed.values()])
        if len(heard) == len(rows):
            return spectra
        whole = np.zeros((len(spectra), len(rows), *spectra.shape[2:]), np.float32)
        whole[:, [row is not None for row in rows]] = spectra
        return whole


def _sphere(count: int) -> Real:
    """Unit vectors on a Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    around = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
    return np.stack([around.real, around.imag, z], axis=1)

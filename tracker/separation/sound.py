"""From a hop of the sensors' samples, and directions, to a hop of each source's sound."""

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
from doatrack.tracker.separation.wpe import Wpe
from doatrack.tracker.types import Complex, Real, Samples

HOP_S, OVERLAP = 0.016, 4
"""Frames are 64 ms. The tracker's own are too short for a room."""
DELAY_HOPS = 3
"""The synthesis uses so many of a frame's last hops."""
LOOKBACK_HOPS = 40
"""A new source is learned from so many earlier frames, whose sound it then has too."""
MOST_SENSORS = 16
MOVED_RAD = 0.02
DIFFUSE_WAVES = 256
CHECK_HOPS = 16
"""Between two looks for dead sensors."""


def hop_of(manifold: Manifold, rate_hz: float) -> int:
    """A wave must cross the array in a small part of a frame, or a delay is not a phase."""
    return smooth_number(max(HOP_S, manifold.crossing_s) * rate_hz)


class Synthesis:
    """The inverse of an `Stft` at three quarters' overlap, by weighted overlap-add."""

    def __init__(self, hop: int, kinds: int) -> None:
        analysis = np.hanning(OVERLAP * hop + 1)[-1 - DELAY_HOPS * hop : -1]
        window = analysis * np.sin(np.pi / 2 * np.minimum(np.arange(len(analysis)) / hop, 1)) ** 2
        window /= np.tile((window * analysis).reshape(-1, hop).sum(axis=0), DELAY_HOPS)
        self._window = (OVERLAP * hop * window).astype(np.float32)
        self._sum, self._hop = np.zeros((kinds, len(window)), np.float32), hop

    def add(self, spectra: Complex) -> Real:
        """The hop (kinds, n) that this frame of each kind completes."""
        hop = self._hop
        frames = np.fft.irfft(spectra[: len(self._sum)], OVERLAP * hop)
        whole = frames[:, -DELAY_HOPS * hop :] * self._window + self._sum
        self._sum[:, :-hop] = whole[:, hop:]
        return np.asarray(whole[:, :hop])


@dataclass
class _Followed:
    source: Source = field(default_factory=Source)
    direction: Real = field(default_factory=lambda: np.full(3, np.inf))


class SoundSeparation:
    """Gives spectra (2, bins): a source's beam after its post-filter, and before."""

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
        self._recent: deque[Real | None] = deque(maxlen=LOOKBACK_HOPS + DELAY_HOPS)
        self._frames = zeros(PHASORS, LOOKBACK_HOPS + DELAY_HOPS, blocks(self._bins), used)
        self._energy, self._count = np.zeros(used), 0
        self._followed: dict[Key, _Followed] = {}
        self._directions: Mapping[Key, Real] = {}
        self._start(np.ones(used, bool))

    def update(
        self, samples: Samples | None, directions: Mapping[Key, Real]
    ) -> dict[Key, list[Complex]]:
        """Take a hop (n, L). Each source gets its newest frame, after the earlier if it is new."""
        self._recent.append(None if samples is None else self._analyse(samples))
        new = directions.keys() - self._followed.keys()
        if new or directions is not self._directions:  # they are renewed once in several hops
            self._followed = {key: self._follow(key, to) for key, to in directions.items()}
            self._directions = directions
        spectra: dict[Key, list[Complex]] = {key: [] for key in directions}
        for y in list(self._recent)[:-1] if new else ():
            for key, spectrum in zip(directions, self._separate(y), strict=True):
                spectra[key] += [spectrum] * (key in new)
        for key, spectrum in zip(directions, self._separate(self._recent[-1]), strict=True):
            spectra[key].append(spectrum)
        return spectra

    def forget(self) -> None:
        """For hops that are passed over."""
        self._recent.clear()
        self._followed = {}

    def _start(self, alive: Samples) -> None:
        self._alive, self._dead = alive, np.flatnonzero(~alive)
        self._wpe = Wpe(len(alive), blocks(self._bins), self._hop_s)
        diffuse = self._diffuse * np.outer(alive, alive)
        self._mixture = Mixture(diffuse, int(alive.argmax()), self._hop_s)
        self._followed = {}

    def _analyse(self, samples: Samples) -> Real | None:
        """The dereverberated frame, or None if it touches a lost sample or is all zero."""
        if samples.shape[1] > len(self._used):
            samples = samples.take(self._used, axis=1)
        frames, power, _ = self._stft.analyse(samples)._blocks
        if not np.count_nonzero(power):
            return None
        x, y = frames[:, 0], self._frames[self._count % len(self._frames)]
        if self._count % CHECK_HOPS == 0 and not getattr(self._manifold, "coincident", False):
            self._check_sensors(x)
        self._count += 1
        if len(self._dead):
            x[:, self._dead] = 0
        self._wpe.apply(x, y)
        return np.asarray(y)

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
            followed.source.steering = steering = np.empty_like(self._frames[0])
            self._aim.steer(direction, steering)
            steering[:, self._dead] = 0
        return followed

    def _steering(self, directions: Real) -> Complex:
        """(bins, L, directions), of mean power 1 over the sensors."""
        waves = self._manifold.steering(directions, self._stft.frequencies_hz)[:, self._used]
        return np.asarray(waves / np.sqrt(np.mean(abs(waves) ** 2, axis=1, keepdims=True) + 1e-30))

    def _separate(self, y: Real | None) -> Complex:
        if y is None:
            return np.zeros((len(self._followed), 2, self._bins), np.complex64)
        return self._mixture.separate(y, [each.source for each in self._followed.values()])


def _sphere(count: int) -> Real:
    """Unit vectors on a Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    around = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
    return np.stack([around.real, around.imag, z], axis=1)

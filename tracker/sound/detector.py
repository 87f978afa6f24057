"""Directions in sound, by steered response power."""

import numpy as np

from doatrack.tracker.detector import Measurement, Setup
from doatrack.tracker.geometry import centred, steering
from doatrack.tracker.sliding import SlidingSum
from doatrack.tracker.types import Samples, Spectrum


class SoundDetector:
    def __init__(self, setup: Setup) -> None:
        self._grid = setup.region.grid(0.05)
        hz = np.fft.rfftfreq(setup.interval, 1 / setup.rate_hz)
        self._bins = np.flatnonzero((hz > 300) & (hz < 4000))[::4]
        numbers = 2 * np.pi * hz[self._bins] / setup.speed_m_s
        points, directions = centred(setup.array), self._grid.directions
        self._steering = np.array([steering(points, directions, k).conj() for k in numbers], "c8")
        self._sum = SlidingSum(4, (len(directions),), float)
        self._power = np.zeros(len(directions))
        self._sensors = len(points)

    def measure(self, samples: Samples) -> list[Measurement]:
        x = np.fft.rfft(np.nan_to_num(samples), axis=0)[self._bins]
        beams = self._steering @ (x / (np.abs(x) + 1e-20))[..., None] / self._sensors
        total = self._sum.push(np.mean(np.abs(beams[..., 0]) ** 2, axis=0)) / 4
        self._power = (total - 1 / self._sensors) / (1 - 1 / self._sensors)
        best = int(self._power.argmax())
        u = self._grid.directions[best]
        found = Measurement(u, 1e-3 * (np.eye(3) - np.outer(u, u)), self._power[best], 0.1)
        return [found] if found.strength > 0.2 else []

    def spectrum(self) -> Spectrum:
        return self._grid.spectrum(self._power)

"""Sound scenes made without doatrack: pyroomacoustics rooms, plane waves and dry signals."""

from dataclasses import dataclass, field

import numpy as np
import pyroomacoustics as pra
from scipy import signal

RATE = 16000
SPEED = 343.0
ROOM = (6.3, 5.4, 3.0), (3.0, 2.8, 1.2)
"""Its size, and the array's place in it, in metres."""


def circle(count, radius):
    angle = 2 * np.pi * np.arange(count) / count
    return radius * np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)


def line(count, spacing):
    return np.outer(np.arange(count) - (count - 1) / 2, [spacing, 0, 0])


def square(side, spacing):
    steps = (np.arange(side) - (side - 1) / 2) * spacing
    return np.array([[x, y, 0] for x in steps for y in steps])


def cube(edge):
    return edge * (np.array(list(np.ndindex(2, 2, 2))) - 0.5)


def towards(azimuth_deg, elevation_deg=0.0):
    a, e = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.array([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def unit(x):
    return x / np.sqrt(np.mean(x**2))


def voice(rng, seconds, start_s=0.5, pause_s=(0.2, 0.7)):
    """Phrases of voiced and hissed syllables, with pauses between them."""
    out = np.zeros(int((seconds + 4) * RATE))
    at, pitch = start_s, rng.uniform(100, 220)
    while at < seconds:
        for _ in range(rng.integers(4, 9)):
            n = int(rng.uniform(0.1, 0.25) * RATE)
            if rng.random() < 0.25:
                edges = [rng.uniform(2000, 4000), 7500]
                sound = 0.3 * unit(_band(rng.standard_normal(n), edges))
            else:
                cycles = np.cumsum(pitch * np.linspace(*rng.uniform(0.85, 1.2, 2), n)) / RATE
                pulses = np.diff(np.floor(cycles), prepend=0) + 0.01 * rng.standard_normal(n)
                formants = rng.uniform([300, 900, 2200, 3300], [800, 2000, 3000, 4500])
                sound = unit(
                    sum(
                        gain * signal.lfilter(*signal.iirpeak(f, f / 150, RATE), pulses)
                        for f, gain in zip(formants, [1, 0.6, 0.3, 0.2], strict=True)
                    )
                )
            first = int(at * RATE)
            out[first : first + n] += sound * signal.windows.tukey(n, 0.4) * rng.uniform(0.5, 1)
            at += n / RATE + rng.uniform(0, 0.04)
        at += rng.uniform(*pause_s)
    return unit(out[: int(seconds * RATE)])


def rumble(rng, seconds, pole=0.7):
    """Steady noise that falls with frequency, as a fan's does."""
    return unit(signal.lfilter([1], [1, -pole], rng.standard_normal(int(seconds * RATE))))


def engine(rng, seconds, pitch_hz):
    """Six harmonics of a pitch that wanders by 2%."""
    t = np.arange(int(seconds * RATE)) / RATE
    phase = 2 * np.pi * np.cumsum(pitch_hz * (1 + 0.02 * np.sin(2 * t + rng.uniform(0, 6)))) / RATE
    return unit(sum(np.sin(k * phase + rng.uniform(0, 6)) / k for k in range(1, 7)))


def claps(rng, seconds, times_s):
    out = np.zeros(int(seconds * RATE))
    for t in times_s:
        burst = rng.standard_normal(400) * np.exp(-np.arange(400) / 50)
        out[int(t * RATE) : int(t * RATE) + 400] = _band(burst, [600, rng.uniform(3000, 7000)])
    return unit(out)


def _band(x, edges_hz):
    return signal.lfilter(*signal.butter(2, edges_hz, "bandpass", fs=RATE), x)


def plane_wave(dry, positions, azimuth_deg, elevation_deg=0.0):
    """A sensor nearer to the source hears it earlier."""
    lead_s = positions @ towards(azimuth_deg, elevation_deg) / SPEED
    shift = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(len(dry), 1 / RATE), lead_s))
    return np.fft.irfft(np.fft.rfft(dry)[:, None] * shift, len(dry), axis=0)


@dataclass
class Emitter:
    """`role` is `source`, or `ignored` for one that may be tracked but need not be."""

    dry: np.ndarray
    azimuth_deg: float
    elevation_deg: float = 0.0
    rate_deg_s: float = 0.0
    distance_m: float = 1.5
    role: str = "source"
    swing_s: float = np.inf
    """The time it takes to pace there and back, at a top speed of `rate_deg_s`."""

    def azimuth_at(self, t):
        t = t * np.sinc(2 * t / self.swing_s)
        return (self.azimuth_deg + self.rate_deg_s * t) % 360


@dataclass
class Scene:
    positions: np.ndarray
    samples: np.ndarray
    emitters: list = field(default_factory=list)

    def truth(self):
        """Rows (t, source, azimuth, elevation or None, state), every 0.1 s from 0.5 s."""
        solid = np.ptp(self.positions[:, 2]) > 0
        rows = []
        for tick in range(5, len(self.samples) * 10 // RATE + 1):
            t, end = tick / 10, tick * RATE // 10
            for number, e in enumerate(self.emitters):
                recent = np.mean(e.dry[end - 4000 : end - 800] ** 2) / np.mean(e.dry**2)
                state = "ignored" if e.role != "source" else "active" if recent > 0.1 else "quiet"
                rows.append((t, number, e.azimuth_at(t), e.elevation_deg if solid else None, state))
        return rows


def record(rng, positions, emitters, *, rt60_s=0.0, snr_db=25.0, layout=ROOM):
    """Mix the emitters in a room, or in the open if `rt60_s` is 0, and add sensor noise.

    The noise is `snr_db` below a dry signal of unit power.
    """
    mix = sum(_heard(e, positions, rt60_s, np.array(layout)) for e in emitters)
    mix += 10 ** (-snr_db / 20) * rng.standard_normal(mix.shape)
    return Scene(positions, (0.2 * mix / np.abs(mix).max()).astype(np.float32), emitters)


def _heard(emitter, positions, rt60_s, layout):
    """A moving emitter is cross-faded between places 2° apart."""
    dry, n = emitter.dry, len(emitter.dry)
    if not emitter.rate_deg_s and not rt60_s:
        return plane_wave(dry, positions, emitter.azimuth_deg, emitter.elevation_deg)
    step = int(2 / abs(emitter.rate_deg_s) * RATE) if emitter.rate_deg_s else 1000 * n
    out = np.zeros((n + 2 * RATE, len(positions)))
    for centre in range(0, n + step if emitter.rate_deg_s else 1, step):
        span = np.arange(max(0, centre - step), min(n, centre + step))
        piece = dry[span] * (1 - np.abs(span - centre) / step)
        if piece.any():
            response = _response(emitter, centre / RATE, positions, rt60_s, layout)
            wet = signal.fftconvolve(piece[:, None], response, axes=0)
            out[span[0] : span[0] + len(wet)] += wet
    return out[:n]


def _response(emitter, t, positions, rt60_s, layout):
    angles = emitter.azimuth_at(t), emitter.elevation_deg
    if not rt60_s:
        return plane_wave(signal.unit_impulse(129, 64), positions, *angles)
    size_m, centre = layout
    absorption, order = pra.inverse_sabine(rt60_s, size_m)
    room = pra.ShoeBox(size_m, RATE, materials=pra.Material(absorption), max_order=min(order, 20))
    room.add_microphone_array((centre + positions).T)
    room.add_source(centre + emitter.distance_m * towards(*angles))
    room.compute_rir()
    length = min(len(r[0]) for r in room.rir)
    response = np.stack([r[0][:length] for r in room.rir], axis=1)
    return response / np.sqrt(np.mean(np.sum(response**2, axis=0)))

"""How far each channel is behind the others, block by block, however far that is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its parts on first use, and a run has no use for these

from doatrack.tracker.diagnosis.arrival import REACH_S, SOUND_BAND_HZ, Medium
from doatrack.tracker.types import Complex, Real, Samples

BLOCKS = 16
BLOCK_S = 0.5
"""Blocks are no longer than this, in which 500 ppm shifts sound by one period of 4 kHz."""
PEAK_RATIO = 1.5
"""A correlation peak counts if it is this many times any other. That of a tone never is."""
PEAK_SIGMAS = 5.0
"""And this many times the root mean square of all lags."""
QUIET = 0.02
"""A block with less than this share of a loud one's power holds the background, not the source."""


@dataclass(frozen=True)
class Lags:
    """Lags (blocks, L) behind one of the channels, and NaN where none stands out."""

    times_s: Real
    lags_s: Real


@dataclass(frozen=True)
class Offsets:
    """Each channel's lag over the whole recording, or NaN."""

    samples: Real
    upright: bool
    """Whether every channel clearly has the same polarity."""

    @property
    def shifts(self) -> Real:
        return np.rint(np.nan_to_num(self.samples))


def aligned(samples: Samples, lags: Real) -> Samples:
    """The rows that all channels have, once each is moved forward by its lag in samples."""
    starts = np.rint(lags - lags.min()).astype(int)
    rows = max(len(samples) - starts.max(), 0)
    return np.stack([samples[start:, i][:rows] for i, start in enumerate(starts)], axis=1)


def signal_lags(samples: Samples, medium: Medium) -> tuple[Lags, Offsets]:
    """Generalised cross-correlation (GCC) of one channel with the others, for samples (n, L)."""
    signals = _signals(samples, medium)
    forms = [signals]
    if medium.carrier_hz is not None:
        # x(t) x*(t − 1) is alike even in receivers that are tuned apart.
        steps = signals * np.roll(signals, 1, axis=1).conj()
        forms.append(steps - steps.mean(axis=1, keepdims=True))
    count = int(np.clip(len(samples) / medium.rate_hz / BLOCK_S, BLOCKS, 4 * BLOCKS))
    size = max(len(samples) // count, 64)
    # The reference may itself be dead.
    for reference in range(min(3, len(signals))):
        blocks = signals[reference, : len(samples) // size * size].reshape(-1, size)
        power = np.diff(blocks).var(axis=1)
        starts = size * np.flatnonzero(power >= QUIET * np.quantile(power, 0.9))
        lags, signs = np.stack([_lags(form, reference, starts, size, medium) for form in forms], 1)
        best = np.isfinite(lags).sum(axis=1).argmax(axis=0)
        lags = lags[best, :, np.arange(len(signals))].T
        if np.isfinite(np.delete(lags, reference, axis=1)).sum() > 1:
            break
    # A signal that repeats has no one lag as a whole, but its blocks have a nearest.
    repeats = np.isnan(lags[-1]) & (np.isfinite(lags).sum(axis=0) > len(lags) / 2)
    lags[-1, repeats] = np.nanmedian(lags[:-1, repeats], axis=0)
    offsets = Offsets(lags[-1], upright=bool((signs[0, -1] > 0).all()))
    return Lags((starts + size / 2) / medium.rate_hz, lags[:-1] / medium.rate_hz), offsets


def carrier_lags(samples: Samples, medium: Medium) -> Lags:
    """For IQ: the unwrapped phase of each channel against the first, as a lag of the carrier."""
    assert medium.carrier_hz is not None
    size = max(len(samples) // (2 * BLOCKS), 1)
    signals = _signals(samples[: len(samples) // size * size], medium)
    index = np.arange(signals.shape[1])
    middles = index.reshape(-1, size).mean(axis=1)
    turns = np.full((len(middles), len(signals)), np.nan)
    # In a narrow band, fewer of the samples are independent.
    sigmas = 4 / np.sqrt(np.clip(np.ptp(medium.band_hz or (0, np.inf)) / medium.rate_hz, 1e-9, 1))
    for sensor, signal in enumerate(signals):
        beat = signal * signals[0].conj()
        spectrum = np.abs(scipy.fft.fft(beat))
        peak = int(spectrum.argmax())
        # Two transmitters beat as well, but on both sides of zero.
        cycles = scipy.fft.fftfreq(len(beat))[peak] * (spectrum[peak] > 3 * spectrum[-peak])
        blocks = (beat * np.exp(-2j * np.pi * cycles * index)).reshape(-1, size)
        sums = blocks.sum(axis=1)
        chance = sigmas * np.linalg.norm(blocks, axis=1)
        heard = np.abs(sums) > np.maximum(chance, np.abs(sums).max() / 10)
        left = np.unwrap(np.angle(sums[heard])) / (2 * np.pi)
        turns[heard, sensor] = cycles * middles[heard] + left
    return Lags(middles / medium.rate_hz, -turns / medium.carrier_hz)


def _signals(samples: Samples, medium: Medium) -> Samples:
    """As rows (L, n), without offsets or gaps; and for IQ, without what is outside the band."""
    signals = np.ascontiguousarray(np.nan_to_num(samples - np.nanmean(samples, axis=0)).T)
    if medium.carrier_hz is not None and medium.band_hz:
        frequencies = scipy.fft.fftfreq(len(samples), 1 / medium.rate_hz)
        signals = scipy.fft.ifft(
            scipy.fft.fft(signals) * (np.clip(frequencies, *medium.band_hz) == frequencies)
        )
    return np.asarray(signals / (np.abs(signals).max() or 1))


def _lags(signals: Samples, reference: int, starts: Samples, size: int, medium: Medium) -> Real:
    """Lags and signs, with a row for each block, sought near it first, and one for the whole."""
    lags, signs = np.full((2, len(starts) + 1, len(signals)), np.nan)
    whole, expected = _Correlator(signals, medium), np.zeros(len(signals))
    for sensor, place, sign in whole.find(signals[reference], np.isnan(lags[-1]), expected):
        lags[-1, sensor], signs[-1, sensor] = place, sign
    expected = np.nan_to_num(lags[-1])
    for row, start in enumerate(starts):
        block = signals[reference, start : start + size] * np.hanning(size).astype(np.float32)
        first = max(start - size // 2, 0)
        near = _Correlator(signals[:, first : start + size + size // 2], medium)
        for correlator, at in (near, start - first), (whole, start):
            for sensor, place, sign in correlator.find(block, np.isnan(lags[row]), at + expected):
                lags[row, sensor], signs[row, sensor] = place - at, sign
        expected = np.where(np.isnan(lags[row]), expected, lags[row])
    lags[np.abs(lags) > signals.shape[1] / 2] = np.nan  # as the whole cannot tell these
    # A peak of the unusual sign is half a period off.
    return np.array([np.where(signs * np.nansum(signs, axis=0) >= 0, lags, np.nan), signs])


class _Correlator:
    """Finds a block in signals (L, n): by GCC-PHAT for sound, and by plain correlation for IQ."""

    def __init__(self, signals: Samples, medium: Medium) -> None:
        self._iq = signals.dtype.kind == "c"
        self._size = scipy.fft.next_fast_len(signals.shape[1], real=True)
        self._lobe = REACH_S * medium.rate_hz
        self._band: Samples | bool = True
        if not self._iq:
            low, high = medium.band_hz or SOUND_BAND_HZ
            frequencies = scipy.fft.rfftfreq(self._size, 1 / medium.rate_hz)
            self._band = frequencies[: max(np.sum(frequencies <= high), 2)] > low
        self._spectra = self._transform(signals)

    def find(
        self, block: Samples, wanted: Samples, expected: Real
    ) -> Iterator[tuple[int, float, float]]:
        """For each wanted signal in which it stands out: its index, the place, and the sign."""
        template = self._transform(block).conj() if wanted.any() else 0
        for sensor in np.flatnonzero(wanted).tolist():
            cross = self._spectra[sensor] * template
            if self._iq:
                values = np.abs(scipy.fft.ifft(cross))
            else:
                values = scipy.fft.irfft(cross, scipy.fft.next_fast_len(3 * len(cross), real=True))
            height, step = np.abs(values), self._size / len(values)
            peak = int(height.argmax())
            if not height[peak] > PEAK_SIGMAS * np.sqrt(np.mean(height**2)):
                continue
            high = np.flatnonzero(height >= height[peak] / PEAK_RATIO)
            apart = np.abs((high - peak + len(values) // 2) % len(values) - len(values) // 2)
            if apart.max() * step > np.clip(self._lobe, max(8, len(block) / 128), len(block) / 8):
                continue
            if self._iq:
                # Within the peak a lag is only a phase, which `carrier_lags` follows.
                place = float(expected[sensor] if expected[sensor] % self._size in high else peak)
            else:
                left, top, right = values.take(peak + np.arange(-1, 2), mode="wrap")
                place = step * (peak + (left - right) / (2 * (left - 2 * top + right)))
            place = (place + len(block) / 2) % self._size - len(block) / 2
            yield sensor, place, np.sign(values[peak])

    def _transform(self, signals: Samples) -> Complex:
        if self._iq:
            return np.asarray(scipy.fft.fft(signals, self._size))
        spectra = scipy.fft.rfft(signals, self._size)[..., : np.size(self._band)]
        return np.asarray(self._band * spectra / (np.abs(spectra) + 1e-30))

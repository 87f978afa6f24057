"""The estimator for every transmitter in the band: each emission is one narrowband problem."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from doatrack.tracker.errors import InputError
from doatrack.tracker.estimators.methods import Method
from doatrack.tracker.estimators.narrowband import hopping
from doatrack.tracker.estimators.narrowband.duplicates import Duplicates
from doatrack.tracker.estimators.narrowband.emissions import Bins, Emission, Mask, Occupancy
from doatrack.tracker.estimators.narrowband.finder import Finder, Finding, check_noise
from doatrack.tracker.estimators.narrowband.signals import BeamSpectra
from doatrack.tracker.filterbank.channeliser import HANN_POWER
from doatrack.tracker.filterbank.fourier import of_bins, spectrogram
from doatrack.tracker.frames import PowerSpectrum, Spectrum
from doatrack.tracker.linalg import adjoint
from doatrack.tracker.settings import bands_of
from doatrack.tracker.stages import Estimator, Measurement, Setup, Snapshots
from doatrack.tracker.statistics.moments import Statistics, fewest_snapshots, from_spectrum
from doatrack.tracker.statistics.sliding import instrument_lags
from doatrack.tracker.types import Real

ROUNDING = 1e-5
"""Of sums in single precision."""
UNDERFLOW = 1e-28
OVERLAP_LOSS = 0.95
"""Windowed frames are worth this share of the samples that they cover."""
SHOWN_S = 0.15
"""A display that asks this often misses no burst."""


@dataclass(frozen=True)
class _Fit:
    """An emission's sources, as of `time_s`."""

    bins: Bins
    time_s: float
    finding: Finding | None


class BandEstimator(Estimator):
    """Finds the emissions, and fits each in a channel of its own bins and as many of noise again.

    In such a channel it is correlated in time, and the noise is not. What no emission claims is
    one more channel, for the signals that fill most of the band.
    """

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup)
        self._finder, self._tuning = Finder(setup, method, ROUNDING), setup.tuning.channels
        self._offsets = instrument_lags(setup.settings.lags, two_sided=method.two_sided)
        self._bin_hz = float(setup.frequencies_hz[1] - setup.frequencies_hz[0])
        self._frame_snapshots = OVERLAP_LOSS * setup.step_s * self._bin_hz
        self._watched = _watched(setup, self._bin_hz)
        if setup.noise:
            check_noise(self._channel(setup.noise, np.arange(len(setup.frequencies_hz))), 2)
        self._duplicates = Duplicates(setup, self._bin_hz)
        self._turns = math.ceil(self._tuning.fits_hz * setup.interval_s)
        self._steady: list[_Fit] = []
        self._findings: list[Finding] = []
        self._powers: deque[Real] = deque(maxlen=math.ceil(SHOWN_S / setup.interval_s))

    def estimate(self, snapshots: Snapshots, statistics: Statistics) -> list[Measurement]:
        occupancy = self._occupancy(snapshots, statistics)
        emissions, rest = occupancy.divide()
        emissions = self._to_fit(hopping.joined(emissions, occupancy), occupancy, statistics)
        steady = [e.bins for e in emissions if not e.frames]
        fits = self._fit_steady(steady, occupancy, statistics, snapshots.time_s)
        fits += [
            _Fit(e.bins, snapshots.time_s, self._fit_burst(e, occupancy, statistics, snapshots))
            for e in emissions
            if e.frames
        ]
        wide = [self._fit_rest(rest, band, fits, occupancy, statistics) for band in self._watched]
        narrow = [fit.finding for fit in fits if not rest[fit.bins].all()]
        self._findings = [finding for finding in narrow + wide if finding]
        found = self._duplicates.distinct(self._findings)
        total = statistics.covariance.trace(axis1=1, axis2=2).real.sum() / statistics.sensors
        return [_ranked(m, float(total) / HANN_POWER) for m in found if self._is_watched(m)]

    def spectrum(self) -> Spectrum:
        spectrum, hz = self._finder.spectrum(self._findings), self.setup.frequencies_hz
        if not self._powers:
            return spectrum
        powers = np.max(self._powers, axis=0) / (HANN_POWER * len(self.setup.array))
        return replace(spectrum, power=PowerSpectrum(hz, 10 * np.log10(powers + 1e-20)))

    def _occupancy(self, snapshots: Snapshots, window: Statistics) -> Occupancy:
        powers = spectrogram(snapshots)[snapshots._blocks.usable]
        if len(powers):
            self._powers.append(powers.mean(axis=0))
        return Occupancy(
            window.covariance,
            window.snapshots * window.steadiness * self._frame_snapshots,
            powers,
            self._frame_snapshots,
            self._tuning.false_alarm_z / math.sqrt(self.setup.settings.sensitivity),
            self._tuning,
        )

    def _to_fit(
        self, emissions: list[Emission], occupancy: Occupancy, window: Statistics
    ) -> list[Emission]:
        """The window lags behind a source that turns. If there is time, it is fitted as a burst."""
        watched = np.any(self._watched, axis=0)
        emissions = [e for e in emissions if e.on and watched[e.bins].any()][: self._tuning.most]
        if len(emissions) > self._turns or window.recent is None:
            return emissions
        turned = (not e.frames and occupancy.has_turned(e.bins, window.recent) for e in emissions)
        return [
            replace(e, frames=slice(None)) if yes else e
            for e, yes in zip(emissions, turned, strict=True)
        ]

    def _fit_rest(
        self, rest: Mask, band: Mask, fits: list[_Fit], occupancy: Occupancy, window: Statistics
    ) -> Finding | None:
        """The whole-band view, which takes the unevenness of a wide signal back into `rest`.

        First it tries the broad, low emissions that had no source of their own. Then a source that
        it finds takes every low bin in its band, but for narrow emissions from other directions.
        """
        low, broad = occupancy.low, self._tuning.broad * len(rest)
        if not low.all():  # loud emissions leave traces, which enough snapshots would show
            snapshots = max(window.snapshots * self._frame_snapshots * len(rest), 1)
            trusted = self._tuning.trusted_snapshots / snapshots
            window = replace(window, steadiness=min(window.steadiness, trusted))
        for fit in fits:
            rest[fit.bins] |= not fit.finding and len(fit.bins) > broad and low[fit.bins].all()
        if not (wide := self._fit(window, np.flatnonzero(rest & band))):
            return None
        more = np.zeros_like(rest)
        for signal in (m.signal for m in wide.measurements if m.signal):
            apart_hz = np.abs(self.setup.frequencies_hz - signal.frequency_hz)
            more |= low & ~rest & (apart_hz < signal.bandwidth_hz / 2 + self._bin_hz)
        for fit in fits:
            if fit.finding and len(fit.bins) <= broad:
                alike = wide.search.coherence(wide.directions, fit.finding.directions[:1])
                more[fit.bins] &= alike.max() > self._tuning.same
        rest |= more
        return self._fit(window, np.flatnonzero(rest & band)) if more.any() else wide

    def _fit_steady(
        self, emissions: list[Bins], occupancy: Occupancy, window: Statistics, time_s: float
    ) -> list[_Fit]:
        """A window changes little in an interval, so in a crowded band the emissions take turns."""
        fits = []
        for bins in emissions:
            same = (replace(fit, bins=bins) for fit in self._steady if _mostly_same(fit.bins, bins))
            fits.append(next(same, _Fit(bins, -math.inf, None)))
        for rank, k in enumerate(sorted(range(len(fits)), key=lambda k: fits[k].time_s)):
            if rank < self._turns or time_s - fits[k].time_s > self.setup.window_s:
                flanks = self._flanks(occupancy, emissions[k], window.snapshots)
                fits[k] = _Fit(emissions[k], time_s, self._fit(window, emissions[k], flanks))
        self._steady = fits
        return list(fits)

    def _fit_burst(
        self, burst: Emission, occupancy: Occupancy, window: Statistics, snapshots: Snapshots
    ) -> Finding | None:
        """From the frames in which it is on. They are few, so the window gives the noise."""
        frames = np.flatnonzero(usable := snapshots._blocks.usable)[burst.frames]
        flanks = self._flanks(occupancy, burst.bins, len(frames))
        bins = np.r_[burst.bins, flanks]
        x = of_bins(snapshots, bins, slice(frames[0], frames[-1] + 1)).mT
        time_s = snapshots.time_s - (len(usable) - 1 - frames.mean()) * self.setup.step_s
        covariances = np.zeros(occupancy.covariances.shape, np.complex64)
        covariances[bins] = x @ adjoint(x) / len(frames)
        gated = Statistics(covariances, (), len(frames), time_s=time_s)
        quiet = len(flanks) > len(self._offsets) + 1 and window.snapshots > 4 * len(frames)
        return self._fit(
            gated, burst.bins, flanks, self._channel(window, flanks) if quiet else None
        )

    def _flanks(self, occupancy: Occupancy, bins: Bins, frames: float) -> Bins:
        """Enough for the instruments to tell the emission from noise, and to count by."""
        needed = 3 * fewest_snapshots(len(self.setup.array), len(self._offsets))
        width = max(
            self._tuning.oversampling * len(bins),
            2 * (len(self._offsets) + 1),
            needed / (max(frames, 1) * self._frame_snapshots),
        )
        return occupancy.flanks(bins, math.ceil(width) - len(bins))

    def _channel(self, bins: Statistics, chosen: Bins) -> Statistics:
        return from_spectrum(bins, chosen, self._offsets, self._frame_snapshots, 1 / HANN_POWER)

    def _fit(
        self,
        bins: Statistics,
        own: Bins,
        flanks: Bins | None = None,
        noise: Statistics | None = None,
    ) -> Finding | None:
        """The sources in the `own` bins, with their signals, and without their echoes."""
        setup, chosen = self.setup, own if flanks is None else np.r_[own, flanks]
        if len(chosen) < 2 * (len(self._offsets) + 1):
            return None
        powers = np.einsum("kii->k", bins.covariance[own]).real.astype(float)
        if powers.max() < UNDERFLOW:
            return None
        channel, hz = self._channel(bins, chosen), setup.frequencies_hz[own]
        noise = self._channel(setup.noise, chosen) if setup.noise else noise
        wanted = None if flanks is None else setup.settings.sources
        finding = self._finder.find(channel, float(powers @ hz / powers.sum()), noise, wanted)
        if not (finding and finding.measurements):
            return None
        beams = BeamSpectra(finding, bins.covariance[chosen] / HANN_POWER, len(own))
        fresh = 1.0 if bins.recent is None else None
        measurements = [
            replace(
                finding.measurements[k],
                signal=beams.signal(k, hz, self._bin_hz),
                new_data_fraction=fresh,
            )
            for k in beams.transmitters(math.inf if wanted else self._tuning.echo)
        ]
        return replace(finding, measurements=measurements) if measurements else None

    def _is_watched(self, measurement: Measurement) -> bool:
        assert measurement.signal
        place = np.abs(self.setup.frequencies_hz - measurement.signal.frequency_hz).argmin()
        return any(band[place] for band in self._watched)


def _watched(setup: Setup, bin_hz: float) -> list[Mask]:
    """The bins of each of the user's bands, or of the whole stream."""
    offsets_hz, half_hz = (
        setup.frequencies_hz - (setup.carrier_hz or 0),
        bin_hz * len(setup.frequencies_hz) / 2,
    )
    bands = bands_of(setup.settings) or [(-half_hz, half_hz)]
    for low, high in bands:
        if not -half_hz - 1e-3 <= low < high <= half_hz + 1e-3:
            raise InputError(
                f"band {low:g}:{high:g} must rise within {-half_hz:g}:{half_hz:g} Hz; "
                "for IQ it is relative to the carrier."
            )
    return [
        (np.abs(offsets_hz - (low + high) / 2) <= (high - low + bin_hz) / 2)
        & (setup.frequencies_hz > 0)
        for low, high in bands
    ]


def _mostly_same(first: Bins, second: Bins) -> bool:
    both = min(first[-1], second[-1]) - max(first[0], second[0]) + 1
    return bool(2 * both > max(first[-1], second[-1]) - min(first[0], second[0]) + 1)


def _ranked(measurement: Measurement, total: float) -> Measurement:
    """With its amplitude over that of the whole band as its strength."""
    assert measurement.signal
    share = 10 ** (measurement.signal.level_db / 10) / max(total, UNDERFLOW)
    return replace(measurement, strength=min(1.0, math.sqrt(share)))

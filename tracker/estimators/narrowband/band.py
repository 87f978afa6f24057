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
from doatrack.tracker.filterbank.bank import BandSpectra
from doatrack.tracker.filterbank.channeliser import HANN_POWER
from doatrack.tracker.frames import PowerSpectrum, Spectrum
from doatrack.tracker.settings import bands_of
from doatrack.tracker.stages import Estimator, Measurement, Setup, Signal, Snapshots
from doatrack.tracker.statistics.band import BandStatistics
from doatrack.tracker.statistics.moments import Statistics, fewest_snapshots
from doatrack.tracker.statistics.sliding import instrument_lags
from doatrack.tracker.types import Real

ROUNDING = 1e-5
"""Of sums in single precision."""
UNDERFLOW = 1e-28
OVERLAP_LOSS = 0.95
"""Windowed frames are worth this share of the samples that they cover."""
SHOWN_S = 0.15
"""A display that asks this often misses no burst."""

_Found = tuple[Bins, Finding | None]


@dataclass(frozen=True)
class _Fit:
    """An emission's sources, and its power, as of `time_s`."""

    emission: Emission
    time_s: float
    finding: Finding | None
    power: float = 0.0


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
        self._in_any = np.any(self._watched, axis=0)
        self._noise = BandStatistics.of(setup.noise) if setup.noise else None
        if self._noise:
            check_noise(self._channel(self._noise, np.arange(len(self._in_any))), 2)
        z = self._tuning.false_alarm_z / math.sqrt(setup.settings.sensitivity)
        self._occupancy = Occupancy(
            len(self._in_any), len(setup.array), self._frame_snapshots, z, self._tuning
        )
        self._duplicates = Duplicates(setup, self._bin_hz)
        self._turns = math.ceil(self._tuning.fits_hz * setup.interval_s)
        self._rest_stride = int(self._tuning.rest_windows * setup.window_intervals)
        self._rest_wait = 0
        self._steady: list[_Fit] = []
        self._spans: list[tuple[int, int]] = []
        self._findings: list[Finding] = []
        self._powers: deque[Real] = deque(maxlen=math.ceil(SHOWN_S / setup.interval_s))

    def estimate(self, snapshots: Snapshots, statistics: Statistics) -> list[Measurement]:
        assert isinstance(snapshots, BandSpectra)
        assert isinstance(statistics, BandStatistics)
        self._survey(snapshots, statistics)
        emissions, rest = self._occupancy.divide()
        emissions = self._to_fit(hopping.joined(emissions, self._occupancy))
        steady = [e for e in emissions if not e.frames]
        fits = self._fit_steady(steady, statistics, snapshots.time_s)
        fits += [(e.bins, self._fit_burst(e, statistics, snapshots)) for e in emissions if e.frames]
        wide, self._rest_wait = [], self._rest_wait - 1
        if self._rest_wait <= 0:
            wide = [self._fit_rest(rest, band, fits, statistics) for band in self._watched]
            self._rest_wait = 0 if any(wide) else self._rest_stride
        narrow = [finding for bins, finding in fits if not (rest[bins[0]] and rest[bins].all())]
        self._findings = [finding for finding in narrow + wide if finding]
        found = self._duplicates.distinct(self._findings)
        total = float(statistics.power.sum()) / statistics.sensors / HANN_POWER
        return [_ranked(m, signal, total) for m, signal in found if self._is_watched(signal)]

    def spectrum(self) -> Spectrum:
        spectrum, hz = self._finder.spectrum(self._findings), self.setup.frequencies_hz
        if not self._powers:
            return spectrum
        powers = np.max(self._powers, axis=0) / (HANN_POWER * len(self.setup.array))
        return replace(spectrum, power=PowerSpectrum(hz, 10 * np.log10(powers + 1e-20)))

    def _survey(self, snapshots: BandSpectra, window: BandStatistics) -> None:
        powers, usable = snapshots.power, snapshots.usable
        self._occupancy.update(window, powers if usable.all() else powers[usable])
        if len(self._occupancy.spectrogram):
            self._powers.append(self._occupancy.latest)

    def _to_fit(self, emissions: list[Emission]) -> list[Emission]:
        """The window lags behind a source that turns. If there is time, it is fitted as a burst."""
        watched = (e for e in emissions if e.on and np.count_nonzero(self._in_any[e.bins]))
        emissions = list(watched)[: self._tuning.most]
        if len(emissions) > self._turns:
            return emissions
        turned = (not e.frames and self._occupancy.has_turned(e.bins) for e in emissions)
        return [
            replace(e, frames=slice(None)) if yes else e
            for e, yes in zip(emissions, turned, strict=True)
        ]

    def _fit_rest(
        self, rest: Mask, band: Mask, fits: list[_Found], window: BandStatistics
    ) -> Finding | None:
        """The whole-band view, which takes the unevenness of a wide signal back into `rest`.

        First it tries the broad, low emissions that had no source of their own. Then a source that
        it finds takes every low bin in its band, but for narrow emissions from other directions.
        """
        low, broad = self._occupancy.low, self._tuning.broad * len(rest)
        if not low.all():  # loud emissions leave traces, which enough snapshots would show
            snapshots = max(window.snapshots * self._frame_snapshots * len(rest), 1)
            trusted = self._tuning.trusted_snapshots / snapshots
            steadiness = min(window.steadiness, trusted)
            window = BandStatistics(
                window.sums, window.snapshots, steadiness, window.time_s, window.newer
            )
        for bins, finding in fits:
            if not finding and len(bins) > broad and low[bins].all():
                rest[bins] = True
        if not (wide := self._fit(window, np.flatnonzero(rest & band))):
            return None
        more = np.zeros_like(rest)
        for signal in (m.signal for m in wide.measurements if m.signal):
            apart_hz = np.abs(self.setup.frequencies_hz - signal.frequency_hz)
            more |= low & ~rest & (apart_hz < signal.bandwidth_hz / 2 + self._bin_hz)
        for bins, finding in fits:
            if finding and len(bins) <= broad:
                alike = wide.search.coherence(wide.directions, finding.directions[:1])
                more[bins] &= alike.max() > self._tuning.same
        rest |= more
        return self._fit(window, np.flatnonzero(rest & band)) if more.any() else wide

    def _fit_steady(
        self, emissions: list[Emission], window: BandStatistics, time_s: float
    ) -> list[_Found]:
        """A window changes little in an interval, so in a crowded band the emissions take turns."""
        fits, known = [], list(zip(self._spans, self._steady, strict=True))
        self._spans = [(e.bins.item(0), e.bins.item(-1) + 1) for e in emissions]
        for emission, span in zip(emissions, self._spans, strict=True):
            low, high = span
            same = (f for (a, b), f in known if a < high and low < b and _mostly_same((a, b), span))
            fits.append(next(same, None) or _Fit(emission, -math.inf, None))
        turns = self._turns
        for k in sorted(range(len(fits)), key=lambda k: fits[k].time_s):
            emission, old = emissions[k], time_s - fits[k].time_s > self.setup.window_s
            if not (old or turns > 0):
                break
            power = sum(window.power[emission.bins].tolist())
            if old or not self._stands(fits[k], emission, power):
                flanks, turns = self._flanks(emission.bins, window.snapshots), turns - 1
                fits[k] = _Fit(emission, time_s, self._fit(window, emission.bins, flanks), power)
        self._steady = fits
        return [(e.bins, fit.finding) for e, fit in zip(emissions, fits, strict=True)]

    def _stands(self, fit: _Fit, now: Emission, power: float) -> bool:
        """Whether all that has changed since is small beside the error that the array causes.

        A further source with less of the power than that error has would not be credible.
        """
        if not fit.finding:
            return False
        then, lasting, share = fit.emission, fit.finding.lasting_rad**2, self._tuning.unchanged
        return (
            abs(power - fit.power) < share * fit.power
            and math.sqrt(now.impurity) - math.sqrt(then.impurity) < lasting
            and abs(1 - abs(np.vdot(then.signature, now.signature)) ** 2) < share * lasting
        )

    def _fit_burst(
        self, burst: Emission, window: BandStatistics, snapshots: BandSpectra
    ) -> Finding | None:
        """From the frames in which it is on. They are few, so the window gives the noise."""
        frames = snapshots.usable.nonzero()[0][burst.frames].tolist()
        flanks = self._flanks(burst.bins, len(frames))
        sums = snapshots.sums_of(np.concatenate([burst.bins, flanks]), frames[0], frames[-1] + 1)
        age = len(snapshots.usable) - 1 - sum(frames) / len(frames)
        gated = BandStatistics(sums, len(frames), time_s=snapshots.time_s - age * self.setup.step_s)
        quiet = len(flanks) > len(self._offsets) + 1 and window.snapshots > 4 * len(frames)
        return self._fit(
            gated, burst.bins, flanks, self._channel(window, flanks) if quiet else None
        )

    def _flanks(self, bins: Bins, frames: float) -> Bins:
        """Enough for the instruments to tell the emission from noise, and to count by."""
        needed = 3 * fewest_snapshots(len(self.setup.array), len(self._offsets))
        width = max(
            self._tuning.oversampling * len(bins),
            2 * (len(self._offsets) + 1),
            needed / (max(frames, 1) * self._frame_snapshots),
        )
        return self._occupancy.flanks(bins, math.ceil(width) - len(bins))

    def _channel(self, bins: BandStatistics, chosen: Bins) -> Statistics:
        return bins.channel(chosen, self._offsets, self._frame_snapshots, 1 / HANN_POWER)

    def _fit(
        self,
        bins: BandStatistics,
        own: Bins,
        flanks: Bins | None = None,
        noise: Statistics | None = None,
    ) -> Finding | None:
        """The sources in the `own` bins, with their signals, and without their echoes."""
        setup, chosen = self.setup, own if flanks is None else np.concatenate([own, flanks])
        if len(chosen) < 2 * (len(self._offsets) + 1):
            return None
        powers, hz = bins.power[own], setup.frequencies_hz[own]
        if powers[powers.argmax()] < UNDERFLOW:
            return None
        noise = self._channel(self._noise, chosen) if self._noise else noise
        wanted = None if flanks is None else setup.settings.sources
        centre_hz = float(powers @ hz / powers.sum())
        finding = self._finder.find(self._channel(bins, chosen), centre_hz, noise, wanted)
        if not (finding and finding.measurements):
            return None
        beams, fresh = BeamSpectra(finding, bins, chosen, hz), None if bins.newer else 1.0
        measurements = [
            replace(
                finding.measurements[k],
                signal=beams.signal(k, self._bin_hz),
                new_data_fraction=fresh,
            )
            for k in beams.transmitters(math.inf if wanted else self._tuning.echo)
        ]
        return replace(finding, measurements=measurements) if measurements else None

    def _is_watched(self, signal: Signal) -> bool:
        place = round((signal.frequency_hz - self.setup.frequencies_hz.item(0)) / self._bin_hz)
        return bool(self._in_any[place])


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


def _mostly_same(first: tuple[int, int], second: tuple[int, int]) -> bool:
    (a, b), (c, d) = first, second
    return 2 * (min(b, d) - max(a, c)) > max(b, d) - min(a, c)


def _ranked(found: Measurement, signal: Signal, total: float) -> Measurement:
    """With its amplitude over that of the whole band as its strength."""
    share = 10 ** (signal.level_db / 10) / max(total, UNDERFLOW)
    return Measurement(
        found.direction,
        found.covariance,
        found.time_s,
        min(1.0, math.sqrt(share)),
        found.confidence,
        found.new_data_fraction,
        found.bias,
        signal,
    )

"""How one source reaches each sensor, measured without using the sensors' positions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.array.geometry import SPEED_OF_LIGHT_M_S, SPEED_OF_SOUND_M_S
from doatrack.tracker.diagnosis.alignment import (
    INVERSION_MARGIN,
    RIVAL_SHARE,
    Alignment,
    onset_products,
    outer_sums,
)
from doatrack.tracker.errors import InputError
from doatrack.tracker.filterbank.stft import Stft
from doatrack.tracker.linalg import eigen
from doatrack.tracker.types import Complex, Real, Samples, Span

REACH_S = 0.004
"""Delays are sought this far whatever the geometry says, since it may be the fault."""
SOUND_BAND_HZ = (0.0, 8000.0)
MAX_BINS = 256
HEARD_SIGMAS = 8.0
STRAY_SHARE = 0.3
"""A channel that agrees with the rest by less than this share of what is usual is a stray."""


@dataclass(frozen=True, kw_only=True)
class Medium:
    """How the samples came about, and which part of them to use."""

    rate_hz: float
    carrier_hz: float | None = None
    speed_m_s: float | None = None
    band_hz: Span | None = None

    @property
    def speed(self) -> float:
        usual = SPEED_OF_SOUND_M_S if self.carrier_hz is None else SPEED_OF_LIGHT_M_S
        return self.speed_m_s or usual


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """One value for each sensor, relative to an arbitrary common one."""

    lead_m: Real
    """How much nearer to the source it seems."""
    wavelength_m: float | None
    """For IQ, whose leads are known only up to whole wavelengths."""
    error_m: float
    """The standard deviation of a lead."""
    coherence: float
    """How much of a typical channel is this source, from 0 to 1."""
    gain: Real
    inverted: NDArray[np.bool_]
    stray: NDArray[np.bool_]
    """Carries nothing of the source, so that its other values mean nothing."""

    def at(self, sensors: NDArray[np.bool_]) -> "Arrival":
        names = "lead_m", "gain", "inverted", "stray"
        return replace(self, **{name: getattr(self, name)[sensors] for name in names})


def measure_arrival(
    samples: Samples,
    medium: Medium,
    aperture_m: float,
    calibration: Calibration | None = None,
    upright: bool = False,
) -> Arrival | None:
    """None if no single source stands out in the samples (n, L), whose gaps are rows of NaN.

    With `upright`, it is known that no channel is inverted.
    """
    if medium.carrier_hz is not None:
        centred = samples - np.nanmean(samples, axis=0)
        # A constant is the receivers' offset, unless there is nothing else: then it is a carrier.
        return _by_phase(centred, medium, calibration) or _by_phase(samples, medium, calibration)
    near = _by_delay(samples, medium, REACH_S, calibration, upright)
    reach_s = min(1.5 * aperture_m / medium.speed, len(samples) / medium.rate_hz / 32)
    if reach_s <= REACH_S:
        return near
    far = _by_delay(samples, medium, reach_s, calibration, upright)
    if not (far and near):
        return far or near
    # Short frames resolve more, so long ones win only by a delay that short ones cannot reach.
    beyond = np.ptp(far.lead_m[~far.stray]) > REACH_S * medium.speed
    return far if beyond and far.coherence > near.coherence else near


def _spectra(
    samples: Samples, size: int, rate_hz: float, band_hz: Span, calibration: Calibration | None
) -> tuple[Real, Iterator[Complex]]:
    """The band's frequencies, and batches (frames, L, bins) of Hann frames that overlap by 3/4."""
    first, last = np.clip(np.array(band_hz) * size / rate_hz, -size / 2, size / 2 - 1).tolist()
    bins = range(math.ceil(first), math.floor(last) + 1)
    if not bins or band_hz[0] > rate_hz / 2 or band_hz[1] < -rate_hz / 2:
        raise InputError(f"the band {band_hz[0]:g}:{band_hz[1]:g} holds none of the input.")
    stft = Stft(rate_hz, size, size // 4, bins, calibration)

    def batches() -> Iterator[Complex]:
        for part in np.array_split(samples, 1 + samples.size // 2**17):
            values = stft.analyse(part).values
            if len(values := values[np.isfinite(values).all(axis=(1, 2))]):
                yield size * values.astype(complex)

    return stft.frequencies_hz, batches()


def _by_phase(samples: Samples, medium: Medium, calibration: Calibration | None) -> Arrival | None:
    """The rank-one part of the covariance, in the bins that stand out if some do."""
    assert medium.carrier_hz is not None
    sensors, size = samples.shape[1], int(np.clip(len(samples) // 256 * 4, 4, 128))
    band_hz = medium.band_hz or (-np.inf, np.inf)
    frequencies, batches = _spectra(samples, size, medium.rate_hz, band_hz, calibration)
    products = sum(
        map(outer_sums, batches), np.zeros((len(frequencies), sensors, sensors), complex)
    )
    power = np.einsum("fii->f", products).real
    loud = power > 3 * np.median(power)
    used = loud if loud.any() else power > 0
    covariance = products[used].sum(axis=0)
    level = np.sqrt(covariance.diagonal().real)
    if not level.all():
        return None
    correlation = covariance / np.outer(level, level)
    # The diagonal holds each channel's noise as well, so it is filled in from the rest.
    for _ in range(30):
        values, vectors = eigen(correlation)
        source = vectors[:, 0] * np.sqrt(values[0])
        np.fill_diagonal(correlation, np.minimum(np.abs(source) ** 2, 1))
    snapshots = len(samples) * max(used.sum() / 2, 1) / size
    share = float(np.median(np.abs(source))) ** 2
    if share < HEARD_SIGMAS / 2 / np.sqrt(snapshots) or values[1] > 0.3 * values[0]:
        return None
    wavenumber = 2 * np.pi * (medium.carrier_hz + np.average(frequencies, weights=power * used))
    wavenumber /= medium.speed
    return Arrival(
        lead_m=np.angle(source) / wavenumber,
        wavelength_m=float(2 * np.pi / wavenumber),
        error_m=np.sqrt(max(1 / share - 1, 0) / (2 * snapshots)) / wavenumber,
        coherence=share,
        gain=np.abs(source) * level,
        inverted=np.zeros(sensors, bool),
        stray=np.abs(source) < STRAY_SHARE**2 * np.sqrt(share),
    )


def _by_delay(
    samples: Samples, medium: Medium, reach_s: float, calibration: Calibration | None, upright: bool
) -> Arrival | None:
    """The delays and signs under which the channels' onsets add up best."""
    size = max(64, 4 * round(reach_s * medium.rate_hz))
    step_hz = medium.rate_hz / size
    low, high = medium.band_hz or SOUND_BAND_HZ
    low = max(low, 1.5 * step_hz)
    band_hz = low, min(high, low + MAX_BINS * step_hz)
    frequencies, batches = _spectra(samples, size, medium.rate_hz, band_hz, calibration)
    products, power, weights = onset_products(batches, samples.shape[1], len(frequencies))
    if not weights.any():
        return None
    alignment = Alignment(
        products, 2 * np.pi * frequencies, reach_s, np.inf if upright else INVERSION_MARGIN
    )
    agreement = alignment.agreement()
    usual = np.sort(agreement)[len(agreement) // 2]
    chance = HEARD_SIGMAS * np.linalg.norm(weights) * np.sqrt(len(agreement) - 1)
    if usual < chance or alignment.rival_share() > RIVAL_SHARE:
        return None
    # A short sound, such as a clap, leaves even a stray some agreement by chance.
    stray = agreement < np.clip(chance, STRAY_SHARE * usual, 2 * STRAY_SHARE * usual)
    inverted = alignment.signs < 0
    if 2 * inverted[~stray].sum() + inverted[0] > (~stray).sum():
        inverted = ~inverted
    return Arrival(
        lead_m=alignment.leads_s * medium.speed,
        wavelength_m=None,
        error_m=float(np.median(alignment.errors_s()[~stray])) * medium.speed,
        coherence=float(usual / weights.sum() / (len(agreement) - 1)),
        gain=np.sqrt(power),
        inverted=inverted & ~stray,
        stray=stray,
    )

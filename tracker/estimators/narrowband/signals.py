"""Each fitted source's frequency, width and power, from a beam that passes only it."""

import math

import numpy as np

from doatrack.tracker.estimators.narrowband.finder import Finding
from doatrack.tracker.filterbank.channeliser import HANN_POWER
from doatrack.tracker.kernels.bins import SIGMAS, cross_spectra, describe
from doatrack.tracker.linalg import energy
from doatrack.tracker.stages import Setup, Signal
from doatrack.tracker.statistics.band import BandStatistics
from doatrack.tracker.types import Real, Samples

TINY = 1e-36


class BeamSpectra:
    """The cross-spectra of a channel's sources, less the noise.

    Its `chosen` bins are first its own, at the rising frequencies `hz`, and then its flanks.
    """

    def __init__(self, finding: Finding, band: BandStatistics, chosen: Samples, hz: Real) -> None:
        count, self._noise = len(finding.measurements), _noise_power(finding) / len(chosen)
        beams = np.zeros((count, band.sensors), complex)
        beams[:, finding.used] = finding.beams
        cross = np.empty((len(chosen), count, count), complex)
        cross_spectra(band.sums, band.scale / HANN_POWER, chosen, beams, self._noise, cross)
        self._cross, self._floors = cross[: len(hz)], self._noise * energy(beams, 1)
        self._chance = math.sqrt(len(chosen) / finding.evidence.statistics.snapshots)
        describe(cross, hz, self._floors, self._chance, figures := np.empty((count, 4)))
        self._powers, self._beside, self._centres_hz, self._spans_hz = figures.T.tolist()

    def transmitters(self, echo: float) -> list[int]:
        """The sources that belong here, strongest first.

        One that is half as loud in the flanks is a wider signal, which the whole-band view has.
        One that is coherent with a stronger one by `echo`, beyond what noise gives, is its echo:
        a delay turns the phase from bin to bin, but leaves the two coherent within each.
        """
        powers = self._powers
        order = sorted((k for k, power in enumerate(powers) if power > 0), key=lambda k: -powers[k])
        return [
            k
            for rank, k in enumerate(order)
            if powers[k] > 2 * self._beside[k]
            and all(self._shared(k, j) < echo**2 * powers[k] * powers[j] for j in order[:rank])
        ]

    def signal(self, source: int, bin_hz: float) -> Signal:
        """Its centroid and its occupied bandwidth, over the bins in which it clears the noise."""
        power = (self._powers[source] - self._beside[source]) * len(self._cross)
        width_hz = self._spans_hz[source] + bin_hz
        return _signal(self._centres_hz[source], width_hz, power, self._noise / bin_hz)

    def _shared(self, k: int, j: int) -> float:
        """The square of two sources' mean cross-power, less what chance adds to it."""
        clean = np.sqrt(np.maximum(self._cross[:, [k, j], [k, j]].real, 0))
        noisy = np.sqrt(clean**2 + self._floors[[k, j]])
        chance = self._chance**2 * (noisy.prod(1).mean() ** 2 - clean.prod(1).mean() ** 2)
        return float(np.abs(self._cross[:, k, j]).mean() ** 2 - chance)


def signals_from_lags(finding: Finding, setup: Setup) -> list[Signal]:
    """Where there are no bins: the flat spectrum that has the same correlation ρ at lag 1.

    Its centre is arg ρ, and |ρ| = sinc(width / rate). No width is stated that noise could hide.
    """
    statistics, beams, rate_hz = finding.evidence.statistics, finding.beams, 1 / setup.step_s
    sensors, noise = statistics.sensors, _noise_power(finding)
    earlier = statistics.sigma.reshape(-1, sensors, sensors)[statistics.offsets.index(-1)]
    centre_hz, shares = float(setup.frequencies_hz[0]), np.linspace(1, 0, 201)
    turn = np.exp(2j * np.pi * (centre_hz - (setup.carrier_hz or 0)) / rate_hz)
    signals = []
    for beam in beams:
        total = max(float((beam @ statistics.covariance @ beam.conj()).real), TINY)
        power = max(total - noise * float(energy(beam, 0)), total / statistics.snapshots)
        rho = beam @ earlier @ beam.conj() * turn / power
        doubt = SIGMAS * math.sqrt((total - power) * total / statistics.snapshots) / power
        share = np.interp(min(abs(rho), 1 - doubt, np.sinc(0.01)), np.sinc(shares), shares)
        offset_hz = -np.angle(rho) / (2 * np.pi) * rate_hz * (1 - share**8)  # none if it is white
        signals.append(_signal(centre_hz + offset_hz, share * rate_hz, power, noise / rate_hz))
    return signals


def _noise_power(finding: Finding) -> float:
    """At one sensor, in the whole channel: the median of the eigenvalues that hold no source."""
    rest = finding.evidence.powers[len(finding.measurements) :]
    return max((rest[(len(rest) - 1) // 2] + rest[len(rest) // 2]) / 2, TINY)


def _signal(frequency_hz: float, width_hz: float, power: float, noise_per_hz: float) -> Signal:
    snr_db = 10 * math.log10(power / (noise_per_hz * width_hz))
    return Signal(float(frequency_hz), float(width_hz), snr_db, 10 * math.log10(power))

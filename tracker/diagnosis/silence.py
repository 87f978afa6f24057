"""Why a run has had no track, and which option would help."""

from functools import cached_property

import numpy as np

from doatrack.tracker.array.diffuse import diffuse_field, direct_share
from doatrack.tracker.array.geometry import angles_deg
from doatrack.tracker.array.manifold import phases_rad
from doatrack.tracker.cu8 import widened
from doatrack.tracker.diagnosis.fit import Verdict
from doatrack.tracker.diagnosis.limits import bands_hz, bands_text, within
from doatrack.tracker.stages import Setup
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.types import Real, Samples

FRAME = 256
CHANCE = 12.0
"""Of N frames of independent noise, a bin has a coherence over this / N once in 100,000."""
OUTSIDE_GAIN = 3.0
"""The coherent power outside the band counts from this many times that inside it."""
LEAST_PHASE_RAD = 0.1
"""A lower frequency holds the rumble of any room, and shows no direction."""
HUM_SHARES = (0.7, 0.15)
"""What reaches all sensors at once counts if it is this much of a bin, or of the mean bin."""
LEAP, LEAP_ROWS = 2.0, 1 << 15
"""A rise in power by this factor is worth a look, whatever its frequencies."""
SILENT_DB = -90.0
"""The last bit of 16."""


class Silence:
    """Gathers evidence from the watch's looks.

    The watch also sets `outside` to a source beyond the user's limits, `fault` to what it has
    warned of, and `detected` once there has been a detection.
    """

    def __init__(self, setup: Setup, rate_hz: float, carrier_hz: float | None) -> None:
        self._setup, self._rate_hz, self._bands = setup, rate_hz, bands_hz(setup, rate_hz)
        self._hz = np.fft.fftshift(np.fft.fftfreq(FRAME, 1 / rate_hz))
        self._told = phases_rad(setup.manifold, hz := (carrier_hz or 0) + self._hz) * (hz > 0)
        self._coherent, self._power = np.zeros(FRAME), -1.0
        self._level = np.inf
        self._silent = 0.0 if setup.iq else 10 ** (SILENT_DB / 10)
        self._looks = self._hum_looks = 0
        self.outside: Real | None = None
        self.fault: str | None = None
        self.detected = False

    def hear(self, samples: Samples) -> bool:
        """Take every interval, as any may hold the only sound. True if the level has leapt."""
        if self._power <= self._silent:
            samples = widened(samples)
            power = float(np.var(samples - samples[0], axis=0).max())
            if np.isfinite(power):
                self._power = max(self._power, power)
        first = widened(samples[:LEAP_ROWS, :1])
        changes = first[1:] - first[:-1]
        before, self._level = self._level, float(np.vdot(changes, changes).real)
        return self._level > LEAP * before

    def look(self, samples: Samples, window: Statistics, verdict: Verdict | None) -> None:
        self._looks, self._hum_looks = self._looks + 1, self._hum_looks + self._hums(window)
        if verdict and not verdict.cause and self._is_outside(verdict.direction):
            self.outside = verdict.direction
        count = len(samples) // FRAME
        if count > CHANCE:
            frames = (samples - samples.mean(axis=0))[: count * FRAME, :8].reshape(count, FRAME, -1)
            x = np.fft.fftshift(np.fft.fft(frames * np.hanning(FRAME)[:, None], axis=1), axes=1)
            cross = np.abs(np.sum(x[..., 1:] * x[..., :-1].conj(), axis=0)).mean(axis=1)
            power = np.sum(np.abs(x) ** 2, axis=0).mean(axis=1)
            self._coherent += cross * (cross**2 > CHANCE / count * power**2)

    def reason(self) -> str:
        settings = self._setup.settings
        if self._power < 0:
            return "No interval came without lost samples. Check the source."
        if not self._power or (self._power <= self._silent and not self._coherent.any()):
            return "The input is silent. Check that it is not muted, and --channels."
        if self.fault:
            return f"{self.fault} Run `doatrack check`."
        if self.outside is not None:
            region = self._setup.region
            azimuth, elevation = angles_deg(region.to_world(region.side(self.outside)))
            limits = (
                ("--sector", settings.sector_deg),
                ("--elevation", settings.elevation_deg),
                ("--exclude", settings.exclude_deg),
                (f"the spatial filters of {self._setup.array.name}", self._setup.region.cones),
            )
            height = f", elevation {elevation:z.0f}°" if limits[1][1] or limits[3][1] else ""
            return (
                f"A source at azimuth {azimuth:.0f}°{height} is left out by "
                f"{' or '.join(flag for flag, given in limits if given)}."
            )
        if band := self._band_elsewhere():
            return (
                f"The energy lies outside the band, which is {bands_text(self._bands)}. "
                f"Try --band {band}."
            )
        if 2 * self._hum_looks >= self._looks > 0:
            return (
                "A steady sound reaches all sensors at once, so it was taken for electrical hum. "
                "If a source is straight in front of the array's plane, give --keep-zero-delay."
            )
        if self.detected:
            return "What was detected was too faint or too brief. A higher --sensitivity may help."
        return (
            "Nothing stood out of the noise. A higher --sensitivity or a narrower --band may help."
        )

    def _is_outside(self, direction: Real) -> bool:
        region = self._setup.region
        return not region.contains(region.side(direction), 0.2)

    def _hums(self, window: Statistics) -> bool:
        setup = self._setup
        if setup.iq or setup.region.dimensions != 2 or setup.settings.keep_zero_delay:
            return False
        share = direct_share(
            window.covariance, np.ones(self._diffuse.shape[:2], complex), self._diffuse
        )
        return bool(share.max() > HUM_SHARES[0] or share.mean() > HUM_SHARES[1])

    @cached_property
    def _diffuse(self) -> Real:
        return diffuse_field(self._setup)

    def _band_elsewhere(self) -> str | None:
        """The band that holds nine tenths of the coherent power, if ours has little of it."""
        bin_hz, power = self._rate_hz / FRAME, self._coherent * (self._told > LEAST_PHASE_RAD)
        inside = within(self._hz, self._bands, bin_hz)
        if power[~inside].sum() <= OUTSIDE_GAIN * power[inside].sum():
            return None
        sums = np.cumsum(power * ~inside)
        low, high = self._hz[np.searchsorted(sums, np.array([0.05, 0.95]) * sums[-1])]
        edge_hz = self._rate_hz / 2
        low, high = np.clip([low - bin_hz, high + bin_hz], -edge_hz * self._setup.iq, edge_hz)
        if self._setup.tuning.pace > 1:
            return f"{low:.2g}:{min(float(f'{high:.2g}'), edge_hz):g}"
        return f"{np.ceil(low):.0f}:{np.floor(high):.0f}"

"""What a run looks for by itself: dead channels, copies, and a source that fits no direction."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import structs

from doatrack.tracker.array.geometry import Array, angles_deg
from doatrack.tracker.cu8 import widened
from doatrack.tracker.diagnosis.channels import COPY_FIX, copies
from doatrack.tracker.diagnosis.finding import named
from doatrack.tracker.diagnosis.fit import Verdict, iq_verdict, sound_verdict
from doatrack.tracker.diagnosis.limits import bands_hz, scope, within
from doatrack.tracker.diagnosis.shaped import shaped_verdict
from doatrack.tracker.diagnosis.silence import Silence
from doatrack.tracker.diagnosis.weak import WeakSensors
from doatrack.tracker.frames import Frame
from doatrack.tracker.pipeline import Step, Tracker
from doatrack.tracker.report import is_reported
from doatrack.tracker.settings import checked
from doatrack.tracker.stages import Measurement, Snapshots, TrackState
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.types import Complex, Samples

LOOK_FRAMES = 48
"""Of the STFT, in a look at sound: about 0.6 s, in which a source hardly moves."""
IQ_LOOK_S = 0.25
LOOK_SENSORS = 8
"""Of a larger array, so many are drawn for each look."""
LOOK_VALUES = 1 << 19
COPY_ROWS = 2048
FIRST_PAUSE, MOST_PAUSE = 0.3, 50
"""In looks. The pause doubles with each, and faster if it fits. A misfit starts it anew."""
PATIENCE = 3
"""A warning takes this many more misfits than fits. Old fits count up to the same number."""
CHECK = "`doatrack check` says more."


@dataclass
class _Look:
    start_s: float
    heard: bool
    samples: list[Samples] = field(default_factory=list)
    spectra: list[Complex] = field(default_factory=list)
    rows: int = 0


class WatchedTracker(Tracker):
    """Gives the same frames. The caller takes out `warnings` and `notes`; each kind is given once.

    It calls `catch_up` once it has handed the frames on.

    Looks have one schedule for when something is heard and one for when nothing is, so that a
    long quiet does not put off the first look at a source.
    """

    def __init__(
        self, array: Array, rate_hz: float, *, carrier_hz: float | None = None, **options: Any
    ) -> None:
        super().__init__(array, rate_hz, carrier_hz=carrier_hz, **options)
        setup, array = self._setup, self._setup.array
        self.scope = scope(setup, rate_hz, carrier_hz)
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._coincident = bool(array.model and array.model.coincident)
        self._said: set[object] = set()
        self._channels = np.array(array.channels or range(len(array)))
        self._watch_the_band()
        self._time_s = 0.0
        self._due_s, self._pauses, self._heard = [0.0, 0.0], [FIRST_PAUSE] * 2, False
        self._misfits = self._overheads = 0
        self._causes: list[str] = []
        self._tracks: list[TrackState] = []
        self._rng = np.random.default_rng(0)
        self._sensors = self._drawn()
        if setup.iq and setup.noise is not None:
            for channel in self._channels[self._weak.found_in(setup.noise, [])]:
                self.warnings.append(f"channel {channel} is dead in --noise, so it is left out.")

    @property
    def dead(self) -> tuple[int, ...]:
        """The sensors that seem dead now."""
        return tuple(self._core[list(self._weak.dead)].tolist())

    def retune(self, carrier_hz: float) -> None:
        """Receivers' phases change with their tuning, so what has fitted so far does not count."""
        super().retune(carrier_hz)
        self._due_s, self._pauses, self._misfits = [0.0, 0.0], [FIRST_PAUSE] * 2, 0

    @property
    def side_deg(self) -> float | None:
        """For a level line, the azimuth in the middle of the half plane that it reports."""
        region = self._setup.region
        if region.dimensions > 1 or region.has_elevation or region.both_sides:
            return None
        return float(angles_deg(region.to_world(region.axes[1]))[0])

    def adjust(self, **changes: Any) -> None:
        """Take other values of `sensitivity`, `band_hz` or `exclude_deg`."""
        self._adjust(checked(structs.replace(self._setup.settings, **changes)))
        self._watch_the_band()

    def _watch_the_band(self) -> None:
        setup, rate_hz = self._setup, self._rate_hz
        hz = setup.frequencies_hz - (setup.carrier_hz or 0)
        margin_hz = float(np.ptp(hz[:2])) / 2 or np.inf
        self._bins = np.flatnonzero(within(hz, bands_hz(setup, rate_hz), margin_hz))
        self._weak = WeakSensors(setup, self._bins)
        self._silence: Silence | None = Silence(setup, rate_hz, setup.carrier_hz)
        self._look_s = IQ_LOOK_S if setup.iq else LOOK_FRAMES * setup.step_s
        self._look: _Look | None = None

    def catch_up(self) -> None:
        """Do what no frame should wait for."""
        self._settle()
        self._work_ahead()

    def reason(self) -> str | None:
        """Why there has been no track, or None if there has been one."""
        self._settle()
        return self._silence.reason() if self._silence else None

    def _watch(self, samples: Samples | None, step: Step) -> None:
        if samples is not None and step.heard:
            self._listen(self._of_core(samples), *step.heard)
        self._follow(step.frame, step.measurements, step.tracks)
        look = self._look
        if look and step.heard and self._time_s >= look.start_s + self._look_s:
            self._look = None
            self._judge(look, step.heard[1])

    def _listen(self, samples: Samples, snapshots: Snapshots, statistics: Statistics) -> None:
        start_s = self._framer.position / self._rate_hz - self._setup.interval_s
        self._time_s = start_s + self._setup.interval_s + 1e-9
        heard = (self._silence is not None and self._silence.hear(samples)) or self._heard
        if not self._coincident:
            self._weak.update(self._time_s, statistics, self._tracks, self._setup.carrier_hz or 0)
        for sensor in self._weak.dead:
            channel = self._channels[sensor]
            effect = "so it is left out" if self._iq else "which spoils the directions"
            self._blame(f"Channel {channel} seems dead.")
            self._warn(sensor, f"channel {channel} seems dead, {effect}. {CHECK}")
        if self._look is None and self._time_s >= self._due_s[heard]:
            self._look = _Look(start_s, heard)
        if look := self._look:
            room = (LOOK_VALUES // len(self._core) if self._silence else COPY_ROWS) - look.rows
            look.samples.append(widened(samples[:room].copy()))
            look.rows += len(look.samples[-1])
            if not self._iq:
                look.spectra.append(snapshots.values[: 2 * LOOK_FRAMES, self._sensors])

    def _follow(
        self, frame: Frame, measurements: list[Measurement], tracks: list[TrackState]
    ) -> None:
        self._tracks = tracks
        self._heard = any(found.confidence >= 1 for found in measurements)
        if frame.tracks:
            self._silence = None
        elif self._silence:
            self._silence.detected |= self._heard
            if tracks and not is_reported(tracks[0], self._setup.region):
                self._silence.outside = tracks[0].direction
        for track in frame.tracks:
            if self._aliases.has_lobes(track) and "aliases" not in self._said:
                places = " or ".join(f"{alias.azimuth_deg:.0f}°" for alias in track.aliases)
                cause = "the sensors are far apart for its frequency"
                if not self._setup.manifold.aliasing_hz:
                    cause = "they give the same delays"
                self._note(
                    "aliases",
                    f"track {track.id} at {track.azimuth_deg:.0f}° has aliases: it may as well be "
                    f"at {places}, as {cause}. "
                    "--sector and --elevation can rule them out.",
                )

    def _warn(self, kind: object, text: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self.warnings.append(text)

    def _note(self, kind: str, text: str) -> None:
        """Of what a sound set-up can give too."""
        if kind not in self._said:
            self._said.add(kind)
            self.notes.append(text)

    def _blame(self, fault: str) -> None:
        if self._silence:
            self._silence.fault = fault

    def _judge(self, look: _Look, window: Statistics) -> None:
        samples = np.concatenate(look.samples)
        samples = samples[np.isfinite(samples[:, 0])]
        same = copies(samples[:COPY_ROWS]) if len(samples) >= 256 and not self._coincident else []
        for group in same:
            text = f"{named(self._channels[list(group)])} are copies of one signal"
            self._blame("Channels are copies of each other.")
            self._warn("copies", f"{text}, which spoils the directions. {COPY_FIX} {CHECK}")
        # One fault gives one warning.
        explained = same or self.dead or "misfit" in self._said
        verdict = None if explained else self._verdict(look, window)
        if verdict:
            self._count(verdict)
        if self._silence:
            self._silence.look(samples, window, verdict)
        if verdict and verdict.cause:
            self._due_s, self._pauses = [0.0, 0.0], [FIRST_PAUSE] * 2
            return
        self._sensors = self._drawn()
        growth = 8 if verdict and not verdict.overhead else 2
        for heard in {False, look.heard or self._heard}:
            self._pauses[heard] = min(growth * self._pauses[heard], MOST_PAUSE)
            self._due_s[heard] = self._time_s + int(self._pauses[heard]) * self._look_s

    def _verdict(self, look: _Look, window: Statistics) -> Verdict | None:
        setup, sensors = self._setup, self._sensors
        if setup.iq:
            loudest = self._bins[np.einsum("fii->f", window.covariance).real[self._bins].argmax()]
            snapshots, hz = window.snapshots * window.steadiness, setup.frequencies_hz[loudest]
            return iq_verdict(window.covariance[loudest], snapshots, hz, setup)
        spectra = np.concatenate(look.spectra)
        spectra = spectra[np.isfinite(spectra[:, 0, 0])]
        if setup.array.model:
            return shaped_verdict(spectra, setup, sensors)
        positions, channels = setup.array.positions[sensors], self._channels[sensors].tolist()
        return sound_verdict(spectra, setup, positions, channels) if len(spectra) else None

    def _count(self, verdict: Verdict) -> None:
        weight = PATIENCE if verdict.gross else 1 if verdict.cause else -1
        self._misfits = max(self._misfits + weight, -PATIENCE)
        self._causes = [*self._causes, verdict.cause][-5:] if verdict.cause else self._causes
        if self._misfits >= PATIENCE:
            cause = max(self._causes[::-1], key=self._causes.count)
            self._blame("A clear source fits no direction of this array.")
            self._warn(
                "misfit",
                f"a clear source keeps fitting no direction, so do not trust the bearings: {cause}."
                f" {CHECK}",
            )
        normal = self._setup.region.axes[2]
        facing = verdict.overhead and any(abs(t.direction @ normal) > 0.9 for t in self._tracks)
        self._overheads = self._overheads + 1 if facing else 0
        if self._overheads == 2:
            self._note(
                "overhead",
                "the source seems to face the array's plane, to within 15°. If it does not, the "
                f"scale of the positions is several times too large. {CHECK}",
            )

    def _drawn(self) -> Samples:
        if self._coincident:
            return np.arange(len(self._core))
        return np.sort(self._rng.permutation(len(self._core))[:LOOK_SENSORS])

"""The tracker: samples in, frames out, by one chain for sound and IQ."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

# NumPy would load these at their first use, and hold up the first track's frame by tens of ms.
import numpy.fft
import numpy.ma
import numpy.polynomial
from msgspec import structs
from numpy.typing import ArrayLike

from doatrack.tracker import compiled
from doatrack.tracker.aliases import Aliases
from doatrack.tracker.arguments import as_array, hertz, require, require_stages, whole
from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.array.core import calibration_of, core_sensors, part_of
from doatrack.tracker.array.geometry import Array, check_waves
from doatrack.tracker.array.pose import ANGLES, PoseAt, known, rotation
from doatrack.tracker.array.region import Region
from doatrack.tracker.cu8 import is_cu8, widened
from doatrack.tracker.errors import InputError
from doatrack.tracker.filterbank.channeliser import Channeliser
from doatrack.tracker.filterbank.choice import iq_filterbank
from doatrack.tracker.filterbank.fourier import Spectra
from doatrack.tracker.filterbank.stft import Stft, stft_for
from doatrack.tracker.frames import Frame, Spectrum
from doatrack.tracker.framing import Framer, mark_lost
from doatrack.tracker.jit.loader import prepare
from doatrack.tracker.levels import LevelMeter
from doatrack.tracker.pace import pace_of, paced, slowed
from doatrack.tracker.registry import ESTIMATORS, TRACKERS
from doatrack.tracker.report import describe_measurement, describe_track, is_reported
from doatrack.tracker.settings import Settings, checked, interval_of
from doatrack.tracker.stages import (
    Estimator,
    Filterbank,
    Measurement,
    MultiTargetTracker,
    Setup,
    Snapshots,
    TrackState,
)
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.statistics.window import recording_statistics, window_for
from doatrack.tracker.tracking.world import World, mount_of
from doatrack.tracker.tuning import IQ, SOUND, Tuning
from doatrack.tracker.types import Samples

MAX_INTERVAL_VALUES = 1 << 26
FLUSH_S = 0.8
"""What an estimator remembers beyond its window."""


@dataclass(slots=True)
class Step:
    """What the stages made of one interval. Deep in a gap nothing is `heard`."""

    heard: tuple[Snapshots, Statistics] | None
    measurements: list[Measurement]
    tracks: list[TrackState]
    frame: Frame


class Tracker:
    """Tracks the sources around `array` in a stream sampled at `rate_hz`.

    With `carrier_hz` the samples are complex IQ; without, real sound. `noise` is a recording of
    the background alone, shaped like the samples. `estimator` and `tracker` make those stages from
    a `Setup`, in place of the ones that `settings` names. `pose` gives a `Pose` for each frame's
    time, if the array moves.
    """

    def __init__(
        self,
        array: Array,
        rate_hz: float,
        *,
        carrier_hz: float | None = None,
        settings: Settings | None = None,
        noise: ArrayLike | None = None,
        calibration: Calibration | None = None,
        estimator: Callable[[Setup], Estimator] | None = None,
        tracker: Callable[[Setup], MultiTargetTracker] | None = None,
        pose: PoseAt | None = None,
        _tuning: Tuning | None = None,
    ) -> None:
        require(array, Array, "the array", "Make one with load_array or Array.")
        require(settings := settings or Settings(), Settings, "the settings")
        require_stages(estimator=estimator, tracker=tracker)
        if pose is not None and not callable(pose):
            raise InputError("pose must be a function of time. Settings takes a fixed one.")
        settings, rate_hz = checked(settings), hertz(rate_hz, "the rate")
        carrier_hz = None if carrier_hz is None else hertz(carrier_hz, "the carrier")
        pace = pace_of(settings, array, rate_hz, iq=carrier_hz is not None)
        settings = paced(settings, array, rate_hz, iq=carrier_hz is not None)
        _check_stream(array, rate_hz, settings, calibration)
        self._array, self._rate_hz, self._iq = array, rate_hz, carrier_hz is not None
        tuning = slowed(_tuning or (IQ if self._iq else SOUND), pace)
        if array.speed_m_s and not self._iq:
            tuning = structs.replace(tuning, speed_m_s=array.speed_m_s)
        every, self._core = calibration, core_sensors(array, iq=self._iq)
        array = part_of(array, self._core)
        calibration = calibration and calibration_of(calibration, self._core)
        manifold = array.manifold(settings.speed_m_s or tuning.speed_m_s)
        interval, dtype = interval_of(settings, rate_hz), np.complex64 if self._iq else np.float32

        built_in = estimator is None and settings.estimator in ESTIMATORS.built_in

        def filterbank(carrier_hz: float | None, settings: Settings) -> Filterbank:
            check_waves(array, manifold, carrier_hz)
            if carrier_hz is None:
                return stft_for(manifold, rate_hz, settings, tuning, calibration)
            return iq_filterbank(
                rate_hz, carrier_hz, len(array), settings, tuning, calibration, built_in=built_in
            )

        self._make_filterbank, self._calibration = filterbank, calibration
        self._followers: list[Callable[[Setup, list[TrackState]], None]] = []
        self._make_estimator = estimator or ESTIMATORS.load(settings.estimator)
        self._filterbank, background = filterbank(carrier_hz, settings), None
        automatic = built_in and settings.estimator == "auto"
        large = array is not self._array and automatic and noise is None and not self._iq
        self._make_every: Callable[[Settings], Filterbank | None] = lambda settings: (
            stft_for(manifold, rate_hz, settings, tuning, every) if large else None
        )
        self._every: Filterbank | None = self._make_every(settings)
        if noise is not None:
            noise = np.array(
                widened(self._checked(noise, "the noise recording"))[:, self._core],
                dtype,
                order="C",
            )
            mark_lost(noise)
            background = recording_statistics(filterbank(carrier_hz, settings), noise)
        mount = mount_of(settings)
        turned = rotation(mount) if known(mount, ANGLES) else None
        limits = settings.sector_deg, settings.elevation_deg, settings.exclude_deg
        setup = Setup(
            array=array,
            manifold=manifold,
            region=Region(manifold, *limits, array.cones, turned),
            settings=settings,
            tuning=tuning,
            iq=self._iq,
            frequencies_hz=self._filterbank.frequencies_hz,
            step_s=self._filterbank.step_s,
            interval_s=interval / rate_hz,
            noise=background,
            carrier_hz=carrier_hz,
            whole=self._array if self._every else None,
        )
        self._early: Step | None = None
        self._taken = 0
        """The rows of this interval that the filterbank has had, for the early step."""
        self._unsettled: tuple[Samples | None, Step] | None = None
        self._start(setup)
        self._world = World(setup, tracker or TRACKERS.load(settings.tracker), pose)
        memory = setup.window_intervals + math.ceil(FLUSH_S * pace / setup.interval_s)
        self._framer = Framer(interval, len(self._array), dtype, memory)
        prepare(compiled.IQ if self._iq else compiled.SOUND)

    def retune(self, carrier_hz: float) -> None:
        """Take the samples from now on to be at this carrier. Time and the tracks go on.

        The window starts empty, and a noise recording, which was of another band, is dropped.
        """
        if not self._iq:
            raise InputError("only IQ can be retuned, and this tracker has no carrier.")
        carrier_hz = hertz(carrier_hz, "the carrier")
        self._settle()
        self._filterbank = self._make_filterbank(carrier_hz, self._setup.settings)
        hz = self._filterbank.frequencies_hz
        self._start(replace(self._setup, frequencies_hz=hz, carrier_hz=carrier_hz, noise=None))
        self._framer.discard()

    def process(self, samples: ArrayLike, start: int | None = None) -> list[Frame]:
        """Take samples (n, sensors) and return the frames that they complete.

        `start` is the index of the first sample, by default the one after the last block. The
        samples that it skips, and those that are not finite, count as lost.
        """
        block = self._checked(samples, "the input")
        start = self._framer.position if start is None else whole(start, "start")
        frames = []
        self._settle()
        for interval in self._framer.intervals(block, start):
            frames.append(self._frame(interval))
            if self._framer.position < start + len(block):
                self._settle()
        return frames

    def spectrum(self) -> Spectrum:
        """The spatial spectrum of the latest frame."""
        return self._estimator.spectrum()

    def _adjust(self, settings: Settings) -> None:
        """Go on with another sensitivity, band or exclusion; or, on an error, as before.

        The window starts empty. Time and the tracks go on.
        """
        self._settle()
        setup, before = self._setup, vars(self).copy()
        Region(setup.manifold, excluded_deg=settings.exclude_deg)  # which checks them
        if setup.noise and settings.band_hz != setup.settings.band_hz:
            raise InputError("the band cannot change, since --noise was measured in it.")
        try:
            self._filterbank = bank = self._make_filterbank(setup.carrier_hz, settings)
            self._every = self._make_every(settings)
            hz, step_s = bank.frequencies_hz, bank.step_s
            self._start(replace(setup, settings=settings, frequencies_hz=hz, step_s=step_s))
        except InputError:
            vars(self).update(before)
            raise
        setup.region.excluded = settings.exclude_deg

    def _join(
        self, follower: Callable[[Setup, list[TrackState]], None]
    ) -> tuple[Setup, float, Calibration | None, Samples]:
        """`follower` will get each frame's tracks, reported or not, in the array's axes.

        The last result is the input's columns that the setup's array is made of.
        """
        if self._framer.position:
            raise InputError("the tracker has had samples already. Give a new one.")
        self._followers.append(follower)
        return self._setup, self._rate_hz, self._calibration, np.asarray(self._core)

    def _start(self, setup: Setup) -> None:
        self._setup, self._estimator = setup, self._make_estimator(setup)
        self._window = window_for(setup, self._filterbank, self._estimator)
        self._meter, self._aliases = LevelMeter(setup), Aliases(setup)
        if self._early:  # The tracks have taken that step, but its window was another.
            self._early.heard = None

    def _frame(self, samples: Samples | None) -> Frame:
        time_s = self._framer.position / self._rate_hz
        self._world.advance(time_s)
        if self._world.smears(time_s, self._estimator.stride):
            self._window.restart()
        if self._early:
            step, self._early = self._early, None
        else:
            step = self._step(time_s, None if samples is None else self._analyse(samples, time_s))
        for follower in self._followers:
            follower(self._setup, step.tracks)
        self._unsettled = samples, step
        if step.frame.lost_samples != self._framer.lost:
            return structs.replace(step.frame, lost_samples=self._framer.lost)
        return step.frame

    def _settle(self) -> None:
        """Do what the last frame need not wait for. More samples would overwrite its own."""
        if self._unsettled:
            (samples, step), self._unsettled = self._unsettled, None
            if self._taken and samples is not None:
                self._filterbank.analyse(self._of_core(samples[self._taken :]), step.frame.t)
            self._taken = 0
            self._watch(samples, step)

    def _work_ahead(self) -> None:
        """Make the frame now, if the rest of this interval can add no snapshot to it.

        The STFT releases frames in groups, so that is usual. The frame is the same, but sooner.
        """
        bank, (part, missing) = self._filterbank, self._framer.unfinished()
        if self._early or self._every or self._world.moves or not isinstance(bank, Stft):
            return
        if bank.frames_after(len(part)) == bank.frames_after(len(part) + missing) > 0:
            end_s = (self._framer.position + missing) / self._rate_hz
            self._early = self._step(end_s, bank.analyse(self._of_core(part), end_s, missing))
            self._taken = len(part)

    def _analyse(self, samples: Samples, time_s: float) -> Snapshots:
        snapshots = self._filterbank.analyse(self._of_core(samples), time_s)
        if every := self._every and self._every.analyse(samples, time_s):
            return Spectra(snapshots._blocks, len(self._setup.frequencies_hz), every.time_s, every)
        return snapshots

    def _step(self, time_s: float, snapshots: Snapshots | None) -> Step:
        heard = None
        measurements: list[Measurement] = []
        if snapshots is not None:
            heard = snapshots, (statistics := self._window.update(snapshots))
            measurements = self._estimator.estimate(snapshots, statistics)
            self._meter.listen(snapshots, statistics)
            self._aliases.listen(statistics)
        measurements, tracks = self._world.update(time_s, measurements)
        frame = self._world.stamped(self._describe(time_s, measurements, tracks))
        return Step(heard, measurements, tracks, frame)

    def _watch(self, samples: Samples | None, step: Step) -> None:
        """For a subclass that reads each interval beside the estimator. It may be `CU8`."""

    def _of_core(self, samples: Samples) -> Samples:
        if len(self._core) < samples.shape[1]:
            samples = samples.take(self._core, axis=1)
        return samples if isinstance(self._filterbank, Channeliser) else widened(samples)

    def _describe(
        self, time_s: float, measurements: list[Measurement], tracks: list[TrackState]
    ) -> Frame:
        """Sources outside the user's limits have been tracked too. Here they are left out."""
        region, levels_db = self._setup.region, self._meter.levels_db(tracks)
        tracks = [track for track in tracks if is_reported(track, region)]
        fed = {track.measurement: track.id for track in tracks}
        return Frame(
            t=round(time_s, 9),
            lost_samples=self._framer.lost,
            detections=[
                describe_measurement(m, region, fed.get(j))
                for j, m in enumerate(measurements)
                if is_reported(m, region)
            ],
            tracks=self._aliases.added(
                time_s, [describe_track(track, region, levels_db.get(track.id)) for track in tracks]
            ),
        )

    def _checked(self, samples: ArrayLike, name: str) -> Samples:
        block = as_array(samples, name)
        iq = block.dtype.kind == "c" or is_cu8(block)
        if block.ndim != 2 or not (iq or block.dtype.kind in "iuf"):
            raise InputError(
                f"{name} must be numbers shaped (samples, channels), "
                f"not {block.dtype} shaped {block.shape}."
            )
        if block.shape[1] != len(self._array):
            raise InputError(
                f"{name} has {block.shape[1]} channels, "
                f"but {self._array.name} has {len(self._array)} sensors."
            )
        if iq and not self._iq:
            raise InputError(f"{name} is complex IQ, which needs its carrier frequency.")
        if self._iq and not iq:
            raise InputError(f"{name} is real, but a carrier was given, which is for complex IQ.")
        return block


def _check_stream(
    array: Array, rate_hz: float, settings: Settings, calibration: Calibration | None
) -> None:
    if calibration is not None:
        require(calibration, Calibration, "the calibration", "load_calibration reads a file.")
    if calibration is not None and len(calibration.gain) != len(array):
        raise InputError(
            f"the calibration is for {len(calibration.gain)} sensors, "
            f"but {array.name} has {len(array)}."
        )
    if (values := interval_of(settings, rate_hz) * len(array)) > MAX_INTERVAL_VALUES:
        raise InputError(
            f"an interval of {settings.interval_s:g} s holds {values} values, "
            f"above the limit of {MAX_INTERVAL_VALUES}. Use a shorter one."
        )

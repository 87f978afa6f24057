"""What the stages of the pipeline are built from, and what passes between them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from doatrack.tracker.array.geometry import Array
from doatrack.tracker.array.manifold import Manifold, phases_rad
from doatrack.tracker.array.region import Region
from doatrack.tracker.frames import Spectrum
from doatrack.tracker.jit.lanes import to_lanes
from doatrack.tracker.kernels import matrices
from doatrack.tracker.settings import Settings
from doatrack.tracker.statistics.moments import Statistics
from doatrack.tracker.tuning import Tuning
from doatrack.tracker.types import Complex, Real, Samples


class Blocks(NamedTuple):
    """Snapshots in lanes: x (blocks, frames, L), its ‖x‖² (frames, blocks), and which frames are
    usable. The others are zero."""

    x: Real
    power: Real
    usable: NDArray[np.bool_]


@dataclass(frozen=True)
class Snapshots:
    """One interval's output of the filterbank.

    `values` is (frames, L, bins), calibrated; a frame that touches a lost sample is NaN. It may be
    overwritten by the next interval. `time_s` is the stream time of the last frame's centre.

    >>> class Shapes(doatrack.Estimator):
    ...     def estimate(self, snapshots, statistics):
    ...         frames, sensors, bins = snapshots.values.shape
    ...         print(sensors, bins == len(self.setup.frequencies_hz))
    ...         return []
    >>> tracker = doatrack.Tracker("circle:4:0.032", 16000, estimator=Shapes)
    >>> frames = tracker.process(np.zeros((800, 4)))
    4 True
    """

    values: Complex
    time_s: float
    whole: "Snapshots | None" = None
    """Those of every sensor, where `Setup.whole` is."""

    @cached_property
    def _blocks(self) -> Blocks:
        usable = np.asarray(np.isfinite(self.values).all(axis=(1, 2)))
        x = to_lanes(np.where(usable[:, None, None], self.values, 0j).transpose(2, 0, 1))
        return Blocks(x, np.ascontiguousarray(np.einsum("btipk,btipk->tbk", x, x)), usable)


class Filterbank(Protocol):
    frequencies_hz: Real
    """Of each bin, with the carrier."""
    step_s: float
    """The time between snapshots."""
    lag_step: int
    """Snapshots this far apart share no noise, so this is one lag of the instruments."""

    def analyse(self, samples: Samples, end_s: float) -> Snapshots:
        """Take samples (n, L) that end at `end_s`, in which a lost one is a row of NaN."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Everything that an estimator or a tracker is built from, already checked. `Tracker` makes it.

    Attributes
    ----------
    array, settings : as they were given.
    manifold : its `steering(directions, frequencies_hz)` is (bins, L, directions).
    region : its `grid(step_rad).directions` are those that the array tells apart.
    tuning : the constants of the built-in stages.
    iq, carrier_hz : whether the samples are complex, and then their carrier.
    frequencies_hz : of each bin, with the carrier.
    interval_s : the time between frames.

    Examples
    --------
    >>> class Beams(doatrack.Estimator):
    ...     def __init__(self, setup):
    ...         super().__init__(setup)
    ...         print(setup.manifold.steering(np.eye(3), setup.frequencies_hz).shape)
    ...     def estimate(self, snapshots, statistics):
    ...         return []
    >>> tracker = doatrack.Tracker("circle:5:0.25", 48000, carrier_hz=433e6, estimator=Beams)
    (1, 5, 3)
    """

    array: Array
    manifold: Manifold
    region: Region
    settings: Settings
    tuning: Tuning
    iq: bool
    frequencies_hz: Real
    step_s: float
    """The time between snapshots."""
    interval_s: float
    noise: Statistics | None
    """Of the user's recording of the background, for each bin."""
    carrier_hz: float | None = None
    whole: Array | None = None
    """Beyond 64 sensors, `array` is a core of them. For `auto` on sound, this is all."""

    @property
    def window_s(self) -> float:
        return self.settings.window_s or self.tuning.window_s

    @property
    def window_intervals(self) -> int:
        return max(1, round(self.window_s / self.interval_s))

    @property
    def speed_m_s(self) -> float:
        return self.settings.speed_m_s or self.tuning.speed_m_s

    @property
    def wavenumbers(self) -> Real:
        """Of each bin, in rad/m."""
        return 2 * np.pi * self.frequencies_hz / self.speed_m_s

    @property
    def lift(self) -> float:
        """Added to a covariance's diagonal, as a share of its mean, so that no sensor seems dead.

        In Ambisonics, a silent channel tells as much as a loud one.
        """
        return 2 * matrices.DEAD * bool(self.array.model and self.array.model.coincident)

    @cached_property
    def phases_rad(self) -> Real:
        """For each bin, the RMS phase across the array that one radian of direction makes."""
        return phases_rad(self.manifold, self.frequencies_hz)


@dataclass(frozen=True, slots=True)
class Signal:
    """What is known of a radio source, for the `signal` of a `Measurement` or a `TrackState`.

    `frequency_hz` is its centre with the carrier, `bandwidth_hz` its width, `snr_db` its SNR in
    that width, and `level_db` its power.

    >>> voice = doatrack.Signal(frequency_hz=433.92e6, bandwidth_hz=12.5e3, snr_db=20, level_db=-40)
    >>> voice.low_hz, voice.high_hz
    (433913750.0, 433926250.0)
    """

    frequency_hz: float
    bandwidth_hz: float
    snr_db: float
    level_db: float

    @property
    def low_hz(self) -> float:
        return self.frequency_hz - self.bandwidth_hz / 2

    @property
    def high_hz(self) -> float:
        return self.frequency_hz + self.bandwidth_hz / 2

    def overlaps(self, other: "Signal") -> bool:
        return self.low_hz < other.high_hz and other.low_hz < self.high_hz


@dataclass(frozen=True, slots=True)
class Measurement:
    """One direction that an estimator found.

    >>> towards_y = doatrack.Measurement(np.array([0.0, 1, 0]), np.radians(2) ** 2 * np.eye(3), 0.5)
    >>> towards_y.strength, towards_y.confidence
    (1.0, 2.0)
    """

    direction: Real
    """A unit vector (3,) towards the source."""
    covariance: Real
    """(3, 3), of that vector, in rad²."""
    time_s: float
    """When the source was there: the middle of the window, for a steady one."""
    strength: float = 1.0
    """In [0, 1], for ranking and display."""
    confidence: float = 2.0
    """Its score over the detection threshold. Well below 1, it can only continue a track."""
    new_data_fraction: float | None = None
    """The share of its evidence that no earlier measurement used; by default a sliding window's."""
    bias: Real | None = None
    """(3, 3): the covariance of a further error that is the same in every measurement."""
    signal: Signal | None = None
    """Sources whose bands do not overlap are different sources."""


@dataclass(frozen=True, slots=True)
class TrackState:
    """One confirmed source, at the time of the frame, as a `MultiTargetTracker` returns it.

    Its `id`, `active` and `strength` become those of a `Track`, as do the fields of its `signal`.

    >>> state = doatrack.TrackState(1, np.array([0.0, 1, 0]), np.radians(2) ** 2 * np.eye(3))
    >>> state.velocity, state.active
    (None, True)
    """

    id: int
    direction: Real
    """A unit vector (3,)."""
    covariance: Real
    """(3, 3), of that vector, in rad²."""
    velocity: Real | None = None
    """(3,), of that vector, in rad/s."""
    active: bool = True
    strength: float = 1.0
    measurement: int | None = None
    """The index of the measurement that fed it in this interval."""
    signal: Signal | None = None


class Estimator(ABC):
    """Turns each interval's snapshots and statistics into measurements. It keeps its `setup`.

    `lags` are the offsets k of the instruments x(t + k), by default those of `Settings.lags`, and
    `instruments` the indices of the sensors that they stack, by default all. For sound, the
    statistics are renewed every `stride` intervals.

    Subclass it, and pass the class to `Tracker`; examples/bartlett.py has a real one.

    >>> class TowardsY(doatrack.Estimator):
    ...     def estimate(self, snapshots, statistics):
    ...         direction = np.array([0.0, 1, 0])
    ...         return [doatrack.Measurement(direction, 1e-3 * np.eye(3), snapshots.time_s)]
    >>> tracker = doatrack.Tracker("circle:4:0.032", 16000, estimator=TowardsY)
    >>> tracker.process(np.zeros((800, 4)))[0].detections[0].azimuth_deg
    90.0
    """

    lags: tuple[int, ...] | None = None
    instruments: Samples | None = None
    stride = 1
    _reads_lanes = False

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def estimate(self, snapshots: Snapshots, statistics: Statistics) -> list[Measurement]:
        """The directions, strongest first. `statistics` has the bins as its leading axis."""

    def spectrum(self) -> Spectrum:
        """The spatial spectrum behind the latest estimate. Only displays ask for it."""
        return Spectrum(np.arange(0.0, 360.0, 5.0), np.zeros(72))


class MultiTargetTracker(ABC):
    """Turns each interval's measurements into tracks. It keeps its `setup`.

    Subclass it, and pass the class to `Tracker`.

    >>> class Strongest(doatrack.MultiTargetTracker):
    ...     def update(self, time_s, measurements):
    ...         return [doatrack.TrackState(1, m.direction, m.covariance) for m in measurements[:1]]
    >>> tracker = doatrack.Tracker("circle:4:0.032", 16000, tracker=Strongest)
    >>> tracker.process(np.zeros((800, 4)))[0].tracks
    []
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def update(self, time_s: float, measurements: list[Measurement]) -> list[TrackState]:
        """Move on to `time_s`, and return the tracks to report."""

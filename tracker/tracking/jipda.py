"""Joint integrated probabilistic data association (JIPDA), after Mušicki and Evans (2004).

Each track has a probability of existing, and an IMM filter that stands, cruises or swerves. Each
measurement is weighed as a track's, a new source's, or clutter, jointly over all tracks.
"""

import numpy as np

from doatrack.tracker.kernels import jipda
from doatrack.tracker.kernels.kalman import Filters
from doatrack.tracker.stages import Measurement, MultiTargetTracker, Setup, TrackState
from doatrack.tracker.tracking.identities import Identities
from doatrack.tracker.tuning import TrackTuning
from doatrack.tracker.types import Real

CAPACITY = 48
NONE = np.zeros((0, jipda.HIGH_HZ + 1))


class Jipda(MultiTargetTracker):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        region, tuning = setup.region, setup.tuning.tracks
        models = motion_models(tuning)
        states, covariances, modes = (
            np.zeros((CAPACITY, len(models), *shape)) for shape in ((6,), (6, 6), ())
        )
        self._scene = jipda.Scene(
            tracks=np.zeros(CAPACITY, jipda.Track.dtype),
            filters=Filters.of(
                tuning, states=states, covariances=covariances, modes=modes, models=models
            ),
            means=np.zeros((CAPACITY, 6)),
            spreads=np.zeros((CAPACITY, 6, 6)),
            confirmed=np.zeros(CAPACITY, np.int64),
            serial=0,
            live=0,
            model=jipda.Model.of(tuning),
            sensed=region.axes[: max(region.dimensions, 2)],
        )
        self._now, self._identities = 0.0, Identities(setup)
        self._units = np.repeat([1, 1 / setup.tuning.pace], 3)
        self._idle = True
        self._latest: dict[int, Measurement] = {}
        # Where one angle is measured, the likelihood is spread evenly over the other.
        normal = region.axes[2] if region.dimensions == 1 else np.eye(3)[2]
        single = region.dimensions == 1 or (setup.iq and region.freedoms == 1)
        single |= bool(region.coverage and region.coverage.ring)
        self._unmeasured = 0.25 * single * np.outer(normal, normal)

    def update(self, time_s: float, measurements: list[Measurement]) -> list[TrackState]:
        # The kernels count time in units of the pace.
        pace = self.setup.tuning.pace
        now = time_s / pace
        elapsed, self._now = now - self._now, now
        if self._idle and not measurements:
            return []
        scene, rows = self._scene, self.rows(time_s, measurements)
        count = jipda.step(scene, rows, now, elapsed, self.setup.interval_s / pace)
        self._idle = not scene.live
        shown, latest = {}, {}
        for k in range(count):
            n = scene.confirmed.item(k)
            detected_s, in_place, serial, fed = scene.tracks.item(n)[-4:]
            if not (found := measurements[fed] if fed >= 0 else self._latest.get(serial)):
                continue
            latest[serial] = found
            if in_place > 0.5:
                state = scene.means[n] * self._units
                error = scene.spreads[n, :3, :3] + (0 if found.bias is None else found.bias)
                shown[serial] = TrackState(
                    self._identities.known(serial),
                    state[:3],
                    error,
                    state[3:],
                    now - detected_s < jipda.ACTIVE_S,
                    found.strength,
                    fed if fed >= 0 else None,
                    found.signal,
                )
        self._latest = latest
        return self._identities.assign(time_s, shown, latest.keys())

    def rows(self, time_s: float, measurements: list[Measurement]) -> Real:
        """The measurements as the kernels take them."""
        if not measurements:
            return NONE
        rows, interval_s, pace = [], self.setup.interval_s, self.setup.tuning.pace
        for m in measurements:
            age_s = max(time_s - m.time_s, 0.0)
            new = m.new_data_fraction or interval_s / max(2 * age_s, interval_s)
            band = (m.signal.low_hz, m.signal.high_hz) if m.signal else (0, 1)
            error = (m.covariance + self._unmeasured).ravel().tolist()
            rows.append(
                [*np.asarray(m.direction).tolist(), *error, age_s / pace, new, m.confidence, *band]
            )
        return np.array(rows, float)


def motion_models(tuning: TrackTuning) -> Real:
    """For each mode: its RMS speed, the time constant of that, and its prior."""
    return np.array(
        [
            [0.0, 1e-3, 1 - tuning.moving],
            [tuning.cruising_rad_s, tuning.habit_s, tuning.moving / 2],
            [tuning.swerving_rad_s, tuning.swerving_s, tuning.moving / 2],
        ]
    )

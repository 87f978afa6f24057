"""Where one source is and how it moves: Kalman filters for standing, cruising and turning.

One filter cannot serve all three. Quick enough for a turn, it gives a seated talker a velocity of
pure noise, and drifts off in the first pause. So they are mixed by how well each has predicted
the measurements (an interacting multiple model).
"""

import math

import numpy as np

from doatrack.tracker.detector import Measurement
from doatrack.tracker.tracks import kalman
from doatrack.tracker.types import Real

AGILITY = (0.0, 0.002, 0.12)
"""Each filter's angular acceleration, as a spectral density in rad²/s³."""
MOMENTUM_S = (1e-9, 30.0, 3.0)
"""How long each keeps its velocity when nothing is heard."""
DRIFT = 1e-4
"""How fast even a standing source wanders, in rad²/s."""
HABIT_S = 8.0
"""How long a source keeps to one way of moving."""
FIRST_ODDS = (0.6, 0.3, 0.1)
FIRST_SPEED_RAD_S = 0.25


class Motion:
    """`state` (6,) and `covariance` (6, 6) are the mixture's: see `kalman`."""

    def __init__(self, first: Measurement, step_s: float) -> None:
        count = len(AGILITY)
        self._states = np.zeros((count, 6))
        self._states[:, :3] = first.direction
        self._covariances = np.zeros((count, 6, 6))
        self._covariances[:, :3, :3] = first.covariance
        self._covariances[1:, 3:, 3:] = FIRST_SPEED_RAD_S**2 * np.eye(3)
        self._odds = np.array(FIRST_ODDS) / sum(FIRST_ODDS)
        self._step_s, self._switch = step_s, (1 - math.exp(-step_s / HABIT_S)) / count
        self._agility, self._keep = np.array(AGILITY), np.exp(-step_s / np.array(MOMENTUM_S))
        self.state, self.covariance = np.empty(6), np.empty((6, 6))
        self._blend()

    def predict(self) -> None:
        kalman.predict_all(
            self._states, self._covariances, self._odds,
            self._step_s, self._switch, DRIFT, self._agility, self._keep,
        )  # fmt: skip
        self._blend()

    def surprise(self, measurement: Measurement, noise: Real) -> tuple[float, float]:
        """The squared Mahalanobis distance, and the log-determinant of the spread."""
        direction, age_s = measurement.direction, measurement.age_s
        return kalman.surprise(self.state, self.covariance, direction, noise, age_s)

    def miss(self, measurement: Measurement) -> Real:
        """From where the source was thought to be, at the measurement's time, to where it was."""
        then = self.state[:3] - measurement.age_s * self.state[3:]
        return np.asarray(measurement.direction - then)

    def update(self, measurement: Measurement, noise: Real) -> None:
        direction, age_s = measurement.direction, measurement.age_s
        kalman.update_all(self._states, self._covariances, self._odds, direction, noise, age_s)
        self._blend()

    def _blend(self) -> None:
        kalman.blend(self._states, self._covariances, self._odds, self.state, self.covariance)

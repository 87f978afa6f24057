"""Where one source is and how it moves: two Kalman filters, one for standing and one for moving.

One filter cannot serve both. Quick enough for a walker, it gives a seated talker a velocity of
pure noise, and drifts off in the first pause. So the two are mixed by how well each has predicted
the measurements (an interacting multiple model).
"""

import math

import numpy as np

from doatrack.tracker.detector import Measurement
from doatrack.tracker.tracks import kalman
from doatrack.tracker.types import Real

AGILITY = 0.1
MOMENTUM_S = 4.0
DRIFT = 1e-4
HABIT_S = 8.0
FIRST_SPEED = 0.3
FIRST_MOVING = 0.3


class Motion:
    def __init__(self, first: Measurement) -> None:
        self._states = np.zeros((2, 6))
        self._states[:, :3] = first.direction
        self._covariances = np.zeros((2, 6, 6))
        self._covariances[:, :3, :3] = first.covariance
        self._covariances[1, 3:, 3:] = FIRST_SPEED**2 * np.eye(3)
        self._odds = np.array([1 - FIRST_MOVING, FIRST_MOVING])
        self.state, self.covariance = np.empty(6), np.empty((6, 6))
        self.predict(0.0)

    def predict(self, step_s: float) -> None:
        switch = (1 - math.exp(-step_s / HABIT_S)) / 2
        keep = math.exp(-step_s / MOMENTUM_S)
        kalman.predict_pair(
            self._states, self._covariances, self._odds, step_s, switch, DRIFT, AGILITY, keep
        )
        kalman.blend(self._states, self._covariances, self._odds[1], self.state, self.covariance)

    def surprise(self, measurement: Measurement, noise: Real) -> tuple[float, float]:
        return kalman.surprise(
            self.state, self.covariance, measurement.direction, noise, measurement.age_s
        )

    def update(self, measurement: Measurement, noise: Real) -> None:
        kalman.update_pair(
            self._states,
            self._covariances,
            self._odds,
            measurement.direction,
            noise,
            measurement.age_s,
        )
        kalman.blend(self._states, self._covariances, self._odds[1], self.state, self.covariance)

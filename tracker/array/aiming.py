"""One direction's steering vectors in lanes, for the stages that follow a track."""

import numpy as np

from doatrack.tracker.array.manifold import FreeField, Manifold
from doatrack.tracker.jit.lanes import to_lanes
from doatrack.tracker.kernels import steering
from doatrack.tracker.types import Real, Samples


class Aim:
    """For evenly spaced frequencies. With `unit`, each vector has a mean power of 1."""

    def __init__(
        self, manifold: Manifold, frequencies_hz: Real, sensors: Samples, *, unit: bool = False
    ) -> None:
        self._manifold, self._hz, self._sensors = manifold, frequencies_hz, sensors
        self._unit, self._spacing = (
            unit,
            (frequencies_hz.item(0), float(np.ptp(frequencies_hz[:2]))),
        )
        self._leads_s = manifold.leads_s[sensors] if type(manifold) is FreeField else None

    def steer(self, direction: Real, out: Real, k: int = 0) -> None:
        """Into out[:, k], of phasors (blocks, directions, L)."""
        if self._leads_s is not None:
            steering.steer(self._leads_s, np.array(direction, float), *self._spacing, out, k)
            return
        vectors = self._manifold.steering(direction[None], self._hz)[:, self._sensors, 0]
        if self._unit:
            vectors /= np.sqrt(np.mean(abs(vectors) ** 2, axis=1, keepdims=True) + 1e-30)
        out[:, k] = to_lanes(vectors)

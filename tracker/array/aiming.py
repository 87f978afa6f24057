"""One direction's steering vectors in lanes, for the stages that follow a track."""

import numpy as np

from doatrack.tracker.array.manifold import FreeField, Manifold
from doatrack.tracker.jit.lanes import to_lanes
from doatrack.tracker.types import Real, Samples


class Aim:
    """For these frequencies and sensors. With `unit`, each vector has a mean power of 1."""

    def __init__(
        self, manifold: Manifold, frequencies_hz: Real, sensors: Samples, *, unit: bool = False
    ) -> None:
        self._manifold, self._hz, self._sensors = manifold, frequencies_hz, sensors
        self._unit, self._omega = unit, to_lanes(2 * np.pi * frequencies_hz)[:, None]

    def steer(self, direction: Real, out: Real) -> None:
        """Into phasors (blocks, L)."""
        manifold = self._manifold
        if type(manifold) is FreeField:  # single precision is several times faster
            leads_s = (manifold.leads_s @ direction)[self._sensors, None].astype(np.float32)
            phases = self._omega * leads_s
            out[:, :, 0], out[:, :, 1] = np.cos(phases), np.sin(phases)
            return
        vectors = manifold.steering(direction[None], self._hz)[:, self._sensors, 0]
        if self._unit:
            vectors /= np.sqrt(np.mean(abs(vectors) ** 2, axis=1, keepdims=True) + 1e-30)
        out[...] = to_lanes(vectors)

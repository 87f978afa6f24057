"""How well an array can do: Cramér-Rao bounds, and the asymptotic covariance of IV-SSF."""

from numpy.typing import ArrayLike

from doatrack.named import ArraySpec, array_of
from doatrack.tracker import bounds
from doatrack.tracker.bounds import (
    correlated_crb,
    deterministic_crb,
    iid_crb,
    ivssf_covariance,
    unknown_noise_crb,
)

__all__ = [
    "Model",
    "correlated_crb",
    "deterministic_crb",
    "iid_crb",
    "ivssf_covariance",
    "unknown_noise_crb",
]


class Model(bounds.Model):
    __doc__ = bounds.Model.__doc__

    @classmethod
    def plane_waves(
        cls,
        array: ArraySpec,
        wavelength_m: float,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike | None = None,
        *,
        signal: ArrayLike,
        noise: ArrayLike,
    ) -> bounds.Model:
        """Far sources. With `elevation_deg` both angles are unknown; without, the elevation is 0.

        `array` is an `Array` or its name. `signal` may be the autocovariance of independent
        sources, and `noise` a power. Returns a `Model`.
        """
        angles = azimuth_deg, elevation_deg
        return super().plane_waves(
            array_of(array), wavelength_m, *angles, signal=signal, noise=noise
        )

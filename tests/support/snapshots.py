"""Narrowband snapshots made from the model's formulas, without any of doatrack's code."""

import numpy as np

TAPS = np.array([1, 0.5, 0.3, 0.2, 0.1]) / np.sqrt(1.39)
"""The paper's signal filter, at unit energy."""
AUTOCOVARIANCE = np.correlate(TAPS, TAPS, "full")[len(TAPS) - 1 :]
LINE = np.arange(4)[:, None] * [0.5, 0, 0]
"""The paper's array, for a wavelength of 1 m."""
AZIMUTH_DEG = np.degrees(np.arccos(0.8 / np.pi))
"""Where ω is 0.8 on that array."""


def omega(azimuth_deg):
    return np.pi * np.cos(np.radians(azimuth_deg))


def circle(sensors, radius):
    angles = 2 * np.pi * np.arange(sensors) / sensors
    return radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def exponential(size, decay=1.0):
    return np.exp(-decay * np.abs(np.subtract.outer(np.arange(size), np.arange(size))))


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def filtered(rng, shape, taps=TAPS):
    """Gaussian sequences along the last axis but one."""
    *stack, n, columns = shape
    white = gaussian(rng, *stack, n + len(taps), columns)
    return sum(tap * white[..., len(taps) - k : n + len(taps) - k, :] for k, tap in enumerate(taps))


def response(positions, azimuth_deg, elevation_deg=0.0):
    """(..., L) for a wavelength of 1 m: a sensor nearer to the source leads in phase."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    towards = [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth)]
    return np.exp(2j * np.pi * np.stack([*towards, np.sin(elevation)], axis=-1) @ positions.T)


def scene(
    rng,
    n,
    azimuths=(AZIMUTH_DEG,),
    elevations=0.0,
    *,
    positions=LINE,
    snr_db=0.0,
    coloured=True,
    taps=TAPS,
    mixing=None,
    trials=(),
):
    """(*trials, n, L): sources of unit power, made dependent by `mixing`, in noise."""
    sensors = len(positions)
    noise = gaussian(rng, *trials, n, sensors) * 10 ** (-snr_db / 20)
    if coloured:
        noise = noise @ np.linalg.cholesky(exponential(sensors)).T
    signals = filtered(rng, (*trials, n, len(azimuths)), taps)
    if mixing is not None:
        signals = signals @ np.transpose(mixing)
    return signals @ response(positions, np.array(azimuths), elevations) + noise


def spread(errors):
    """A standard deviation that a rare gross error does not move."""
    return np.subtract(*np.percentile(errors, [84.134, 15.866])) / 2

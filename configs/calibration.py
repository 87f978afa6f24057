"""The file that `doatrack calibrate` writes and `--calibration` reads."""

import logging
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from doatrack.configs.toml import load_toml
from doatrack.tracker.arguments import path_text
from doatrack.tracker.array.calibration import Calibration
from doatrack.tracker.array.geometry import MAX_SENSORS
from doatrack.tracker.errors import InputError
from doatrack.tracker.streams import StreamInfo

CALIBRATION_VERSION = 1
CARRIER_TOLERANCE = 0.01
"""A cable one wavelength longer than the rest turns by 3.6° when the carrier moves this much."""

log = logging.getLogger(__name__)


class _Sensor(Struct, forbid_unknown_fields=True):
    gain_db: Annotated[float, Meta(ge=-100, le=100)] = 0.0
    phase_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    delay_s: Annotated[float, Meta(ge=-1, le=1)] = 0.0


class _CalibrationFile(Struct, forbid_unknown_fields=True):
    sensors: Annotated[list[_Sensor], Meta(min_length=2, max_length=MAX_SENSORS)] = field(
        name="sensor"
    )
    carrier_hz: Annotated[float, Meta(gt=0, le=1e13)] | None = None


def load_calibration(path: str | Path, stream: StreamInfo | None = None) -> Calibration:
    """Read a file of `doatrack calibrate`, at `path`. Returns a `Calibration`, for `Tracker`.

    Given the `stream` that it is for, another carrier draws a warning, and none an `InputError`.

    >>> with open("two.toml", "w") as file:
    ...     print("sensor = [{ gain_db = 0 }, { gain_db = 20 }]", file=file)
    >>> doatrack.load_calibration("two.toml").gain.tolist()
    [1.0, 10.0]
    """
    path = path_text(path, "a calibration's file")
    file = load_toml(path, _CalibrationFile, version=CALIBRATION_VERSION)
    if stream is not None and file.carrier_hz is not None:
        made = f"{path} was measured on IQ at {file.carrier_hz / 1e6:g} MHz"
        if stream.carrier_hz is None:
            raise InputError(f"{made}, but the input has no carrier.")
        if abs(stream.carrier_hz / file.carrier_hz - 1) > CARRIER_TOLERANCE:
            log.warning("%s, not %g MHz. Calibrate again.", made, stream.carrier_hz / 1e6)
    return Calibration(
        gain=10 ** (np.array([sensor.gain_db for sensor in file.sensors]) / 20),
        phase_deg=np.array([sensor.phase_deg for sensor in file.sensors]),
        delay_s=np.array([sensor.delay_s for sensor in file.sensors]),
    )


def calibration_text(calibration: Calibration, carrier_hz: float | None) -> str:
    """The contents of the file."""
    lines = [
        "# How each sensor differs from an ideal one, in the order of the array's positions.",
        f"version = {CALIBRATION_VERSION}",
        *([] if carrier_hz is None else [f"carrier_hz = {float(carrier_hz)!r}"]),
        "sensor = [",
    ]
    gain_db = 20 * np.log10(calibration.gain)
    for gain, phase, delay in zip(gain_db, calibration.phase_deg, calibration.delay_s, strict=True):
        lines += [f"  {{ gain_db = {gain:.3f}, phase_deg = {phase:.3f}, delay_s = {delay:.5e} }},"]
    return "\n".join([*lines, "]", ""])

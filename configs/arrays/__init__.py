"""Array geometries, from a preset's name, a shape such as `circle:8:0.1`, or a file."""

import math
import os
from pathlib import Path

import numpy as np

from doatrack.configs.arrays.columns import load_csv
from doatrack.configs.arrays.hark import load_hark
from doatrack.configs.arrays.native import PRESETS, ArrayFile, load_array_file, preset_names
from doatrack.configs.arrays.peers import load_acoular, load_odas, odas_file
from doatrack.configs.arrays.sofa import load_sofa
from doatrack.configs.arrays.tables import load_table
from doatrack.configs.text import quoted, suggestion
from doatrack.tracker.arguments import path_text
from doatrack.tracker.array.ambisonics import LAYOUTS, ambisonic_array
from doatrack.tracker.array.geometry import MAX_SENSORS, Array, unit_vector
from doatrack.tracker.errors import InputError

SHAPES = {"circle": "circle:N:RADIUS", "line": "line:N:SPACING"}
# The user places these antennas, so the presets hold layouts of size 1.
_SIZED = {"kraken-circle": "kraken-circle:RADIUS", "kraken-line": "kraken-line:SPACING"}


def load_array(spec: str | os.PathLike[str]) -> Array:
    """Returns the `Array` that `spec` names, as the command line's `--array` takes it.

    That is a preset, `circle:N:RADIUS`, `line:N:SPACING`, `ambix`, `ambix:ORDER`, `fuma`, or a
    file: CSV, TOML, Acoular's XML, ODAS's .cfg, SOFA, HARK's .zip or `calibrate`'s .npz. Raises
    `InputError` for anything else.

    >>> doatrack.load_array("respeaker-usb-v2").channels
    (1, 2, 3, 4)
    """
    spec = path_text(spec, "an array's name or file")
    name, *sizes = spec.casefold().split(":")
    if name in SHAPES:
        return _shape(spec, name, sizes)
    if name in LAYOUTS:
        return _ambisonics(spec, name, sizes)
    if file := array_file(spec):
        if name in _SIZED:
            return file.array(spec, scale=_metres(spec, sizes, _SIZED[name]))
        return file.array(spec)
    path = Path(spec)
    # Path.exists raises on an overlong name.
    if not (path.suffix[1:].isalpha() or os.path.exists(spec)):  # noqa: PTH110
        hint = (
            suggestion(name, [*preset_names(), *SHAPES, *LAYOUTS])
            or " `doatrack arrays` lists them."
        )
        raise InputError(f"{quoted(spec)} is neither a file nor a preset.{hint}")
    loaders = {".xml": load_acoular, ".cfg": load_odas}
    loaders |= {".sofa": load_sofa, ".zip": load_hark, ".npz": load_table}
    return loaders.get(path.suffix.casefold(), load_csv)(path)


def array_file(spec: str) -> ArrayFile | None:
    """The contents of a preset or of a TOML array; None for any other kind of `spec`."""
    name, *sizes = spec.casefold().split(":")
    if name in preset_names() and (name in _SIZED or not sizes):
        return _preset(name)
    return load_array_file(Path(spec)) if spec.casefold().endswith(".toml") else None


def hardware_channels(spec: str) -> int | None:
    """How many channels the array's device has in all, if its file says so."""
    file = odas_file(Path(spec))[0] if spec.casefold().endswith(".cfg") else array_file(spec)
    return file.input_channels if file else None


def presets() -> dict[str, ArrayFile]:
    """Each preset, under the form in which it is typed."""
    return {_SIZED.get(name, name): _preset(name) for name in preset_names()}


def _preset(name: str) -> ArrayFile:
    return load_array_file(PRESETS / f"{name}.toml")


def _ambisonics(spec: str, name: str, orders: list[str]) -> Array:
    if orders not in ([], ["1"], ["2"], ["3"]):
        raise InputError(
            f"{quoted(spec)}: expected {name}, or {name}:ORDER with an order of 1 to 3."
        )
    array = ambisonic_array(name, (int(orders[0]) + 1) ** 2 if orders else None)
    array.name = spec
    return array


def _shape(spec: str, name: str, sizes: list[str]) -> Array:
    """A circle starts on +x and turns counter-clockwise; a line runs towards +x."""
    size_m = _metres(spec, sizes[1:], SHAPES[name])
    if not (sizes[0].isdecimal() and 2 <= float(sizes[0]) <= MAX_SENSORS):
        raise InputError(
            f"{quoted(spec)}: N in {SHAPES[name]} must be a whole number from 2 to {MAX_SENSORS}."
        )
    steps = np.arange(float(sizes[0]))
    if name == "circle":
        return Array(size_m * unit_vector(360 * steps / len(steps)).round(15), name=spec)
    return Array(size_m * (steps - steps.mean())[:, None], name=spec)


def _metres(spec: str, sizes: list[str], form: str) -> float:
    try:
        (size_m,) = map(float, sizes)
    except ValueError:
        size_m = math.nan
    if not 0 < size_m < math.inf:
        size = form.rpartition(":")[2]
        raise InputError(f"{quoted(spec)}: expected {form}, with {size} in metres, such as 0.15.")
    return size_m

"""MATLAB's .mat up to version 7. Version 7.3 is HDF5.

The format compresses each variable as one piece, so the samples are loaded whole.
"""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from doatrack.sources.files.matrix import Matrix, choose, read_matrix, stated_rate_hz
from doatrack.sources.files.recording import Recording
from doatrack.tracker.errors import InputError


def read_matlab(path: Path, variable: str | None) -> Recording:
    with path.open("rb") as file:
        try:
            content = loadmat(file)
        except Exception as error:  # SciPy raises a dozen kinds on a damaged file
            raise InputError(f"{path} cannot be read as a MATLAB file ({error}).") from None
    matrices: dict[str, Matrix] = {}
    for key, value in content.items():
        _collect(key, value, matrices)
    key = choose(str(path), matrices, variable)
    samples = matrices[key]
    rate_hz = stated_rate_hz({key.rpartition(".")[2]: value for key, value in matrices.items()})
    return read_matrix(str(path), lambda: nullcontext(samples), rate_hz)


def _collect(key: str, value: object, matrices: dict[str, Matrix]) -> None:
    """The fields of a struct count as variables, called `struct.field`."""
    if not isinstance(value, np.ndarray) or key.startswith("__"):
        return
    if value.dtype.names is None:
        matrices[key] = value
    elif value.size == 1:
        for field in value.dtype.names:
            _collect(f"{key}.{field}", value[field].item(), matrices)

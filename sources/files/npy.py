"""NumPy's .npy. Only its header is parsed as such, so nothing is ever unpickled."""

import logging
import math
import tokenize
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from doatrack.sources.files.matrix import read_matrix
from doatrack.sources.files.pcm import read_bytes
from doatrack.sources.files.recording import Recording
from doatrack.tracker.errors import InputError

log = logging.getLogger(__name__)


class _Stored:
    """A matrix in C order in a file."""

    def __init__(
        self, file: BufferedIOBase, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]
    ) -> None:
        self._file, self._offset, self.shape, self.dtype = file, offset, shape, dtype

    def __getitem__(self, index: tuple[slice, ...], /) -> NDArray[Any]:
        span, width = index[-1], math.prod(self.shape[1:])
        count = span.stop - span.start
        if len(index) == 1:
            return self._read(span.start * width, count * width).reshape(count, width)
        rows = [self._read(row * width + span.start, count) for row in range(self.shape[0])]
        return np.stack(rows, axis=1).T

    def _read(self, first: int, count: int) -> NDArray[Any]:
        size = self.dtype.itemsize
        return read_bytes(self._file, self._offset + first * size, count * size).view(self.dtype)


def read_npy(path: Path) -> Recording:
    with path.open("rb") as file:
        try:
            first_version = npy_format.read_magic(file) == (1, 0)
            shape, fortran, dtype = (
                npy_format.read_array_header_1_0(file)
                if first_version
                else npy_format.read_array_header_2_0(file)
            )
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
            raise InputError(f"{path} has a .npy header that is cut short or damaged.") from None
        offset = file.tell()
    if len(shape) == 2 and fortran:
        shape = shape[::-1]
    held, stated = path.stat().st_size - offset, math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or (held < stated and not dtype.hasobject):
        raise InputError(f"{path} is cut short: it has {held} bytes of samples, not {stated}.")
    if held > stated and not dtype.hasobject:
        log.warning(f"{path} has {held - stated} bytes after its first array. They are not read.")

    @contextmanager
    def opened() -> Iterator[_Stored]:
        with path.open("rb") as file:
            yield _Stored(file, offset, shape, dtype)

    return read_matrix(str(path), opened)

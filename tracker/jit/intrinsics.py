"""What kernels call, each written as what it would be in NumPy. `operations` has the real ones.

Lanes and phasors also have + − * /, `min` and `max`, comparisons whose masks have & | ~, `real`,
`imag` and `complex`. They mix with plain numbers, and take an index for one lane. An array takes
fewer indices than it has axes, one more for a lane, or a slice of its first axis.
"""

from typing import Any

import numpy as np

from doatrack.tracker.jit import lanes
from doatrack.tracker.jit.layouts import WIDTH, Element


def scratch(element: Element, *shape: int) -> Any:
    """Zeros, which last until the kernel returns or comes to this line again."""
    return lanes.zeros(element, *shape)


def clear(array: Any) -> None:
    array.fill(0)


def copy(source: Any, target: Any) -> None:
    """Into the start of the target, which may overlap it."""
    target[: len(source)] = source


def flat(array: Any) -> Any:
    """Its elements along one axis."""
    return array.reshape(-1)


def singles(array: Any) -> Any:
    """Its numbers along one axis."""
    return array.view(np.float32).reshape(-1)


def pieces() -> int:
    """The number of registers that lanes take up."""
    return 1


def piece(array: Any, n: int) -> Any:
    """The same lanes or phasors, of which only the nth of the `pieces` is read and written.

    Work that treats all lanes alike, and would not fit into the registers, goes piece by piece.
    """
    return array


def load(row: Any, start: int) -> Any:
    """Lanes from any place in a row of singles, or phasors from a row of IQ or of byte pairs."""
    return row[start : start + WIDTH]


def store(row: Any, start: int, values: Any) -> None:
    row[start : start + WIDTH] = values


def prefetch(array: Any, ahead: int) -> None:
    """Start to bring the memory that lies so many elements after this array's into the cache.

    It need not exist. This pays where state is too large for the cache, and is read in pieces.
    """


def transpose(source: Any, target: Any) -> None:
    """Of the first 16 phasors, as a square."""
    target[:WIDTH] = source[:WIDTH].T


def flip(x: Any) -> Any:
    return np.flip(x)


def lane_numbers() -> Any:
    return np.arange(WIDTH, dtype=np.float32)


def conj(z: Any) -> Any:
    return np.conj(z)


def squared(z: Any) -> Any:
    return np.abs(z) ** 2


def sqrt(x: Any) -> Any:
    return np.sqrt(x)


def log(x: Any) -> Any:
    return np.log(x)


def exp(x: Any) -> Any:
    return np.exp(x)


def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(mask, chosen, otherwise)


def total(x: Any) -> float:
    """Over the lanes, as are the next two."""
    return float(np.sum(x))


def highest(x: Any) -> float:
    return float(np.max(x))


def any_of(mask: Any) -> bool:
    return bool(np.any(mask))

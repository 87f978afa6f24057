"""Arrays of lanes, to and from NumPy.

Bins go in blocks of 16, and the block is the leading axis. So `stack[block]` is one small matrix
whose entries are vectors: a kernel reads like the formula for one bin, works on sixteen, and stays
within the fastest cache. One LAPACK call for each bin would cost more than all the arithmetic.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from doatrack.tracker.jit.layouts import LANES, PHASORS, WIDTH, Element
from doatrack.tracker.types import Complex, Real, Samples

ALIGNMENT = 64
"""A vector that straddles two lines of the cache takes twice as long to load."""


def blocks(count: int) -> int:
    return -(-count // WIDTH)


def padded(count: int) -> int:
    return blocks(count) * WIDTH


def zeros(element: Element, *shape: int) -> Samples:
    return aligned(shape + element.shape, element.dtype)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Samples:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory: Samples = np.zeros(size + ALIGNMENT, np.uint8)
    first = -memory.ctypes.data % ALIGNMENT
    return memory[first : first + size].view(dtype).reshape(shape)


def to_lanes(values: Samples) -> Real:
    """(bins, ...) as (blocks, ...) of `Lanes`, or of `Phasors` if complex. The padding is zero."""
    count, rest, iq = len(values), values.shape[1:], np.iscomplexobj(values)
    out = zeros(PHASORS if iq else LANES, blocks(count), *rest)
    whole, by_bin = count // WIDTH, np.moveaxis(out, -1, 1)
    for target, part in ((by_bin[..., 0], values.real), (by_bin[..., 1], values.imag)) if iq else (
        (by_bin, values),
    ):  # fmt: skip
        target[:whole] = part[: whole * WIDTH].reshape(whole, WIDTH, *rest)
        target[whole:, : count % WIDTH] = part[whole * WIDTH :]
    return out


def from_phasors(stack: Real, count: int) -> Complex:
    """(blocks, ...) of `Phasors` as (count, ...)."""
    by_bin = np.moveaxis(stack, -1, 1)
    out = np.empty(by_bin.shape[:-1], np.complex64)
    out.real, out.imag = by_bin[..., 0], by_bin[..., 1]
    return out.reshape(len(out) * WIDTH, *out.shape[2:])[:count]

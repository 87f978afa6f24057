"""The noise floor of a spectrum, and the medians that it is made of."""

import math

from doatrack.tracker.jit.intrinsics import load, scratch, total, where
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import FLOAT, LANES, SINGLE, WIDTH, Floats1, Singles1, Singles2

POINTS = 64
HALVINGS = 20
"""Of the range that holds a median, which is then as exact as single precision."""


@kernel
def medians(rows: Singles2, step: int, out: Floats1) -> None:
    """Of each row's every `step`th value. Sixteen rows are sorted at once, without a branch."""
    count = rows.shape[1] // step
    ordered = scratch(LANES, count)
    for first in range(0, len(rows), WIDTH):
        some = rows[first : first + WIDTH]
        for lane in range(len(some)):
            for n in range(count):
                ordered[n, lane] = some[lane, n * step]
        for n in range(count):
            value = ordered[n]
            for k in range(n):
                ordered[k], value = min(ordered[k], value), max(ordered[k], value)
            ordered[n] = value
        for lane in range(len(some)):
            out[first + lane] = (ordered[(count - 1) // 2, lane] + ordered[count // 2, lane]) / 2


@kernel
def noise_floor(power: Floats1, scatter: float, floor: Floats1) -> None:
    """The spectrum without whatever stands out over less than half of the band.

    This is a morphological opening, which follows a filter's roll-off. It rests on the lowest
    points, so it is then raised to the median of the bins within the share `scatter` of it.
    """
    size, points = len(power), min(POINTS, len(power))
    each, ratios = size // points, scratch(SINGLE, size)
    parts, around = scratch(SINGLE, points, each), scratch(SINGLE, points, 5)
    coarse, opened = scratch(FLOAT, points), scratch(FLOAT, points)
    for p in range(points):
        for n in range(each):
            parts[p, n] = power[p * each + n]
    medians(parts, 1, coarse)
    for p in range(points):
        for n in range(5):
            around[p, n] = coarse[min(max(p + n - 2, 0), points - 1)]
    medians(around, 1, coarse)  # which fills a notch
    for first in range(points // 2 + 1):
        lowest = math.inf
        for p in range(first, first + points // 2):
            lowest = min(lowest, coarse[p])
        for p in range(first, first + points // 2):
            opened[p] = max(opened[p], lowest)
    least = math.inf
    for k in range(size):
        place = max((k + 0.5) * (points / size) - 0.5, 0.0)
        p = int(place)
        floor[k] = opened[p] + (place - p) * (opened[min(p + 1, points - 1)] - opened[p])
        ratios[k] = power[k] / floor[k]
        least = min(least, ratios[k])
    top = max(1 + scatter, least)
    count = int(_up_to(ratios, top))
    gain = (_nth(ratios, (count - 1) // 2, least, top) + _nth(ratios, count // 2, least, top)) / 2
    for k in range(size):
        floor[k] *= gain


@kernel
def _up_to(values: Singles1, limit: float) -> float:
    """How many are no greater."""
    counts = 0.0
    for k in range(0, len(values), WIDTH):
        counts += where(load(values, k) <= limit, 1, 0)
    return total(counts)


@kernel
def _nth(values: Singles1, n: int, low: float, high: float) -> float:
    """In rising order, by bisection."""
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if _up_to(values, middle) > n else (middle, high)
    return high

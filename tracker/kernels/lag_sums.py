"""Σ z zᴴ of one bin with many snapshots, in double precision, vectorised along time."""

from doatrack.tracker.jit.intrinsics import scratch
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    COMPLEX,
    FLOAT,
    Complexes1,
    Complexes2,
    Complexes3,
    Floats1,
    Floats2,
    Ints1,
    Iq2,
    Record,
)

VECTORISE = True
"""Lanes are of single precision, so these loops are left to LLVM."""
_CHUNK = 256
"""Samples whose products are summed at a time: few enough to stay in the fastest cache."""
_LEVEL_SPAN = 16
"""Samples over which a change of level is measured."""


class Stretch(Record):
    """Samples (n, L) in single precision or in double. The other array has no rows."""

    single: Iq2
    double: Complexes2


@kernel
def add_runs(x: Stretch, breaks: Ints1, shifts: Ints1, sums: Complexes2, tally: Floats1) -> None:
    """Add each run of rows that lies between two of the rows `breaks`."""
    for k in range(len(breaks) - 1):
        if breaks[k + 1] - breaks[k] > len(shifts):
            _add_run(x, breaks[k] + 1, breaks[k + 1], shifts, sums, tally)


@kernel
def _at(x: Stretch, t: int, i: int) -> complex:
    value: complex = x.double[t, i] if len(x.double) else x.single[t, i]
    return value


@kernel
def _add_run(
    x: Stretch, start: int, stop: int, shifts: Ints1, sums: Complexes2, tally: Floats1
) -> None:
    """Each block of z zᴴ is a lag sum over a shifted range, so M + 1 lag sums give them all."""
    sensors, end = x.single.shape[1], stop - len(shifts) + 1
    lagged, plain = scratch(COMPLEX, len(shifts), sensors, sensors), scratch(COMPLEX, sensors)
    _lag_sums(x, start, end, lagged, plain, tally)
    for a in range(len(shifts)):
        late = shifts[a]
        for i in range(sensors):
            total = plain[i]
            for t in range(late):
                total += _at(x, end + t, i) - _at(x, start + t, i)
            sums[a * sensors + i, len(sums)] += total
        for b in range(len(shifts)):
            early, lag = shifts[b], late - shifts[b]
            if lag < 0:
                continue
            for i in range(sensors):
                for j in range(sensors):
                    total = lagged[lag, i, j]
                    for t in range(early):
                        total += _at(x, end + t + lag, i) * _at(x, end + t, j).conjugate()
                        total -= _at(x, start + t + lag, i) * _at(x, start + t, j).conjugate()
                    sums[a * sensors + i, b * sensors + j] += total
                    if lag:
                        sums[b * sensors + j, a * sensors + i] += total.conjugate()


@kernel
def _lag_sums(
    x: Stretch, start: int, end: int, lagged: Complexes3, plain: Complexes1, tally: Floats1
) -> None:
    """Σ x(t + k) x(t)ᴴ for each lag k, and Σ x(t), for t from `start` to before `end`."""
    reach, sensors = len(lagged) - 1, len(plain)
    # Time is the inner axis, with real and imaginary parts apart, so that the sums vectorise.
    length = (_CHUNK + reach + 7) // 8 * 8  # each row starts a line of the cache
    re, im = scratch(FLOAT, sensors, length), scratch(FLOAT, sensors, length)
    for first in range(start, end, _CHUNK):
        size = min(_CHUNK, end - first)
        for t in range(size + reach):
            for i in range(sensors):
                value = _at(x, first + t, i)
                re[i, t], im[i, t] = value.real, value.imag
        _add_levels(re, im, size, plain, tally)
        for lag in range(reach + 1):
            for i in range(sensors):
                late_re, late_im = re[i][lag:], im[i][lag:]
                for j in range(sensors if lag else i + 1):
                    x_re, x_im, rr, ii, ir, ri = re[j], im[j], 0.0, 0.0, 0.0, 0.0
                    for t in range(size):
                        rr, ii = rr + late_re[t] * x_re[t], ii + late_im[t] * x_im[t]
                        ir, ri = ir + late_im[t] * x_re[t], ri + late_re[t] * x_im[t]
                    lagged[lag, i, j] += complex(rr + ii, ir - ri)
    for i in range(sensors):
        for j in range(i):
            lagged[0, j, i] = lagged[0, i, j].conjugate()


@kernel
def _add_levels(re: Floats2, im: Floats2, size: int, plain: Complexes1, tally: Floats1) -> None:
    power = scratch(FLOAT, size)
    for i in range(len(re)):
        real = imag = 0.0
        for t in range(size):
            power[t] += re[i, t] * re[i, t] + im[i, t] * im[i, t]
            real += re[i, t]
            imag += im[i, t]
        plain[i] += complex(real, imag)
    for first in range(0, size, _LEVEL_SPAN):
        span, total = power[first : first + _LEVEL_SPAN], 0.0
        for t in range(len(span)):
            total += span[t]
        tally[0] += len(span)
        tally[1] += total
        tally[2] += total**2 / len(span)

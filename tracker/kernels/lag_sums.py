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
)

VECTORISE = True
"""Lanes are of single precision, so these loops are left to LLVM."""
_CHUNK = 256
"""Samples whose products are summed at a time: few enough to stay in the fastest cache."""
_LEVEL_SPAN = 16
"""Samples over which a change of level is measured."""


@kernel
def add_runs(samples: Iq2, breaks: Ints1, shifts: Ints1, sums: Complexes2, tally: Floats1) -> None:
    """Add each run of rows that lies between two of the rows `breaks`."""
    for k in range(len(breaks) - 1):
        if breaks[k + 1] - breaks[k] > len(shifts):
            _add_run(samples[breaks[k] + 1 : breaks[k + 1]], shifts, sums, tally)


@kernel
def _add_run(run: Iq2, shifts: Ints1, sums: Complexes2, tally: Floats1) -> None:
    """Each block of z zᴴ is a lag sum over a shifted range, so M + 1 lag sums give them all."""
    sensors, count = run.shape[1], len(run) - len(shifts) + 1
    lagged, plain = scratch(COMPLEX, len(shifts), sensors, sensors), scratch(COMPLEX, sensors)
    _lag_sums(run, lagged, plain, tally)
    for a in range(len(shifts)):
        late = shifts[a]
        for i in range(sensors):
            total = plain[i]
            for t in range(late):
                total = total + run[count + t, i] - run[t, i]
            sums[a * sensors + i, len(sums)] += total
        for b in range(len(shifts)):
            early, lag = shifts[b], late - shifts[b]
            if lag < 0:
                continue
            for i in range(sensors):
                for j in range(sensors):
                    total = lagged[lag, i, j]
                    for t in range(early):
                        total += _product(run[count + t + lag, i], run[count + t, j])
                        total -= _product(run[t + lag, i], run[t, j])
                    sums[a * sensors + i, b * sensors + j] += total
                    if lag:
                        sums[b * sensors + j, a * sensors + i] += total.conjugate()


@kernel
def _product(late: complex, early: complex) -> complex:
    return late * early.conjugate()


@kernel
def _lag_sums(run: Iq2, lagged: Complexes3, plain: Complexes1, tally: Floats1) -> None:
    """Σ x(t + k) x(t)ᴴ for each lag k, and Σ x(t), over the rows that have all those lags."""
    reach = len(lagged) - 1
    sensors, count = run.shape[1], len(run) - reach
    # Time is the inner axis, with real and imaginary parts apart, so that the sums vectorise.
    re, im = scratch(FLOAT, sensors, _CHUNK + reach), scratch(FLOAT, sensors, _CHUNK + reach)
    for first in range(0, count, _CHUNK):
        size = min(_CHUNK, count - first)
        chunk = run[first : first + size + reach]
        for i in range(sensors):
            for t in range(size + reach):
                re[i, t], im[i, t] = chunk[t, i].real, chunk[t, i].imag
        _add_levels(re, im, size, plain, tally)
        for lag in range(reach + 1):
            for i in range(sensors):
                late_re, late_im = re[i][lag:], im[i][lag:]
                for j in range(sensors if lag else i + 1):
                    real = imag = 0.0
                    for t in range(size):
                        real += late_re[t] * re[j, t] + late_im[t] * im[j, t]
                        imag += late_im[t] * re[j, t] - late_re[t] * im[j, t]
                    lagged[lag, i, j] += complex(real, imag)
    for i in range(sensors):
        for j in range(i):
            lagged[0, j, i] = lagged[0, i, j].conjugate()


@kernel
def _add_levels(re: Floats2, im: Floats2, size: int, plain: Complexes1, tally: Floats1) -> None:
    power = scratch(FLOAT, size)
    for i in range(len(re)):
        real = imag = 0.0
        for t in range(size):
            power[t] += re[i, t] ** 2 + im[i, t] ** 2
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

"""The polyphase FIR filter of one IQ channel."""

from doatrack.tracker.jit.intrinsics import load, total
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import WIDTH, Ints1, Iq1, Iq2, Singles3, Singles4

_CHUNK = 512


@kernel
def deinterleave(samples: Iq2, rows: Singles3, start: int) -> None:
    """Write samples into rows (L, 2, …) of real and imaginary parts, from column `start` on."""
    for first in range(0, len(samples), _CHUNK):
        chunk = samples[first : first + _CHUNK]
        for i in range(samples.shape[1]):
            re, im = rows[i, 0][start + first :], rows[i, 1][start + first :]
            for t in range(len(chunk)):
                re[t], im[t] = chunk[t, i].real, chunk[t, i].imag


@kernel
def polyphase_filter(rows: Singles3, taps: Singles4, places: Ints1, output: Iq2) -> None:
    """Each output is the rows from its place on, times the taps (up, L, 2, length) of its phase."""
    for k in range(len(places)):
        first, own = places[k] // len(taps), taps[places[k] % len(taps)]
        for i in range(len(rows)):
            re, im, value = rows[i, 0][first:], rows[i, 1][first:], 0j
            for t in range(0, own.shape[2], WIDTH):
                tap = complex(load(own[i, 0], t), load(own[i, 1], t))
                value += tap * complex(load(re, t), load(im, t))
            output[k, i] = complex(total(value.real), total(value.imag))


@kernel
def scale_columns(samples: Iq2, factors: Iq1, out: Iq2) -> None:
    """samples (n, L) times factors (L,). NumPy is several times slower along so short an axis."""
    for t in range(len(samples)):
        for i in range(len(factors)):
            out[t, i] = samples[t, i] * factors[i]

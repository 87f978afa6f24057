"""From a real signal's spectra back to its samples, by weighted overlap-add."""

from doatrack.tracker.jit.intrinsics import clear, copy, highest, load, store
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import WIDTH, Phasors3, Record, Singles1, Singles2, Singles3
from doatrack.tracker.kernels import fourier
from doatrack.tracker.kernels.fourier import Transform


class Overlap(Record):
    """x = Re Σ cₖ X̄ₖ exp(−j 2π k n / N), so the `inverse` is a forward transform whose window is c.

    `window` weighs a frame from its sample `first` on, and `sums` has a row for each kind.
    """

    inverse: Transform
    window: Singles1
    first: int
    sums: Singles2


@kernel
def synthesise(overlap: Overlap, spectra: Phasors3, out: Singles3) -> float:
    """Spectra (frames, kinds, blocks) complete a hop each. Returns a bound on the magnitudes."""
    inverse, window, (frames, kinds, hop) = overlap.inverse, overlap.window, out.shape
    signal, samples, peak = inverse.pending, inverse.spectrum[0][overlap.first :], 0.0
    for t in range(frames):
        for kind in range(kinds):
            spectrum, sums = spectra[t, kind], overlap.sums[kind]
            clear(signal)
            for b in range(min(len(spectrum), signal.shape[1] // WIDTH)):
                store(signal[0], WIDTH * b, spectrum[b].real)
                store(signal[1], WIDTH * b, 0 - spectrum[b].imag)
            fourier.transform(inverse, signal, 0)
            for n in range(0, len(window), WIDTH):
                value = load(sums, n) + load(window, n) * load(samples, n)
                store(sums, n, value)
                peak = max(peak, max(value, 0 - value))
            copy(sums[:hop], out[t, kind])
            copy(sums[hop:], sums)
            clear(sums[len(sums) - hop :])
    return highest(peak)

"""Masks from a complex angular Gaussian mixture (cACGMM), and an MVDR beamformer for each source.

The mixture is that of Ito, Araki and Nakatani (2016), learned online. It has a class for each
source, which is drawn towards its steering vector, and a fixed one for diffuse noise.
"""

import math

import numpy as np

from doatrack.tracker.jit.lanes import to_lanes, zeros
from doatrack.tracker.jit.layouts import LANES, PHASORS
from doatrack.tracker.kernels import mixture
from doatrack.tracker.types import Complex, Real

MEMORY_S = 3.0
REFIT_HOPS, YOUNG_HOPS = (3, 12), 100
"""Refitting is most of the cost. It is done often only while a class has learned from few hops."""
SENSOR_NOISE = 1e-3
"""Over the diffuse noise."""


class Source:
    """Its steering vectors in lanes, of mean power 1. The object is its identity."""

    steering: Real


class Mixture:
    """`diffuse` is the coherence of diffuse noise, (bins, L, L). The output is at `reference`."""

    def __init__(self, diffuse: Complex, reference: int, hop_s: float) -> None:
        heard = np.diag(np.einsum("fii->i", diffuse).real > 0)
        self._diffuse, self._bins = to_lanes(diffuse + SENSOR_NOISE * heard), len(diffuse)
        self._reference, self._hop_s = reference, hop_s
        self._sources: list[Source] | None = None
        self._classes, self._age = self._new_classes(1), 0

    def separate(self, y: Real, sources: list[Source]) -> Complex:
        """Of one frame: each one's beam after its post-filter and before, (sources, 2, bins)."""
        if sources != self._sources:
            self._regroup(sources)
        elif self._classes.pending >= REFIT_HOPS[self._age > YOUNG_HOPS]:
            self._refit()
        self._age += 1
        spectra = np.empty((len(sources), 2, self._bins), np.complex64)
        mixture.separate(self._classes, y, spectra)
        return spectra

    def _refit(self) -> None:
        for k, source in enumerate(self._sources or (), 1):
            self._classes.steering[:, k] = source.steering
        mixture.refit(self._classes, math.exp(-self._classes.pending * self._hop_s / MEMORY_S))

    def _regroup(self, sources: list[Source]) -> None:
        self._refit()
        old, self._classes = self._classes, self._new_classes(1 + len(sources))
        before = [None, *(self._sources or ())]
        for k, source in enumerate([None, *sources]):
            if source in before:
                self._classes.shapes[:, k] = old.shapes[:, before.index(source)]
                self._classes.covariances[:, k] = old.covariances[:, before.index(source)]
        self._age *= set(sources) <= set(before)
        self._sources = sources
        self._refit()

    def _new_classes(self, count: int) -> mixture.Classes:
        blocks, size = self._diffuse.shape[:2]
        return mixture.Classes(
            diffuse=self._diffuse,
            steering=zeros(PHASORS, blocks, count, size),
            shapes=zeros(PHASORS, blocks, count, size, size),
            covariances=zeros(PHASORS, blocks, count, size, size),
            factors=zeros(PHASORS, blocks, count, size, size),
            volumes=zeros(LANES, blocks, count),
            beams=zeros(PHASORS, blocks, count, size),
            leakage=zeros(LANES, blocks, count, count),
            frames=zeros(PHASORS, blocks, max(REFIT_HOPS), size),
            masks=zeros(LANES, blocks, count, max(REFIT_HOPS)),
            forms=zeros(LANES, blocks, count, max(REFIT_HOPS)),
            pending=0,
            reference=self._reference,
            bins=self._bins,
        )

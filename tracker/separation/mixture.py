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
    """`diffuse` is the coherence of diffuse noise, (bins, L, L). The output is at `reference`.

    It reads `frames` (blocks, rows, L), where a row must stay until twelve more have been taken.
    """

    def __init__(self, diffuse: Complex, frames: Real, reference: int, hop_s: float) -> None:
        heard = np.diag(np.einsum("fii->i", diffuse).real > 0)
        self._diffuse, self._bins = to_lanes(diffuse + SENSOR_NOISE * heard), len(diffuse)
        self._frames, self._reference, self._hop_s = frames, reference, hop_s
        self._sources: list[Source] | None = None
        self._classes, self._age = self._new_classes(1), 0

    def separate(self, rows: list[int], sources: list[Source]) -> Real:
        """Each one's beam after its post-filter and before: phasors (sources, rows, 2, blocks)."""
        spectra = np.empty((len(sources), len(rows), 2, len(self._frames), *PHASORS.shape), "f")
        if rows and sources != self._sources:
            self._regroup(sources)
        classes, done = self._classes, 0
        while done < len(rows):
            due, pending = REFIT_HOPS[self._age > YOUNG_HOPS], classes.pending
            if pending >= due:
                self._refit()
                continue
            count = min(len(rows) - done, due - pending)
            classes.rows[pending : pending + count] = rows[done : done + count]
            mixture.separate(classes, count, spectra, done)
            done, self._age = done + count, self._age + count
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
            frames=self._frames,
            rows=np.zeros(max(REFIT_HOPS), np.int64),
            masks=zeros(LANES, blocks, count, max(REFIT_HOPS)),
            forms=zeros(LANES, blocks, count, max(REFIT_HOPS)),
            pending=0,
            reference=self._reference,
            bins=self._bins,
        )

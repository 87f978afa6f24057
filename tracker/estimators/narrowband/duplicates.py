"""Sources that are another one over again: its skirts or its parts, in a further channel."""

import math
import operator
from collections import deque
from dataclasses import dataclass
from functools import reduce

import numpy as np

from doatrack.tracker.estimators.narrowband.finder import Finding
from doatrack.tracker.kernels.bins import OCCUPIED, under_masks
from doatrack.tracker.stages import Measurement, Setup, Signal

SIGMAS = 4.0


@dataclass
class _Source:
    measurement: Measurement
    signal: Signal
    finding: Finding


class Duplicates:
    """Drops what comes from the direction of a stronger source, and lies under its spectral mask.

    A source that has ended is still in the window, so it masks for as long again.
    """

    def __init__(self, setup: Setup, bin_hz: float) -> None:
        self._bin_hz, self._tuning = bin_hz, setup.tuning.channels
        self._rate_hz = bin_hz * len(setup.frequencies_hz)
        self._past: deque[dict[tuple[int, float], _Source]] = deque(maxlen=setup.window_intervals)

    def distinct(self, findings: list[Finding]) -> list[tuple[Measurement, Signal]]:
        """All channels' measurements, strongest first. The parts of one signal are joined."""
        sources = [_Source(m, m.signal, f) for f in findings for m in f.measurements if m.signal]
        while len(fewer := self._absorbed(sources)) < len(sources):
            sources = fewer  # what has grown may now touch another part
        # A fit that has not been renewed is in many intervals, and is tried once.
        loud: list[_Source] = list(reduce(operator.ior, self._past, {}).values())
        masked = {
            k
            for k, j, near in self._under(fewer, loud, self._tuning.mask_db)
            if self._alike(loud[j], fewer[k], near)
        }
        kept = [source for k, source in enumerate(fewer) if k not in masked]
        self._past.append({(id(s.measurement), s.signal.level_db): s for s in kept})
        return [(source.measurement, source.signal) for source in kept]

    def _absorbed(self, sources: list[_Source]) -> list[_Source]:
        sources = sorted(sources, key=lambda source: -source.signal.level_db)
        gone: set[int] = set()
        for k, j, near in self._under(sources[1:], sources, 0.0):
            faint, whole = sources[k + 1], sources[j]
            if j <= k and gone.isdisjoint((j, k + 1)) and self._alike(whole, faint, near):
                gone.add(k + 1)
                if self._is_part(faint.signal, whole.signal):
                    whole.signal = _joined(whole.signal, faint.signal)
        return [source for k, source in enumerate(sources) if k not in gone]

    def _is_part(self, faint: Signal, loud: Signal) -> bool:
        """Whether it belongs in the occupied bandwidth, and is not only a skirt."""
        return (
            faint.level_db - loud.level_db > 10 * math.log10(1 - OCCUPIED)
            and faint.snr_db > loud.snr_db - self._tuning.mask_db
            and abs(faint.frequency_hz - loud.frequency_hz) < self._rate_hz / 2
        )

    def _under(
        self, faint: list[_Source], loud: list[_Source], least_db: float
    ) -> list[tuple[int, int, bool]]:
        """Each faint and loud source of which the first lies under the mask of the second, and
        `least_db` below it; and whether it is so near that it may be a narrow piece of a skirt."""
        if not (faint and loud):
            return []
        signals = (source.signal for source in faint + loud)
        rows = np.array([(s.frequency_hz, s.bandwidth_hz, s.level_db) for s in signals])
        found, tuning = np.empty((len(faint) * len(loud), 3), np.intp), self._tuning
        mask = self._rate_hz, self._bin_hz, least_db, tuning.mask_db, *tuning.mask_slopes_db
        count = under_masks(rows[: len(faint)], rows[len(faint) :], *mask, found)
        return [(k, j, bool(near)) for k, j, near in found[:count].tolist()]

    def _alike(self, loud: _Source, faint: _Source, near: bool) -> bool:
        """Whether two channels' sources come from one direction."""
        if loud.finding is faint.finding:
            return False
        below_db, tuning = loud.signal.level_db - faint.signal.level_db, self._tuning
        here, there = loud.measurement.direction, faint.measurement.direction
        move = there - here
        if (move @ move) ** 2 < SIGMAS**2 * move @ faint.measurement.covariance @ move:
            return True
        # Close by, a skirt is fitted beside a neighbour, and the array's errors move it.
        loose = tuning.alike if 10 ** (-below_db / 10) < tuning.skirt else tuning.same
        coherence = loud.finding.search.coherence(here[None], there[None])
        return bool(coherence > (loose if near else 1 - tuning.hop_spread))


def _joined(loud: Signal, other: Signal) -> Signal:
    share = 10 ** ((other.level_db - loud.level_db) / 10)
    centre_hz = (loud.frequency_hz + share * other.frequency_hz) / (1 + share)
    width_hz = max(loud.high_hz, other.high_hz) - min(loud.low_hz, other.low_hz)
    gain_db = 10 * math.log10(1 + share)
    snr_db = loud.snr_db + gain_db - 10 * math.log10(width_hz / loud.bandwidth_hz)
    return Signal(centre_hz, width_hz, snr_db, loud.level_db + gain_db)

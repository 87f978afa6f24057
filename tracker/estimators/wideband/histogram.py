"""Weighted DOA histogram over time-frequency bins. Peaks are taken by successive cancellation.

A vote is one bin's match over the grid. It supports a point by 1 / (1 + d)², for the distance
d = (best match − match) / width, less the mean of that over all points, so that votes cast at
random add up to nothing.
"""

import math

import numpy as np

from doatrack.tracker.array.slowness import SlownessGrid
from doatrack.tracker.jit.lanes import blocks, to_lanes, zeros
from doatrack.tracker.jit.layouts import LANES
from doatrack.tracker.kernels import histogram
from doatrack.tracker.kernels.histogram import CONFIDENCE, Histogram
from doatrack.tracker.kernels.votes import Vote, Votes
from doatrack.tracker.stages import Measurement, Setup
from doatrack.tracker.tuning import Threshold
from doatrack.tracker.types import Real

MOST = 6
"""Peaks of one histogram, unless the number of sources is fixed."""


def vote_widths(setup: Setup, phases_rad: Real | None = None) -> Real:
    """For each bin, the loss of match that the tuning's angle causes, within its limits."""
    tuning = setup.tuning.histogram
    least, most = tuning.width_limits
    phases_rad = setup.phases_rad if phases_rad is None else phases_rad
    return np.minimum(least + (tuning.width_rad * phases_rad) ** 2, most)


class DoaHistogram:
    """Each call of `measure` counts its own votes alone, so a peak is where the source is now.

    The share `keep` of the earlier scores lives on, for displays, for the threshold, and to choose
    among lobes. The votes for `tones` have `bent_rad` in their best match, as `Tones` says.
    """

    def __init__(
        self,
        setup: Setup,
        grid: SlownessGrid,
        threshold: Threshold,
        keep: float = 0.0,
        *,
        tones: bool = False,
    ) -> None:
        self._region, self._grid, self._blocks = setup.region, grid, blocks(len(grid.points))
        tuning, settings = setup.tuning.histogram, setup.settings
        angle_rad, phase_rad, share = tuning.bias
        self._state = Histogram.of(
            tuning,
            threshold,
            score=zeros(LANES, self._blocks),
            weight=0.0,
            found=np.zeros((max(MOST, (settings.sources or 0) + 1), CONFIDENCE + 1)),
            hum=False,
            prior=to_lanes(grid.narrowband_prior if tones else grid.prior),
            floors=np.array(
                [tuning.scatter, (math.hypot(angle_rad, phase_rad / grid.top_rad), share)]
            ),
            keep=keep,
            sensors=len(setup.array),
            sensitivity=settings.sensitivity,
            fixed=bool(settings.sources),
            tones=tones,
            may_hum=setup.region.dimensions > 1 and not settings.keep_zero_delay and grid.tells_hum,
            scatter_rad=tuning.scatter[0],
        )
        self._votes = Votes(
            matches=zeros(LANES, 0, self._blocks),
            each=np.zeros(0, Vote.dtype),
            count=0,
            counted=0,
            score=zeros(LANES, self._blocks),
            offset=0.0,
        )

    @property
    def hum(self) -> bool:
        """Whether the last votes had a peak of no delay, as hum on all channels makes."""
        return bool(self._state.hum)

    def room_for(self, most: int) -> Votes:
        """Where a kernel may cast so many votes for the next call of `measure`."""
        votes = self._votes
        if len(votes.each) < most:
            votes.matches, votes.each = zeros(LANES, most, self._blocks), np.zeros(most, Vote.dtype)
        return votes

    def cast(self, matches: Real, weights: Real, widths: Real | float) -> None:
        """Take votes from NumPy instead. `matches` is (votes, points)."""
        votes, count = self.room_for(len(weights)), len(weights)
        votes.count, each = count, votes.each[:count]
        each["weight"], each["width"], each["rank"] = weights, widths, 1
        votes.matches[:count] = matches.reshape(votes.matches[:count].shape)

    def measure(
        self, time_s: float, new_data_fraction: float, *, drop_hum: bool = True
    ) -> list[Measurement]:
        """The peaks that are sources, or may be."""
        state, fresh, found = self._state, new_data_fraction > 0.5, []
        count = histogram.measure(state, self._grid.record, self._votes, fresh, drop_hum)
        for n in range(count):
            row = state.found[n].copy()
            direction, errors, confidence = row[:3], row[3:-1].reshape(2, 3, 3), row.item(-1)
            if self._region.limited:
                direction, errors = self._on_its_side(direction, errors)
            strength = confidence / (1 + confidence)
            found.append(
                Measurement(
                    direction, errors[0], time_s, strength, confidence, new_data_fraction, errors[1]
                )
            )
        return found

    def levels(self) -> Real:
        """The recent score at each point, scaled so that its highest is about a peak's strength."""
        state = self._state
        score, chance = (
            np.maximum(state.score.ravel(), 0),
            math.sqrt(state.weight / state.sensors / 10),
        )
        return np.asarray(score / (score.max() + histogram.level(state, chance, state.weight, 0)))

    def _on_its_side(self, direction: Real, errors: Real) -> tuple[Real, Real]:
        region = self._region
        if (reported := region.side(direction)) @ direction < 1 - 1e-12:
            normal = region.axes[min(region.dimensions, 2)]
            mirror = np.eye(3) - 2 * np.outer(normal, normal)
            return reported, mirror @ errors @ mirror
        return direction, errors

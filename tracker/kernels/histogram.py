"""A DOA histogram of votes, and its peaks by successive cancellation."""

import math

from doatrack.tracker.jit.intrinsics import any_of, prefetch, scratch, singles, sqrt
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    FLOAT,
    INT,
    LANES,
    WIDTH,
    Floats1,
    Floats2,
    Lanes1,
    Record,
)
from doatrack.tracker.kernels import peaks
from doatrack.tracker.kernels.votes import Grid, Votes, accumulate, peak_of

# The columns of a peak, after its point and covariance.
SCORE, AT_ORIGIN, MATCH, INDEX = range(12, 16)
CONFIDENCE = 21
"""The column of a source, after its direction and two covariances."""
LEADERS = 3


class Histogram(Record):
    """`score` and `weight` are of the recent votes. `found` has a row for each source.

    The rest are described in `DoaHistogram`, `Threshold` and `HistogramTuning`.
    """

    score: Lanes1
    weight: float
    found: Floats2
    hum: bool
    prior: Lanes1
    floors: Floats2
    keep: float
    sensors: int
    sensitivity: float
    fixed: bool
    tones: bool
    may_hum: bool
    offset: float
    chance_gain: float
    clutter_gain: float
    peak_ratio: float
    claim: float
    faint: float
    scatter_rad: float
    clutter_rad: float
    bent_rad: float
    weak: float
    vague: float
    hum_share: float


@kernel
def measure(h: Histogram, grid: Grid, votes: Votes, fresh: bool, drop_hum: bool) -> int:
    """Count the votes, and use them up. Returns the number of peaks that are sources, or may be."""
    blocks, most = len(h.score), len(h.found)
    if not votes.count:
        for g in range(blocks):
            h.score[g] *= h.keep
        h.weight, h.hum = h.keep * h.weight, False
        return 0
    score, prior, found = scratch(LANES, blocks), scratch(LANES, blocks), scratch(FLOAT, most, 16)
    accumulate(votes)
    for g in range(blocks):
        score[g], votes.score[g] = votes.score[g] - votes.offset, 0
    votes.counted, votes.offset = 0, 0.0
    weight = variance = top = 0.0
    for n in range(votes.count):
        vote = votes.each[n]
        weight += vote.weight
        variance += vote.weight**2 * vote.mean / 3  # about that of a support of this mean
    half = 1 + max(h.keep * peak_of(h.score), 0) / 2
    for g in range(blocks):
        # A source is likely to go on, so the prior is up to doubled where the recent score is high.
        recent = max(h.keep * h.score[g], 0)
        prior[g] = h.prior[g] * (1 + recent / (recent + half))
        h.score[g] = h.keep * h.score[g] + score[g]
    h.weight, h.hum, chance = h.keep * h.weight + weight, False, math.sqrt(variance)
    least = 0.0 if h.fixed else h.faint * level(h, chance, weight / 2, 0)
    count = take_peaks(votes, grid, score, prior, least, h.claim, h.sensors, found)
    votes.count, unexplained, top, sources = 0, weight, peak_of(h.score), 0
    for n in range(min(count, LEADERS)):
        unexplained = max(unexplained - found[n, SCORE], 0)
    for n in range(count):
        peak = found[n]
        louder = (1 - h.keep) * (top - singles(h.score)[int(peak[INDEX])])
        confidence = peak[SCORE] / level(h, chance, unexplained, louder)
        spread = peak[3] + peak[7] + peak[11]
        if not (spread < math.inf if h.fixed else spread < h.vague**2 and confidence >= h.faint):
            continue
        length = peak[0] ** 2 + peak[1] ** 2 + peak[2] ** 2
        if h.may_hum and (peak[AT_ORIGIN] > h.hum_share or length < 9 * spread):
            h.hum |= confidence > 1
            if drop_hum or grid.dimensions == 3:
                continue
        doubt_rad = h.clutter_rad * unexplained / (peak[SCORE] * h.sensors) * fresh
        if h.tones:
            doubt_rad = h.bent_rad * math.sqrt(max(1 / peak[MATCH] - 1, 0))
        h.floors[0, 0], out = math.sqrt(h.scatter_rad**2 + doubt_rad**2), h.found[sources]
        peaks.onto_sphere(peak, h.floors, grid.axes, grid.dimensions, grid.reach, out)
        for i in range(3, 12):
            out[i] *= 1 + h.weak / max(confidence, h.faint) ** 2
        out[CONFIDENCE], sources = confidence, sources + 1
    return sources


@kernel
def level(h: Histogram, chance: float, unexplained: float, louder: float) -> float:
    """The threshold."""
    rest = h.chance_gain * chance + h.clutter_gain * unexplained + h.peak_ratio * louder
    return (h.offset + rest) / h.sensitivity


@kernel
def take_peaks(
    votes: Votes, grid: Grid, score: Lanes1, prior: Lanes1, least: float, claim: float,
    sensors: int, found: Floats2,
) -> int:  # fmt: skip
    """Fill rows of `found` with the peaks of score `least` or more, the most favoured first.

    A peak claims the votes that support it by `claim` or more. A vote that as many peaks have
    claimed as its rank is cancelled, and with it go its side lobes and grating lobes.
    """
    claimed, scores = scratch(INT, votes.count), singles(score)
    for number in range(len(found)):
        point, size = _summit(grid, score, prior), 0
        for n in range(votes.count if point >= 0 and scores[point] > least else 0):
            claimed[size] = n
            size += (votes.each[n].rank > 0) & (singles(votes.matches[n])[point] >= claim)
        if size == 0:
            return number
        peak: Floats1 = found[number]
        peak[SCORE], peak[AT_ORIGIN], peak[INDEX] = scores[point], scores[0] / scores[point], point
        neighbours, blocks = grid.neighbours[point], (size + WIDTH - 1) // WIDTH
        around, each = scratch(LANES, len(neighbours), blocks), scratch(LANES, 2, blocks)
        match = mass = offset = 0.0
        for c in range(size):
            vote, row = votes.each[claimed[c]], votes.matches[claimed[c]]
            supports, weight, best = singles(row), vote.weight, vote.best
            for k in range(len(around)):
                singles(around[k])[c] = supports[neighbours[k]]
            scatter = max(1 - best, 1e-3) * best / (2 * (sensors - 1) * vote.width)
            singles(each[0])[c], singles(each[1])[c] = weight, scatter
            match, mass = match + weight * supports[point] * best, mass + weight * supports[point]
            vote.rank -= 1
            if vote.rank == 0:
                offset += weight * vote.mean
                later = votes.matches[claimed[min(c + 2, size - 1)]]
                for g in range(len(row)):
                    prefetch(later[g:][:1], 0)
                    score[g] -= weight * row[g]
        for g in range(len(score)):
            score[g] += offset
        for k in range(len(around)):
            singles(prior)[neighbours[k]] = 0
            for n in range(blocks):
                around[k, n] = 1 / sqrt(max(around[k, n], 1e-12)) - 1
        peak[MATCH] = match / mass
        peaks.refine(grid, point, around, each[0], each[1], peak)
    return len(found)


@kernel
def _summit(grid: Grid, score: Lanes1, prior: Lanes1) -> int:
    """The local maximum that is highest when weighed by the prior, or −1. The prior chooses among
    lobes, but does not shift them. Where it is negative, a point is neither peak nor neighbour."""
    point, top, scores, priors = -1, 0.0, singles(score), singles(prior)
    for block in range(len(score)):
        for g in range(WIDTH * block, WIDTH * (block + any_of(prior[block] * score[block] > top))):
            if priors[g] * scores[g] > top and priors[g] > 0:
                summit, neighbours = True, grid.neighbours[g]
                for k in range(len(neighbours)):
                    summit &= (scores[neighbours[k]] <= scores[g]) | (priors[neighbours[k]] < 0)
                if summit:
                    point, top = g, priors[g] * scores[g]
    return point

"""The votes that a view casts and a histogram counts, and the grid over which they are."""

from typing import Annotated, Any

from numpy.typing import NDArray

from doatrack.tracker.jit.intrinsics import highest, prefetch, total
from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import (
    WIDTH,
    Floats2,
    Floats3,
    Ints2,
    Lanes1,
    Lanes2,
    Layout,
    Record,
)


class Grid(Record):
    """These are described in `SlownessGrid`. `real` is 1 where a point is a direction, else 0."""

    points: Floats2
    neighbours: Ints2
    stencils: Floats3
    frames: Floats3
    step: float
    real: Lanes1
    axes: Floats2
    dimensions: int
    reach: float


class Vote(Record):
    """As many peaks may claim a vote as its rank. The histogram sets the last two."""

    weight: float
    width: float
    rank: int
    best: float
    mean: float


class Votes(Record):
    """The first `count` rows are in use. `matches` is (votes, blocks of points).

    The first `counted` are in `score` and `offset`, and their matches have become supports.
    """

    matches: Lanes2
    each: Annotated[NDArray[Any], Layout(Vote, 1)]
    count: int
    counted: int
    score: Lanes1
    offset: float


@kernel
def cast(votes: Votes, weight: float, width: float) -> Lanes1:
    """Add a vote of rank 1, and return the row for its matches."""
    vote = votes.each[votes.count]
    vote.weight, vote.width, vote.rank = weight, width, 1
    votes.count += 1
    row: Lanes1 = votes.matches[votes.count - 1]
    return row


@kernel
def accumulate(votes: Votes) -> None:
    """Add new votes. score − offset is Σ weight · best · (support − its mean over the points).

    Echoes fit no plane wave well, so a vote counts by its best match.
    The matches become the supports 1 / (1 + (best − match) / width)², in place.
    """
    score = votes.score
    for n in range(votes.counted, votes.count):
        vote, row, supports = votes.each[n], votes.matches[n], 0.0
        best, sharpness = peak_of(row), 1 / vote.width
        weight = vote.weight * best
        for g in range(len(row)):
            root = 1 + (best - row[g]) * sharpness
            row[g] = support = 1 / (root * root)
            prefetch(row[g:][:1], len(row))  # where the next vote will go
            supports += support
            score[g] += weight * support
        vote.weight, vote.best, vote.mean = weight, best, total(supports) / (WIDTH * len(row))
        votes.offset += weight * vote.mean
    votes.counted = votes.count


@kernel
def peak_of(values: Lanes1) -> float:
    """Four maxima are kept apart, so that none waits for the last."""
    a = b = c = d = values[len(values) - 1]
    for g in range(0, len(values) - 3, 4):
        a, b = max(a, values[g]), max(b, values[g + 1])
        c, d = max(c, values[g + 2]), max(d, values[g + 3])
    for g in range(len(values) // 4 * 4, len(values)):
        a = max(a, values[g])
    return highest(max(max(a, b), max(c, d)))

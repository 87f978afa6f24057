"""The votes that a view casts and a histogram counts, and the grid over which they are."""

from typing import Annotated, Any

from numpy.typing import NDArray

from doatrack.tracker.jit.kernel import kernel
from doatrack.tracker.jit.layouts import Floats2, Floats3, Ints2, Lanes1, Lanes2, Layout, Record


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
    """The first `count` rows are in use. `matches` is (votes, blocks of points)."""

    matches: Lanes2
    each: Annotated[NDArray[Any], Layout(Vote, 1)]
    count: int


@kernel
def cast(votes: Votes, weight: float, width: float) -> Lanes1:
    """Add a vote of rank 1, and return the row for its matches."""
    vote = votes.each[votes.count]
    vote.weight, vote.width, vote.rank = weight, width, 1
    votes.count += 1
    row: Lanes1 = votes.matches[votes.count - 1]
    return row

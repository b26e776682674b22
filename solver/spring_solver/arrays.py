"""What numpy lacks for tables and graphs that are stored as columns."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def ranges(starts: Indices, counts: Indices) -> Indices:
    """Joins the ranges that begin at `starts` and have `counts` indices each."""
    ends = np.cumsum(counts)
    shifts: Indices = np.repeat(starts - ends + counts, counts)
    return shifts + np.arange(len(shifts))


def sums(groups: Indices, values: Floats, count: int) -> Floats:
    """For each of `count` groups, the sum of its values."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def highest(scores: Floats, count: int) -> Indices:
    """The indices of the `count` highest scores. Scores of 0 are left out."""
    places = np.flatnonzero(scores)
    if len(places) <= count:
        return places
    return places[np.argpartition(-scores[places], count)[:count]]

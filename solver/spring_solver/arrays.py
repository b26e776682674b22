"""What numpy lacks for tables and graphs that are stored as columns."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Columns = TypeVar("Columns", bound=NamedTuple)


class Table(Generic[Columns]):
    def __init__(self, columns: type[Columns]) -> None:
        self._columns = columns
        self._pieces: list[tuple[int, dict[str, Any]]] = []
        self.length = 0

    def add(self, count: int, **columns: Any) -> Indices:
        """Appends rows and returns their indices. A single number fills its column."""
        self._pieces.append((count, columns))
        self.length += count
        return np.arange(self.length - count, self.length)

    def whole(self) -> Columns:
        arrays = []
        for name, annotation in self._columns.__annotations__.items():
            array = np.empty(self.length, np.intp if annotation is Indices else np.float64)
            start = 0
            for count, piece in self._pieces:
                array[start : start + count] = piece[name]
                start += count
            arrays.append(array)
        return self._columns._make(arrays)


def in_order(table: Columns, rows: Indices) -> Columns:
    return type(table)._make(column[rows] for column in table)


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


def draw(odds: Floats, rng: np.random.Generator) -> int:
    """Draws an index, with a chance in proportion to its odds."""
    return int(np.argmax(odds / rng.exponential(size=len(odds))))


def connected(edges: Indices) -> Indices:
    """For each edge, a label of its connected component. `edges` has a row for each end."""
    vertices, ends = np.unique(edges, return_inverse=True)
    ends, labels = ends.reshape(2, -1), np.arange(len(vertices))
    while (labels[ends[0]] != labels[ends[1]]).any():
        np.minimum.at(labels, labels[ends].max(axis=0), labels[ends].min(axis=0))
        labels = labels[labels[labels]]
    of_edges: Indices = labels[ends[0]]
    return of_edges


class Runs:
    """The stretches of equal keys in a sorted array."""

    def __init__(self, keys: Indices) -> None:
        self.starts = np.flatnonzero(np.diff(keys, prepend=-1))
        self.keys = keys[self.starts]
        self._lengths = np.diff(self.starts, append=len(keys))
        self._run = np.repeat(np.arange(len(self.starts)), self._lengths)

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.starts) if len(values) else values

    def choose(self, prices: Floats, temperature: float | Floats) -> tuple[Floats, Floats]:
        """Returns each run's lowest price, and shares of 1 that favour prices close to it."""
        least = self.least(prices)
        odds = np.exp(np.maximum((least[self._run] - prices) / temperature, -40.0))
        return least, odds / sums(self._run, odds, len(least))[self._run]


class Groups:
    """For each of `count` keys, the positions where an array has it. Negative keys are ignored."""

    def __init__(self, keys: Indices, count: int) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._starts = np.searchsorted(keys[self._order], np.arange(count + 1))
        self.sizes = np.diff(self._starts)

    def of(self, keys: Indices) -> Indices:
        return self._order[ranges(self._starts[keys], self.sizes[keys])]

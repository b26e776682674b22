"""Tables that compiled code reads by row, and numpy by column. A class describes each row."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, Generic, Protocol, Self, TypeVar, cast, get_type_hints, overload

import numpy as np
from numpy.typing import NDArray

from spring_solver.arrays import Indices
from spring_solver.compiled.functions import inlined

Row = TypeVar("Row", covariant=True)

NONE = -1  # the index of no row


class Span:
    """Some adjacent rows of another table."""

    start: int
    stop: int


@inlined
def rows(span: Span) -> range:
    return range(span.start, span.stop)


class Table(Protocol[Row]):
    """A structured array. Compiled code reads it by row, and numpy by column."""

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, index: slice | NDArray[Any]) -> Self: ...
    def __setitem__(self, index: Any, value: Any) -> None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Row]: ...
    def tolist(self) -> list[Any]: ...
    def copy(self) -> Self: ...


def table_of(row: type[Row], length: int) -> Table[Row]:
    """A table of zeros, with a column for each annotation of `row`."""
    return cast(Table[Row], np.zeros(length, _dtype(row)))


def table_from(row: type[Row], values: Sequence[tuple[float, ...]]) -> Table[Row]:
    return cast(Table[Row], np.array(values, _dtype(row)))


def _describe(kind: type) -> np.dtype[Any]:
    if kind in (int, float, bool):
        return np.dtype(np.int32 if kind is int else kind)
    columns = [(name, _dtype(each)) for name, each in get_type_hints(kind).items()]
    return np.dtype(columns, align=True)


_dtype: Callable[[type], np.dtype[Any]] = cache(_describe)


class Builder(Generic[Row]):
    """A table that grows."""

    def __init__(self, row: type[Row]) -> None:
        self._row, self.length = row, 0
        self._pieces: list[tuple[int, dict[str, Any]]] = []

    def add(self, count: int, **columns: Any) -> int:
        """Appends rows, and returns the first one's index.

        A single number fills its column, and a `Span` is given as its starts and its stops.
        """
        self._pieces.append((count, columns))
        self.length += count
        return self.length - count

    def whole(self) -> Table[Row]:
        table, start = table_of(self._row, self.length), 0
        view = {name: table[name] for name in _dtype(self._row).names or ()}
        for count, columns in self._pieces:
            piece, start = slice(start, start + count), start + count
            for name, values in columns.items():
                if isinstance(values, tuple):
                    view[name]["start"][piece], view[name]["stop"][piece] = values
                else:
                    view[name][piece] = values
        return table


def spans(first: int, count: int, width: int) -> tuple[Indices, Indices]:
    """So many spans of equal width, one after another."""
    starts = first + width * np.arange(count)
    return starts, starts + width

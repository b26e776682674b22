"""Finds a table that has the same names across as down, or a square of bare numbers."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePath
from typing import NamedTuple

from spring_operator.errors import InputError
from spring_operator.files.tabular.delimited import (
    DELIMITERS,
    HEADER_WITHIN,
    TOTALS,
    Header,
    Record,
    leave_out,
    read_table,
    records,
)
from spring_operator.files.tabular.tables import Row, Table, are_figures, holds_number, plain_name

_Cells = Sequence[str]

_LABEL = ""  # the heading of a bare square's row numbers
_MARGINS = {*TOTALS, "all", "avg", "mean"}
_SAMPLE = 2 * HEADER_WITHIN  # rows that are enough to tell


class Entry(NamedTuple):
    origin: str
    destination: str
    row: Row
    column: str


@dataclass(frozen=True)
class Matrix:
    table: Table
    corner: str  # the heading above the rows' names
    columns: Sequence[str]
    is_transposed: bool = False  # so the origins are across

    @property
    def is_bare(self) -> bool:
        """Then its names are places, counted from 0."""
        return self.corner == _LABEL

    @property
    def captions(self) -> tuple[str, ...]:
        """Where it may say what it holds, the likeliest first: corner, title, sheet, file."""
        file, _, sheet = PurePath(self.table.name).name.partition("[")
        return self.corner, self.table.title, sheet.removesuffix("]"), file

    def entries(self) -> Iterator[Entry]:
        """Without blanks."""
        for row in self.table.rows:
            name = row.required(self.corner)
            for column in self.columns:
                if not row.is_blank(column):
                    ends = (column, name) if self.is_transposed else (name, column)
                    yield Entry(*ends, row, column)

    @property
    def names(self) -> dict[str, str]:
        """Each with where it stands."""
        across = dict.fromkeys(self.columns, self.table.name)
        return across | {row.required(self.corner): row.where for row in self.table.rows}


def labelled_matrix(
    text: str, name: str, decimal: str | None, other_headings: Collection[str]
) -> Matrix | None:
    """`other_headings` mark another kind of table, though its rows may have such names too."""
    for delimiter in (*DELIMITERS, " "):
        rows = list(islice(records(text, delimiter, name), _SAMPLE))
        for place, (line, cells) in enumerate(rows[:HEADER_WITHIN]):
            below = [row.cells for row in rows[place + 1 :]]
            # R and pandas leave the corner out.
            lacks_corner = bool(below) and len(below[-1]) == len(cells) + 1 and bool(cells[0])
            headings = ["", *cells] if lacks_corner else cells
            is_other = any(_spelling(cell) in other_headings for cell in cells)
            if not is_other and _is_header(headings, below, [row.cells for row in rows[:place]]):
                return _matrix(read_table(text, name, Header(line, headings, delimiter), decimal))
    return None


def bare_matrix(rows: Sequence[Record], table: Table) -> Matrix | None:
    """Fills the empty `table`."""
    size = len(rows)
    if size < 2 or not all(len(cells) == size and are_figures(cells) for _, cells in rows):
        return None
    columns = [str(place) for place in range(size)]
    for place, (line, cells) in zip(columns, rows, strict=True):
        table.add(f"{table.name}:{line}", {_LABEL: place, **dict(zip(columns, cells, strict=True))})
    table.settle_decimal_mark(columns)
    return Matrix(table, _LABEL, columns)


def _is_header(headings: Sequence[str], below: Sequence[_Cells], above: Sequence[_Cells]) -> bool:
    across = {_spelling(cell) for cell in headings[1:] if cell} - _MARGINS
    down = {_spelling(cells[0]) for cells in below} - _MARGINS
    if len(across) < 2 or holds_number(headings[0]):
        return False
    if are_figures(headings[1:]):  # numbered nodes, or just a row of some other table
        is_first = not any(any(cells[1:]) for cells in above)
        return is_first and down <= across and len(down) >= min(len(across), HEADER_WITHIN - 1)
    if any(holds_number(cell) and _spelling(cell) not in down for cell in headings[1:]):
        return False
    shares_names = 2 * len(across & down) >= max(1, min(len(across), len(down)))
    named = [place for place, cell in enumerate(headings) if place and _spelling(cell) in down]
    filled = sum(are_figures(cells[p] for p in named if p < len(cells)) for cells in below)
    has_numbers = any(holds_number(cell) for cells in below for cell in cells[1:])
    return shares_names and has_numbers and 2 * filled > len(below)


def _spelling(name: str) -> str:
    return plain_name(name[:200])


def _matrix(table: Table) -> Matrix:
    corner, *columns = table.headings
    leave_out(table, "a margin", lambda first: plain_name(first) in _MARGINS)
    # Totals and remarks stay unread, and so are named as ignored.
    columns = [c for c in columns if plain_name(c) not in _MARGINS and not _is_text(table, c)]
    for column in columns:
        if re.fullmatch(r"column \d+", column) and any(r.cells.get(column) for r in table.rows):
            raise InputError(f"{table.name}: {column} has figures, but no name above them")
    columns = [column for column in columns if not re.fullmatch(r"column \d+", column)]
    table.settle_decimal_mark(columns)
    down = [row.cells.get(corner, "") for row in table.rows]
    shared = {*map(_spelling, down)} & {*map(_spelling, columns)}
    if lone := [name for name in (*down, *columns) if _spelling(name) not in shared]:
        table.notes.append(f"{table.name}: only a row or only a column is named {', '.join(lone)}")
    return Matrix(table, corner, columns)


def _is_text(table: Table, column: str) -> bool:
    cells = [row.cells[column] for row in table.rows if not row.is_blank(column)]
    return bool(cells) and not any(map(holds_number, cells))

"""Finds a table that has the same names across as down, or a square of bare numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePath

from spring_operator.errors import InputError
from spring_operator.files.delimited import (
    DELIMITERS,
    HEADER_WITHIN,
    TOTALS,
    Header,
    Record,
    read_table,
    records,
)
from spring_operator.files.tables import BLANKS, Row, Table, holds_number, plain_name

_Cells = Sequence[str]

_LABEL = ""  # the heading of a bare square's row numbers
_SAMPLE = 2 * HEADER_WITHIN  # rows that are enough to tell


@dataclass(frozen=True)
class Matrix:
    table: Table
    corner: str  # the heading above the rows' names
    columns: Sequence[str]

    @property
    def is_bare(self) -> bool:
        """Then its names are places, counted from 0."""
        return self.corner == _LABEL

    @property
    def captions(self) -> tuple[str, ...]:
        """Where it may say what it holds, the likeliest first: corner, title, sheet, file."""
        file, _, sheet = PurePath(self.table.name).name.partition("[")
        return self.corner, self.table.title, sheet.removesuffix("]"), file

    def entries(self) -> Iterator[tuple[str, str, Row]]:
        """The name down, the name across, and the row. Without blanks."""
        for row in self.table.rows:
            name = row.required(self.corner)
            yield from ((name, c, row) for c in self.columns if not row.is_blank(c))


def labelled_matrix(text: str, name: str, decimal: str | None) -> Matrix | None:
    for delimiter in (*DELIMITERS, " "):
        rows = list(islice(records(text, delimiter, name), _SAMPLE))
        for place, (line, cells) in enumerate(rows[:HEADER_WITHIN]):
            below = [row.cells for row in rows[place + 1 :]]
            # R and pandas leave the corner out.
            lacks_corner = bool(below) and len(below[-1]) == len(cells) + 1 and bool(cells[0])
            headings = ["", *cells] if lacks_corner else cells
            if _is_header(headings, below, [row.cells for row in rows[:place]]):
                return _matrix(read_table(text, name, Header(line, headings, delimiter), decimal))
    return None


def bare_matrix(rows: Sequence[Record], table: Table) -> Matrix | None:
    """Fills the empty `table`."""
    size = len(rows)
    if size < 2 or not all(len(cells) == size and _are_figures(cells) for _, cells in rows):
        return None
    columns = [str(place) for place in range(size)]
    for place, (line, cells) in zip(columns, rows, strict=True):
        table.add(f"{table.name}:{line}", {_LABEL: place, **dict(zip(columns, cells, strict=True))})
    table.settle_decimal_mark(columns)
    return Matrix(table, _LABEL, columns)


def _is_header(headings: Sequence[str], below: Sequence[_Cells], above: Sequence[_Cells]) -> bool:
    across = {_spelling(cell) for cell in headings[1:] if cell} - {*TOTALS}
    down = {_spelling(cells[0]) for cells in below} - {*TOTALS}
    if len(across) < 2 or holds_number(headings[0]):
        return False
    if _are_figures(headings[1:]):  # numbered nodes, or just a row of some other table
        is_first = not any(any(cells[1:]) for cells in above)
        return is_first and down <= across and len(down) >= min(len(across), HEADER_WITHIN - 1)
    shares_names = 2 * len(across & down) >= max(1, min(len(across), len(down)))
    return shares_names and 2 * sum(_are_figures(cells[1:]) for cells in below) > len(below)


def _are_figures(cells: Sequence[str]) -> bool:
    return all(holds_number(cell) or cell.lower() in BLANKS for cell in cells)


def _spelling(name: str) -> str:
    return plain_name(name[:200])


def _matrix(table: Table) -> Matrix:
    corner, *columns = table.headings
    # Totals stay unread, and so are named as ignored.
    columns = [column for column in columns if plain_name(column) not in TOTALS]
    for column in columns:
        if re.fullmatch(r"column \d+", column) and any(r.cells.get(column) for r in table.rows):
            raise InputError(f"{table.name}: {column} has figures, but no name above them")
    table.settle_decimal_mark(columns)
    return Matrix(table, corner, [c for c in columns if not re.fullmatch(r"column \d+", c)])

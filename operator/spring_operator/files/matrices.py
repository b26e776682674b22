"""Finds a table that has the same names across as down, or a square of bare numbers."""

import re
from collections.abc import Collection, Iterator, Sequence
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
from spring_operator.files.tables import Row, Table, are_figures, holds_number, plain_name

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
    across = {_spelling(cell) for cell in headings[1:] if cell} - {*TOTALS}
    down = {_spelling(cells[0]) for cells in below} - {*TOTALS}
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
    return shares_names and 2 * filled > len(below)


def _spelling(name: str) -> str:
    return plain_name(name[:200])


def _matrix(table: Table) -> Matrix:
    corner, *columns = table.headings
    # Totals and remarks stay unread, and so are named as ignored.
    columns = [c for c in columns if plain_name(c) not in TOTALS and not _is_text(table, c)]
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

"""Tells how a file of rows is laid out: under a header, as a matrix, or as bare pairs."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from spring_operator.errors import InputError
from spring_operator.files.delimited import (
    DELIMITERS,
    HEADER_WITHIN,
    Header,
    Record,
    find_header,
    read_table,
    records,
)
from spring_operator.files.matrices import Matrix, labelled_matrix
from spring_operator.files.tables import MAX_ROWS, Table, holds_number, plain_name, too_many_rows
from spring_operator.importing import vocabulary

FROM, TO = "from", "to"

_MAY_BE_A_NODE = re.compile(r"[abuvz]|\w*[12]", re.IGNORECASE)
_ATTRIBUTES = re.compile(r"\{.{0,1000}\}")


@dataclass(frozen=True)
class TableOptions:
    decimal: str | None = None
    sheets: Sequence[str] = ()
    values: Sequence[str] = ()  # headings for figures that have none


def has_ends(headings: Sequence[str]) -> bool:
    return vocabulary.has(headings, vocabulary.TAIL) and vocabulary.has(headings, vocabulary.HEAD)


def labelled(
    text: str, name: str, decimal: str | None, is_header: Callable[[Sequence[str]], bool]
) -> Table | Matrix | None:
    if matrix := labelled_matrix(text, name, decimal):
        return matrix
    header = find_header(text, name, lambda cells: is_header(cells) * vocabulary.count_known(cells))
    if not header or _is_a_link(header, text, name):
        return None
    table = read_table(text, name, header, decimal)
    if _may_be_nodes(header.cells):
        table.notes.append(f"{name}:{header.line}: took this line for the header, not for a link")
    return table


def bare_rows(text: str, name: str, decimal: str | None) -> tuple[list[Record], Table]:
    """Split at whichever delimiter the first rows all have, and an empty table for them."""
    table = Table(name, decimal, is_spreadsheet=True)
    for delimiter in (*DELIMITERS, " "):
        sample = [
            row for row in islice(records(text, delimiter, name), HEADER_WITHIN) if _is_data(row)
        ]
        if all(cells[1:] and "{" not in cells[0] for _, cells in sample):
            break
    table.delimiter = delimiter
    rows = list(islice(filter(_is_data, records(text, delimiter, name)), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise too_many_rows(name)
    return rows, table


def pairs(rows: Sequence[Record], table: Table, headings: Sequence[str]) -> Table | None:
    """Fills the empty `table` if each row is two names, and then figures or networkx's dict."""
    for line, cells in rows:
        attributes = _attributes(" ".join(cells[2:]))
        figures = cells[2:] if attributes is None else []
        if len(cells) < 2 or not all(holds_number(cell) for cell in figures if cell):
            if table.rows and (len(table.rows) > 1 or len(cells) > 1):
                shape = "two nodes and then numbers, as the rows before it have"
                raise InputError(f"{table.name}:{line}: expected {shape}; or add a header row")
            return None
        unnamed = (f"column {place}" for place in range(len(headings) + 3, len(cells) + 1))
        named = zip((FROM, TO, *headings, *unnamed), cells[:2] + figures, strict=False)
        table.add(f"{table.name}:{line}", (attributes or {}) | dict(named))
    return table


def commented_headings(text: str, first: Record) -> list[str]:
    """Those after the two ends, in a comment like `# from to delay` before the first row."""
    for line in reversed(text.split("\n", first.line)[: first.line - 1]):
        words = re.split(r"[\s,;|]+", line.strip("#%/ \t")[:1000])
        if len(words) == len(first.cells) and vocabulary.count_known(words) > 1:
            return words[2:]
    return []


def _is_data(record: Record) -> bool:
    return not record.cells[0].startswith(("#", "%", "//"))


def _attributes(text: str) -> dict[str, str] | None:
    if not _ATTRIBUTES.fullmatch(text):
        return None
    try:
        return {str(key): str(value) for key, value in ast.literal_eval(text).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        return None


def _may_be_nodes(cells: Sequence[str]) -> bool:
    """As with `a b` and `node1 node2`."""
    is_all = vocabulary.count_known(cells) == 2 and has_ends(cells)
    return is_all and all(map(_MAY_BE_A_NODE.fullmatch, cells[:2]))


def _is_a_link(header: Header, text: str, name: str) -> bool:
    """Whether what passed for a header is one of the rows of a list without any."""
    if not _may_be_nodes(header.cells):
        return False
    rows = [row for row in records(text, header.delimiter, name) if row.cells != header.cells]
    named = {plain_name(cell) for _, cells in rows for cell in cells[:2]}
    return (
        any(plain_name(cell) in named for cell in header.cells[:2])
        or any(map(holds_number, header.cells[2:]))
        or any(line < header.line and any(cells[1:]) for line, cells in rows)
    )

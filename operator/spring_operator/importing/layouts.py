"""Tells how a file of rows is laid out: under a header, as a matrix, or as bare pairs."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from spring_operator.errors import InputError
from spring_operator.files.tabular.delimited import (
    HEADER_WITHIN,
    Header,
    Record,
    comments_above,
    find_header,
    read_table,
    records,
)
from spring_operator.files.tabular.matrices import Matrix, labelled_matrix
from spring_operator.files.tabular.tables import (
    MAX_ROWS,
    Table,
    are_figures,
    holds_number,
    plain_name,
    too_many_rows,
)
from spring_operator.importing import vocabulary
from spring_operator.importing.vocabulary import FROM, TO
from spring_operator.resources.schema.units import RATE, TIME

_MAY_BE_A_NODE = re.compile(r"(.*[\W_])?[abuvz]|.*[12]", re.IGNORECASE)
_HEADING = re.compile(r"[^\s,;|(\[]++(?:\s*[(\[][^)\]]*[)\]])?")  # with its unit
_ATTRIBUTES = re.compile(r"\{.{0,1000}\}")


@dataclass(frozen=True)
class TableOptions:
    decimal: str | None = None
    sheets: Sequence[str] = ()
    values: Sequence[str] = ()  # headings for figures that have none


def has_ends(headings: Sequence[str]) -> bool:
    return vocabulary.has(headings, vocabulary.TAIL) and vocabulary.has(headings, vocabulary.HEAD)


def is_series(table: Table, subject: Sequence[str | None]) -> bool:
    """Whether rows that agree in the `subject` columns are for different times."""
    columns, seen = table.columns(*vocabulary.TIME), dict[tuple[str, ...], list[str]]()
    for row in table.rows if columns else ():
        when = [row.cells.get(column, "") for column in columns]
        if seen.setdefault(tuple(row.cells.get(c or "", "") for c in subject), when) != when:
            return True
    return False


def labelled(
    text: str, name: str, decimal: str | None, is_header: Callable[[Sequence[str]], bool]
) -> Table | Matrix | None:
    if matrix := labelled_matrix(text, name, decimal, vocabulary.RESOURCES):
        first, *others = plain_name(matrix.corner).split() or [""]
        is_transposed = first in vocabulary.DESTINATION and vocabulary.has(
            others, vocabulary.ORIGIN
        )
        return replace(matrix, is_transposed=is_transposed)
    header = find_header(text, name, lambda cells: is_header(cells) * vocabulary.count_known(cells))
    if not header or _is_a_link(header, text, name):
        return None
    table = read_table(text, name, header, decimal)
    if _may_be_nodes(header.cells):
        table.notes.append(f"{name}:{header.line}: took this line for the header, not for a link")
    return table


def bare_rows(text: str, name: str, decimal: str | None) -> tuple[list[Record], Table]:
    """With an empty table for them."""
    table = Table(name, decimal, is_spreadsheet=True)
    table.delimiter = _delimiter(text, name)
    rows = list(islice(filter(_is_data, records(text, table.delimiter, name)), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise too_many_rows(name)
    table.title = comments_above(text, rows[0].line) if rows else ""
    return rows, table


def pairs(rows: Sequence[Record], table: Table, headings: Sequence[str]) -> Table | None:
    """Fills the empty `table` if each row is two names, and then figures or networkx's dict."""
    widths = set()
    for line, cells in rows:
        attributes = _attributes(" ".join(cells[2:]))
        figures = _with_units(cells[2:]) if attributes is None else []
        widths.add(len(figures))
        if len(cells) < 2 or not (headings or (are_figures(figures) and len(widths) == 1)):
            if len(table.rows) > 1:
                shape = "two nodes and as many numbers as the rows before it have"
                raise InputError(f"{table.name}:{line}: expected {shape}; or add a header row")
            return None
        unnamed = (f"column {place}" for place in range(len(headings) + 3, len(cells) + 1))
        named = zip((FROM, TO, *headings, *unnamed), cells[:2] + figures, strict=False)
        table.add(f"{table.name}:{line}", (attributes or {}) | dict(named))
    return table


def commented_headings(text: str, first: Record) -> list[str]:
    """Those after the two ends, in a comment like `# from to delay` before the first row."""
    for line in reversed(text.split("\n", first.line)[: first.line - 1]):
        words = _HEADING.findall(line.strip("#%/ \t")[:1000])
        if sum(map(bool, first.cells)) <= len(words) <= len(first.cells) and _may_be_header(words):
            return words[2:]
    return []


def _may_be_header(words: Sequence[str]) -> bool:
    """And no sentence."""
    return has_ends(words[:2]) or (
        len(words) > 2 and vocabulary.count_known(words[2:]) == len(words) - 2
    )


def _delimiter(text: str, name: str) -> str:
    """One that the first rows all have. A comma may be part of a number, so it comes last."""

    def sample(delimiter: str) -> list[list[str]]:
        rows = islice(filter(_is_data, records(text, delimiter, name)), HEADER_WITHIN)
        return [cells for _, cells in rows]

    for delimiter in "\t;|":
        if all(cells[1:] for cells in sample(delimiter)):
            return delimiter
    by_comma, by_space = sample(","), sample(" ")
    has_commas = all(cells[1:] and len(cells[0].split()) < 3 for cells in by_comma)
    is_spaced = all(words[2:] and are_figures(words[2:]) for words in by_space)
    fits_commas = all(are_figures(cells[2:]) for cells in by_comma)
    return "," if has_commas and (fits_commas or not is_spaced) else " "


def _with_units(words: Sequence[str]) -> list[str]:
    """`10 Gbps` is one figure, though spaces part the columns."""
    figures: list[str] = []
    for word in words:
        is_unit = figures and not holds_number(word) and (RATE.factor(word) or TIME.factor(word))
        figures.append(f"{figures.pop()} {word}" if is_unit else word)
    return figures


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
    """As with `a b`, `site-a site-b` and `node1 node2`."""
    is_all = vocabulary.count_known(cells) == 2 and has_ends(cells)
    return is_all and all(map(_MAY_BE_A_NODE.fullmatch, cells[:2]))


def _is_a_link(header: Header, text: str, name: str) -> bool:
    """Whether what passed for a header is one of the rows of a list without any."""
    if has_ends(header.cells[:2]) and any(map(holds_number, header.cells[2:3])):
        return all(map(_MAY_BE_A_NODE.fullmatch, header.cells[:2]))
    if not _may_be_nodes(header.cells):
        return False
    rows = [row for row in records(text, header.delimiter, name) if row.cells != header.cells]
    below = {cell for line, cells in rows if line > header.line for cell in cells[:2]}
    so_far = (header.cells, *(cells for line, cells in rows if line < header.line))
    return any(cell in below for cells in so_far for cell in cells[:2] if cell)

"""A network as rows without a header: a link on each, or a square of numbers."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from spring_operator.files.tabular.delimited import Record
from spring_operator.files.tabular.matrices import Matrix, bare_matrix
from spring_operator.files.tabular.tables import BLANKS, Table
from spring_operator.importing import vocabulary
from spring_operator.importing.layouts import TableOptions, bare_rows, commented_headings, pairs


def unlabelled(text: str, name: str, options: TableOptions) -> Table | Matrix | None:
    rows, table = bare_rows(text, name, options.decimal)
    if _has_empty_diagonal(rows) and (matrix := bare_matrix(rows, table)):
        table.notes.append(f"{name}: read it as a matrix, and named its nodes n0, n1 and so on")
        return matrix
    if _starts_with_counts(rows):
        table.notes.append(f"{name}:{rows.pop(0).line}: took this line for the counts")
    if not rows or _may_start_with_header(rows) or rows[0].cells[0].endswith(":"):  # or is YAML
        return None
    headings = _headings(commented_headings(text, rows[0]), options.values)
    if not pairs(rows, table, headings):
        return None
    has_unnamed = any(heading.startswith("column ") for heading in table.headings)
    cure = "; name its other columns like --values bandwidth,delay" if has_unnamed else ""
    table.notes.append(f"{name}: read it as a list of links without a header{cure}")
    if table.title and not headings:
        table.notes.append(f"{name}: skipped the comments: {table.title[:200]!r}")
    if (stated := re.search(r"\bEdges: (\d+)", table.title)) and stated[1] != str(len(rows)):
        table.notes.append(f"{name}: says that it has {stated[1]} edges, but lists {len(rows)}")
    return table


def _headings(commented: Sequence[str], given: Sequence[str]) -> list[str]:
    """The user's are for the columns that the comment does not explain, as it may have units."""
    return [
        own if vocabulary.count_known([own]) else other or own
        for own, other in zip_longest(commented, given, fillvalue="")
    ]


def _has_empty_diagonal(rows: Sequence[Record]) -> bool:
    diagonal = (cells[place : place + 1] for place, (_, cells) in enumerate(rows))
    return len(rows) > 2 and all(c and c[0].strip("0.,").lower() in BLANKS for c in diagonal)


def _starts_with_counts(rows: Sequence[Record]) -> bool:
    """Of nodes and of links, unless it can be a link like the others."""
    if len(rows) < 2 or len(first := rows[0].cells) != 2:
        return False
    nodes = {cell for _, cells in rows[1:] for cell in cells[:2]}
    is_link = {*first} <= nodes and first[0] != first[1] and len(rows[1].cells) == 2
    return first == [str(len(nodes)), str(len(rows) - 1)] and not is_link


def _may_start_with_header(rows: Sequence[Record]) -> bool:
    """Two words that occur nowhere else may be headings that we do not know, or prose."""
    first = rows[0].cells
    others = {cell for _, cells in rows[1:] for cell in cells[:2]}
    has_digits = any(character.isdigit() for character in "".join(first))
    return not has_digits and len(first) == 2 and not others.intersection(first)

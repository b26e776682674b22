"""Reads CSV as spreadsheets save it: any delimiter, title rows, and decimal commas."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice

from spring_operator.errors import InputError

MAX_ROWS = 200_000
_HEADER_WITHIN = 30  # rows
_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(\D|$))")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TOTALS = ("total", "totals", "grand total", "sum")
_BLANKS = ("", "-", "n/a", "#n/a", "na", "null", "none")


@dataclass(frozen=True)
class Row:
    table: "Table"
    line: int
    cells: Mapping[str, str]

    def text(self, column: str | None) -> str:
        return self.cells.get(column or "", "")

    def required(self, column: str) -> str:
        if not self.text(column):
            raise self.error(column, "is empty; fill it in, or remove the row")
        return self.text(column)

    def number(self, column: str | None, signed: bool = False) -> float | None:
        """None for a blank cell."""
        text = self.text(column)
        if not column or text.lower() in _BLANKS:
            return None
        bare = _GROUPING.sub("", text).replace("\u2212", "-")
        mark = self.table.decimal_mark or _decimal_mark_of(bare)
        if not mark and _AMBIGUOUS.fullmatch(bare):
            raise self.error(column, f"{text!r} may be a fraction or thousands; set --decimal")
        grouping = "." if mark == "," else ","
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{mark or '.'}]\d*)?", bare):
            bare = bare.replace(grouping, "")
        if grouping not in bare and re.fullmatch(
            r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", bare
        ):
            number = float(bare.replace(",", "."))
            if math.isfinite(number) and (signed or number >= 0):
                return number
        example = "2,5" if mark == "," else "2.5"
        least = "" if signed else " of 0 or more"
        raise self.error(column, f"{text!r} is not a number{least}, written like {example}")

    def error(self, column: str, message: str) -> InputError:
        return InputError(
            f"{self.table.name}:{self.line}: {self.table.headings[column]}: {message}"
        )


class Table:
    """Columns go by plain names: `Delay (ms)` is `delay ms`, and `rateMbps` is `rate mbps`."""

    def __init__(
        self,
        text: str,
        name: str,
        is_header: Callable[[Collection[str]], bool],
        known: Collection[str],
        expected: str,
    ) -> None:
        self.name = name
        self.notes: list[str] = []
        self.decimal_mark: str | None = None
        # A title may hold one of the words too, so the row with the most known words wins.
        headers = [
            (sum(1 for cell in cells if plain_name(cell) in known), -line, delimiter)
            for delimiter in ",;\t|"
            for line, cells in islice(_records(text, delimiter, name), _HEADER_WITHIN)
            if is_header([plain_name(cell) for cell in cells])
        ]
        if not headers:
            raise InputError(f"{name}: found no header row; {expected}")
        _, line, self.delimiter = max(headers, key=lambda header: header[:2])
        records = dropwhile(lambda record: record[0] < -line, _records(text, self.delimiter, name))
        self._read(*next(records), records)

    def column(self, *names: str) -> str | None:
        found = [name for name in names if name in self.headings]
        return found[0] if found else None

    def settle_decimal_mark(self, columns: Collection[str | None], given: str | None) -> None:
        """From `given`, else from the numbers that can be read only one way."""
        cells = (_GROUPING.sub("", row.text(column)) for row in self.rows for column in columns)
        marks = set(filter(None, map(_decimal_mark_of, cells)))
        self.decimal_mark = given or (marks.pop() if len(marks) == 1 else None)
        if not self.decimal_mark and not marks and self.delimiter == ",":
            # An unquoted comma would have split the cell, so points here are decimal points.
            has_commas = any("," in row.text(column) for row in self.rows for column in columns)
            self.decimal_mark = None if has_commas else "."

    def _read(
        self, line: int, header: Sequence[str], records: Iterator[tuple[int, list[str]]]
    ) -> None:
        columns = [plain_name(cell) for cell in header]
        self.headings = {
            column: cell for column, cell in zip(columns, header, strict=True) if column
        }
        for column in self.headings:
            if columns.count(column) > 1:
                raise InputError(f"{self.name}:{line}: two columns are named {column!r}; keep one")
        self.rows: list[Row] = []
        for number, cells in records:
            if any(cells[len(columns) :]):
                cure = f"put quotes around values that contain {self.delimiter!r}"
                raise InputError(f"{self.name}:{number}: has more cells than the header; {cure}")
            if len(self.rows) == MAX_ROWS:
                raise InputError(f"{self.name}: has over {MAX_ROWS:,} rows, which is the limit")
            if cells != header:
                self.rows.append(Row(self, number, dict(zip(columns, cells, strict=False))))
        last = self.rows[-1].cells.values() if self.rows else ()
        if plain_name(next(filter(None, last), "")) in _TOTALS:
            self.notes.append(f"{self.name}:{self.rows.pop().line}: left out the row of totals")


def plain_name(heading: str) -> str:
    heading = re.sub(
        r"(?<![a-z]{2})([kKMG])?B(/s|ps)\b", lambda m: f" {m[1] or ''}byteps".lower(), heading
    )
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()
    return " ".join(re.findall(r"[^\W_]+", spaced.replace("bit/s", "bps").replace("b/s", "bps")))


def _records(text: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for raw in reader:
            cells = [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in raw]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}:{reader.line_num}: {error}; check its quotes") from None


def _decimal_mark_of(number: str) -> str | None:
    marks = re.findall(r"[.,]", number)
    if not marks or _AMBIGUOUS.fullmatch(number) or not re.fullmatch(r"[-+\d.,eE]+", number):
        return None
    is_grouping = marks.count(marks[-1]) > 1
    return {".": ",", ",": "."}[marks[-1]] if is_grouping else str(marks[-1])

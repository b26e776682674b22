"""Turns each sheet of an .xlsx workbook into CSV text, with a line for each of its rows."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from spring_operator.errors import InputError
from spring_operator.files.tabular.tables import MAX_CELLS, MAX_ROWS, too_many_rows

_MAX_UNPACKED_BYTES = 128 * 2**20
_SHOWN_UNIT = re.compile(r'(?:General|[#,.0]*0#*)\\? ?" ?([^\W\d][^"]*)"')  # the format `0 "Gbps"`


class Sheet(NamedTuple):
    text: str
    is_hidden: bool


def sheets_of(data: bytes, name: str) -> dict[str, Sheet]:
    """By title. Empty sheets are left out."""
    import openpyxl

    try:
        _check_archive(zipfile.ZipFile(io.BytesIO(data)), name)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            sheets = {
                sheet.title: Sheet(
                    _csv(_rows(sheet, written, f"{name}[{sheet.title}]")),
                    sheet.sheet_state != "visible",
                )
                for sheet, written in zip(results, formulas, strict=True)
            }
    except (InputError, ImportError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(
            f"{name}: is not a valid .xlsx workbook ({error}); save it again"
        ) from None
    return {title: sheet for title, sheet in sheets.items() if sheet.text.strip(',"\n')}


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    if not any(member.startswith("xl/") for member in archive.namelist()):
        raise InputError(f"{name}: is a zip archive, but not .xlsx; unpack it, or save it as .xlsx")
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise InputError(f"{name}: unpacks to above the limit of {_MAX_UNPACKED_BYTES >> 20} MiB")
    if any(b"<!ENTITY" in archive.read(member) for member in archive.infolist()):
        raise InputError(f"{name}: declares XML entities, which can expand without limit")


def _rows(results: Any, formulas: Any, name: str) -> Iterator[list[str]]:
    for sheet in results, formulas:
        sheet.reset_dimensions()  # some programs state them wrongly
    cells = filled = 0
    for row, written in zip(results.rows, formulas.values, strict=True):
        texts = [_text(cell, formula) for cell, formula in zip(row, written, strict=True)]
        cells, filled = cells + (len(texts) or 1), filled + any(texts)
        if cells > MAX_CELLS or filled > MAX_ROWS:
            raise too_many_rows(name)
        yield texts


def _text(cell: Any, formula: object) -> str:
    value = cell.value
    if value is None:
        # A formula that was never calculated must not pass for a blank.
        return "" if formula is None or cell.data_type == "str" else str(formula)
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        # 1.125 could be taken for thousands, where cells of text have decimal commas.
        text += "0" if text[-4:-3] == "." and "e" not in text else ""
        unit = _SHOWN_UNIT.fullmatch(cell.number_format or "")
        return f"{text} {unit[1]}" if unit else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, datetime) else str(value)


def _csv(rows: Iterator[list[str]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([" ".join(cell.splitlines()) for cell in row] for row in rows)
    return text.getvalue()

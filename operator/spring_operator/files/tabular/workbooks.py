"""Turns each sheet of an .xlsx workbook into CSV text, with a line for each of its rows."""

import csv
import io
import re
import warnings
import zipfile
from datetime import datetime, timedelta
from typing import Any

from spring_operator.errors import InputError
from spring_operator.files.tabular.tables import check_size

_MAX_UNPACKED_BYTES = 128 * 2**20
_SHOWN_UNIT = re.compile(r'(?:General|[#,.0]*0#*)\\? ?" ?([^\W\d][^"]*)"')  # the format `0 "Gbps"`


def sheets_of(data: bytes, name: str) -> tuple[dict[str, str], list[str]]:
    """Returns the text of each sheet that is not empty by its title, and the hidden titles."""
    import openpyxl

    texts = {}
    try:
        _check_archive(zipfile.ZipFile(io.BytesIO(data)), name)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            for sheet, written in zip(results, formulas, strict=True):
                if (text := _csv(sheet, written, f"{name}[{sheet.title}]")).strip(',"\n'):
                    texts[sheet.title] = text
    except (InputError, ImportError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        problem = f"is not a valid .xlsx workbook ({error})"
        raise InputError(f"{name}: {problem}; save it again") from None
    return texts, [s.title for s in results if s.title in texts and s.sheet_state != "visible"]


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    if not any(member.startswith("xl/") for member in archive.namelist()):
        raise InputError(f"{name}: is a zip archive, but not .xlsx; unpack it, or save it as .xlsx")
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise InputError(f"{name}: unpacks to above the limit of {_MAX_UNPACKED_BYTES >> 20} MiB")
    if any(b"<!ENTITY" in archive.read(member) for member in archive.infolist()):
        raise InputError(f"{name}: declares XML entities, which can expand without limit")


def _csv(results: Any, formulas: Any, name: str) -> str:
    for sheet in results, formulas:
        sheet.reset_dimensions()  # some programs state them wrongly
    output, cells, filled = io.StringIO(), 0, 0
    writer = csv.writer(output, lineterminator="\n")
    for row, written in zip(results.rows, formulas.values, strict=True):
        texts = [_text(cell, formula) for cell, formula in zip(row, written, strict=True)]
        cells, filled = cells + (len(texts) or 1), filled + any(texts)
        check_size(name, filled, cells)
        writer.writerow(" ".join(text.splitlines()) for text in texts)
    return output.getvalue()


def _text(cell: Any, formula: object) -> str:
    value = cell.value
    if value is None:
        # A formula that was never calculated is kept as text, so that it causes an error.
        return "" if formula is None or cell.data_type == "str" else str(formula)
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        # Write 1.125 as 1.1250, so that its point cannot be taken for a thousands separator.
        text += "0" if text[-4:-3] == "." and "e" not in text else ""
        unit = _SHOWN_UNIT.fullmatch(cell.number_format or "")
        return f"{text} {unit[1]}" if unit else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, datetime) else str(value)

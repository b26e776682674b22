"""Results go to standard output and all else to standard error; colour only on a terminal."""

import csv
import io
import json
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import monotonic

import click
import yaml

from spring_operator.objects import Manifest
from spring_operator.wording import figure

_PROGRESS_SECONDS = 5.0
_FORMULA_START = re.compile(r"[\t\r]|\s*[-+=@]")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


# Text that kubectl would read as a number or a boolean needs quotes, though PyYAML would not.
_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^([-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?|0o[0-7]+|[yYnN])$"),
    list("-+.0123456789yYnN"),
)


def styled(text: str, colour: str | None = None, bold: bool | None = None) -> str:
    """Click removes the style again if the stream is not a terminal."""
    return text if os.environ.get("NO_COLOR") else click.style(text, fg=colour, bold=bold)


def tell(message: str) -> None:
    click.echo(message, err=True)


def note(*assumptions: str) -> None:
    for assumption in assumptions:
        tell(f"note: {assumption}")


def warn(*messages: str) -> None:
    for message in messages:
        tell(f"{styled('warning:', 'yellow')} {message}")


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=1))


def print_data(value: object, output: str) -> None:
    if output == "json":
        print_json(value)
    else:
        click.echo(as_yaml([value]), nl=False)


def print_manifests(manifests: Sequence[Manifest], output: str) -> None:
    if output == "json":
        print_json({"apiVersion": "v1", "kind": "List", "items": manifests})
    else:
        click.echo(as_yaml(manifests), nl=False)


def as_yaml(documents: Sequence[object]) -> str:
    style: Manifest = {"sort_keys": False, "default_flow_style": None, "width": 100}
    return str(yaml.dump_all(documents, Dumper=_Dumper, **style))


def print_table(
    headings: Sequence[str], rows: Sequence[Sequence[object]], indent: str = ""
) -> None:
    """Aligns columns as kubectl does. It never wraps or cuts a line, so that it can be piped."""
    lines = [list(headings), *([_cell(value) for value in row] for row in rows)]
    widths = [max(_width(line[i]) for line in lines) for i in range(len(headings))]
    for number, line in enumerate(lines):
        padded = (c + " " * (w - _width(c)) for c, w in zip(line, widths, strict=True))
        text = indent + "   ".join(padded).rstrip()
        click.echo(text if number else styled(text, bold=True))


def print_csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading ', which keeps it text."""
    for row in (headings, *rows):
        line = io.StringIO()
        # With its default line ending, CR LF, the writer quotes a cell that holds either.
        csv.writer(line).writerow(
            f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell
            for cell in row
        )
        click.echo(line.getvalue().removesuffix("\r\n"))


def print_records(records: Sequence[Manifest], output: str, columns: Mapping[str, str]) -> None:
    """`columns` maps a table's headings to fields. CSV has all, and a column for each version.

    Scripts read CSV by position, so a new field goes at the end of its record.
    """
    if output == "json":
        print_json(records)
    elif output == "csv":
        versions = sorted({version for each in records for version in each.get("versions", ())})
        rows = [list(_cells(each, versions)) for each in records]
        print_csv([name for name, _ in rows[0]], ([cell for _, cell in row] for row in rows))
    else:
        print_table(list(columns), [[_joined(r[n]) for n in columns.values()] for r in records])
        click.echo()


def print_findings(findings: Iterable[str], output: str) -> None:
    """Findings follow a table, but go to standard error where they would break CSV or JSON."""
    for finding in findings:
        click.echo(finding, err=output != "table")


@contextmanager
def progress(activity: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share which is done. A terminal shows a spinner with that
    and the time so far; any other standard error gets a line now and then."""
    if not sys.stderr.isatty():
        yield _progress_lines(activity)
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as spinner:
        task = spinner.add_task(activity, total=None)
        yield lambda share: spinner.update(task, description=f"{activity}: {int(100 * share)}%")


def _progress_lines(activity: str) -> Callable[[float], None]:
    start, due = monotonic(), _PROGRESS_SECONDS

    def report(share: float) -> None:
        nonlocal due
        if (elapsed := monotonic() - start) >= due:
            due = elapsed + max(_PROGRESS_SECONDS, elapsed / 10)  # A long run must not flood a log.
            tell(f"{activity}: {int(100 * share)}% after {elapsed:.0f} s")

    return report


def _width(text: str) -> int:
    """Counts terminal columns: a combining accent takes none, and a Chinese character two."""
    spacing = (char for char in click.unstyle(text) if not unicodedata.combining(char))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)


def _cells(record: Manifest, versions: Sequence[str]) -> Iterator[tuple[str, object]]:
    for name, value in record.items():
        if name == "versions":
            yield from ((version, value.get(version, 0)) for version in versions)
        else:
            yield name, _joined(value)


def _joined(value: object) -> object:
    if isinstance(value, Mapping):
        return ",".join(f"{name}={count}" for name, count in sorted(value.items()))
    return ", ".join(value) if isinstance(value, list) else value


def _cell(value: object) -> str:
    if isinstance(value, float):
        return figure(value)
    return "-" if value in (None, "") else str(value)

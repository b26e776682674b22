"""Makes what `springctl replay` is given into a scenario, and says how it was understood."""

from collections.abc import Sequence
from dataclasses import dataclass

from spring_operator.cli.input.options import Where
from spring_operator.cli.input.workspace import Workspace, read_workspace
from spring_operator.cli.output import printing
from spring_operator.errors import InputError
from spring_operator.files.text import STDIN, TextReader
from spring_operator.importing.traffic.rates import RateOptions
from spring_operator.importing.traffic.series import SeriesOptions, read_series
from spring_operator.replaying.failures import read_failure
from spring_operator.replaying.replay import Scenario
from spring_operator.replaying.sources import SourceMatcher
from spring_operator.replaying.timeline import timeline_of
from spring_operator.snapshot.reader import Template
from spring_solver.internals import unknown_name


@dataclass(frozen=True)
class Reading:
    """The command's options of the same names."""

    fail: Sequence[str]
    template: str | None
    unit: str | None
    scale: float
    gaps: str
    names: str | None
    skip_unknown: bool
    time_unit: str | None
    date_order: str | None
    decimal: str | None
    sheet: str | None


def read_scenario(path: str, where: Where, given: Reading) -> Scenario:
    if path == STDIN and STDIN in where.files:
        raise InputError("standard input cannot be both the series and -f; put one in a file")
    rates = RateOptions(given.unit, given.scale)
    options = SeriesOptions(
        rates, given.names, given.time_unit, given.date_order, given.decimal, given.sheet
    )
    series = read_series(path, TextReader(printing.warn, where.encoding), options)
    for remark in series.notes:
        _note(remark)
    timeline = timeline_of(series, _note, gaps_are_zero=given.gaps == "zero")
    failures = [read_failure(text, timeline) for text in given.fail]
    workspace = read_workspace(where)
    workspace.print_warnings()
    templates = _templates(workspace, given.template)
    matcher = SourceMatcher(workspace.snapshot, templates, _note)
    sources = matcher.match(timeline, series.kind, given.skip_unknown)
    first, last = (timeline.axis.label(timeline.offsets[place]) for place in (0, -1))
    printing.note(f"Replaying {len(timeline.offsets):,} samples, from {first} to {last}")
    substrates = {template.reference("substrate") for template in templates}
    return Scenario(
        list(workspace.manifests.values()),
        timeline,
        sources,
        {template.key for template in templates},
        failures,
        {name: workspace.inventory_for(name) for name in substrates},
    )


def _templates(workspace: Workspace, name: str | None) -> list[Template]:
    shown = [each for each in workspace.snapshot.templates.values() if workspace.shows(each.key)]
    if not shown:
        raise InputError("there is no ServiceTemplate to replay; give one with -f, or set -n")
    chosen = [t for t in shown if name in (None, t.key.name, f"{t.key.namespace}/{t.key.name}")]
    if not chosen:
        raise InputError(unknown_name("template", str(name), {each.key.name for each in shown}))
    return chosen


def _note(remark: str) -> None:
    printing.note(f"note: {remark}")

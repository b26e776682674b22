"""Prints replays: each one's steps, and their totals side by side."""

from collections.abc import Iterator, Sequence

import click

from spring_operator.cli.output.printing import (
    note,
    print_csv,
    print_json,
    print_table,
    styled,
    warn,
)
from spring_operator.files.timestamps.time_axis import TimeAxis, span_text
from spring_operator.replaying.alert import ALERT
from spring_operator.replaying.steps import Step
from spring_operator.replaying.summary import Run, percent
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.conversion import round_figure

_STEP_COLUMNS = {
    "AT": "at",
    "ASKED": "requestedMbps",
    "SERVED": "servedMbps",
    "COST": "cost",
    "TIME": "time",
    "CHURN": "churn",
    "HELD": "heldBack",
    "MOVED": "movedMbps",
}
_TOTALS = ("SETTING", "CHANGES", "MOVED/SAMPLE", "MEAN COST", "MEAN TIME", "SERVED", "ALERTS")


def print_runs(runs: Sequence[Run], axis: TimeAxis, output: str, with_steps: bool) -> None:
    if output == "json":
        print_json([_as_json(run, axis, with_steps) for run in runs])
    elif output == "csv" and with_steps:
        _print_steps_as_csv(runs, axis)
    elif output == "csv":
        rows = [_totals(run) | {"alerts": len(run.alerts)} for run in runs]
        print_csv(list(rows[0]), (list(row.values()) for row in rows))
    else:
        for run in runs if with_steps else ():
            _print_steps(run, axis, is_titled=len(runs) > 1)
        print_table(_TOTALS, [_row_of_totals(run) for run in runs])
        click.echo()
    for remark in _remarks(runs, axis):
        (click.echo if output == "table" else note)(remark)
    for run in runs:
        if unfinished := sum(step.is_cut_short for step in run.steps):
            warn(
                f"{run.setting}: the time limit cut {unfinished} of {len(run.steps)} plans short, "
                "so they serve less than would fit; raise --time-limit"
            )


def _figures(step: Step, run: Run, axis: TimeAxis) -> Manifest:
    return {
        "at": axis.label(step.offset),
        "seconds": step.offset,
        "requestedMbps": step.requested_mbps,
        "servedMbps": step.served_mbps,
        "cost": step.cost,
        "time": step.time,
        "churn": step.churn,
        "heldBack": step.held_back,
        "movedMbps": step.moved_mbps,
        "replicas": step.replicas,
        "alertsFiring": run.alerts_firing_at(step.offset),
    }


def _totals(run: Run) -> Manifest:
    return {
        "setting": run.setting,
        "changes": run.changes,
        "movedMbps": round_figure(run.moved_mbps),
        "movedSharePerSample": round_figure(run.moved_share_per_sample),
        "meanCost": round_figure(run.mean_cost),
        "meanTime": round_figure(run.mean_time),
        "servedShare": round_figure(run.served_share),
        "secondsShort": round_figure(run.seconds_short),
    }


def _as_json(run: Run, axis: TimeAxis, with_steps: bool) -> Manifest:
    alerts = [
        {
            "namespace": firing.overlay.namespace,
            "overlay": firing.overlay.name,
            "from": axis.label(firing.start),
            "until": None if firing.end is None else axis.label(firing.end),
        }
        for firing in run.alerts
    ]
    steps = (
        _figures(step, run, axis) | {"events": step.events, "versions": step.versions}
        for step in run.steps
    )
    return _totals(run) | {"alerts": alerts} | ({"steps": list(steps)} if with_steps else {})


def _print_steps_as_csv(runs: Sequence[Run], axis: TimeAxis) -> None:
    versions = sorted({version for run in runs for version in run.versions})
    print_csv(
        ["setting", *_figures(runs[0].steps[0], runs[0], axis), "events", *versions],
        (
            [
                run.setting,
                *_figures(step, run, axis).values(),
                ", ".join(step.events),
                *(step.versions.get(version, 0) for version in versions),
            ]
            for run in runs
            for step in run.steps
        ),
    )


def _print_steps(run: Run, axis: TimeAxis, is_titled: bool) -> None:
    rows = []
    for step in run.steps:
        figures = _figures(step, run, axis)
        mix = ",".join(f"{version}={count}" for version, count in sorted(step.versions.items()))
        rows.append([*(figures[n] for n in _STEP_COLUMNS.values()), mix, ", ".join(step.events)])
    if is_titled:
        click.echo(styled(f"{run.setting}:", bold=True))
    print_table([*_STEP_COLUMNS, "VERSIONS", "WHY"], rows)
    click.echo()


def _row_of_totals(run: Run) -> list[object]:
    moved, served = f"{run.moved_share_per_sample:.1%}", percent(run.served_share)
    return [run.setting, run.changes, moved, run.mean_cost, run.mean_time, served, len(run.alerts)]


def _remarks(runs: Sequence[Run], axis: TimeAxis) -> Iterator[str]:
    for run in runs:
        whose = f"{run.setting}: " * (len(runs) > 1)
        if first := next((step for step in run.steps if step.is_short), None):
            span, at = span_text(run.seconds_short), axis.label(first.offset)
            yield f"{whose}Some traffic is unserved for {span} in all, first at {at}."
        for firing in run.alerts:
            overlay = f"{firing.overlay.namespace}/{firing.overlay.name}"
            until = "the end" if firing.end is None else axis.label(firing.end)
            yield f"{whose}{ALERT} fires for {overlay} from {axis.label(firing.start)} to {until}."
    if not any(run.alerts for run in runs):
        yield f"{ALERT} never fires."

"""Plots replays: a column for each setting and a row for each figure, on the same scales."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import click
import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from spring_operator.drawing.palette import colours_for
from spring_operator.files.time_axis import TimeAxis
from spring_operator.files.times import DAY
from spring_operator.replaying.replay import Scenario
from spring_operator.replaying.steps import Step
from spring_operator.replaying.summary import Run, percent

_INK, _OTHERS, _UNSERVED, _ALERT, _DOWN = "#333d4d", "#b4bac4", "#e0402f", "#f2b705", "#7b3fe4"
_ROWS = ("Traffic (Mbit/s)", "Cost", "Time (ms)", "Instances", "Changes", "Moved (Mbit/s)")
_ROUND_SECONDS = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_ROUND_DAYS = (1, 2, 7, 14, 28, 70, 140, 280)


def check_plot_path(path: str) -> None:
    if Path(path).suffix.lower() not in (".svg", ".png", ".pdf"):
        raise click.BadParameter("must end in .svg, .png or .pdf", param_hint="--plot")
    if not Path(path).parent.is_dir():
        raise click.BadParameter(f"there is no folder {Path(path).parent}", param_hint="--plot")


@matplotlib.rc_context({"text.parse_math": False, "font.size": 9})  # a name may have $ in it
def plot_runs(runs: Sequence[Run], scenario: Scenario, path: str) -> None:
    figure = Figure(
        figsize=(max(10, 4.2 * len(runs)), 10), layout=ConstrainedLayoutEngine(wspace=0.05)
    )
    grid = figure.subplots(len(_ROWS), len(runs), sharex=True, sharey="row", squeeze=False)
    clock = _Clock(scenario.timeline.axis)
    colours = colours_for(version for run in runs for version in run.versions)
    for run, column in zip(runs, grid.T, strict=True):
        traffic, cost, time, mix, churn, moved = column
        _draw_traffic(traffic, run, clock)
        _draw_among(cost, run, runs, lambda step: step.cost, clock)
        _caption(cost, f"mean {run.mean_cost:.4g}")
        _draw_among(time, run, runs, lambda step: step.time, clock)
        _caption(time, f"mean {run.mean_time:.4g}")
        _draw_versions(mix, run, colours, clock)
        _draw_events(churn, run, lambda step: step.churn, clock)
        _caption(churn, f"{run.changes} in all")
        _draw_events(moved, run, lambda step: step.moved_mbps, clock)
        _caption(moved, f"{run.moved_share_per_sample:.1%} of the traffic per sample")
        for firing in run.alerts:
            span = clock.at(firing.start), clock.at(run.end if firing.end is None else firing.end)
            churn.axvspan(
                *span, color=_ALERT, alpha=0.45, lw=0, label="churn alert fires", zorder=0
            )
        traffic.set_title(run.setting.replace(",", ",\n"), loc="left", fontweight="bold")
    for axes in figure.axes:
        for failure in scenario.failures:
            span = clock.at(failure.start), clock.at(min(failure.end, runs[0].end))
            axes.axvspan(*span, color=_DOWN, alpha=0.13, lw=0, label=_down(scenario), zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
    for row, name in zip(grid, _ROWS, strict=True):
        axes = row[0]
        axes.set_ylabel(name)
        axes.set_ylim(0, 1.08 * max(0, *(each.dataLim.y1 for each in row)) or 1)
        axes.yaxis.set_major_locator(
            MaxNLocator(4, steps=[1, 2, 5, 10], integer=name in ("Instances", "Changes"))
        )
    clock.mark(grid[-1, 0], runs[0].end, most_ticks=10 if len(runs) == 1 else 5)
    figure.align_ylabels()
    _add_legend(figure)
    figure.savefig(path)


@dataclass(frozen=True)
class _Clock:
    """Places offsets on the horizontal axis in days, which is how matplotlib counts dates."""

    axis: TimeAxis

    def at(self, offset: float) -> float:
        return (self.axis.start + offset) / DAY

    def edges(self, run: Run) -> list[float]:
        return [self.at(edge) for edge in run.edges]

    def mark(self, axes: Axes, end: float, most_ticks: int) -> None:
        axes.set_xlim(self.at(0), self.at(end))
        if self.axis.is_dated:
            locator = AutoDateLocator(minticks=2, maxticks=most_ticks + 1)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
            return
        spacings = (*_ROUND_SECONDS, *(days * DAY for days in _ROUND_DAYS))
        spacing = next(each for each in spacings if end / each <= most_ticks)
        axes.xaxis.set_major_locator(MultipleLocator(spacing / DAY))
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda days, _: self.axis.label(round(days * DAY) - self.axis.start))
        )


def _draw_traffic(axes: Axes, run: Run, clock: _Clock) -> None:
    edges, served = clock.edges(run), [step.served_mbps for step in run.steps]
    axes.stairs(served, edges, fill=True, color="#dfe3e9", label="served")
    asked = [step.requested_mbps for step in run.steps]
    if run.seconds_short:
        axes.stairs(asked, edges, baseline=served, fill=True, color=_UNSERVED, label="unserved")
    axes.stairs(asked, edges, baseline=None, color=_INK)
    _caption(axes, f"{percent(run.served_share)} served")


def _draw_among(
    axes: Axes, run: Run, runs: Sequence[Run], amount: Callable[[Step], float], clock: _Clock
) -> None:
    for each in sorted(runs, key=lambda each: each is run):
        colour, label = (_INK, "") if each is run else (_OTHERS, "other settings")
        amounts = [amount(step) for step in each.steps]
        axes.stairs(amounts, clock.edges(each), baseline=None, color=colour, label=label)


def _draw_versions(axes: Axes, run: Run, colours: dict[str, str], clock: _Clock) -> None:
    below = np.zeros(len(run.steps))
    for version, colour in colours.items():
        above = below + [step.versions.get(version, 0) for step in run.steps]
        # The space keeps a name that begins with _ in the legend.
        axes.stairs(
            above, clock.edges(run), baseline=below, fill=True, color=colour, label=f" {version}"
        )
        below = above


def _draw_events(axes: Axes, run: Run, amount: Callable[[Step], float], clock: _Clock) -> None:
    steps = [step for step in run.steps if amount(step)]
    times, amounts = [clock.at(step.offset) for step in steps], [amount(step) for step in steps]
    axes.vlines(times, 0, amounts, color=_INK, linewidth=1)
    axes.plot(times, amounts, ".", color=_INK, markersize=4)


def _caption(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="right", fontsize=9, color="#5b6575")


def _down(scenario: Scenario) -> str:
    nodes = {failure.node for failure in scenario.failures}
    return f"{nodes.pop() if len(nodes) == 1 else 'a node'} is down"


def _add_legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(map(str.strip, labels), handles, strict=True)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=8, frameon=False)

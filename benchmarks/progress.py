"""The gap against the time limit, for one case of each family. Each point is a run of its own."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.plots import save
from benchmarks.running import Run, best_of, run, run_textbook, run_whole_mip
from benchmarks.suite import Listing

_SHARES = (0.1, 0.2, 0.5, 1)  # of the time limit
_BOUND = "auto's bound"
_STYLES = {"auto": "C0o-", _BOUND: "C0_--", "whole MIP": "C1s-", "textbook": "C2x-"}


def draw(listings: Sequence[Listing], seconds: float, path: Path) -> None:
    limits = [share * seconds for share in _SHARES]
    columns = min(3, len(listings))
    rows = math.ceil(len(listings) / columns)
    figure = Figure(figsize=(9, 3 * rows), layout="constrained")
    lines: dict[str, Line2D] = {}
    for index, listing in enumerate(listings, start=1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set_title(listing.name, loc="left")
        _draw_panel(axes, limits, _runs(listing, limits))
        lines |= {str(line.get_label()): line for line in axes.lines}
    shown = [lines[label] for label in _STYLES if label in lines]
    figure.legend(handles=shown, loc="outside upper center", ncols=len(shown), frameon=False)
    save(figure, "Time limit (s)", path)


def _runs(listing: Listing, limits: Sequence[float]) -> dict[str, list[Run]]:
    case = listing.build()
    runs = {"auto": [run(case, "auto", limit) for limit in limits]}
    is_servable = best_of(runs["auto"]).serves_all
    runs["whole MIP"] = [run_whole_mip(case, is_servable, limit) for limit in limits]
    if listing.classic:
        runs["textbook"] = [run_textbook(listing.classic, limit) for limit in limits]
    return runs


def _draw_panel(axes: Axes, limits: Sequence[float], runs: Mapping[str, Sequence[Run]]) -> None:
    best = best_of(each for series in runs.values() for each in series)

    def percent_above(value: float | None) -> float:
        return math.nan if value is None else 100 * (value / best.first_tier - 1)

    def height(each: Run) -> float:
        if best.serves_all:
            return percent_above(each.first_tier if each.serves_all else None)
        return math.nan if each.failure else each.unserved_mbps

    curves = {label: [height(each) for each in series] for label, series in runs.items()}
    if best.serves_all:
        curves[_BOUND] = [percent_above(each.bound) for each in runs["auto"]]
    for label, heights in curves.items():
        axes.plot(limits, heights, _STYLES[label], fillstyle="none", label=label)
    axes.set_xscale("log")
    axes.set_xticks(limits, [f"{limit:g}" for limit in limits])
    axes.set_xlim(limits[0] / 1.2, limits[-1] * 1.2)
    if best.serves_all:
        _scale_percent(axes, [y for heights in curves.values() for y in heights])
    else:
        axes.set_ylabel("Unserved (Mbit/s)")
        axes.set_ylim(0, 1.15 * axes.dataLim.ymax)
    axes.minorticks_off()
    absent = [label for label, heights in curves.items() if all(map(math.isnan, heights))]
    if absent:
        axes.set_xlabel(f"never reported: {', '.join(absent)}", color="0.4", fontsize="small")


def _scale_percent(axes: Axes, heights: Sequence[float]) -> None:
    """Linear within 1% and logarithmic beyond, so that a poor peer does not flatten the rest."""
    known = [y for y in heights if not math.isnan(y)]
    ticks = [0, *(sign * size for sign in (-1, 1) for size in (1, 3, 10, 30, 100, 1000))]
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(1.5 * min(-1, *known), 1.5 * max(1, *known))
    axes.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    axes.set_ylabel("Above the best known (%)")

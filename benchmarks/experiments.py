"""The paper's Figures 6 and 7, on generated networks."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import cases, services
from benchmarks.plots import save
from benchmarks.running import plan_here
from spring_operator.objects import Manifest
from spring_operator.planning.input.options import Options
from spring_solver import Mode


def draw_first(path: Path) -> None:
    figure, rates = Figure(figsize=(9, 6), layout="constrained"), [1, *range(5, 71, 5)]
    panels = dict(
        zip(("cost", "time", "cpu", "gpu"), figure.subplots(2, 2, sharex=True).flat, strict=True)
    )
    for label, mode, shape, style in (
        ("MIP, VM only", Mode.EXACT, services.t1([services.DPI_VM]), "--"),
        ("MIP, accelerated only", Mode.EXACT, services.t1([services.DPI_ACCELERATED]), "--"),
        ("MIP", Mode.EXACT, services.t1(), "-"),
        ("heuristic", Mode.GREEDY, services.t1(), "k."),
    ):
        results = [_figures(cases.first_experiment(rate, shape), mode) for rate in rates]
        for name, axes in panels.items():
            axes.plot(rates, [result[name] for result in results], style, label=label)
    for axes, title in zip(
        panels.values(), ("Cost", "Processing time (ms)", "CPUs", "GPUs"), strict=True
    ):
        axes.set_title(title, loc="left")
    panels["cost"].legend()
    save(figure, "Source rate (Mbit/s)", path)


def draw_second(path: Path) -> None:
    figure, rates = Figure(figsize=(9, 3.5), layout="constrained"), range(1, 26, 4)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, mode in zip(panels, (Mode.GREEDY, Mode.AUTO), strict=True):
        for nodes, marker in ((20, "o"), (50, "s"), (100, "^"), (200, "x")):
            counts = [
                _figures(cases.second_experiment(nodes, rate), mode)["instances"] for rate in rates
            ]
            axes.plot(rates, counts, marker=marker, fillstyle="none", label=f"{nodes} nodes")
        axes.set_title(f"Instances, {mode}", loc="left")
    panels[0].legend()
    save(figure, "Rate of each of four sources (Mbit/s)", path)


def _figures(case: cases.Case, mode: Mode) -> Manifest:
    (overlay,) = plan_here(case, Options(mode, time_limit=2)).overlays
    assert overlay["status"]["served"] == "100%"
    resources = [instance.get("resources", {}) for instance in overlay["spec"]["instances"]]
    return overlay["status"] | {
        name: sum(r.get(name, 0) for r in resources) for name in ("cpu", "gpu")
    }

"""`make bench-idle`: how a hurried first placement improves while the operator is idle."""

import argparse
import json
import random
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.cases import Case
from benchmarks.rig import Rig, in_parallel, row
from benchmarks.running import problem_of
from spring_operator.objects import OVERLAY, SOURCE, SUBSTRATE, Manifest
from spring_operator.resources.overlay import OverlaySpec
from spring_operator.snapshot.conversion import overlay_of
from spring_solver import Overlay, Problem, verify
from spring_solver.internals import measure, shortage, tiers_of, weigh
from testbed.control_plane import ControlPlane
from testbed.operator import Operator, install
from testbed.processes import until

_CPU = "spring_idle_cpu_seconds_total"


def stored(plane: ControlPlane) -> dict[str, Overlay]:
    return {
        "{namespace}/{name}".format(**each["metadata"]): overlay_of(
            OverlaySpec.model_validate(each["spec"])
        )
        for each in plane.all(OVERLAY)
    }


def standing(problem: Problem, overlays: dict[str, Overlay]) -> tuple[float, float]:
    """Returns the first tier and the unserved Mbit/s."""
    tier = unserved = 0.0
    for service in problem.services:
        overlay, weights = overlays.get(service.name, Overlay()), tiers_of(problem, service)[0]
        tier += weigh(weights, measure(problem.substrate, service, overlay, bool(weights.latency)))
        unserved += sum(shortage(service.sources, overlay.entering).values())
    return tier, unserved


def is_valid(problem: Problem, overlays: dict[str, Overlay]) -> bool:
    """An instance that has run before may be idle."""
    services = [replace(each, previous=overlays.get(each.name)) for each in problem.services]
    return not verify(replace(problem, services=services), overlays)


def follow(rig: Rig, problem: Problem, seconds: int, step: int, best: float | None) -> None:
    """The time counts from the operator's start."""
    started, operator = time.monotonic(), rig.operator
    print("| seconds | first tier | above the best | unserved | search's CPU s | MiB | state |")
    print(7 * "| --- " + "|")
    for due in [*range(step, seconds, step), seconds]:
        time.sleep(max(0.0, started + due - time.monotonic()))
        elapsed, overlays, cpu = (
            time.monotonic() - started,
            stored(rig.plane),
            operator.metric(_CPU),
        )
        tier, unserved = standing(problem, overlays)
        above = f"{tier / best - 1:.2%}" if best and not unserved else "-"
        state = "searching" if operator.metric("spring_idle_searching") else "at rest"
        cells = f"{elapsed:.0f}", f"{tier:.2f}", above, f"{unserved:.0f}", f"{cpu:.1f}"
        row(" | ".join(cells), f"{rig.mebibytes():.0f} | {state}")
    print("\n| measure | result |\n| --- | --- |")
    row("cores that the search used, on average", f"{cpu / elapsed:.2f}")
    row("CPU seconds of the operator and all its workers", f"{rig.cpu_seconds():.1f}")
    for result in ("better", "same", "failed"):
        rounds = operator.metric("spring_idle_rounds_total", result=result)
        row(f"rounds with the result `{result}`", f"{rounds:.0f}")
    # A reading between two writes of one plan may show an overdraft that is none.
    until(lambda: is_valid(problem, stored(rig.plane)), "the Overlays to pass the verifier", 30)
    row("the Overlays pass the verifier", "yes")


def time_changes(rig: Rig, case: Case, count: int, is_searching: bool) -> None:
    """Each lowers a rate by 1%. While it searches, each waits until the search is running."""
    sources = [each for each in case if each["kind"] == SOURCE and each["spec"].get("rateMbps")]
    draw, operator = random.Random(0), rig.operator

    def latency(source: Manifest) -> float:
        where = SOURCE, source["metadata"]["name"], source["metadata"].get("namespace", "default")

        def is_planned() -> bool:
            found = rig.plane.get(*where) or {}
            return bool(found["status"]["observedGeneration"] == found["metadata"]["generation"])

        source["spec"]["rateMbps"] *= 0.99
        started = time.monotonic()
        rig.plane.patch(*where, spec=source["spec"])
        until(is_planned, "the change to be planned")
        return time.monotonic() - started

    latency(draw.choice(sources))  # This one warms a new worker up, and calls for a search.
    latencies = []
    for _ in range(count):
        time.sleep(1)
        if is_searching:
            used = operator.metric(_CPU)
            until(lambda: operator.metric(_CPU) > used, "the search to run", 120)  # noqa: B023
        latencies.append(latency(draw.choice(sources)))
    figures = f"median {statistics.median(latencies):.2f} s, longest {max(latencies):.2f} s"
    row(f"{count} changes of a rate, {'during' if is_searching else 'without'} the search", figures)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.idle", description=__doc__)
    parser.add_argument("case", type=Path, help="a JSON List with one Substrate and no Overlays")
    parser.add_argument("--best", type=float, help="the lowest first tier that is known")
    parser.add_argument("--time-limit", default="1s", help="of each plan; 1s")
    parser.add_argument("--window", default="0s", help="of the Substrate; 0s")
    parser.add_argument("--idle-cpu", default="500m", help="the budget; 500m, as in the chart")
    parser.add_argument("--seconds", type=int, default=120, help="how long it is left alone; 120")
    parser.add_argument("--step", type=int, default=15, help="seconds between readings; 15")
    parser.add_argument("--timed", type=int, default=10, help="changes that are timed then; 10")
    given = parser.parse_args()
    case = json.loads(given.case.read_text())["items"]
    (spec,) = (each["spec"] for each in case if each["kind"] == SUBSTRATE)
    spec.setdefault("solver", {})["timeLimit"] = given.time_limit
    spec.setdefault("stability", {}).update(window=given.window, applyIdleSavings=True)
    problem = problem_of(case)
    with tempfile.TemporaryDirectory() as folder, ControlPlane(Path(folder)) as plane:
        release = install(plane, "spring-operator", {"idleCpu": given.idle_cpu})
        in_parallel(plane.create, case)
        for is_searching in (True, False) if given.timed else (True,):
            operator = Operator(plane, release, *([] if is_searching else ["--idle-cpu=0"]))
            try:
                rig = Rig(plane, operator, case)
                if is_searching:
                    follow(rig, problem, given.seconds, given.step, given.best)
                if given.timed:
                    operator.wait_until_leading()
                    time_changes(rig, case, given.timed, is_searching)
            finally:
                operator.stop()


if __name__ == "__main__":
    main()

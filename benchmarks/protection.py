"""What surviving any one node's failure costs, on backbones with room for it."""

from dataclasses import replace

from benchmarks import cases
from benchmarks.running import problem_of
from spring_solver import Mode, Problem, solve

_DELAY, _CAPACITY = 2, 3  # times those of the backbone cases, which leave no room for standbys


def compare(seed: int, seconds: float) -> None:
    print("\n| backbone | first tier without | with: auto | with: greedy | failures not survived |")
    print("| --- | --- | --- | --- | --- |")
    for topology, services in cases.BACKBONES.items():
        plain = problem_of(_roomy(cases.backbone(topology, services, seed)))
        without = solve(plain, time_limit=seconds).objective[0]
        runs = [
            solve(_surviving(plain), mode, time_limit=seconds) for mode in (Mode.AUTO, Mode.GREEDY)
        ]
        assert not any(parts for run in runs for parts in run.shortfalls.values())
        ratios = " | ".join(f"{run.objective[0] / without:.2f} times" for run in runs)
        exposed = " and ".join(str(sum(map(len, run.exposures.values()))) for run in runs)
        print(
            f"| {topology.partition('/')[2]} | {without:.1f} | {ratios} | {exposed} |", flush=True
        )


def _roomy(case: cases.Case) -> cases.Case:
    for spec in (manifest["spec"] for manifest in case):
        for node in spec.get("nodes", ()):
            node["capacity"] = {name: _CAPACITY * size for name, size in node["capacity"].items()}
        for link in spec.get("links", ()):
            link["bandwidthMbps"] *= _CAPACITY
        for arc in (arc for arc in spec.get("arcs", ()) if "maxDelayMs" in arc):
            arc["maxDelayMs"] *= _DELAY
    return case


def _surviving(problem: Problem) -> Problem:
    services = [replace(service, survives_node_failure=True) for service in problem.services]
    return replace(problem, services=services)

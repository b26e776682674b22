"""Greedy, auto and exact side by side, as a Markdown table."""

from dataclasses import dataclass

from benchmarks import cases, services
from benchmarks.cases import Case
from benchmarks.running import Run, run

SOLVERS = ("greedy", "auto", "exact")


@dataclass(frozen=True)
class Table:
    seconds: float
    reference_seconds: float

    def begin(self) -> None:
        print(
            "Each cell: first tier above the best known, solver seconds, peak MiB. * is proven.\n"
        )
        print(f"| case | best known | bound | {' | '.join(SOLVERS)} |")
        print("| --- " * (3 + len(SOLVERS)) + "|", flush=True)

    def add(self, name: str, case: Case) -> Run:
        """Returns the best run."""
        shown = [run(case, solver, self.seconds) for solver in SOLVERS]
        runs = list(shown)
        if self.reference_seconds and not any(each.is_optimal for each in runs):
            runs.append(run(case, "auto", self.reference_seconds, seed=1))
        best = min(runs, key=lambda each: (round(each.unserved_mbps, 3), each.first_tier))
        bound = max((each.bound for each in runs if each.bound is not None), default=None)
        cells = [f"{best.first_tier:.1f}", "-" if bound is None else f"{bound:.1f}"]
        print(
            f"| {name} | {' | '.join([*cells, *(_cell(each, best) for each in shown)])} |",
            flush=True,
        )
        return best


def run_suite(table: Table, seed: int) -> None:
    table.begin()
    for mbps in (20, 40, 60):
        table.add(f"T1, rate {mbps}", cases.first_experiment(mbps, services.t1()))
    for nodes in (20, 200):
        table.add(f"T2, {nodes} nodes", cases.second_experiment(nodes, 25))
    repairs = {}
    for topology, count in cases.BACKBONES.items():
        case, name = cases.backbone(topology, count, seed), topology.partition("/")[2]
        repairs[name] = cases.repair(case, table.add(f"{name}, {count} services", case).overlays)
    for name in list(repairs)[1:3]:
        table.add(f"{name}, repair", repairs[name])
    for count in (20, 200):
        table.add(f"968 nodes, {count} services", cases.scale(count, seed))


def _cell(each: Run, best: Run) -> str:
    gap = (
        f"{each.first_tier / best.first_tier - 1:.1%}"
        if best.first_tier
        else f"+{each.first_tier:g}"
    )
    if each.unserved_mbps > best.unserved_mbps + 1e-3:
        gap = f"{each.unserved_mbps:.0f} Mbit/s unserved"
    return f"{gap}{'*' * each.is_optimal}, {each.seconds:.2f} s, {each.mebibytes:.0f}"

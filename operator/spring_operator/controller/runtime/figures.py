"""The numbers of a plan that become metrics."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Mapping, Set
from dataclasses import dataclass, field, replace

import spring_solver as solver
from spring_operator.objects import Key, Manifest
from spring_operator.planning.input import report_on
from spring_operator.planning.output.deviation import deviation_of
from spring_operator.planning.output.latency import SOURCE_FIELDS
from spring_operator.planning.planner import Plan
from spring_operator.planning.stages.rounds import Review
from spring_operator.resources.workloads import Workloads
from spring_solver.internals import CapacityKey, capacities

FULLEST = 20  # So many nodes and links of each Substrate get a series of their own.
_SHOWN = (
    *("versions", "cost", "time", "traffic", "churn", "requestedMbps", "servedMbps"),
    *("requestedRps", "servedRps"),
    *("pending", "pendingReplicas", "solver", "unprotectedNodes"),
    *("latency", "maxLatencyMs", "lateSources"),
)


@dataclass
class Figures:
    read: Set[Key] = frozenset()  # the objects that the plan saw, which may be only some
    overlays: dict[Key, Manifest] = field(default_factory=dict)  # parts of each status
    workloads: dict[Key, Workloads] = field(default_factory=dict)
    unready: Set[Key] = frozenset()
    resources: dict[str, float] = field(default_factory=dict)  # the share in use, as below
    nodes: dict[tuple[str, str], float] = field(default_factory=dict)
    links: dict[tuple[str, str], float] = field(default_factory=dict)
    solve: tuple[str, float, float | None] | None = None  # mode, seconds, gap; None if all settled
    review: Review | None = None

    def upon(self, earlier: "Figures", existing: Container[Key]) -> "Figures":
        """Adds the earlier figures of the objects that this plan left out."""

        def is_left_out(key: Key) -> bool:
            return key in existing and key not in self.read

        return replace(
            self,
            overlays={k: v for k, v in earlier.overlays.items() if is_left_out(k)} | self.overlays,
            workloads={k: v for k, v in earlier.workloads.items() if is_left_out(k)}
            | self.workloads,
            unready={*filter(is_left_out, earlier.unready), *self.unready},
        )


def figures_of(plan: Plan, read: Collection[Key]) -> Figures:
    figures = Figures(set(read), review=plan.answer.review if plan.answer else None)
    statuses = dict(plan.statuses)
    used = defaultdict(float, plan.inputs.background.summed().usage)
    for outcome in plan.outcomes:
        if outcome.manifest:
            status = statuses[outcome.service.key] = outcome.manifest["status"]
            shown = {name: status[name] for name in _SHOWN if name in status}
            figures.overlays[outcome.service.key] = shown | {
                "bill": outcome.bill,
                "replicas": _replicas(outcome.decision),
                "deviation": deviation_of(outcome.service),
                "sources": {
                    source.key.name: {n: v for n, v in own.items() if n in SOURCE_FIELDS}
                    for source in outcome.service.sources
                    if (own := plan.statuses.get(source.key))
                },
            }
            if report := report_on(outcome.service.key, plan.observed):
                figures.workloads[outcome.service.key] = report
            for key, amount in outcome.usage.items():
                used[key] += amount
    figures.unready = {k for k, s in statuses.items() if s["conditions"][0]["status"] != "True"}
    if plan.answer:
        _add_utilisation(figures, used, capacities(plan.answer.problem.substrate))
    if (answer := plan.answer) and answer.has_solved:
        figures.solve = answer.mode, answer.seconds, answer.gap
    return figures


def _replicas(overlay: solver.Overlay) -> Mapping[str, int]:
    """By version."""
    replicas: Counter[str] = Counter()
    for key, version in overlay.versions.items():
        replicas[version] += overlay.replicas[key]
    return replicas


def _add_utilisation(
    figures: Figures, used: Mapping[CapacityKey, float], capacity: Mapping[CapacityKey, float]
) -> None:
    totals: defaultdict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for key, size in capacity.items():
        if key[0] == "node" and size:
            totals[key[2]][0] += used.get(key, 0.0)
            totals[key[2]][1] += size
    shares = {resource: taken / size for resource, (taken, size) in totals.items()}
    figures.resources = dict(heapq.nlargest(FULLEST, shares.items(), key=lambda item: item[1]))
    for what, fullest in (("node", figures.nodes), ("link", figures.links)):
        ratios = (
            (n / capacity[a], a[1:]) for a, n in used.items() if a[0] == what and capacity.get(a)
        )
        fullest.update((name, ratio) for ratio, name in heapq.nlargest(FULLEST, ratios))

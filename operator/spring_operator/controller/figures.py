"""The numbers of a plan that become metrics."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from spring_operator.planning.observed import report_on
from spring_operator.planning.planner import Plan
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import Key
from spring_operator.resources.workloads import Workloads
from spring_solver.internals import Asset, capacities

FULLEST = 20  # nodes and links per Substrate that get a series of their own
_SHOWN = ("versions", "cost", "time", "traffic", "churn", "requestedMbps", "servedMbps", "pending")


@dataclass
class Figures:
    overlays: dict[Key, Manifest] = field(default_factory=dict)  # parts of each status
    workloads: dict[Key, Workloads] = field(default_factory=dict)
    not_ready: Mapping[str, int] = field(default_factory=dict)  # by kind
    resources: dict[str, float] = field(default_factory=dict)  # utilisation, as all below
    nodes: dict[tuple[str, str], float] = field(default_factory=dict)
    links: dict[tuple[str, str], float] = field(default_factory=dict)
    solve: tuple[str, float, float | None] | None = None  # mode, seconds, gap; None if all settled


def figures_of(plan: Plan) -> Figures:
    figures = Figures()
    statuses = dict(plan.statuses)
    used: defaultdict[Asset, float] = defaultdict(float)
    for outcome in plan.outcomes:
        if outcome.manifest:
            status = statuses[outcome.entry.key] = outcome.manifest["status"]
            figures.overlays[outcome.entry.key] = {k: status[k] for k in _SHOWN if k in status}
            if report := report_on(outcome.entry.key, plan.observed):
                figures.workloads[outcome.entry.key] = report
            for asset, amount in outcome.decision.usage.items():
                used[asset] += amount
    unready = (k for k, status in statuses.items() if status["conditions"][0]["status"] != "True")
    figures.not_ready = Counter(key.kind for key in unready)
    if plan.inputs.network:
        _add_utilisation(figures, used, capacities(plan.inputs.network.form))
    if (paced := plan.paced) and not all(service.settled for service in paced.problem.services):
        figures.solve = paced.mode, paced.seconds, paced.solution.gap
    return figures


def _add_utilisation(
    figures: Figures, used: Mapping[Asset, float], capacity: Mapping[Asset, float]
) -> None:
    totals: defaultdict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for asset, size in capacity.items():
        if asset[0] == "node" and size:
            totals[asset[2]][0] += used.get(asset, 0.0)
            totals[asset[2]][1] += size
    shares = {resource: taken / size for resource, (taken, size) in totals.items()}
    figures.resources = dict(heapq.nlargest(FULLEST, shares.items(), key=lambda item: item[1]))
    for what, fullest in (("node", figures.nodes), ("link", figures.links)):
        ratios = (
            (n / capacity[a], a[1:]) for a, n in used.items() if a[0] == what and capacity.get(a)
        )
        fullest.update((name, ratio) for ratio, name in heapq.nlargest(FULLEST, ratios))

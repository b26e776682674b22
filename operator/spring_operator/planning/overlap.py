"""Finds new instances whose pod has no room to start beside the pods that are there now.

A plan fits once the old pods have gone, but these stay until the new ones take their traffic.
"""

from collections import defaultdict
from collections.abc import Iterator

import spring_solver as solver
from spring_operator.planning.context import Context
from spring_operator.planning.inputs import ServiceState
from spring_operator.planning.observed import report_on
from spring_operator.resources.workloads import Workload
from spring_solver.internals import CapacityKey, VersionedKey, book, capacities


def without_room_to_start(
    context: Context, problem: solver.Problem, solution: solver.Solution
) -> dict[str, set[VersionedKey]]:
    """By service. Where several share the lack of room, each of them is named."""
    entries = context.inputs.planned
    starting = [
        (service.name, instance)
        for service in problem.services
        if solution.overlays[service.name] is not service.previous
        for instance in solution.overlays[service.name].instances
        if (instance.component, instance.version) in entries[service.name].versions_with_pods
        and service.previous_versions.get((instance.component, instance.node)) != instance.version
    ]
    if not starting:
        return {}
    room, held = capacities(problem.substrate), defaultdict[CapacityKey, float](float)
    for overlay in (*solution.overlays.values(), *problem.reserved):
        book(room, overlay)
    for entry in context.inputs.entries:
        planned = solution.overlays.get(entry.service_name, context.inputs.previous(entry))
        for asset, amount in held_beyond_plan(_workloads(context, entry), planned):
            held[asset] += amount
    full = {asset for asset, amount in held.items() if amount > 1.0001 * room.get(asset, 0.0)}
    crowded = defaultdict(set)
    for name, instance in starting:
        site = instance.component, instance.node, instance.version or ""
        has_a_pod = any(_site(w) == site and w.holds for w in _workloads(context, entries[name]))
        needed = {("node", instance.node, r) for r, amount in instance.resources.items() if amount}
        if not has_a_pod and not full.isdisjoint(needed):
            crowded[name].add(site)
    return crowded


def held_beyond_plan(
    workloads: list[Workload], planned: solver.Overlay | None
) -> Iterator[tuple[CapacityKey, float]]:
    """By retiring pods, and by those that cannot give back their surplus without a restart."""
    instances = planned.instances if planned else ()
    needs = {(i.component, i.node, i.version): i.resources for i in instances}
    for workload in (each for each in workloads if each.version):  # entry proxies are reserved
        is_planned, need = _site(workload) in needs, needs.get(_site(workload), {})
        gives_way_at_once = workload.resizable if is_planned else not workload.available
        for resource, amount in (workload.holds or {}).items():
            if not gives_way_at_once and amount > need.get(resource, 0.0):
                yield ("node", workload.node, resource), amount - need.get(resource, 0.0)


def _workloads(context: Context, entry: ServiceState) -> list[Workload]:
    report = report_on(entry.key, context.observed)
    return report.instances if report else []


def _site(workload: Workload) -> VersionedKey:
    return workload.component, workload.node, workload.version

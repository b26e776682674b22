"""Finds new instances whose pod has no room to start beside the pods that are there now.

A plan fits once the old pods have gone, but these stay until the new ones take their traffic.
"""

from collections import defaultdict

import spring_solver as solver
from spring_operator.planning.context import Context
from spring_operator.planning.inputs import Entry
from spring_operator.resources.workloads import Workload
from spring_solver.internals import Room, VersionedSite, book, capacities


def without_room_to_start(
    context: Context, problem: solver.Problem, solution: solver.Solution
) -> dict[str, set[VersionedSite]]:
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
    room = capacities(problem.substrate)
    for overlay in (*solution.overlays.values(), *problem.reserved):
        book(room, overlay)
    for entry in context.inputs.entries:
        planned = solution.overlays.get(entry.service_name, context.inputs.previous(entry))
        _book_pods_beyond_plan(room, _workloads(context, entry), planned or solver.Overlay())
    crowded = defaultdict(set)
    for name, instance in starting:
        site = instance.component, instance.node, instance.version or ""
        has_a_pod = any(_site(w) == site and w.holds for w in _workloads(context, entries[name]))
        if not has_a_pod and any(
            amount and room["node", instance.node, resource] < -1e-4 * amount
            for resource, amount in instance.resources.items()
        ):
            crowded[name].add(site)
    return crowded


def _book_pods_beyond_plan(room: Room, workloads: list[Workload], planned: solver.Overlay) -> None:
    needs = {(i.component, i.node, i.version): i.resources for i in planned.instances}
    for workload in workloads:
        need = needs.get(_site(workload))
        gives_way_at_once = not workload.available if need is None else workload.resizable
        for resource, amount in {}.items() if gives_way_at_once else (workload.holds or {}).items():
            asset = "node", workload.node, resource
            if asset in room:
                room[asset] -= max(0.0, amount - (need or {}).get(resource, 0.0))


def _workloads(context: Context, entry: Entry) -> list[Workload]:
    report = context.observed.workloads.get(entry.key) if context.observed else None
    return report.instances if report else []


def _site(workload: Workload) -> VersionedSite:
    return workload.component, workload.node, workload.version

"""Checks that each new instance's pod has room to start beside the pods that are there now.

A plan fits once the old pods have gone, but these stay until the new ones take their traffic.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import spring_solver as solver
from spring_operator.planning.input import Context, ServiceState, report_on
from spring_operator.planning.stages.rounds import Answer, Round
from spring_operator.resources.workloads import Workload
from spring_solver.internals import CapacityKey, VersionedKey, book, capacities

_MOST_RETRIES = 3  # The rollout reports an instance that still has no room after them.


def check_overlap(round_: Round, answer: Answer) -> Round | None:
    """The next round avoids the places that have no room to start."""
    context = round_.context
    if not context.observed or round_.overlap_retries == _MOST_RETRIES:
        return None
    crowded = dict(round_.crowded)
    for state, place in _without_room_to_start(answer):
        if place not in context.avoided(state):
            crowded[state.name] = {*crowded.get(state.name, ()), place}
    if crowded == round_.crowded:
        return None
    return replace(round_, crowded=crowded, overlap_retries=round_.overlap_retries + 1)


def _without_room_to_start(answer: Answer) -> Iterator[tuple[ServiceState, VersionedKey]]:
    """Where several new instances share the lack of room, each of them is named."""
    context, overlays = answer.context, answer.solution.overlays
    states = context.inputs.planned
    starting = [
        (states[service.name], instance)
        for service in answer.problem.services
        if overlays[service.name] is not service.previous
        for instance in overlays[service.name].instances
        if (instance.component, instance.version) in states[service.name].versions_with_pods
        and service.previous_versions.get((instance.component, instance.node)) != instance.version
    ]
    full = _overdrawn_by_old_pods(answer) if starting else set()
    for state, instance in starting:
        place = instance.component, instance.node, instance.version or ""
        has_a_pod = any(_place(w) == place and w.holds for w in _workloads(context, state))
        needed = {("node", instance.node, r) for r, amount in instance.resources.items() if amount}
        if not has_a_pod and not full.isdisjoint(needed):
            yield state, place


def _overdrawn_by_old_pods(answer: Answer) -> set[CapacityKey]:
    context, overlays = answer.context, answer.solution.overlays
    free, extra = capacities(answer.problem.substrate), defaultdict[CapacityKey, float](float)
    for overlay in (*overlays.values(), *answer.problem.reserved):
        book(free, overlay)
    for state in context.inputs.services:
        planned = overlays.get(state.name, context.inputs.previous(state))
        for key, amount in requests_beyond_plan(_workloads(context, state), planned):
            extra[key] += amount
    return {key for key, amount in extra.items() if amount > 1.0001 * free.get(key, 0.0)}


def requests_beyond_plan(
    workloads: list[Workload], planned: solver.Overlay | None
) -> Iterator[tuple[CapacityKey, float]]:
    """The requests of retiring pods, and the surplus of those that cannot shrink in place."""
    instances = planned.instances if planned else ()
    needs = {(i.component, i.node, i.version): i.resources for i in instances}
    for workload in (each for each in workloads if each.version):  # Entry proxies are reserved.
        is_planned, need = _place(workload) in needs, needs.get(_place(workload), {})
        gives_way_at_once = workload.resizable if is_planned else not workload.available
        for resource, amount in (workload.holds or {}).items():
            if not gives_way_at_once and amount > need.get(resource, 0.0):
                yield ("node", workload.node, resource), amount - need.get(resource, 0.0)


def _workloads(context: Context, state: ServiceState) -> list[Workload]:
    report = report_on(state.key, context.observed)
    return report.instances if report else []


def _place(workload: Workload) -> VersionedKey:
    return workload.component, workload.node, workload.version

"""Adds to each version's demand what its pod template itself requests."""

from dataclasses import replace

import spring_solver as solver
from spring_operator.objects import Manifest
from spring_operator.resources.builtin.pod_requests import (
    Amounts,
    init_requests,
    limits_of,
    sidecar_requests,
)
from spring_operator.resources.pods import pod_specs
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.resources.template import TemplateSpec
from spring_operator.snapshot.reader import Parsed


def with_sidecars(
    template: Parsed[TemplateSpec, solver.Template], substrate: SubstrateSpec
) -> solver.Template:
    pods = {name: pod for name, pod in pod_specs(template.spec).items() if _has_resources(pod)}
    if not pods:
        return template.form
    # What no node lists is not planned at all, so a memory limit works on a Substrate of CPUs.
    listed = {resource for node in substrate.nodes for resource in node.capacity}
    counted = {substrate.kubernetes_name(resource): resource for resource in listed}

    def grown(component: str, version: solver.Version) -> solver.Version:
        if not (pod := pods.get((component, version.name))):
            return version
        return replace(version, levels=[_grown(level, pod, counted) for level in version.levels])

    components = [
        replace(component, versions=[grown(component.name, v) for v in component.versions])
        for component in template.form.components
    ]
    return replace(template.form, components=components)


def _has_resources(pod: Manifest) -> bool:
    return any("resources" in each for each in (*pod["containers"], *pod.get("initContainers", ())))


def _grown(level: solver.Level, pod: Manifest, counted: dict[str, str]) -> solver.Level:
    def planned(amounts: Amounts) -> Amounts:
        return {counted[name]: amount for name, amount in amounts.items() if name in counted}

    beside, at_start = planned(sidecar_requests(pod)), planned(init_requests(pod))
    # A limit on a resource without a demand becomes the first container's request.
    limits = planned(limits_of(pod["containers"][0]))
    demand = {name: solver.Linear(limit) for name, limit in limits.items()} | dict(level.demand)
    for name in {*beside, *at_start}:
        own = demand.get(name, solver.Linear())
        base = max(own.base + beside.get(name, 0.0), at_start.get(name, 0.0))
        demand[name] = replace(own, base=base)
    return replace(level, demand=dict(sorted(demand.items())))

"""What a service needs before any more of its traffic can pass.

Looking for these first is far quicker than finding out by backtracking that one is missing.
"""

from collections.abc import Iterator

from spring_solver.greedy.draft import Draft
from spring_solver.model import CapacityKey, Component, Linear, Role, Template, Version
from spring_solver.state.network import Residual


def is_hopeless(draft: Draft) -> bool:
    """Whether an indispensable function has no instance, and no node has room for one."""
    placed, nodes = {name for name, _ in draft.slots}, draft.network.graph
    return any(
        all(lacking(draft.residual, node, version) for node in nodes for version in each.versions)
        for each in indispensable(draft.service.template)
        if each.name not in placed
    )


def indispensable(template: Template) -> Iterator[Component]:
    """The functions whose load grows with any more traffic, whichever branches that takes."""
    loaded = {template.source.name}
    for component in (each for each in template.upstream_first if each.name in loaded):
        arcs = template.arcs_from[component.name]
        if component.role != Role.INGRESS or len(arcs) == 1:
            loaded.update(a.head for a in arcs if a.rate.per_mbps and not a.rate.per_mbps_of)
        if component.versions:
            yield component


def lacking(free: Residual, node: str, version: Version) -> list[CapacityKey]:
    """The resources of which the node has too little for any level of the version."""
    least: dict[CapacityKey, float] = {
        ("node", node, name): min(level.demand.get(name, Linear()).base for level in version.levels)
        for name in version.levels[0].demand
    }
    return [key for key, need in least.items() if need and free.get(key, 0.0) < 0.9999 * need]

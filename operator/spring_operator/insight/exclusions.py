"""What rules a node out for a version, before any price is compared."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import spring_solver as solver
from spring_operator.machines.obstacles import AVOIDED, by_label_or_state, by_room
from spring_operator.planning.input import Context
from spring_solver.internals import Network, book


@dataclass(frozen=True)
class Exclusion:
    component: str
    version: str
    reason: str
    nodes: list[str]


def exclusions(problem: solver.Problem, context: Context) -> Iterator[Exclusion]:
    """Yields, for each version of the problem's one service, the nodes where it cannot start."""
    (service,), network = problem.services, Network(problem.substrate)
    reach, free = network.reach(service), dict(network.capacity)
    for overlay in problem.reserved:
        book(free, overlay)
    hosts = context.packing.hosts if context.packing else None

    def why_not(component: str, version: solver.Version, node: solver.Node) -> str | None:
        is_far = node.name not in reach[component]
        is_avoided = (component, node.name, version.name) in service.excluded
        return (
            by_label_or_state(node, version)
            or ("it is out of the delay bounds' reach" if is_far else None)
            or by_room(hosts, node, version, free)
            or (AVOIDED if is_avoided else None)
        )

    for component in service.template.components:
        for version in component.versions:
            by_reason = defaultdict(list)
            for node in problem.substrate.nodes:
                runs = service.previous_versions.get((component.name, node.name)) == version.name
                if not runs and (reason := why_not(component.name, version, node)):
                    by_reason[reason].append(node.name)
            for reason, nodes in by_reason.items():
                yield Exclusion(component.name, version.name, reason, nodes)

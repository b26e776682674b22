"""Which capacities a service waits for. While none of them is freed, it has no room to grow."""

from collections.abc import Mapping

from spring_solver.greedy.prerequisites import indispensable, lacking
from spring_solver.model import CapacityKey, Component, Overlay, Problem, Service
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.rivalry import scarce_capacities


def awaited(
    problem: Problem, overlays: Mapping[str, Overlay], lacks_only_traffic: Mapping[str, bool]
) -> dict[str, set[CapacityKey]]:
    """For each service that `lacks_only_traffic` names. Those for which that is false also want
    room for standbys, or to move an instance to."""
    incumbent = Incumbent(problem)
    incumbent.put(overlays)
    return {
        name: _awaited_by(incumbent, incumbent.services[name], only_traffic)
        for name, only_traffic in lacks_only_traffic.items()
    }


def _awaited_by(incumbent: Incumbent, service: Service, only_traffic: bool) -> set[CapacityKey]:
    # A component that has no room anywhere stops more traffic whatever else is freed. So a service
    # that waits for a GPU does not also wait for the CPUs that are scarce beside it.
    for component in indispensable(service.template) if only_traffic else ():
        if (keys := _bottlenecks(incumbent, service, component)) is not None:
            return keys
    # A node's sum may be enough while none of its machines has room.
    nodes = (incumbent.network.node[n] for near in incumbent.reach(service).values() for n in near)
    scarce = set(scarce_capacities(incumbent, service))
    scarce.update(("node", node.name, r) for node in nodes if node.pools for r in node.capacity)
    return scarce


def _bottlenecks(
    incumbent: Incumbent, service: Service, component: Component
) -> set[CapacityKey] | None:
    """For each node and version, one capacity that it lacks. None if it may grow somewhere."""
    network, keys = incumbent.network, set()
    instances = incumbent.overlays[service.name].instances
    own = {each.node: each for each in instances if each.component == component.name}
    for node in incumbent.reach(service)[component.name]:
        if node in own and own[node].load_mbps < component.most_mbps * (1 - 1e-6):
            return None
        for version in component.versions if node not in own else ():
            if short := lacking(incumbent.free, node, version):
                keys.add(min(short, key=lambda key: network.capacity.get(key, 0.0)))
            elif version in network.versions_at(service, component, node):
                return None
            else:  # A taint, for one, may be lifted.
                keys.update(("node", node, name) for name in version.levels[0].demand)
    return keys

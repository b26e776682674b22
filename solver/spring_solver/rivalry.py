"""Which services stand in each other's way."""

from collections import defaultdict

from spring_solver.incumbent import Incumbent
from spring_solver.model import Service
from spring_solver.overlay import Asset


def rivals_of(incumbent: Incumbent, service: Service) -> list[Service]:
    """Others that hold something scarce within this service's reach, the most obstructive first."""
    scarce = scarce_assets(incumbent, service)
    capacity = incumbent.network.capacity
    obstruction = {
        name: sum(
            scarce[asset] * amount / capacity[asset]
            for asset, amount in overlay.usage.items()
            if asset in scarce
        )
        for name, overlay in incumbent.overlays.items()
        if name != service.name
    }
    names = sorted((n for n in obstruction if obstruction[n]), key=lambda n: (-obstruction[n], n))
    return [incumbent.services[name] for name in names]


def beneficiaries(incumbent: Incumbent) -> set[str]:
    """Settled services that could use a scarce resource which the open ones have given up."""
    settled = [s for name, s in incumbent.services.items() if name not in incumbent.open]
    freed: defaultdict[Asset, float] = defaultdict(float)
    for name in incumbent.open if settled else ():
        if previous := incumbent.services[name].previous:
            for asset, amount in previous.usage.items():
                freed[asset] += amount - incumbent.overlays[name].usage.get(asset, 0.0)
    doubled = [
        asset
        for asset, amount in freed.items()
        if asset[0] == "node" and amount > 0 and 0 < incumbent.free[asset] <= 2 * amount
    ]
    return {
        service.name
        for _, node, resource in doubled
        for service in settled
        for component in service.template.components
        if any(resource in level.demand for v in component.versions for level in v.levels)
        and node in incumbent.reach(service)[component.name]
    }


def scarce_assets(incumbent: Incumbent, service: Service) -> dict[Asset, float]:
    """What the service might want more of than is free, weighted by how few choices it has."""
    network, template = incumbent.network, service.template
    reach, loads = incumbent.reach(service), peak_loads(service)
    wanted: dict[Asset, float] = {}
    weight: dict[Asset, float] = {}

    def want(asset: Asset, amount: float, choices: int) -> None:
        if network.capacity.get(asset):
            wanted[asset] = wanted.get(asset, 0.0) + amount
            weight[asset] = max(weight.get(asset, 0.0), 1 / choices)

    for component in template.components:
        most: dict[str, float] = {}
        for level in (level for version in component.versions for level in version.levels):
            load = min(loads[component.name], level.up_to_mbps)
            for name, demand in level.demand.items():
                most[name] = max(most.get(name, 0.0), demand.base + demand.steepest * load)
        for node in reach[component.name]:
            for name, amount in most.items():
                want(("node", node, name), amount, len(reach[component.name]))
    for arc in template.arcs:
        nodes = set(network.graph) if template.component[arc.head].nodes else reach[arc.head]
        for tail in nodes:
            for head in nodes.intersection(network.graph.successors(tail)):
                want(("link", tail, head), loads[arc.head], 4 * len(nodes))
    return {a: weight[a] for a in sorted(wanted) if incumbent.free[a] < wanted[a]}


def peak_loads(service: Service) -> dict[str, float]:
    """Per component, its load if all traffic took its branch, with one instance per source."""
    template = service.template
    loads = dict.fromkeys(template.component, 0.0)
    loads[template.source.name] = sum(service.sources.values())
    for component in template.upstream_first:
        for arc in template.arcs_from[component.name]:
            base = arc.rate.base * len(service.sources)
            loads[arc.head] += base + arc.rate.steepest * loads[arc.tail]
    return loads

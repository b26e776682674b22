"""A rough bound that takes no time: every instance is full, and on the cheapest node."""

import math
from collections.abc import Mapping

from spring_solver.model import Component, Role, Service, Terms
from spring_solver.state.network import Network
from spring_solver.state.rivalry import peak_loads


def floor_of(network: Network, service: Service, weights: Terms) -> float:
    """No overlay that serves all sources on nodes that are up has a lower weighted sum."""
    template, peaks = service.template, peak_loads(service)
    mbps = sum(rate for node, rate in service.sources.items() if node in network.graph)
    onward: dict[tuple[str, str], float] = {}  # per Mbit/s, by component and input
    for component in reversed(template.upstream_first):
        name = component.name
        for input in {arc.input for arc in template.arcs if arc.head == name} or {name}:
            arcs = template.arcs_from[name]
            ways = [arc.rate.slope(input) * onward[arc.head, arc.input] for arc in arcs]
            later = min(ways) if component.role == Role.INGRESS else sum(ways)
            here = _per_mbps(
                component, input, peaks[name] or math.inf, network.least_price, weights
            )
            onward[name, input] = here + later
    return mbps * onward[template.source.name, template.source.name]


def _per_mbps(
    component: Component, input: str, peak_mbps: float, prices: Mapping[str, float], weights: Terms
) -> float:
    least = math.inf if component.versions else 0.0
    for version in component.versions:
        for level in version.levels:
            parts = [(weights.cost * prices.get(n, 0.0), d) for n, d in level.demand.items()]
            parts.append((weights.time, version.processing_time_ms))
            full = min(level.up_to_mbps, peak_mbps)
            price = sum(w * (f.base / full + f.slope(input)) for w, f in parts)
            least = min(least, price)
    return least

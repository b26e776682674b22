"""Rough estimates that take no time: each instance is full, and on the cheapest node."""

import math
from collections.abc import Mapping

from spring_solver.model import Component, Role, Service, Terms
from spring_solver.state.network import Network


def peak_loads(service: Service) -> dict[str, float]:
    """Each component's load if all traffic took its branch, with one instance for each source."""
    template = service.template
    loads = dict.fromkeys(template.component, 0.0)
    entering = [(template.source.name, sum(service.sources.values()))]
    entering += [(a.head, a.rate.base * len(service.sources)) for a in template.arcs if a.rate.base]
    for start, mbps in entering:
        for name, gain in template.gains[start].items():
            loads[name] += gain * mbps
    return loads


def floor_of(network: Network, service: Service, weights: Terms) -> float:
    """No overlay that serves all sources on nodes that are up has a lower weighted sum."""
    source = service.template.source.name
    mbps = sum(rate for node, rate in service.sources.items() if node in network.graph)
    return mbps * onward_prices(network, service, weights)[source, source]


def onward_prices(
    network: Network, service: Service, weights: Terms
) -> dict[tuple[str, str], float]:
    """By component and input, the least that one Mbit/s costs in the components after it."""
    template, peaks, prices = service.template, peak_loads(service), network.least_price
    onward: dict[tuple[str, str], float] = {}
    for component in reversed(template.upstream_first):
        name, at_heads = component.name, []
        for arc in template.arcs_from[name]:
            head, peak = template.component[arc.head], peaks[arc.head] or math.inf
            price = _per_mbps(head, arc.input, peak, prices, weights) + onward[arc.head, arc.input]
            at_heads.append((arc, price))
        for input in {arc.input for arc in template.arcs if arc.head == name} or {name}:
            ways = [arc.rate.slope(input) * price for arc, price in at_heads]
            onward[name, input] = min(ways) if component.role == Role.INGRESS else sum(ways)
    return onward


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

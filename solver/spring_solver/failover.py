"""Checks that an overlay survives the loss of any one node, by playing each failure through.

The rule is what a proxy with health checks does by itself. Like `verification`, this shares no
code with the solvers.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from spring_solver.model import Role, Service
from spring_solver.overlay import ArcKey, Edge, Overlay, Site
from spring_solver.verification import TOLERANCE


def unprotected(service: Service, overlay: Overlay) -> dict[str, float]:
    """The nodes whose failure a valid overlay does not survive.

    Each comes with the Mbit/s of the other nodes' sources that would be cut off, plus those that
    instances would get beyond their size.
    """
    components = service.template.components
    exempt = {c.nodes[0] for c in components if c.role == Role.FIXED and len(set(c.nodes)) == 1}
    failover = _Failover(service, overlay)
    nodes = sorted({instance.node for instance in overlay.instances} - exempt)
    return {node: mbps for node in nodes if (mbps := failover.mbps_at_risk(node))}


class _Failover:
    def __init__(self, service: Service, overlay: Overlay) -> None:
        self._template = template = service.template
        self._arcs = {arc.key: arc for arc in template.arcs}
        rank = {component.name: n for n, component in enumerate(template.upstream_first)}
        self._instances = sorted(overlay.instances, key=lambda instance: rank[instance.component])
        self._edges: defaultdict[Site, dict[ArcKey, list[Edge]]] = defaultdict(dict)
        for edge in overlay.edges:
            key, node = edge.outlet
            self._edges[edge.tail, node].setdefault(key, []).append(edge)

    def mbps_at_risk(self, failed: str) -> float:
        live, at_risk = self._live_without(failed), 0.0
        arriving: defaultdict[Site, defaultdict[str, float]] = defaultdict(
            lambda: defaultdict(float)
        )
        for instance in self._instances:
            name, node = site = instance.component, instance.node
            is_source = self._template.component[name].role == Role.SOURCE
            if site not in live:
                at_risk += instance.load_mbps if is_source and node != failed else 0.0
                continue
            inputs = {name: instance.load_mbps} if is_source else arriving[site]
            size = max(instance.load_mbps, instance.reserved_mbps)
            excess = sum(inputs.values()) - size
            if instance.version and excess > TOLERANCE * max(1.0, size):
                at_risk += excess
            for key, edges in self._edges[site].items():
                due = self._due(key, inputs)
                for edge, share in _shares([each for each in edges if _head(each) in live]):
                    arriving[_head(edge)][edge.input] += due * share
        return at_risk

    def _live_without(self, failed: str) -> set[Site]:
        live: set[Site] = set()
        for instance in reversed(self._instances):
            name, node = site = instance.component, instance.node
            arcs = len(self._template.arcs_from[name])
            needed = min(arcs, 1) if self._template.component[name].role == Role.INGRESS else arcs
            leads_on = [any(_head(e) in live for e in each) for each in self._edges[site].values()]
            if node != failed and len(leads_on) == needed and all(leads_on):
                live.add(site)
        return live

    def _due(self, key: ArcKey, inputs: Mapping[str, float]) -> float:
        rate = self._arcs[key].rate
        slopes = (rate.per_mbps_of.get(name, rate.per_mbps) for name in inputs)
        return rate.base + sum(s * mbps for s, mbps in zip(slopes, inputs.values(), strict=True))


def _head(edge: Edge) -> Site:
    return edge.head, edge.path[-1]


def _shares(live: Sequence[Edge]) -> list[tuple[Edge, float]]:
    """In proportion to the active edges' rates or, if there is none, evenly."""
    total = sum(edge.rate_mbps for edge in live)
    return [(edge, edge.rate_mbps / total if total else 1 / len(live)) for edge in live]

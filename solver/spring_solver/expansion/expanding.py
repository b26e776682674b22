"""The tables while they are being filled, and what all their services share."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from spring_solver.arrays import Floats, Indices, Mask
from spring_solver.compiled import Builder, table_from
from spring_solver.expansion import tables
from spring_solver.expansion.paths import Paths
from spring_solver.expansion.tables import LACKING, Tables
from spring_solver.model import Arc, CapacityKey, Component, Role, Service, Version
from spring_solver.state.floor import peak_loads
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.network import admits
from spring_solver.state.sizes import Fit

_AMPLE_HOPS = 300_000  # Beyond so many hops, only the nearest ends of an arc are listed.


class Expansion:
    def __init__(self, incumbent: Incumbent, services: Sequence[Service]) -> None:
        """The room of all these `services` counts as free, whether or not they are added."""
        self.incumbent, self.network = incumbent, incumbent.network
        self.names = list(self.network.graph)
        self.nodes = {name: index for index, name in enumerate(self.names)}
        self.capacities = {key: index for index, key in enumerate(self.network.capacity, 2)}
        self.residual = self._room_of([service.name for service in services])
        widths = (self.residual[n] for key, n in self.capacities.items() if key[0] == "link")
        self.may_fill = min(widths, default=math.inf) < sum(map(_most_traffic, services))
        self.has_machines = any(node.pools for node in self.network.substrate.nodes)
        self.hops_per_arc = _AMPLE_HOPS / max(1, sum(len(s.template.arcs) for s in services))
        self.priorities = sorted({service.priority for service in services})
        self.paths = Paths(self.nodes, self.capacities)
        self.candidates, self.inlets = Builder(tables.Candidate), Builder(tables.Inlet)
        self.outlets, self.hops = Builder(tables.Outlet), Builder(tables.Hop)
        self.options, self.holdings = Builder(tables.Option), Builder(tables.Holding)
        self.sources, self.edges = Builder(tables.Source), Builder(tables.Edge)
        self.fits: list[Fit] = []
        self.fit_rows: list[tuple[float, float, int, int, int]] = []
        self.demands: list[tuple[float, float]] = []
        self.slopes: list[float] = []
        self.limits = [math.inf]
        self.services: list[Service] = []
        self.arcs: list[Arc | None] = []  # by outlet
        self.components: list[str] = []  # by candidate
        self._resources: dict[str, tuple[Indices, Floats]] = {}
        self._admitting: dict[object, Mask] = {}

    def tables(self) -> Tables:
        hops, edges = self.hops.whole(), self.edges.whole()
        outlets, inlets = self.outlets.whole(), self.inlets.whole()
        is_edge = np.zeros(len(hops), np.bool_)
        is_edge[edges["hop"]] = True
        keys = np.where(is_edge, len(outlets), hops["outlet"])  # No outlet lists an edge's hop.
        order = np.argsort(keys, kind="stable")
        hops, edges["hop"] = hops[order], np.arange(len(hops) - len(edges), len(hops))
        heads = hops["inlet"][: len(hops) - len(edges)]
        for spans, owners in ((outlets["hops"], keys[~is_edge]), (inlets["entries"], heads)):
            counts = np.bincount(owners, minlength=len(spans))
            spans["stop"] = np.cumsum(counts)
            spans["start"] = spans["stop"] - counts
        return Tables(
            self.candidates.whole(),
            inlets,
            outlets,
            hops,
            self.paths.whole(),
            self.options.whole(),
            table_from(tables.Fit, self.fit_rows),
            table_from(tables.Demand, self.demands),
            self.holdings.whole(),
            self.sources.whole(),
            edges,
            np.array(self.slopes, np.float64),
            np.argsort(heads, kind="stable"),
            self.residual,
            np.array(self.limits, np.float64),
        )

    def confined(self, net: Tables, names: Sequence[str]) -> Tables:
        """The tables for these services alone, in the room that all others leave them."""
        is_named = np.array([service.name in names for service in self.services])
        is_ours = is_named[net.candidates["service"]]
        senders = net.outlets["candidate"][net.hops["outlet"][net.edges["hop"]]]
        candidates = net.candidates.copy()
        candidates["absence"] *= is_ours
        sources, edges = net.sources[is_ours[net.sources["candidate"]]], net.edges[is_ours[senders]]
        return net._replace(
            candidates=candidates, sources=sources, edges=edges, capacities=self._room_of(names)
        )

    def _room_of(self, names: Sequence[str]) -> Floats:
        residual = self.incumbent.residual_without(names)
        free: Floats = np.array([math.inf, 0.0, *map(residual.__getitem__, self.capacities)])
        return (free * (1 + 1e-9)).clip(0.0)  # Rounding must not rule out an exact fit.

    def admitting(self, service: Service, component: Component, version: Version) -> Mask:
        """By node, whether it may run the version."""
        key = *version.node_selector.items(), version.pool
        if key not in self._admitting:
            nodes = map(self.network.node.__getitem__, self.names)
            admitted = [admits(node, version, node.pools.get(version.pool)) for node in nodes]
            self._admitting[key] = np.array(admitted)
        allowed = self._admitting[key].copy()
        running = (node for name, node in service.previous_versions if name == component.name)
        special = self.nodes if component.stateful else (*running, *service.nodes_with_exclusions)
        for node in self.nodes.keys() & special:
            versions = self.network.versions_at(service, component, node)
            allowed[self.nodes[node]] = version in versions
        return allowed

    def by_node(self, versions: Mapping[tuple[str, str], str], component: str) -> dict[int, str]:
        nodes = self.nodes
        return {
            nodes[n]: v for (name, n), v in versions.items() if name == component and n in nodes
        }

    def resource(self, name: str) -> tuple[Indices, Floats]:
        """Two arrays by node: the index of this capacity, and its price."""
        if name not in self._resources:
            keys: list[CapacityKey] = [("node", node, name) for node in self.names]
            capacities = np.array([self.capacities.get(key, LACKING) for key in keys])
            prices = np.array([self.network.node[n].cost.get(name, 0.0) for n in self.names])
            self._resources[name] = capacities, prices
        return self._resources[name]


def _most_traffic(service: Service) -> float:
    """The most that the service can put on one link."""
    loads, components = peak_loads(service), service.template.components
    return sum(loads[c.name] * (1 + c.reply_per_mbps) for c in components if c.role != Role.SOURCE)

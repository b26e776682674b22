"""Where the entry proxies run. They are placed before the solve, which gets the room that is left.

One that has a place keeps it, except to go to its source's node. A new one takes nothing from a
service that its own does not outrank.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from functools import cached_property

import networkx as nx

import spring_solver as solver
from spring_operator.planning.inputs import ServiceState, SubstrateInputs
from spring_operator.resources.kinds import Key
from spring_operator.resources.steering import proxy_requests
from spring_operator.snapshot.reader import Source
from spring_operator.snapshot.record import EntryProxies
from spring_solver.internals import CapacityKey

_HOLDS_PODS = solver.NodeState.READY, solver.NodeState.CORDONED
_ROUNDING = 1 + 1e-9


class EntryPlacement:
    def __init__(self, inputs: SubstrateInputs, cordoned: Set[str]) -> None:
        assert inputs.network
        self._inputs, self._network, self._cordoned = inputs, inputs.network, cordoned
        self._taken: defaultdict[CapacityKey, float] = defaultdict(float)
        for entry in (entry for entry in inputs.entries if entry.hold):
            for asset, amount in self._recorded(entry).as_overlay().usage.items():
                self._taken[asset] += amount
        steered = [e for e in inputs.planned.values() if e.valid_template.spec.steering]
        steered.sort(key=lambda entry: -entry.valid_template.spec.priority)
        self._needs = {entry.key: self._needs_of(entry) for entry in steered}
        self._nodes: dict[Key, dict[str, str]] = {entry.key: {} for entry in steered}
        proxies = [(entry, source) for entry in steered for source in self._sources(entry)]
        for entry, source in proxies:
            self._keep(entry, source)
        for entry, source in proxies:
            self._bring_near(entry, source)

    def of(self, entry: ServiceState) -> EntryProxies:
        if entry.hold:
            return self._recorded(entry)
        return EntryProxies(
            requests=self._needs.get(entry.key, {}), nodes=self._nodes.get(entry.key, {})
        )

    def _keep(self, entry: ServiceState, source: Source) -> None:
        recorded = self._recorded(entry)
        node = recorded.nodes.get(source.key.name, "")
        is_kept = recorded.requests == self._needs[entry.key] and self._takes_pods(node)
        self._put(entry, source, node if is_kept and self._fits(entry, node) else "")

    def _bring_near(self, entry: ServiceState, source: Source) -> None:
        home, node = source.reference("node"), self._nodes[entry.key][source.key.name]
        if node != home:
            candidates = filter(self._takes_pods, [home] if node else self._nearest_to(home))
            roomy = (each for each in candidates if self._fits(entry, each, beside_others=True))
            self._put(entry, source, next(roomy, node))

    def _put(self, entry: ServiceState, source: Source, node: str) -> None:
        nodes = self._nodes[entry.key]
        for resource, amount in self._needs[entry.key].items():
            self._taken["node", nodes.get(source.key.name, ""), resource] -= amount
            self._taken["node", node, resource] += amount
        nodes[source.key.name] = node

    def _takes_pods(self, node: str) -> bool:
        host = self._network.form.node.get(node)
        return bool(host and host.state in _HOLDS_PODS and node not in self._cordoned)

    def _fits(self, entry: ServiceState, node: str, beside_others: bool = False) -> bool:
        capacity = self._network.form.node[node].capacity
        for resource, amount in self._needs[entry.key].items():
            asset: CapacityKey = "node", node, resource
            taken = self._taken[asset] + (self._untouchable(entry, asset) if beside_others else 0)
            if taken + amount > capacity.get(resource, 0.0) * _ROUNDING:
                return False
        return True

    def _untouchable(self, entry: ServiceState, asset: CapacityKey) -> float:
        holders = (*self._holders.get(asset, ()), *self._inputs.bystanders.holders_of(asset))
        return sum(
            n for other, n in holders if other is not entry and not self._yields(other, entry)
        )

    def _yields(self, other: ServiceState, entry: ServiceState) -> bool:
        privileged = self._network.spec.access.priority_namespaces or ()
        if other.hold or entry.namespace not in (other.namespace, *privileged):
            return False
        return other.valid_template.spec.priority < entry.valid_template.spec.priority

    @cached_property
    def _holders(self) -> Mapping[CapacityKey, list[tuple[ServiceState, float]]]:
        holders = defaultdict(list)
        for entry in self._inputs.entries:
            for asset, amount in (self._inputs.previous(entry) or solver.Overlay()).usage.items():
                holders[asset].append((entry, amount))
        return holders

    def _nearest_to(self, node: str) -> Iterator[str]:
        yield node  # it mostly has room, and then no path is needed
        delays = nx.single_source_dijkstra_path_length(self._graph, node)
        yield from sorted(delays.keys() - {node}, key=lambda each: (delays[each], each))

    @cached_property
    def _graph(self) -> "nx.Graph[str]":
        substrate = self._network.form
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(substrate.node)
        graph.add_weighted_edges_from((e.tail, e.head, e.delay_ms) for e in substrate.links)
        return graph

    def _needs_of(self, entry: ServiceState) -> dict[str, float]:
        """A Substrate need not count memory."""
        steering, nodes = entry.valid_template.spec.steering, self._network.form.nodes
        assert steering
        needs = self._network.spec.in_own_names(proxy_requests(steering))
        return {r: n for r, n in needs.items() if any(r in each.capacity for each in nodes)}

    def _sources(self, entry: ServiceState) -> list[Source]:
        """A flaw in a source does not take its entry away."""
        known = self._network.form.node
        return [s for s in (*entry.sources, *entry.invalid_sources) if s.reference("node") in known]

    def _recorded(self, entry: ServiceState) -> EntryProxies:
        is_here = self._inputs.previous(entry) is not None
        return entry.record.entry_proxies if is_here else EntryProxies()

"""Where the entry proxies run. They are placed before the solve, which gets the room that is left.

A proxy keeps the node that it has, except to go to its source's node. A new proxy takes capacity
only from services that its own service outranks.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from functools import cached_property

import networkx as nx

import spring_solver as solver
from spring_operator.objects import Key
from spring_operator.planning.input.inputs import SubstrateInputs
from spring_operator.planning.input.service import ServiceState
from spring_operator.resources.steering import proxy_requests
from spring_operator.snapshot.reader import Source
from spring_operator.snapshot.record import EntryProxies
from spring_solver.internals import CapacityKey

_TAKES_PODS = solver.NodeState.READY, solver.NodeState.CORDONED
_ROUNDING = 1 + 1e-9


class EntryPlacement:
    def __init__(self, inputs: SubstrateInputs, cordoned: Set[str]) -> None:
        assert inputs.network
        self._inputs, self._network, self._cordoned = inputs, inputs.network, cordoned
        self._taken: defaultdict[CapacityKey, float] = defaultdict(float)
        for state in (state for state in inputs.services if state.suspension):
            for key, amount in self._recorded(state).beside(solver.Overlay()).usage.items():
                self._taken[key] += amount
        steered = [s for s in inputs.planned.values() if s.valid_template.spec.steering]
        steered.sort(key=lambda state: -state.valid_template.spec.priority)
        self._needs = {state.key: self._needs_of(state) for state in steered}
        self._nodes: dict[Key, dict[str, str]] = {state.key: {} for state in steered}
        proxies = [(state, source) for state in steered for source in self._sources(state)]
        for state, source in proxies:
            self._keep(state, source)
        for state, source in proxies:
            self._bring_near(state, source)

    def of(self, state: ServiceState) -> EntryProxies:
        if state.suspension:
            return self._recorded(state)
        return EntryProxies(
            requests=self._needs.get(state.key, {}), nodes=self._nodes.get(state.key, {})
        )

    def _keep(self, state: ServiceState, source: Source) -> None:
        recorded = self._recorded(state)
        node = recorded.nodes.get(source.key.name, "")
        is_kept = recorded.requests == self._needs[state.key] and self._takes_pods(node)
        self._put(state, source, node if is_kept and self._fits(state, node) else "")

    def _bring_near(self, state: ServiceState, source: Source) -> None:
        home, node = source.reference("node"), self._nodes[state.key][source.key.name]
        if node != home:
            candidates = filter(self._takes_pods, [home] if node else self._nearest_to(home))
            roomy = (each for each in candidates if self._fits(state, each, beside_others=True))
            self._put(state, source, next(roomy, node))

    def _put(self, state: ServiceState, source: Source, node: str) -> None:
        nodes = self._nodes[state.key]
        for resource, amount in self._needs[state.key].items():
            self._taken["node", nodes.get(source.key.name, ""), resource] -= amount
            self._taken["node", node, resource] += amount
        nodes[source.key.name] = node

    def _takes_pods(self, node: str) -> bool:
        found = self._network.form.node.get(node)
        return bool(found and found.state in _TAKES_PODS and node not in self._cordoned)

    def _fits(self, state: ServiceState, node: str, beside_others: bool = False) -> bool:
        capacity = self._network.form.node[node].capacity
        for resource, amount in self._needs[state.key].items():
            key: CapacityKey = "node", node, resource
            taken = self._taken[key] + (self._untouchable(state, key) if beside_others else 0)
            if taken + amount > capacity.get(resource, 0.0) * _ROUNDING:
                return False
        return True

    def _untouchable(self, state: ServiceState, key: CapacityKey) -> float:
        holders = (*self._holders.get(key, ()), *self._inputs.background.holders_of(key))
        return sum(
            n for other, n in holders if other is not state and not self._yields(other, state)
        )

    def _yields(self, other: ServiceState, state: ServiceState) -> bool:
        privileged = self._network.spec.access.priority_namespaces or ()
        if other.suspension or state.namespace not in (other.namespace, *privileged):
            return False
        return other.valid_template.spec.priority < state.valid_template.spec.priority

    @cached_property
    def _holders(self) -> Mapping[CapacityKey, list[tuple[ServiceState, float]]]:
        holders = defaultdict(list)
        for state in self._inputs.services:
            for key, amount in (self._inputs.previous(state) or solver.Overlay()).usage.items():
                holders[key].append((state, amount))
        return holders

    def _nearest_to(self, node: str) -> Iterator[str]:
        yield node  # It mostly has room, and then no paths have to be computed.
        delays = nx.single_source_dijkstra_path_length(self._graph, node)
        yield from sorted(delays.keys() - {node}, key=lambda each: (delays[each], each))

    @cached_property
    def _graph(self) -> "nx.Graph[str]":
        substrate = self._network.form
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(substrate.node)
        graph.add_weighted_edges_from((e.tail, e.head, e.delay_ms) for e in substrate.links)
        return graph

    def _needs_of(self, state: ServiceState) -> dict[str, float]:
        """What one proxy requests, of the resources that the Substrate counts."""
        steering, nodes = state.valid_template.spec.steering, self._network.form.nodes
        assert steering
        needs = self._network.spec.in_own_names(proxy_requests(steering))
        return {r: n for r, n in needs.items() if any(r in each.capacity for each in nodes)}

    def _sources(self, state: ServiceState) -> list[Source]:
        """A source that has turned invalid keeps its entry proxy."""
        known = self._network.form.node
        return [s for s in (*state.sources, *state.invalid_sources) if s.reference("node") in known]

    def _recorded(self, state: ServiceState) -> EntryProxies:
        is_here = self._inputs.previous(state) is not None
        return state.record.entry_proxies if is_here else EntryProxies()

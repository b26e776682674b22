"""The substrate as the solvers see it: its capacities, who may run where, and paths through it.

Searches go only as far as their delay bound, and no table of all pairs is built.
"""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import cached_property
from itertools import pairwise

import networkx as nx

from spring_solver.model import (
    Arc,
    Component,
    Machine,
    Node,
    NodeState,
    Role,
    Service,
    Substrate,
    Terms,
    Version,
)
from spring_solver.model.overlay import CapacityKey, InstanceKey, Path
from spring_solver.state.sizes import Fits, fits_of

Residual = dict[CapacityKey, float]  # what is free of each capacity
_Exit = tuple[str, float, float, CapacityKey]  # head, delay, price, link
_Label = tuple[float, float, Path]  # delay, price, path
_DELAY_SLACK = 1 + 1e-9  # Delays of 0.1 and 0.2 must fit a bound of 0.3, despite rounding.
_PRICE_SLACK = 1 + 1e-12  # Likewise, prices of 0.1 and 0.2 are no dearer than one of 0.3.
_NO_NODES = frozenset[str]()


def links_of(path: Path) -> list[CapacityKey]:
    return [("link", tail, head) for tail, head in pairwise(path)]


def bottleneck(path: Path, residual: Residual) -> float:
    return min([residual["link", tail, head] for tail, head in pairwise(path)], default=math.inf)


def capacities(substrate: Substrate) -> Residual:
    """The size of every node resource and link direction that is up."""
    links = substrate.graph.edges(data=True)
    residual: Residual = {("link", tail, head): link["bandwidth"] for tail, head, link in links}
    for name in substrate.graph:
        residual |= {("node", name, r): size for r, size in substrate.node[name].capacity.items()}
    return residual


def _is_beaten(delay: float, price: float, labels: Iterable[_Label]) -> bool:
    price *= _PRICE_SLACK
    for other_delay, other_price, _ in labels:
        if other_price <= price and other_delay <= delay:
            return True
    return False


def admits(
    node: Node, version: Version, machines: Sequence[Machine] | None, running: str | None = None
) -> bool:
    """Whether the node may run the version, where the version named `running` runs now."""
    is_running = version.name == running
    return (
        (node.state == NodeState.READY or (node.state == NodeState.CORDONED and is_running))
        and version.node_selector.items() <= node.labels.items()
        and (machines is None or len(machines) > 0)
    )


def _traits(node: Node) -> object:
    closed = (pool for pool, machines in node.pools.items() if not machines)
    return *node.cost.items(), node.state, *node.labels.items(), *closed


class Network:
    def __init__(self, substrate: Substrate) -> None:
        self.graph, self.node, self.price_of = substrate.graph, substrate.node, substrate.price_of
        self.capacity: Mapping[CapacityKey, float] = capacities(substrate)
        # networkx's views are too slow for the inner loop of a search.
        self._exits: dict[str, list[_Exit]] = {
            tail: [(to, ln["delay"], ln["price"], ("link", tail, to)) for to, ln in links.items()]
            for tail, links in self.graph.adjacency()
        }
        self.has_link_prices = bool(substrate.link_prices)
        self.top_link_price = max(substrate.link_prices.values(), default=0.0)
        self.top_price: dict[str, float] = {}
        self.least_price: dict[str, float] = {}  # among the nodes that have the resource
        for node in substrate.nodes:
            for resource, price in node.cost.items():
                self.top_price[resource] = max(price, self.top_price.get(resource, 0.0))
            for resource, size in node.capacity.items():
                if size:
                    least = self.least_price.get(resource, math.inf)
                    self.least_price[resource] = min(least, node.cost.get(resource, 0.0))
        kinds: dict[object, int] = {}
        self.kind = {  # Nodes of one kind differ only in place and free capacity.
            node.name: kinds.setdefault(_traits(node), len(kinds)) for node in substrate.nodes
        }
        self._counts: dict[tuple[str, float], int] = {}
        self._barred: dict[tuple[str, tuple[str, ...], float], Set[str]] = {}
        self._fits: dict[tuple[int, int], tuple[object, Fits]] = {}

    def with_tolls(self, tolls: Mapping[CapacityKey, float]) -> "Network":
        """A copy whose paths are chosen as if these links cost so much more per Mbit/s."""
        twin = copy.copy(self)
        twin.has_link_prices = True
        twin._exits = {
            tail: [
                (to, delay, price + tolls.get(link, 0.0), link) for to, delay, price, link in exits
            ]
            for tail, exits in self._exits.items()
        }
        return twin

    def reversed(self) -> "Network":
        """A copy whose searches find the paths that lead to their origin, written backwards."""
        twin = copy.copy(self)
        twin._exits = {node: [] for node in self._exits}
        for tail, exits in self._exits.items():
            for head, delay, price, link in exits:
                twin._exits[head].append((tail, delay, price, link))
        return twin

    def versions_at(self, service: Service, component: Component, name: str) -> Sequence[Version]:
        node, running = self.node[name], service.previous_versions.get((component.name, name))
        return [
            version
            for version in component.versions
            if (component.name, name, version.name) not in service.excluded
            and admits(node, version, service.machines_for(component.name, node, version), running)
        ]

    def fits(self, service: Service, key: InstanceKey, version: Version) -> Fits:
        machines = service.machines_for(key[0], self.node[key[1]], version)
        ids = id(version), id(machines)
        if ids not in self._fits:  # The cache keeps both objects alive, so no other gets their ids.
            self._fits[ids] = (version, machines), fits_of(version, machines)
        return self._fits[ids][1]

    def may_run(self, service: Service, component: Component, node: str) -> bool:
        if component.versions:
            return bool(self.versions_at(service, component, node))
        return component.role != Role.FIXED or node in component.nodes

    def carriage(self, path: Path, weights: Terms) -> float:
        """What a Mbit/s on this path adds to the objective."""
        return weights.traffic * (len(path) - 1) + weights.cost * self.price_of(path)

    def carries(self, service: Service, arc: Arc, path: Path) -> bool:
        if path[0] not in self.graph or not all(self.graph.has_edge(*h) for h in pairwise(path)):
            return False
        is_in_time = self.delay(path) <= arc.max_delay_ms * _DELAY_SLACK
        is_barred = path[-1] in self.barred(service, arc, path[0])
        return len(set(path)) == len(path) and is_in_time and not is_barred

    def delay(self, path: Path) -> float:
        return float(sum(self.graph[tail][head]["delay"] for tail, head in pairwise(path)))

    def barred(self, service: Service, arc: Arc, origin: str) -> Set[str]:
        """The nodes that are within the arc's bound from `origin`, but not by way of a detour."""
        if not (detours := service.detours_on(arc, origin)) or origin not in self.graph:
            return _NO_NODES
        if (key := (origin, detours, arc.max_delay_ms)) not in self._barred:
            near = self._around({origin}, arc.max_delay_ms)
            passable = (self.delays_through(origin, each, arc.max_delay_ms) for each in detours)
            self._barred[key] = near - near.intersection(*passable)
        return self._barred[key]

    def delays_through(self, origin: str, detour: str, max_delay_ms: float) -> dict[str, float]:
        """The least delay from `origin` by way of `detour`, to each node within the bound."""
        cutoff = max_delay_ms * _DELAY_SLACK
        there = nx.single_source_dijkstra_path_length(self.graph, origin, cutoff, "delay")
        if (first := there.get(detour)) is None:
            return {}
        onward = nx.single_source_dijkstra_path_length(self.graph, detour, cutoff - first, "delay")
        return {node: first + delay for node, delay in onward.items()}

    def paths_for(
        self,
        service: Service,
        arc: Arc,
        origin: str,
        residual: Residual | None = None,
        need_mbps: float = 0.0,
    ) -> Iterator[Path]:
        """Yields those of `paths_from` that an edge of this arc may take."""
        paths = self.paths_from(origin, arc.max_delay_ms, residual, need_mbps)
        barred = self.barred(service, arc, origin)
        return (path for path in paths if path[-1] not in barred) if barred else paths

    def paths_from(
        self,
        origin: str,
        max_delay_ms: float,
        residual: Residual | None = None,
        need_mbps: float = 0.0,
    ) -> Iterator[Path]:
        """Yields a path of fewest links to each node within the bound, and each longer but cheaper
        one.

        All links have `need_mbps` free. Shorter paths come first, and the search is lazy.
        """
        search = self._efficient_paths if self.has_link_prices else self._shortest_paths
        return search(origin, self._bound(max_delay_ms), residual, need_mbps)

    def _bound(self, max_delay_ms: float) -> float:
        """Drops a bound that cannot bind, as a search that ignores delay visits each node once."""
        return math.inf if self.never_binds(max_delay_ms) else max_delay_ms * _DELAY_SLACK

    def _shortest_paths(
        self, origin: str, bound: float, residual: Residual | None, need_mbps: float
    ) -> Iterator[Path]:
        """Does the work of `_efficient_paths` at twice the speed, where links have no prices."""
        fastest = {origin: 0.0}
        frontier: dict[str, tuple[float, Path]] = {origin: (0.0, (origin,))}
        yield (origin,)
        while frontier:
            reached: dict[str, tuple[float, Path]] = {}
            new = []
            for tail, (so_far, path) in frontier.items():
                for head, delay, _, link in self._exits[tail]:
                    total = so_far + delay
                    if total > bound or (residual is not None and residual[link] < need_mbps):
                        continue
                    if head not in fastest:
                        new.append(head)
                    elif total >= fastest[head] or bound == math.inf:
                        continue  # Only a faster way to a known node can lead further.
                    fastest[head] = total
                    reached[head] = total, (*path, head)
            yield from (reached[head][1] for head in new)
            frontier = reached

    def _efficient_paths(
        self, origin: str, bound: float, residual: Residual | None, need_mbps: float
    ) -> Iterator[Path]:
        """Keeps a label for each path that no other beats in links, delay and price at once."""
        frontier: list[_Label] = [(0.0, 0.0, (origin,))]
        labels, cheapest = {origin: list(frontier)}, {origin: 0.0}
        yield (origin,)
        while frontier:
            reached: dict[str, list[_Label]] = {}
            for so_far, paid, path in frontier:
                for head, delay, price, link in self._exits[path[-1]]:
                    total = so_far + delay if bound < math.inf else 0.0
                    if total <= bound and (residual is None or residual[link] >= need_mbps):
                        price += paid
                        if not _is_beaten(total, price, labels.get(head, ())):
                            reached.setdefault(head, []).append((total, price, (*path, head)))
            frontier = []
            for head, found in reached.items():
                known = labels.setdefault(head, [])
                for label in sorted(found, key=lambda label: (label[1], label[0])):
                    if not _is_beaten(label[0], label[1], known):
                        known.append(label)
                        frontier.append(label)
                        if label[1] * _PRICE_SLACK < cheapest.get(head, math.inf):
                            cheapest[head] = label[1]
                            yield label[2]

    def count_within(self, origin: str, max_delay_ms: float) -> int:
        """Counts the nodes within the delay bound of `origin`, however full the links are."""
        if (origin, max_delay_ms) not in self._counts:
            paths = self._shortest_paths(origin, self._bound(max_delay_ms), None, 0.0)
            self._counts[origin, max_delay_ms] = sum(1 for _ in paths)
        return self._counts[origin, max_delay_ms]

    def every_path_from(self, origin: str, max_delay_ms: float) -> Iterator[Path]:
        bound = max_delay_ms * _DELAY_SLACK
        stack: list[tuple[float, Path]] = [(0.0, (origin,))]
        while stack:
            so_far, path = stack.pop()
            yield path
            for head, delay, _, _ in self._exits[path[-1]]:
                if so_far + delay <= bound and head not in path:
                    stack.append((so_far + delay, (*path, head)))

    def never_binds(self, max_delay_ms: float) -> bool:
        """Whether every path without a loop is certainly within the bound."""
        return self._longest_delay <= max_delay_ms

    @cached_property
    def _longest_delay(self) -> float:
        return sum(max((d for _, d, _, _ in exits), default=0.0) for exits in self._exits.values())

    def reach(self, service: Service) -> dict[str, set[str]]:
        """Per component, the nodes that the delay bounds let its traffic get to."""
        template = service.template
        nodes: dict[str, set[str]] = {name: set() for name in template.component}
        nodes[template.source.name] = {n for n in service.sources if n in self.graph}
        for feeder in template.feeders:
            nodes[feeder.name] = {n for n in feeder.nodes if n in self.graph}
        for component in template.upstream_first:
            if component.role == Role.FIXED:
                nodes[component.name] &= set(component.nodes)
            for arc in template.arcs_from[component.name]:
                indirect = {n for n in nodes[arc.tail] if service.detours_on(arc, n)}
                nodes[arc.head] |= self._around(nodes[arc.tail] - indirect, arc.max_delay_ms)
                for origin in indirect:
                    nodes[arc.head].update(p[-1] for p in self.paths_for(service, arc, origin))
        return nodes

    def _around(self, origins: set[str], max_delay_ms: float) -> set[str]:
        if not origins:
            return set()
        cutoff = max_delay_ms * _DELAY_SLACK
        return set(nx.multi_source_dijkstra_path_length(self.graph, origins, cutoff, "delay"))

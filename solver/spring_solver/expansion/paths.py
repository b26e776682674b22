"""The paths within a delay bound, listed once for all services."""

import heapq
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spring_solver.arrays import Indices, ranges
from spring_solver.compiled import NONE, Table, entry, inlined, table_of
from spring_solver.expansion.tables import UNLIMITED, Path
from spring_solver.model import CapacityKey, Terms
from spring_solver.model import Path as Nodes
from spring_solver.state.router import DELAY_SLACK, Router

_AMPLE_PATHS = 60_000  # Each pair of nodes gets so many ways that one list is about this long.
_FEWEST_WAYS, _MOST_WAYS = 4, 12
_PER_LINK = 1e-12  # Of equally dear paths, the one with fewer links comes first.


class _Link:
    head: int
    capacity: int
    back: int
    delay: float
    price: float
    blend: float


class Kind(NamedTuple):
    """All that a list of paths depends on."""

    router: Router
    max_delay_ms: float
    price: tuple[float, float]  # the weights of cost and of traffic
    blend: tuple[float, float]
    is_backwards: bool  # True if the search begins where the paths end.
    most_nodes: int  # Only so many nearest nodes are sought.
    may_fill: bool  # False if no link can get full, so that the cheapest path is enough.


class Found(NamedTuple):
    roots: Indices  # the position of each pair's first node among those that were asked for
    nodes: Indices  # its other node
    paths: Indices  # its cheapest path
    is_cut_short: bool  # True if some nodes in reach are left out.


class Paths:
    def __init__(self, nodes: Mapping[str, int], capacities: Mapping[CapacityKey, int]) -> None:
        self._nodes, self._capacities = nodes, capacities
        self._table, self._length = table_of(Path, 1 << 16), 0
        self._links: dict[object, tuple[Indices, Table[_Link]]] = {}
        self._listed: dict[Kind, Indices] = {}  # by root: its first pair, their number, if cut
        self._firsts = np.zeros(0, np.intp)  # each pair's cheapest path

    def __len__(self) -> int:
        return self._length

    def whole(self) -> Table[Path]:
        return self._table[: self._length]

    def around(self, kind: Kind, roots: Indices) -> Found:
        if kind not in self._listed:
            self._listed[kind] = np.full((len(self._nodes), 3), NONE)
        listed = self._listed[kind]
        while len(missing := roots[listed[roots, 0] == NONE]):
            self._list(kind, missing)
        starts, counts, is_cut = listed[roots].T
        paths = self._firsts[ranges(starts, counts)]
        positions = np.repeat(np.arange(len(roots)), counts)
        return Found(positions, self._table["node"][paths], paths, bool(is_cut.any()))

    def add(self, router: Router, nodes: Nodes, price: Terms, blend: Terms) -> int:
        """Lists this one path, with no alternative."""
        self._make_room(len(nodes))
        first, has_reply = self._length, router.kind.reply_per_mbps > 0
        prices = router.carriage(nodes, price), router.carriage(nodes, blend)
        steps = [(NONE, UNLIMITED, UNLIMITED, self._nodes[nodes[0]])]
        for tail, head in pairwise(nodes):
            back = self._capacities["link", head, tail] if has_reply else UNLIMITED
            link = self._capacities["link", tail, head]
            steps.append((first + len(steps) - 1, link, back, self._nodes[head]))
        self._length += len(steps)
        self._table[first : self._length] = [(*step, NONE, *prices) for step in steps]
        return self._length - 1

    def _make_room(self, count: int) -> None:
        if self._length + count > len(self._table):
            larger = table_of(Path, 2 * (self._length + count))
            larger[: self._length] = self.whole()
            self._table = larger

    def _list(self, kind: Kind, roots: Indices) -> None:
        """Lists the paths of as many roots as there is room for, and of one at least."""
        starts, links = self._links_of(kind)
        nodes = min(kind.most_nodes, len(self._nodes))
        ways = np.clip(_AMPLE_PATHS // (nodes * len(self._nodes)), _FEWEST_WAYS, _MOST_WAYS)
        self._make_room(room := 4 * _MOST_WAYS * len(self._nodes))
        bound = kind.max_delay_ms * DELAY_SLACK
        self._length, firsts = _search(
            starts,
            links,
            roots.astype(np.intp),
            math.inf if kind.router.never_binds(kind.max_delay_ms) else bound,
            int(ways) if kind.may_fill else 1,
            nodes,
            room,
            self._table,
            self._length,
            self._listed[kind],
            len(self._firsts),
        )
        self._firsts = np.concatenate([self._firsts, firsts])

    def _links_of(self, kind: Kind) -> tuple[Indices, Table[_Link]]:
        """The links by the node that a search takes them from, and where each node's begin."""
        if (key := (kind.router, kind.price, kind.blend, kind.is_backwards)) not in self._links:
            graph, reply = kind.router.graph, kind.router.kind.reply_per_mbps
            nodes, capacities = self._nodes, self._capacities
            figures: Sequence[tuple[float, ...]] = [
                (
                    nodes[tail],
                    nodes[head],
                    capacities["link", tail, head],
                    capacities["link", head, tail] if reply else UNLIMITED,
                    link["delay"],
                    link["price"] + (reply and reply * graph[head][tail]["price"]),
                )
                for tail, exits in graph.adjacency()
                for head, link in exits.items()
            ]
            tails, heads, *columns, costs = np.array(figures).reshape(-1, 6).T
            tails, heads = (heads, tails) if kind.is_backwards else (tails, heads)
            links, order = table_of(_Link, len(tails)), np.argsort(tails, kind="stable")
            links["head"], (links["capacity"], links["back"], links["delay"]) = heads, columns
            for name, (cost, traffic) in (("price", kind.price), ("blend", kind.blend)):
                links[name] = cost * costs + traffic * (1 + reply)
            starts = np.searchsorted(tails[order], np.arange(len(nodes) + 1))
            self._links[key] = starts, links[order]
        return self._links[key]


@entry
def _search(
    starts: Indices,
    links: Table[_Link],
    roots: Indices,
    max_delay_ms: float,
    ways: int,
    most_nodes: int,
    room: int,
    paths: Table[Path],
    length: int,
    listed: Indices,
    pairs: int,
) -> tuple[int, Indices]:
    """Dijkstra's search from each root, which passes a node `ways` times, and again if faster.

    Returns the new length of `paths`, and the cheapest path of each new pair.
    """
    count = len(starts) - 1
    visits, last, fastest = np.zeros(count, np.intp), np.zeros(count, np.intp), np.zeros(count)
    firsts, found = np.empty(len(paths) - length, np.intp), 0
    for root in roots:
        if length + room > len(paths):
            break
        end, first, queue = length + room, found, [(0.0, 0.0, NONE, NONE)]
        visits[:] = 0
        while queue and length < end and found - first <= most_nodes:
            rank, delay, rest, index = heapq.heappop(queue)
            node = root if rest == NONE else links[index].head
            if visits[node] >= ways and delay >= fastest[node]:
                continue
            _extend(paths, length, rest, node, links, index)
            if visits[node]:
                paths[last[node]].alternative, fastest[node] = length, min(delay, fastest[node])
            else:
                firsts[found], fastest[node] = length, delay
                found += 1
            visits[node], last[node] = visits[node] + 1, length
            for index in range(starts[node], starts[node + 1]):
                link = links[index]
                total = delay + link.delay if max_delay_ms < math.inf else 0.0
                is_wanted = visits[link.head] < ways or total < fastest[link.head]
                if total <= max_delay_ms and is_wanted and not _passes(paths, rest, link.head):
                    heapq.heappush(
                        queue, (rank + link.price + _PER_LINK * (1 + rank), total, length, index)
                    )
            length += 1
        listed[root, 0], listed[root, 1], listed[root, 2] = (
            pairs + first,
            found - first,
            len(queue) > 0,
        )
    return length, firsts[:found]


@inlined
def _extend(
    paths: Table[Path], index: int, rest: int, node: int, links: Table[_Link], link: int
) -> None:
    path = paths[index]
    path.rest, path.node, path.alternative = rest, node, NONE
    if rest != NONE:
        path.link, path.back = links[link].capacity, links[link].back
        path.price = paths[rest].price + links[link].price
        path.blend = paths[rest].blend + links[link].blend


@inlined
def _passes(paths: Table[Path], path: int, node: int) -> bool:
    while path != NONE and paths[path].node != node:
        path = paths[path].rest
    return path != NONE

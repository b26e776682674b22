"""The cheapest paths from many origins at once. A search for each would take minutes."""

from collections import defaultdict, deque
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from spring_solver.arrays import Floats, Indices, Mask
from spring_solver.model import Path, Terms
from spring_solver.state.router import DELAY_SLACK, Router

_CELLS_AT_ONCE = 50_000  # A part of a table of this size stays in the processor's cache.
_SHORTEST = 5  # So many links into each node go first. They leave the rest little to improve.
_TIE = 1 + 1e-12


class Links(NamedTuple):
    """The links that an arc may use. Nodes are numbered in the order of the graph."""

    tail: Indices
    head: Indices
    delay: Floats
    price: Floats  # for a Mbit/s and its reply
    wait: Floats  # the delay there and, if there is a reply, back

    def reversed(self) -> "Links":
        return self._replace(tail=self.head, head=self.tail)

    def spread(self, start: Floats, lengths: Floats) -> Floats:
        """For each node, the least of any node's `start` plus the length of a path from there.

        `start` has a row for each node, and each of its columns is a search of its own.
        """
        batches = self._batches(np.arange(len(lengths)), lengths)
        if len(batches) <= 2 * _SHORTEST:
            return self._settled(start, lengths, batches)
        least = self._settled(start, lengths, batches[:_SHORTEST])
        # Where a column has one origin, its paths show which of that origin's links are too long.
        columns = np.flatnonzero(np.isfinite(start).sum(axis=0) == 1)
        column_of = np.full(len(start), -1)
        column_of[start[:, columns].argmin(axis=0)] = columns
        own = column_of[self.tail]
        is_needed = (own < 0) | (start[self.tail, own] + lengths <= least[self.head, own])
        return self._settled(least, lengths, self._batches(np.flatnonzero(is_needed), lengths))

    def _batches(self, links: Indices, lengths: Floats) -> list[Indices]:
        """The shortest link into each node, then the next, and so on. Each is a step for numpy."""
        order = links[np.lexsort((lengths[links], self.head[links]))]
        starts = np.flatnonzero(np.diff(self.head[order], prepend=-1))
        ranks = np.arange(len(order)) - starts.repeat(np.diff(starts, append=len(order)))
        return [order[ranks == rank] for rank in range(ranks.max(initial=-1) + 1)]

    def _settled(self, start: Floats, lengths: Floats, batches: list[Indices]) -> Floats:
        parts = np.array_split(start, min(start.shape[1], 1 + start.size // _CELLS_AT_ONCE), axis=1)
        return np.hstack([self._lowered(part.copy(), lengths, batches) for part in parts])

    def _lowered(self, least: Floats, lengths: Floats, batches: list[Indices]) -> Floats:
        has_fallen: Mask = np.asarray(np.isfinite(least).any(axis=1))
        while has_fallen.any():
            before = least.copy()
            for batch in batches:
                links = batch[has_fallen[self.tail[batch]]]
                heads, offered = self.head[links], least[self.tail[links]]
                offered += lengths[links, None]
                least[heads] = np.minimum(offered, least[heads], out=offered)
            has_fallen = np.asarray((least < before).any(axis=1))
        return least

    def within(self, is_origin: Mask, max_delay_ms: float) -> Mask:
        """For each node and column, whether one of the column's origins is near enough."""
        delays = self.spread(np.where(is_origin, 0.0, np.inf), self.delay)
        return delays <= max_delay_ms * DELAY_SLACK

    def paths_to(self, at_ends: Floats, lengths: Floats, names: list[str]) -> dict[str, Path]:
        """Each node's path to the end where the path's length plus `at_ends` is least."""
        least = self.reversed().spread(at_ends[:, None], lengths)[:, 0]
        is_tight = lengths + least[self.head] <= least[self.tail] * _TIE
        tails: defaultdict[int, list[int]] = defaultdict(list)
        for tail, head in np.stack([self.tail, self.head], axis=1)[is_tight].tolist():
            tails[head].append(tail)
        queue = deque(np.flatnonzero(np.isfinite(at_ends) & (at_ends <= least * _TIE)).tolist())
        paths: dict[str, Path] = {names[end]: (names[end],) for end in queue}
        while queue:
            head = queue.popleft()
            for tail in (each for each in tails[head] if names[each] not in paths):
                paths[names[tail]] = names[tail], *paths[names[head]]
                queue.append(tail)
        return paths


_KNOWN = WeakKeyDictionary[Router, Links]()


def links_for(router: Router) -> Links:
    if router not in _KNOWN:
        graph, cost, replies = router.graph, Terms(cost=1), bool(router.kind.reply_per_mbps)
        index = {name: number for number, name in enumerate(graph)}
        delays = {(tail, head): link["delay"] for tail, head, link in graph.edges(data=True)}
        _KNOWN[router] = Links(
            tail=np.array([index[tail] for tail, _ in delays], np.intp),
            head=np.array([index[head] for _, head in delays], np.intp),
            delay=np.array([*delays.values()], np.float64),
            price=np.array([router.carriage(hop, cost) for hop in delays], np.float64),
            wait=np.array([ms + (replies and delays[hop[::-1]]) for hop, ms in delays.items()]),
        )
    return _KNOWN[router]

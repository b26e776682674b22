"""Builds each sender's route table from the edges of an Overlay."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import spring_solver as solver
from spring_operator.snapshot.conversion import round_figure
from spring_operator.workloads.routing.table import Hop, InstanceRef, Output
from spring_solver.internals import InstanceKey

_Choices = list[list[solver.Edge]]  # an arc's active edges, its standbys and its last resorts
_MOST_ROUTES = 32  # A chain of placeholders multiplies the routes, so more than this are merged.


class _Route(NamedTuple):
    """An edge, joined with the edges behind it until it ends at no placeholder."""

    fallback: tuple[int, ...]  # which choice it is at each sender on the way; empty if the first
    share: float
    edge: solver.Edge


def outputs_of(
    edges: Iterable[solver.Edge],
    last_resorts: Iterable[solver.Edge],
    instances: Mapping[InstanceKey, InstanceRef],
) -> dict[InstanceKey, tuple[Output, ...]]:
    """`instances` has all but the placeholders, which the hops lead through."""
    leaving: defaultdict[InstanceKey, dict[tuple[str, str], _Choices]] = defaultdict(dict)
    for edge, rank in [*((e, int(e.standby)) for e in edges), *((e, 2) for e in last_resorts)]:
        if edge.rate_mbps or rank:
            by_arc = leaving[edge.tail, edge.path[0]]
            by_arc.setdefault((edge.head, edge.input), [[], [], []])[rank].append(edge)

    def routes(choices: _Choices) -> Iterator[_Route]:
        """A sender that sends nothing yet has its standbys as its first choice."""
        for rank, peers in enumerate(filter(None, choices)):
            total = sum(edge.rate_mbps for edge in peers)
            for edge in peers:
                share = edge.rate_mbps / total if total else 1 / len(peers)
                if (head := (edge.head, edge.path[-1])) in instances:
                    yield _Route((rank,) if rank else (), share, edge)
                    continue
                for later, part, onward in behind(head):
                    rate = 0.0 if later else edge.rate_mbps * part
                    joined = replace(onward, rate_mbps=rate, path=edge.path + onward.path[1:])
                    yield _Route((rank, *later) if rank or later else (), share * part, joined)

    @cache
    def behind(placeholder: InstanceKey) -> list[_Route]:
        found = [route for choices in leaving[placeholder].values() for route in routes(choices)]
        return found if len(found) <= _MOST_ROUTES else _one_for_each_receiver(found)

    def output(arc: tuple[str, str], found: Sequence[_Route]) -> Output:
        hops: list[Hop] = []
        standbys: list[Hop] = []
        for rank, fallback in enumerate(sorted({route.fallback for route in found})):
            peers = [route for route in found if route.fallback == fallback]
            total = sum(peer.share for peer in peers)
            for _, share, edge in peers:
                weight, rate = round_figure(share / total), round_figure(edge.rate_mbps)
                receiver = instances[edge.head, edge.path[-1]]
                hop = Hop(receiver, edge.input, weight, rate, tuple(edge.path), rank)
                (standbys if rank else hops).append(hop)
        rate = round_figure(sum(route.edge.rate_mbps for route in found))
        return Output(*arc, rate, tuple(hops), tuple(standbys))

    return {
        key: tuple(output(arc, list(routes(choices))) for arc, choices in leaving[key].items())
        for key in instances
    }


def _one_for_each_receiver(routes: Iterable[_Route]) -> list[_Route]:
    """Each receiver keeps its best route, with the shares of all that are as good."""
    best: dict[tuple[str, str, str], _Route] = {}
    for route in sorted(routes, key=lambda route: (route.fallback, -route.share)):
        key = route.edge.head, route.edge.path[-1], route.edge.input
        first = best.setdefault(key, route._replace(share=0.0))
        if first.fallback == route.fallback:
            best[key] = first._replace(share=first.share + route.share)
    return list(best.values())

"""Hops of last resort: instances that other senders use, and that could take one's traffic too."""

from collections.abc import Iterator
from itertools import islice

import spring_solver as solver
from spring_solver.internals import Network

_MOST = 3  # for one sender and arc, as each is checked twice a second


def sibling_edges(
    overlay: solver.Overlay, template: solver.Template, network: Network, only_from: str | None
) -> Iterator[solver.Edge]:
    """To the nearest within the delay bound. No capacity is reserved for them."""
    used: dict[tuple[tuple[str, str, str], str], set[str]] = {}
    for edge in overlay.edges:
        used.setdefault(edge.outlet, set()).add(edge.path[-1])
    senders = {(tail, node) for (tail, _, _), node in used}
    able: dict[str, set[str]] = {name: set() for name in template.component}
    for each in overlay.instances:
        if (each.component, each.node) in senders or not template.arcs_from[each.component]:
            able[each.component].add(each.node)
    arcs = {arc.key: arc for arc in template.arcs}
    for (key, origin), taken in used.items():
        if only_from in (None, key[0]) and origin in network.graph:
            siblings = able[key[1]] - taken
            found = _paths_to(network, origin, arcs[key].max_delay_ms, siblings)
            for path in islice(found, min(_MOST, len(siblings))):
                yield solver.Edge(*key, 0.0, path, standby=True)


def _paths_to(
    network: Network, origin: str, max_delay_ms: float, nodes: set[str]
) -> Iterator[tuple[str, ...]]:
    reached = set()
    for path in network.paths_from(origin, max_delay_ms):
        if path[-1] in nodes and path[-1] not in reached:
            reached.add(path[-1])
            yield path

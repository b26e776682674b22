"""Which first hops a source can still use, if its traffic passes entries on other nodes.

This only chooses among the nodes for an entry. The solver enforces the delay bounds.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from itertools import islice

import networkx as nx

import spring_solver as solver
from spring_operator.planning.entries.room import Room
from spring_operator.planning.input import Context, ServiceState
from spring_solver.internals import admits

_ROUNDING = 1 + 1e-9


class Delays:
    """The least delays over the links and nodes that are up."""

    def __init__(self, substrate: solver.Substrate) -> None:
        self._substrate = substrate
        self._known: dict[str, Mapping[str, float]] = {}

    def from_(self, origin: str) -> Mapping[str, float]:
        """The nearest node comes first."""
        if origin not in self._known:
            found = nx.single_source_dijkstra_path_length(
                self._substrate.graph, origin, weight="delay"
            )
            self._known[origin] = dict(sorted(found.items(), key=lambda item: item[::-1]))
        return self._known[origin]


class Reach:
    """For the sources of one service on one node. Each `via` lists the nodes of their entries."""

    def __init__(
        self, context: Context, room: Room, delays: Delays, state: ServiceState, home: str
    ) -> None:
        self._context, self._room, self._delays = context, room, delays
        self._state, self._home = state, home
        self._template = context.template_of(state)
        self._previous = context.inputs.previous(state) or solver.Overlay()

    @cached_property
    def arcs(self) -> list[solver.Arc]:
        """The Source's arcs with a bound that a detour could break. An arc that has no receiver in
        reach anyway is left out, and the solver will say why."""
        template = self._template
        bounded = (a for a in template.arcs_from[template.source.name] if a.max_delay_ms < math.inf)
        return [arc for arc in bounded if any(self._receivers(arc, [self._home]))]

    def nodes(self) -> Iterator[str]:
        """Those that the source has a path to within its bounds, the nearest first."""
        bound = min((arc.max_delay_ms for arc in self.arcs), default=math.inf)
        for node, delay in self._delays.from_(self._home).items():
            if delay > bound * _ROUNDING:
                return
            yield node

    def has_path_to(self, node: str) -> bool:
        return node in self._delays.from_(self._home)

    def keeps_present_hops(self, via: Collection[str]) -> bool:
        """Whether there are first hops that can stay, and all of them are within the bounds."""
        for arc in self.arcs:
            edges = self._previous.leaving.get((arc.key, self._home), ())
            hops = [e.path[-1] for e in edges if self._may_stay(arc.head, e.path[-1])]
            if not hops or not all(self._is_within(arc, via, hop) for hop in hops):
                return False
        return True

    def finds_room(self, via: Collection[str]) -> bool:
        """Whether each arc has a receiver with room within its bound, or two for `survives`."""
        wanted = 2 if self._state.valid_template.spec.survives_node_failure else 1
        for arc in self.arcs:
            needed = min(wanted, len(self._template.component[arc.head].nodes) or wanted)
            roomy = (node for node in self._receivers(arc, via) if self._has_room(arc.head, node))
            if len(list(islice(roomy, needed))) < needed:
                return False
        return True

    def keeps_bounds(self, via: Collection[str]) -> bool:
        return all(any(self._receivers(arc, via)) for arc in self.arcs)

    def _receivers(self, arc: solver.Arc, via: Collection[str]) -> Iterator[str]:
        for node, delay in self._delays.from_(self._home).items():
            if delay > arc.max_delay_ms * _ROUNDING:
                return
            if self._is_within(arc, via, node) and self._may_run(arc.head, node):
                yield node

    def _is_within(self, arc: solver.Arc, via: Collection[str], receiver: str) -> bool:
        to_entry = self._delays.from_(self._home)
        return all(
            to_entry[entry] + self._delays.from_(entry).get(receiver, math.inf)
            <= arc.max_delay_ms * _ROUNDING
            for entry in via
        )

    def _may_run(self, name: str, node: str) -> bool:
        component = self._template.component[name]
        if not component.versions:
            return not component.nodes or node in component.nodes
        found = self._context.network.form.node[node]
        running = self._previous.versions.get((name, node))
        return any(admits(found, version, None, running) for version in component.versions)

    def _may_stay(self, name: str, node: str) -> bool:
        place = name, node, self._previous.versions.get((name, node), "")
        is_avoided = place in self._context.avoided(self._state)
        return self.has_path_to(node) and self._may_run(name, node) and not is_avoided

    def _has_room(self, name: str, node: str) -> bool:
        versions, avoided = self._template.component[name].versions, self._context.avoided
        if not versions or (name, node) in self._previous.versions:
            return self._may_stay(name, node)
        usable = (each for each in versions if (name, node, each.name) not in avoided(self._state))
        return any(not self._room.obstacle(node, version) for version in usable)

"""Adds a service to the tables, component by component."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spring_solver.arrays import Floats, Indices, sums
from spring_solver.compiled import NONE, spans
from spring_solver.expansion.expanding import Expansion
from spring_solver.expansion.options import Options
from spring_solver.expansion.paths import Kind
from spring_solver.model import Arc, Component, Role, Service, Terms
from spring_solver.model.overlay import Edge

_FEWEST_ENDS = 48  # So many nearest ends are always listed, and more under a delay bound.
_PRIORITY_RANGE = 100.0  # The highest priority weighs at most this much more, or costs would drown.


class _Departures(NamedTuple):
    """Hops whose receiving candidates are not made yet."""

    arc: Arc
    outlets: Indices
    ends: Indices
    paths: Indices
    most: Floats
    sources: NDArray[np.uint8]
    mbps: Floats | None = None  # what flows now, if these are the present edges


def unroll(expansion: Expansion, service: Service, blend: Terms) -> None:
    _Unrolling(expansion, service, blend)
    expansion.services.append(service)


class _Unrolling:
    def __init__(self, expansion: Expansion, service: Service, blend: Terms) -> None:
        self._all, self._service, template = expansion, service, service.template
        self._price, self._blend = expansion.incumbent.tiers(service)[0], blend
        self._overlay = expansion.incumbent.overlays[service.name]
        self._options = Options(expansion, service, self._price, blend)
        rates = expansion.network.sending(service)
        self._rates = np.array(list(rates.values()), np.float64)
        self._has_base_rates = any(arc.rate.base for arc in template.arcs)
        self._arriving: defaultdict[str, list[_Departures]] = defaultdict(list)
        self._depths = dict.fromkeys(template.component, 0)
        for component in template.upstream_first if rates else ():
            if component.role == Role.SOURCE:
                self._sources(component, rates)
            elif component in template.feeders:
                up = expansion.nodes.keys() & component.nodes
                self._sources(component, dict.fromkeys(sorted(up), 1.0))
            elif self._arriving[component.name]:
                self._receivers(component)

    def _sources(self, component: Component, rates: Mapping[str, float]) -> None:
        """A feeder counts as a source too, whose one Mbit/s only starts its base rates."""
        every, service, is_feeder = self._all, self._service, component.role == Role.FIXED
        nodes, top = np.array([every.nodes[n] for n in rates], np.intp), np.array([*rates.values()])
        floor: Mapping[str, float] = every.incumbent.floor(service)
        served = self._overlay.entering
        priority = every.priorities.index(service.priority)
        if is_feeder:
            floor, served = rates, rates if served else {}
        every.sources.add(
            len(nodes),
            candidate=every.candidates.length + np.arange(len(nodes)),
            mbps=top,
            floor=[floor.get(node, 0.0) for node in rates],
            served=[served.get(node, 0.0) for node in rates],
            priority=priority,
            weight=_PRIORITY_RANGE ** (priority / max(1, len(every.priorities) - 1)),
        )
        bits = np.packbits(np.eye(len(nodes), len(self._rates), dtype=np.uint8), axis=1)
        self._add_layer(component, nodes, top, bits, [component.name])

    def _receivers(self, component: Component) -> None:
        every, arriving, name = self._all, self._arriving[component.name], component.name
        ends = np.concatenate([each.ends for each in arriving])
        running = every.by_node(self._service.previous_versions, name)
        is_reached = np.bincount(ends, minlength=len(every.nodes)) > 0
        is_reached[list(running)] = True
        nodes = np.flatnonzero(is_reached)
        ends = (np.cumsum(is_reached) - 1)[ends]
        bits = np.concatenate([each.sources for each in arriving])
        sources = np.zeros((len(nodes), bits.shape[1]), np.uint8)
        np.bitwise_or.at(sources, ends, bits)
        offered = sums(ends, np.concatenate([each.most for each in arriving]), len(nodes))
        if not self._has_base_rates:
            template = self._service.template
            reaching = np.einsum("ns,s", np.unpackbits(sources, 1, len(self._rates)), self._rates)
            offered = np.minimum(offered, template.gains[template.source.name][name] * reaching)
        inputs = list(dict.fromkeys(each.arc.input for each in arriving))
        if component.versions:
            kept, top, columns = self._options.add(component, nodes, offered, inputs)
        else:
            fixed = [every.nodes[node] for node in component.nodes if node in every.nodes]
            kept = (offered > 0) & (component.role != Role.FIXED or np.isin(nodes, fixed))
            top, columns = offered[kept], {}
        heads, first_inlet = np.full(len(every.nodes), NONE), every.inlets.length
        heads[nodes[kept]] = first_inlet + len(inputs) * np.arange(len(top))
        for each in arriving:
            usable = np.flatnonzero(heads[each.ends] != NONE)
            inlets = heads[each.ends[usable]] + inputs.index(each.arc.input)
            count, outlets = len(usable), each.outlets[usable]
            first = every.hops.add(count, outlet=outlets, inlet=inlets, path=each.paths[usable])
            if each.mbps is not None:
                every.edges.add(count, hop=first + np.arange(count), mbps=each.mbps[usable])
        self._add_layer(component, nodes[kept], top, sources[kept], inputs, **columns)

    def _add_layer(
        self,
        component: Component,
        nodes: Indices,
        top: Floats,
        sources: NDArray[np.uint8],
        inputs: Sequence[str],
        **columns: object,
    ) -> None:
        name, count = component.name, len(nodes)
        arcs = self._service.template.arcs_from[name]
        slopes = np.array([[arc.rate.slope(input) for arc in arcs] for input in inputs])
        slopes *= component not in self._service.template.feeders
        bases = np.array([arc.rate.base for arc in arcs])
        most = bases + top[:, None] * slopes.max(axis=0)
        replies = [self._service.template.component[arc.head].reply_per_mbps for arc in arcs]
        first = self._add_candidates(
            name,
            nodes,
            slopes,
            arcs,
            {"base": np.tile(bases, count), "most": most.ravel(), "reply": replies * count},
            top=top,
            is_ingress=component.role == Role.INGRESS,
            **columns,
        )
        for column, arc in enumerate(arcs) if count else ():
            self._depths[arc.head] = max(self._depths[arc.head], self._depths[name] + 1)
            outlets = first + column + len(arcs) * np.arange(count)
            self._depart(arc, nodes, outlets, most[:, column], sources)

    def _add_candidates(
        self,
        name: str,
        nodes: Indices,
        slopes: Floats,
        arcs: Sequence[Arc | None],
        outlets: Mapping[str, object],
        **columns: object,
    ) -> int:
        """`slopes` has a row for each inlet, a column for each arc. Returns the first outlet."""
        every, count, inputs = self._all, len(nodes), len(slopes)
        indices = np.arange(count) + every.candidates.add(
            count,
            service=len(every.services),
            node=nodes,
            depth=self._depths.get(name, 0),
            inlets=spans(every.inlets.length, count, inputs),
            outlets=spans(every.outlets.length, count, len(arcs)),
            **columns,
        )
        places = np.tile(len(every.slopes) + len(arcs) * np.arange(inputs), count)
        every.inlets.add(count * inputs, candidate=indices.repeat(inputs), slopes=places)
        every.slopes += slopes.ravel().tolist()
        every.components += [name] * count
        every.arcs += [*arcs] * count
        return every.outlets.add(count * len(arcs), candidate=indices.repeat(len(arcs)), **outlets)

    def _depart(
        self, arc: Arc, nodes: Indices, outlets: Indices, most: Floats, sources: NDArray[np.uint8]
    ) -> None:
        every, service, arriving = self._all, self._service, self._arriving[arc.head]
        head = service.template.component[arc.head]
        fixed = np.array([every.nodes[n] for n in head.nodes if n in every.nodes], np.intp)
        kind = self._kind_of(arc, len(nodes))
        place = np.full(len(every.nodes), NONE)
        place[nodes] = np.arange(len(nodes))
        found = every.paths.around(kind, fixed if head.nodes else nodes)
        tails, ends = (place[found.nodes], fixed[found.roots]) if head.nodes else found[:2]
        is_open = tails != NONE
        for home in every.nodes.keys() & service.detours.keys():
            barred = [every.nodes[n] for n in every.network.barred(service, arc, home)]
            is_open &= (tails != place[every.nodes[home]]) | ~np.isin(ends, barred)
        tails, ends, paths = tails[is_open], ends[is_open], found.paths[is_open]
        arriving.append(_Departures(arc, outlets[tails], ends, paths, most[tails], sources[tails]))
        if found.is_cut_short:
            arriving.append(self._through_junction(arc, outlets, most, sources))
        edges = [e for e in self._overlay.edges if e.outlet[0] == arc.key and not e.standby]
        if edges := [edge for edge in edges if place[every.nodes[edge.path[0]]] != NONE]:
            tails = place[[every.nodes[edge.path[0]] for edge in edges]]
            arriving.append(self._along(arc, edges, outlets[tails], sources[tails]))

    def _kind_of(self, arc: Arc, senders: int) -> Kind:
        every, head = self._all, self._service.template.component[arc.head]
        router = every.network.router(self._service, arc)
        nearest = _FEWEST_ENDS * (1 if router.never_binds(arc.max_delay_ms) else 4)
        while nearest < len(every.nodes) and 2 * nearest * senders <= every.hops_per_arc:
            nearest *= 2
        cost = every.network.has_link_prices
        return Kind(
            router,
            arc.max_delay_ms,
            (cost * self._price.cost, self._price.traffic),
            (cost * self._blend.cost, self._blend.traffic),
            is_backwards=bool(head.nodes),
            most_nodes=len(every.nodes) if head.nodes else min(nearest, len(every.nodes)),
            may_fill=every.may_fill,
        )

    def _along(
        self, arc: Arc, edges: Sequence[Edge], outlets: Indices, sources: NDArray[np.uint8]
    ) -> _Departures:
        """Gives each present edge a hop of its own, as its path may not be listed."""
        every, router = self._all, self._all.network.router(self._service, arc)
        ends = np.array([every.nodes[edge.path[-1]] for edge in edges])
        paths = [every.paths.add(router, edge.path, self._price, self._blend) for edge in edges]
        mbps = np.array([edge.rate_mbps for edge in edges])
        return _Departures(arc, outlets, ends, np.array(paths), 0 * mbps, sources, mbps)

    def _through_junction(
        self, arc: Arc, outlets: Indices, most: Floats, sources: NDArray[np.uint8]
    ) -> _Departures:
        """Lets the traffic reach every node for free, as a bound must count the far ones too."""
        every, inlet = self._all, self._all.inlets.length
        columns = {"most": most.sum()}
        outlet = self._add_candidates("", np.zeros(1, np.intp), np.ones((1, 1)), [None], columns)
        every.hops.add(len(outlets), outlet=outlets, inlet=inlet, path=NONE)
        ends = np.arange(len(every.nodes))
        reaching = np.tile(np.bitwise_or.reduce(sources), (len(ends), 1))
        junction, paths, total = (np.full(len(ends), each) for each in (outlet, NONE, most.sum()))
        return _Departures(arc, junction, ends, paths, total, reaching)

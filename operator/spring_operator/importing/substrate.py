"""Makes a valid Substrate of a topology, and notes each thing that it had to assume."""

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from spring_operator.importing.directions import settle_directions
from spring_operator.importing.geography import Position, are_degrees, great_circle_km
from spring_operator.importing.naming import node_names, spelling
from spring_operator.importing.topology import Coordinates, Span, Topology, check_link_count, some
from spring_operator.planning.conversion import plain
from spring_operator.resources.fields import Manifest

KM_PER_MS = 200.0  # light in fibre
_LIKELY_BITS = 1e8  # as Mbit/s this is 100 Tbit/s, and as bit/s 100 Mbit/s
_USUAL_CAPACITY, _USUAL_MBPS, _USUAL_DELAY_MS = {"cpu": 8.0}, 1000.0, 1.0


@dataclass(frozen=True)
class Defaults:
    """For what the file does not say; with `override`, also for what it does."""

    capacity: Mapping[str, float]
    cost: Mapping[str, float]
    mbps: float | None
    delay_ms: float | None
    override: bool
    keep_names: bool
    cost_per_mbps: float | None = None


class _Figures(NamedTuple):
    mbps: float
    delay_ms: float
    cost_per_mbps: float


def substrate_spec(topology: Topology, defaults: Defaults) -> Manifest:
    """Adds to the topology's notes and warnings."""
    settle_directions(topology)
    names = _names(topology, defaults.keep_names)
    spans = [span for span in topology.spans if span.tail != span.head]
    if loops := [names[span.tail] for span in topology.spans if span.tail == span.head]:
        topology.notes.append(f"dropped links from a node to itself: {some(loops)}")
    check_link_count(len({frozenset((span.tail, span.head)) for span in spans}), topology.name)
    bandwidths, delays = _bandwidths(topology, spans, defaults), _delays(topology, spans, defaults)
    figures = map(_Figures, bandwidths, delays, _prices(topology, spans, defaults))
    graph: nx.Graph[str] = nx.Graph([(span.tail, span.head) for span in spans])
    graph.add_nodes_from(names)
    if not spans and len(names) > 1:
        topology.warnings.append("it has no links, so no traffic can leave a node")
    elif (parts := nx.number_connected_components(graph)) > 1:
        topology.notes.append(f"the network falls into {parts} parts; all are kept")
    return {
        "nodes": _nodes(topology, names, defaults),
        "links": _links(topology, names, list(zip(spans, figures, strict=True))),
    }


def _names(topology: Topology, keep: bool) -> dict[str, str]:
    names, labels = node_names(topology, keep), {k: s.label for k, s in topology.sites.items()}
    wanted = {key: spelling(label, keep) for key, label in labels.items()}
    first = {wanted[key]: labels[key] for key in labels if names[key] == wanted[key]}
    repeated = [key for key in labels if names[key] != wanted[key]]
    if repeated:
        topology.notes.append(f"numbered repeated names: {some([names[k] for k in repeated])}")
    if twins := [f"{labels[k]!r} is {names[k]}" for k in repeated if labels[k] != first[wanted[k]]]:
        topology.warnings.append(
            f"some names differ only in spelling, so {some(twins)}. Give `import sources` this "
            "file as --network, or give both commands --keep-names"
        )
    if changed := [f"{labels[k]!r} as {wanted[k]}" for k in labels if labels[k] != wanted[k]]:
        topology.notes.append(
            f"spelt {len(changed)} names in plain lower case, such as {changed[0]}"
        )
    return names


def _nodes(topology: Topology, names: Mapping[str, str], defaults: Defaults) -> list[Manifest]:
    sites, capacity, cost = topology.sites.values(), defaults.capacity, defaults.cost
    if not capacity and not any(site.capacity for site in sites):
        capacity = _USUAL_CAPACITY
        topology.notes.append("gave every node cpu=8; set --capacity")
    if not cost and not any(site.cost for site in sites):
        cost = {"cpu": 1.0}
        topology.notes.append("priced cpu at 1 everywhere, and all else at 0; set --cost")
    overruled = any(
        s.capacity.keys() & capacity.keys() or s.cost.keys() & cost.keys() for s in sites
    )
    if overruled and not defaults.override:
        topology.notes.append("kept the file's own capacities and prices; --override replaces them")
    if not capacity and (bare := [names[k] for k, s in topology.sites.items() if not s.capacity]):
        topology.notes.append(
            f"no capacity for {some(bare)}, which can only forward; set --capacity"
        )
    if lost := [names[key] for key, site in topology.sites.items() if not site.position]:
        topology.notes.append(f"no position for {some(lost)}")

    def merged(own: Mapping[str, float], given: Mapping[str, float]) -> Manifest:
        both = {**own, **given} if defaults.override else {**given, **own}
        return {name: plain(amount) for name, amount in both.items()}

    nodes = []
    for key, site in topology.sites.items():
        node = {
            "name": names[key],
            "capacity": merged(site.capacity, capacity),
            "cost": merged(site.cost, cost),
            "labels": site.labels,
            "state": site.state,
            "position": site.position
            and dict(zip(("longitude", "latitude"), site.position, strict=True)),
        }
        nodes.append({name: value for name, value in node.items() if value})
    return nodes


def _bandwidths(topology: Topology, spans: Sequence[Span], defaults: Defaults) -> list[float]:
    given, notes = defaults.mbps, topology.notes
    if given is not None and defaults.override:
        return [given] * len(spans)
    if any((span.mbps or 0) >= _LIKELY_BITS for span in spans):
        topology.warnings.append(
            "some links have over 100 Tbit/s; if those are bit/s, name the unit"
        )
    missing = [span for span in spans if span.mbps is None]
    guessed = sum(span.likely_mbps is not None for span in missing)
    basis = "their label, or the largest module on offer"
    if given is not None:
        if kept := len(spans) - len(missing):
            notes.append(f"kept the file's bandwidth on {kept} links; --override replaces it")
        if guessed:
            notes.append(f"gave {guessed} links --bandwidth, and not that of {basis}")
        return [given if span.mbps is None else span.mbps for span in spans]
    if guessed:
        notes.append(f"took the bandwidth of {guessed} links from {basis}; or set --bandwidth")
    if rest := len(missing) - guessed:
        notes.append(
            f"gave {_USUAL_MBPS:g} Mbit/s to {rest} links without a bandwidth; set --bandwidth"
        )
    return [(s.likely_mbps or _USUAL_MBPS) if s.mbps is None else s.mbps for s in spans]


def _delays(topology: Topology, spans: Sequence[Span], defaults: Defaults) -> list[float]:
    usual, notes = defaults.delay_ms, topology.notes
    if usual is not None and defaults.override:
        return [usual] * len(spans)
    is_needed = any(span.delay_ms is None and span.km is None for span in spans)
    places = _places_on_the_globe(topology, may_guess=usual is None) if is_needed else {}
    delays, derived = [], 0
    for span in spans:
        delay, km = span.delay_ms, span.km
        if km is None and span.tail in places and span.head in places:
            km = great_circle_km(places[span.tail], places[span.head])
        if delay is None and km is not None:
            delay, derived = round(km / KM_PER_MS, 3), derived + 1
        delays.append(delay)
    if derived:
        notes.append(f"took the delay of {derived} links from distance, at {KM_PER_MS:g} km/ms")
    if unused := sum(span.delay_ms is not None and span.km is not None for span in spans):
        notes.append(f"ignored the distance of {unused} links that have a delay")
    missing = delays.count(None)
    if usual is None:
        # A link within one city says nothing of one whose length is unknown.
        known = [delay for delay in delays if delay]
        usual = statistics.median(known) if known else _USUAL_DELAY_MS
        usual = round(usual, 3) or usual
        if missing:
            notes.append(
                f"gave {usual:g} ms to {missing} links with no delay or distance; set --delay"
            )
    elif missing < len(spans):
        notes.append(
            f"kept the file's delay on {len(spans) - missing} links; --override replaces it"
        )
    return [usual if delay is None else delay for delay in delays]


def _places_on_the_globe(topology: Topology, may_guess: bool) -> dict[str, Position]:
    """That x and y are degrees is a guess, unless the file says so."""
    placed = {key: site.position for key, site in topology.sites.items() if site.position}
    kinds = {topology.sites[key].coordinates for key in placed}
    if Coordinates.PLANE in kinds or not are_degrees(placed.values()):
        topology.notes.append("the positions are not degrees, so no delay came of them")
        return {}
    if Coordinates.UNSTATED in kinds and not may_guess:
        topology.notes.append("x and y need not be degrees, so --delay was preferred to them")
        return {}
    if Coordinates.UNSTATED in kinds:
        topology.notes.append("took x and y for degrees; if they are not, set --delay")
    return placed


def _prices(topology: Topology, spans: Sequence[Span], defaults: Defaults) -> list[float]:
    usual = defaults.cost_per_mbps
    if usual is not None and defaults.override:
        return [usual] * len(spans)
    priced = sum(span.cost_per_mbps is not None for span in spans)
    if priced and usual is not None:
        topology.notes.append(f"kept the file's price on {priced} links; --override replaces it")
    elif 0 < priced < len(spans):
        topology.notes.append(
            f"left {len(spans) - priced} links without a price free; set --link-cost"
        )
    return [usual or 0.0 if span.cost_per_mbps is None else span.cost_per_mbps for span in spans]


def _links(
    topology: Topology, names: Mapping[str, str], spans: Sequence[tuple[Span, _Figures]]
) -> list[Manifest]:
    directed = {frozenset((span.tail, span.head)) for span, _ in spans if span.is_directed}
    bundles: defaultdict[tuple[str, str], list[_Figures]] = defaultdict(list)
    for span, figures in spans:
        way, back = (span.tail, span.head), (span.head, span.tail)
        if frozenset(way) not in directed:
            bundles[back if back in bundles else way].append(figures)
        else:
            for each in (way,) if span.is_directed else (way, back):
                bundles[each].append(figures)
    if parallel := [
        f"{names[u]} - {names[v]}" for (u, v), bundle in bundles.items() if len(bundle) > 1
    ]:
        how = "summed bandwidth, longest delay, highest price"
        topology.notes.append(f"merged parallel links ({how}): {some(parallel)}")
    one_way = [
        (u, v) for u, v in bundles if frozenset((u, v)) in directed and (v, u) not in bundles
    ]
    if one_way:
        listed = some([f"{names[u]} to {names[v]}" for u, v in one_way])
        topology.notes.append(f"these links go one way only, as the file says: {listed}")
    return [
        {"from": names[tail], "to": names[head], **_merged(bundle)}
        | ({"bidirectional": False} if frozenset((tail, head)) in directed else {})
        for (tail, head), bundle in bundles.items()
    ]


def _merged(bundle: Sequence[_Figures]) -> Manifest:
    fields = {
        "bandwidthMbps": plain(float(f"{sum(each.mbps for each in bundle):.12g}")),
        "delayMs": plain(max(each.delay_ms for each in bundle)),
    }
    price = max(each.cost_per_mbps for each in bundle)
    return fields | ({"costPerMbps": plain(float(f"{price:.12g}"))} if price else {})

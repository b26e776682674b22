"""Makes a valid Substrate of a topology, and notes each thing that it had to assume."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from spring_operator.importing.topology import Span, Topology, slug, some
from spring_operator.planning.conversion import plain
from spring_operator.resources.fields import Manifest

KM_PER_MS = 200.0  # light in fibre
_EARTH_RADIUS_KM = 6371.0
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
    """Adds to `topology.notes`."""
    names = _names(topology, defaults.keep_names)
    spans = [span for span in topology.spans if span.tail != span.head]
    if loops := [names[span.tail] for span in topology.spans if span.tail == span.head]:
        topology.notes.append(f"dropped links from a node to itself: {some(loops)}")
    bandwidths, delays = _bandwidths(topology, spans, defaults), _delays(topology, spans, defaults)
    figures = map(_Figures, bandwidths, delays, _prices(topology, spans, defaults))
    graph: nx.Graph[str] = nx.Graph([(span.tail, span.head) for span in spans])
    graph.add_nodes_from(names)
    if (parts := nx.number_connected_components(graph)) > 1:
        topology.notes.append(f"the network falls into {parts} parts; all are kept")
    return {
        "nodes": _nodes(topology, names, defaults),
        "links": _links(topology, names, list(zip(spans, figures, strict=True))),
    }


def _names(topology: Topology, keep: bool) -> dict[str, str]:
    wanted = {
        key: (s.label if keep else slug(s.label)) or "node" for key, s in topology.sites.items()
    }
    names, repeated, taken = {}, [], set(wanted.values())
    given: set[str] = set()
    for key, name in wanted.items():
        if name in given:
            name = next(n for i in range(2, len(taken) + 3) if (n := f"{name}-{i}") not in taken)
            taken.add(name)
            repeated.append(name)
        names[key] = name
        given.add(name)
    if repeated:
        topology.notes.append(f"numbered repeated names: {some(repeated)}")
    if changed := [
        f"{s.label!r} as {wanted[k]}" for k, s in topology.sites.items() if s.label != wanted[k]
    ]:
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
    if defaults.mbps is not None and defaults.override:
        return [defaults.mbps] * len(spans)
    usual = _USUAL_MBPS if defaults.mbps is None else defaults.mbps
    missing = sum(span.mbps is None for span in spans)
    if missing and defaults.mbps is None:
        topology.notes.append(
            f"gave {usual:g} Mbit/s to {missing} links without a bandwidth; set --bandwidth"
        )
    if missing < len(spans) and defaults.mbps is not None:
        topology.notes.append(
            f"kept the file's bandwidth on {len(spans) - missing} links; --override replaces it"
        )
    return [usual if span.mbps is None else span.mbps for span in spans]


def _delays(topology: Topology, spans: Sequence[Span], defaults: Defaults) -> list[float]:
    if defaults.delay_ms is not None and defaults.override:
        return [defaults.delay_ms] * len(spans)
    positions = [site.position for site in topology.sites.values() if site.position]
    is_globe = all(abs(x) <= 360 and abs(y) <= 90 for x, y in positions)
    if not is_globe:
        topology.notes.append(
            "the positions are not degrees; check any distances that came of them"
        )
    delays, derived = [], 0
    for span in spans:
        delay, km = span.delay_ms, span.km
        here, there = topology.sites[span.tail].position, topology.sites[span.head].position
        if km is None and here and there and is_globe:
            km = _great_circle_km(here, there)
        if delay is None and km is not None:
            delay, derived = round(km / KM_PER_MS, 3), derived + 1
        delays.append(delay)
    if derived:
        topology.notes.append(
            f"took the delay of {derived} links from distance, at {KM_PER_MS:g} km/ms"
        )
    known = [delay for delay in delays if delay is not None]
    usual = defaults.delay_ms
    if usual is None:
        usual = round(statistics.median(known), 3) if known else _USUAL_DELAY_MS
        if missing := len(delays) - len(known):
            topology.notes.append(
                f"gave {usual:g} ms to {missing} links with no delay or distance; set --delay"
            )
    return [usual if delay is None else delay for delay in delays]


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


def _great_circle_km(here: tuple[float, float], there: tuple[float, float]) -> float:
    x1, y1, x2, y2 = map(math.radians, (*here, *there))
    haversine = (
        math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))

"""Makes a valid Substrate of a topology, and notes each thing that it had to assume."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx

from spring_operator.importing.naming import node_names, spelling
from spring_operator.importing.networks.defaults import Defaults, LinkFigures, link_figures
from spring_operator.importing.networks.directions import settle_directions
from spring_operator.importing.topology import Span, Topology, check_link_count
from spring_operator.resources.schema.fields import Manifest
from spring_operator.resources.schema.units import tidy
from spring_operator.snapshot.conversion import plain
from spring_operator.wording import some

_USUAL_CAPACITY = {"cpu": 8.0}


def substrate_spec(topology: Topology, defaults: Defaults) -> Manifest:
    """Adds to the topology's notes and warnings."""
    settle_directions(topology)
    names = _names(topology, defaults.keep_names)
    spans = [span for span in topology.spans if span.tail != span.head]
    if loops := [names[span.tail] for span in topology.spans if span.tail == span.head]:
        topology.notes.append(f"dropped links from a node to itself: {some(loops)}")
    check_link_count(len({frozenset((span.tail, span.head)) for span in spans}), topology.name)
    figures = link_figures(topology, spans, defaults)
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


def _links(
    topology: Topology, names: Mapping[str, str], spans: Sequence[tuple[Span, LinkFigures]]
) -> list[Manifest]:
    directed = {frozenset((span.tail, span.head)) for span, _ in spans if span.is_directed}
    bundles: defaultdict[tuple[str, str], list[LinkFigures]] = defaultdict(list)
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


def _merged(bundle: Sequence[LinkFigures]) -> Manifest:
    fields = {
        "bandwidthMbps": plain(tidy(sum(each.mbps for each in bundle))),
        "delayMs": plain(max(each.delay_ms for each in bundle)),
    }
    price = max(each.cost_per_mbps for each in bundle)
    return fields | ({"costPerMbps": plain(tidy(price))} if price else {})

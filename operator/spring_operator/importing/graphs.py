"""GraphML, GML, node-link JSON and TopoHub."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from spring_operator.errors import InputError
from spring_operator.files.documents import parse_documents
from spring_operator.files.tables import plain_name
from spring_operator.importing import vocabulary
from spring_operator.importing.topology import Site, Span, Topology, assumed_price_note, some

Attributes = Mapping[str, Any]


def read_graphml(text: str, name: str) -> Topology:
    if "<!ENTITY" in text:
        raise InputError(
            f"{name}: declares XML entities, which can expand without limit; remove them"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = nx.parse_graphml(
                re.sub(r"^\s*(<\?xml[^>]*>)?", "", text), force_multigraph=True
            )
    except (ParseError, nx.NetworkXError, ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{name}: is not valid GraphML: {error}") from None
    return _from_networkx(graph, name)


def read_gml(text: str, name: str) -> Topology:
    # networkx wants ASCII, refuses parallel links unless told of them, and splits 1e3 in two.
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    text = re.sub(
        r'("[^"]*")|\b(?:multigraph|key)\s+\d+|(?<![\w.])(\d+)([eE][-+]?\d+)\b',
        lambda found: found[1] or (f"{found[2]}.0{found[3]}" if found[2] else ""),
        text,
    )
    try:
        graph = nx.parse_gml(
            re.sub(r"(?m)^[ \t]*graph\s*\[", "graph [ multigraph 1 ", text, count=1), label="id"
        )
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{name}: is not valid GML: {error}") from None
    return _from_networkx(graph, name)


def read_node_link(text: str, name: str) -> Topology:
    documents = parse_documents(text, name)
    return _from_node_link(documents[0] if len(documents) == 1 else None, name)


def read_topohub(key: str) -> Topology:
    try:
        import topohub
    except ImportError:
        cure = "to use TopoHub's networks, install this package with its [topologies] extra"
        raise InputError(f"{key}: no such file; {cure}") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            return _from_node_link(topohub.get(key), key)
    except KeyError:
        raise InputError(f"{key}: no such file, nor a TopoHub name such as sndlib/geant") from None


def _from_networkx(graph: "nx.Graph[Any]", name: str) -> Topology:
    node_default, edge_default = (graph.graph.get(f"{k}_default", {}) for k in ("node", "edge"))
    nodes = ((node, node_default | data) for node, data in graph.nodes(data=True))
    edges = ((u, v, edge_default | data) for u, v, data in graph.edges(data=True))
    return _topology(nodes, edges, graph.is_directed(), name)


def _from_node_link(data: Any, name: str) -> Topology:
    try:
        nodes = [(node.get("id", index), node) for index, node in enumerate(data["nodes"])]
        listed = data["links"] if "links" in data else data["edges"]
        edges = [(edge["source"], edge["target"], edge) for edge in listed]
    except (KeyError, TypeError, AttributeError):
        shape = "it needs `nodes`, and `links` or `edges` with `source` and `target`"
        raise InputError(f"{name}: is not node-link JSON; {shape}") from None
    # As in D3, links may name nodes by their label or their place in the list.
    ids = {str(index): node for index, (node, _) in enumerate(nodes)}
    ids |= {str(fields["name"]): node for node, fields in nodes if "name" in fields}
    ids |= {str(node): node for node, _ in nodes}
    edges = [(ids.get(str(u), u), ids.get(str(v), v), fields) for u, v, fields in edges]
    return _topology(nodes, edges, data.get("directed") is True, name)


def _topology(
    nodes: Iterable[tuple[Any, Attributes]],
    edges: Iterable[tuple[Any, Any, Attributes]],
    is_directed: bool,
    name: str,
) -> Topology:
    topology, of_nodes, of_links = Topology(), set[str](), set[str]()
    for node, raw in nodes:
        of_nodes.update(map(str, raw))
        if str(node) in topology.sites:
            raise InputError(f"{name}: two nodes have the id {node!r}; give each its own")
        topology.sites[str(node)] = _site(node, _plain(raw), f"{name}: node {node}")
    for tail, head, raw in edges:
        fields, where = _plain(raw), f"{name}: link {tail} - {head}"
        of_links.update(map(str, raw))
        for end in (tail, head):
            if str(end) not in topology.sites:
                raise InputError(f"{where}: there is no node {end!r}; add it, or remove the link")
        figures = (_measure(fields, names, where) for names in vocabulary.LINK_FIGURES)
        topology.spans.append(Span(str(tail), str(head), is_directed, *figures))
    topology.notes += _attribute_notes(of_nodes, of_links)
    return topology


def _attribute_notes(of_nodes: set[str], of_links: set[str]) -> Iterator[str]:
    known = {*vocabulary.KNOWN, "pos"}
    unused = {name for name in of_nodes | of_links if plain_name(name) not in known}
    unused |= {name for name in of_nodes if plain_name(name) in vocabulary.PRICE}
    if unused:
        yield f"ignored the attributes {some(sorted(unused))}"
    for name in sorted(of_links):
        if plain_name(name) in vocabulary.PRICE_WITHOUT_UNIT:
            yield assumed_price_note(name)


def _site(node: Any, fields: Attributes, where: str) -> Site:
    label = next((fields[n] for n in vocabulary.NAME if fields.get(n) not in (None, "")), node)
    site = Site(str(label))
    x, y = (
        _measure(fields, dict.fromkeys(names, 1.0), where)
        for names in (vocabulary.LONGITUDE, vocabulary.LATITUDE)
    )
    if isinstance(pair := fields.get("pos"), list | tuple) and len(pair) == 2:
        x, y = (_number(value, f"{where}: pos") for value in pair)
    if x is not None and y is not None:
        site.position = x, y
    for resource in vocabulary.RESOURCES:
        if (amount := _measure(fields, {resource: 1.0}, where)) is not None:
            site.capacity[resource] = amount
    return site


def _plain(attributes: Attributes) -> Attributes:
    return {plain_name(str(name)): value for name, value in attributes.items()}


def _measure(fields: Attributes, units: Mapping[str, float], where: str) -> float | None:
    for name, factor in units.items():
        if (number := _number(fields.get(name), f"{where}: {name}")) is not None:
            return number * factor
    return None


def _number(value: Any, where: str) -> float | None:
    if value in (None, "", "None"):
        return None
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{where}: {value!r} is not a plain number; write it like 2.5") from None
    return number if math.isfinite(number) else None

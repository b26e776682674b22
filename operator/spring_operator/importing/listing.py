"""The nodes, links and demands that a file lists, before their attributes mean anything."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from spring_operator.errors import InputError
from spring_operator.files.tabular.tables import Table
from spring_operator.importing.sites import SiteReader
from spring_operator.importing.spans import SpanReader
from spring_operator.importing.topology import (
    Coordinates,
    Site,
    Topology,
    check_link_count,
    check_node_count,
)
from spring_operator.importing.vocabulary import FROM, TO

Attributes = Mapping[Any, Any]


class Listing:
    """Every format's reader fills one, so all share one vocabulary and one account of what is
    ignored. A `line` is for messages."""

    def __init__(self, name: str, about: Attributes | None = None) -> None:
        self.name = name
        self.about = Table(name).add(name, _cells(about or {}))  # attributes of the whole file
        self.nodes, self.links, self.demands = Table(name), Table(name), Table(name)
        self.coordinates = Coordinates.UNSTATED  # of x and y
        self.notes: list[str] = []  # about its network
        self.demand_notes: list[str] = []
        self.demand_unit = ""  # that its format has
        self.numbers_origins = False  # by their place in another file
        self._ids: dict[str, None] = {}
        self._ends: list[tuple[str, str, bool | None, float | None]] = []

    def add_node(self, node: object, attributes: Attributes, line: int | None = None) -> None:
        check_node_count(len(self._ids) + 1, self.name)
        if str(node) in self._ids:
            where = self._where(line, "")
            raise InputError(f"{where}: two nodes have the id {node!r}; give each its own")
        self._ids[str(node)] = None
        self.nodes.add(self._where(line, f"node {node}"), _cells(attributes))

    def add_link(
        self,
        ends: tuple[object, object],
        is_directed: bool | None,
        attributes: Attributes,
        line: int | None = None,
        likely_mbps: float | None = None,
    ) -> None:
        check_link_count(len(self._ends) // 2, self.name)  # two may be the directions of one
        tail, head = map(str, ends)
        self.links.add(self._where(line, f"link {tail} - {head}"), _cells(attributes))
        self._ends.append((tail, head, is_directed, likely_mbps))

    def add_demand(
        self, origin: object, destination: object, attributes: Attributes, line: int | None = None
    ) -> None:
        cells = _cells(attributes) | {FROM: str(origin), TO: str(destination)}
        self.demands.add(self._where(line, f"demand from {origin}"), cells)

    def sites(self) -> dict[str, Site]:
        reader, rows = SiteReader(self.nodes), zip(self._ids, self.nodes.rows, strict=True)
        sites = {node: reader.site(row, node) for node, row in rows}
        for site in sites.values():
            if site.coordinates is Coordinates.UNSTATED:
                site.coordinates = self.coordinates
        return sites

    def topology(self) -> Topology:
        topology = Topology(self.name, self.sites(), notes=list(self.notes))
        spans = SpanReader(self.links, self.about)
        for (tail, head, is_directed, likely), row in zip(self._ends, self.links.rows, strict=True):
            for end in (tail, head):
                if end not in self._ids:
                    cure = "add it, or remove the link"
                    raise InputError(f"{row.where}: there is no node {end}; {cure}")
            found = spans.spans(row, tail, head, is_directed)
            topology.spans += (replace(s, likely_mbps=likely) if likely else s for s in found)
        topology.notes += self.about.table.remarks("the file's")
        topology.notes += self.nodes.remarks("the nodes'") + self.links.remarks("the links'")
        topology.notes += spans.notes()
        if count := len(self.demands.rows):
            topology.notes.append(f"left out its {count} demands, which `import sources` reads")
        return topology

    def _where(self, line: int | None, element: str) -> str:
        return f"{self.name}:{line}" if line else f"{self.name}: {element}".removesuffix(": ")


def _cells(attributes: Attributes) -> dict[str, str]:
    return dict(_flattened(attributes))


def _flattened(attributes: Attributes, prefix: str = "") -> Iterator[tuple[str, str]]:
    """`capacity: {cpu: 4}` as `capacity.cpu`."""
    for name, value in attributes.items():
        if isinstance(value, Mapping) and not prefix:
            yield from _flattened(value, f"{name}.")
        elif isinstance(value, Mapping | list | tuple):
            yield f"{prefix}{name}", json.dumps(value, default=str) if value else ""
        else:
            is_unset = value is None or (isinstance(value, float) and not math.isfinite(value))
            yield f"{prefix}{name}", "" if is_unset else str(value).strip()

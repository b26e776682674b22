"""A network as tables of nodes and of links, and as matrices."""

from collections.abc import Mapping, Sequence

from spring_operator.errors import InputError
from spring_operator.files.matrices import Matrix
from spring_operator.files.tables import Table
from spring_operator.importing import vocabulary
from spring_operator.importing.edge_lists import unlabelled
from spring_operator.importing.layouts import TableOptions, has_ends, labelled
from spring_operator.importing.link_matrices import add_grids, read_grid
from spring_operator.importing.naming import Aliases, slug
from spring_operator.importing.sites import SiteReader, describes_sites
from spring_operator.importing.spans import SpanReader
from spring_operator.importing.topology import (
    Site,
    Topology,
    check_link_count,
    check_node_count,
    some,
)

Sheet = Table | Matrix


def sheet_in(text: str, name: str, options: TableOptions, may_be_bare: bool) -> Sheet | None:
    found = labelled(text, name, options.decimal, _is_header)
    return found or (unlabelled(text, name, options) if may_be_bare else None)


def read_sheets(sheets: Sequence[Sheet], values: Sequence[str]) -> Topology:
    """`values` say what the matrices hold, in their order."""
    names = [sheet.name if isinstance(sheet, Table) else sheet.table.name for sheet in sheets]
    topology = Topology(names[0])
    kept = [sheet for sheet in sheets if not _holds_traffic(sheet)] or sheets
    if left := [name for name, sheet in zip(names, sheets, strict=True) if sheet not in kept]:
        topology.notes.append(f"left out the traffic in {some(left)}; `import sources` reads it")
    tables = [sheet for sheet in kept if isinstance(sheet, Table)]
    matrices = [sheet for sheet in kept if isinstance(sheet, Matrix)]
    of_links = [table for table in tables if has_ends([*table.headings])]
    of_nodes = [table for table in tables if table not in of_links]
    check_node_count(sum(len(table.rows) for table in of_nodes), topology.name)
    check_link_count(sum(len(table.rows) for table in of_links) // 2, topology.name)
    if not of_links and not matrices:
        _refuse_links_without_ends(of_nodes)
    sites = _Sites(topology, of_nodes)
    for table in of_links:
        _add_links(topology, table, sites)
    given: Mapping[int, str] = dict(enumerate(values))
    grids = [
        read_grid(m, given.get(place), sites.numbered if m.is_bare else sites.id_of, topology.notes)
        for place, m in enumerate(matrices)
    ]
    if grids:
        add_grids(topology, grids)
    headed = sum(any(value in table.headings for table in of_links) for value in values)
    topology.named_values = max(len(matrices), headed)
    topology.warnings += sites.warnings()
    return topology


def _is_header(headings: Sequence[str]) -> bool:
    return has_ends(headings) or vocabulary.has(headings, vocabulary.NAME)


def _holds_traffic(sheet: Sheet) -> bool:
    if isinstance(sheet, Matrix):
        said = [(f, f.reading_within(c)) for c in sheet.captions for f in vocabulary.FIGURES]
    elif describes_sites([*sheet.headings]):
        return False
    else:
        said = [(f, f.reading(h)) for h in sheet.headings for f in vocabulary.FIGURES]
    return {f for f, reading in said if reading and reading.rank < len(f.words)} == {
        vocabulary.RATE
    }


def _refuse_links_without_ends(tables: Sequence[Table]) -> None:
    for table in tables:
        figures = vocabulary.BANDWIDTH, vocabulary.DELAY
        of_links = [h for h in table.headings if any(f.reading(h) for f in figures)]
        if of_links and not describes_sites([*table.headings]):
            raise InputError(
                f"{table.name}: has {of_links[0]!r}, as links do, but no columns for their ends; "
                "name those from and to"
            )


class _Sites:
    """Those of the tables of nodes. Without any, a name makes a node."""

    def __init__(self, topology: Topology, tables: Sequence[Table]) -> None:
        self._topology, ids = topology, dict[str, str]()
        for table in tables:
            reader, own_id = SiteReader(table), table.column(*vocabulary.ID)
            for row in table.rows:
                site = topology.sites[row.where] = reader.site(row, "")
                if not site.label:
                    raise row.error(table.column(*vocabulary.NAME) or "", "is empty; fill it in")
                ids |= {row.where: row.text(own_id)} if row.text(own_id) else {}
            topology.notes += table.remarks()
        labels = {key: site.label for key, site in topology.sites.items()}
        slugs = {key: slug(label) for key, label in labels.items()}
        self._listed = Aliases(ids, labels, slugs) if labels else None
        self._spellings: dict[str, str] = {}

    def id_of(self, name: str, where: str) -> str:
        if self._listed:
            return self._listed.find(name, where)
        if name not in self._spellings:
            self._spellings[name] = slug(name) or name
            self._topology.sites.setdefault(self._spellings[name], Site(name))
            check_node_count(len(self._topology.sites), self._topology.name)
        return self._spellings[name]

    def numbered(self, place: str, where: str) -> str:
        keys = list(self._topology.sites) if self._listed else None
        if keys and int(place) >= len(keys):
            raise InputError(f"{where}: has more rows than the {len(keys)} nodes that are listed")
        return keys[int(place)] if keys else self.id_of(f"n{place}", where)

    def warnings(self) -> list[str]:
        first = {name: self._topology.sites[key].label for name, key in self._spellings.items()}
        twins = [f"{name!r} and {label!r}" for name, label in first.items() if name != label]
        cure = "if they differ, list them in a table of nodes"
        return [f"took {some(twins)} each for one node; {cure}"] * bool(twins)


def _add_links(topology: Topology, table: Table, sites: _Sites) -> None:
    reader = SpanReader(table)
    ends = [table.column(*names) or "" for names in (vocabulary.TAIL, vocabulary.HEAD)]
    for row in table.rows:
        tail, head = (sites.id_of(row.required(end), f"{row.where}: {end}") for end in ends)
        topology.spans += reader.spans(row, tail, head, None)
    topology.notes += table.remarks() + reader.notes()

"""CSV files of nodes and of links."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from spring_operator.files.tables import Row, Table
from spring_operator.importing import vocabulary
from spring_operator.importing.topology import Site, Span, Topology, assumed_price_note, slug, some
from spring_operator.resources.fields import parse_quantity
from spring_solver.internals import unknown_name

_EXPECTED = "a file of links has columns from and to, and a file of nodes a column name"
_BYTES = {"gib": 2**30, "gb": 10**9, "mib": 2**20, "mb": 10**6}
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")


def read_spreadsheets(texts: Mapping[str, str], decimal: str | None) -> Topology:
    tables = [
        Table(text, name, _is_header, vocabulary.KNOWN, _EXPECTED) for name, text in texts.items()
    ]
    topology, aliases = Topology(), dict[str, str | None]()
    for table in tables:
        if not _lists_links(table.headings):
            _add_nodes(topology, table, decimal, aliases)
    has_nodes = bool(topology.sites)
    for table in tables:
        if _lists_links(table.headings):
            _add_links(topology, table, decimal, aliases, has_nodes)
    return topology


def measure(row: Row, column: str | None, units: Mapping[str, float]) -> float | None:
    number = row.number(column)
    return None if number is None or column is None else float(f"{number * units[column]:.12g}")


def note_skipped(notes: list[str], table: Table, used: Collection[str | None]) -> None:
    notes += table.notes
    if unused := [heading for column, heading in table.headings.items() if column not in used]:
        notes.append(f"{table.name}: ignored the columns {some(unused)}")


def _lists_links(columns: Collection[str]) -> bool:
    return all(set(names) & set(columns) for names in (vocabulary.TAIL, vocabulary.HEAD))


def _is_header(columns: Collection[str]) -> bool:
    return _lists_links(columns) or bool(set(vocabulary.NAME) & set(columns))


def _add_nodes(
    topology: Topology, table: Table, decimal: str | None, aliases: dict[str, str | None]
) -> None:
    """Links may name a node by id, by label or by slug. An unclear alias maps to None."""
    label, own_id = table.column(*vocabulary.NAME), table.column("id", "node id")
    assert label
    x, y = table.column(*vocabulary.LONGITUDE), table.column(*vocabulary.LATITUDE)
    roles = {c: use for c, heading in table.headings.items() if (use := _role(heading))}
    numeric = [column for column, (role, _) in roles.items() if role != "label"]
    table.settle_decimal_mark([x, y, *numeric], decimal)
    note_skipped(topology.notes, table, [label, own_id, x, y, "state", *roles])
    for row in table.rows:
        site = Site(row.required(label), state=row.text("state").capitalize() or None)
        longitude, latitude = row.number(x, signed=True), row.number(y, signed=True)
        if longitude is not None and latitude is not None:
            site.position = longitude, latitude
        for column, (role, name) in roles.items():
            if role == "label":
                site.labels |= {name: row.text(column)} if row.text(column) else {}
            elif (amount := _amount(row, column, role)) is not None:
                (site.cost if role == "cost" else site.capacity)[name] = amount
        key = f"{table.name}:{row.line}"
        topology.sites[key] = site
        for alias in {f"={row.text(own_id)}", f"'{site.label}", slug(site.label)}:
            aliases[alias] = None if alias in aliases else key


def _role(heading: str) -> tuple[str, str] | None:
    """`cpu`, `capacity.tpu`, `cost gpu`, `CPU price` or `label.country`."""
    words = re.sub(r"\(?\b[gm]i?b\b\)?|_[gm]i?b$", "", heading.lower()).strip()
    role, separator = "(capacity|cost|price|label)", r"[\s._:-]+"
    if found := re.fullmatch(f"{role}{separator}(.+)", words):
        kind, name = found.groups()
    elif found := re.fullmatch(f"(.+?){separator}{role}", words):
        name, kind = found.groups()
    else:
        kind, name = "capacity", words.removesuffix("s")
        if name not in vocabulary.RESOURCES:
            return None
    return "cost" if kind == "price" else kind, name


def _amount(row: Row, column: str, role: str) -> float | None:
    text = row.text(column)
    if role == "capacity" and re.fullmatch(r"\d+(\.\d+)?(m|[kMGT]|[KMGT]i)", text):
        return parse_quantity(text)
    number, words = row.number(column), column.split()
    if not number or role != "capacity":
        return number
    if "memory" in words and words[-1] not in _BYTES and number < 2**20:
        raise row.error(
            column, f"{text} bytes is too little; write {text}Gi, or put (GiB) in the header"
        )
    return number * _BYTES.get(words[-1], 1)


def _add_links(
    topology: Topology,
    table: Table,
    decimal: str | None,
    aliases: Mapping[str, str | None],
    has_nodes: bool,
) -> None:
    ends = [table.column(*names) or "" for names in (vocabulary.TAIL, vocabulary.HEAD)]
    units = vocabulary.LINK_FIGURES
    columns = [table.column(*names) for names in units]
    table.settle_decimal_mark(columns, decimal)
    note_skipped(topology.notes, table, [*ends, *columns, "bidirectional"])
    for column in vocabulary.PRICE_WITHOUT_UNIT.keys() & columns:
        topology.notes.append(assumed_price_note(table.headings[column]))

    def node_of(row: Row, column: str) -> str:
        text = row.required(column)
        if not has_nodes:
            topology.sites.setdefault(slug(text) or text, Site(text))
            return slug(text) or text
        alias = next((a for a in (f"={text}", f"'{text}", slug(text)) if a in aliases), None)
        if alias is None:
            raise row.error(
                column, unknown_name("node", text, [s.label for s in topology.sites.values()])
            )
        if not (key := aliases[alias]):
            raise row.error(
                column, f"several nodes are named {text!r}; give them an id column, and use that"
            )
        return key

    spans = []
    for row in table.rows:
        both_ways = row.text("bidirectional").lower()
        if both_ways not in ("", *_YES, *_NO):
            raise row.error("bidirectional", f"{both_ways!r} must be true or false")
        figures = (
            measure(row, column, names) for column, names in zip(columns, units, strict=True)
        )
        spans.append(Span(node_of(row, ends[0]), node_of(row, ends[1]), both_ways in _NO, *figures))
    if "bidirectional" not in table.headings:
        _pair_directions(spans, topology.notes)
    topology.spans += spans


def _pair_directions(spans: Sequence[Span], notes: list[str]) -> None:
    """If every link is listed both ways, the rows are directions and not parallel links."""
    counts = Counter((span.tail, span.head) for span in spans)
    if spans and all(counts[head, tail] == count for (tail, head), count in list(counts.items())):
        notes.append("every link is listed both ways, so each row was taken as one direction")
        for span in spans:
            span.is_directed = True

"""Traffic as rates at nodes: a row for each, or between pairs of nodes and summed per origin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spring_operator.errors import InputError
from spring_operator.files.matrices import Matrix
from spring_operator.files.tables import Table
from spring_operator.importing import vocabulary
from spring_operator.importing.rates import RateOptions, Rates
from spring_operator.importing.topology import some

NodeOf = Callable[[str, str], str]  # takes a name and where it stands

_MOST_ERRORS = 20
_SERIES = "is a time series. Keep the rows of one time, or play it with `springctl replay`"


class Stream(NamedTuple):
    """What one SourceInstance stands for. All but the node may be empty."""

    node: str
    template: str = ""
    tenant: str = ""
    namespace: str = ""
    name: str = ""


class Demand(NamedTuple):
    stream: Stream
    mbps: float
    where: str


@dataclass
class Traffic:
    name: str
    demands: list[Demand] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def is_header(headings: Sequence[str]) -> bool:
    has_rate = any(map(vocabulary.RATE.reading, headings))
    has_node = vocabulary.has(headings, (*vocabulary.PLACE, *vocabulary.TAIL))
    return (has_rate and has_node) or (
        len(headings) > 1 and vocabulary.has(headings, vocabulary.TIME)
    )


def from_table(table: Table, rates: Rates, node_of: NodeOf, template_is_given: bool) -> Traffic:
    place, time = table.column(*vocabulary.PLACE), table.column(*vocabulary.TIME)
    origin = place or table.column(*vocabulary.TAIL)
    destination = None if place else table.column(*vocabulary.HEAD)
    if not origin or not rates.columns:
        problem = _SERIES if time and len(table.rows) > 1 else "needs columns of nodes and of rates"
        raise InputError(f"{table.name}: {problem}")
    # An app of SPRING's scenarios has a name that means nothing here, unless nothing else is said.
    service = table.column("template", "service", *(() if template_is_given else ("app",)))
    columns = service, table.column("tenant"), table.column("namespace"), table.column("name")
    columns = (*columns[:3], None) if destination else columns
    table.settle_decimal_mark(rates.columns)
    traffic, errors = Traffic(table.name), list[str]()
    times: dict[tuple[Stream, str], str] = {}
    for row in table.rows:
        try:
            stream = Stream(node_of(row.required(origin), row.where), *map(row.text, columns))
            if (mbps := rates.of(row)) is None:
                raise row.error(rates.columns[0], "is empty; give a rate, or remove the row")
        except InputError as error:
            errors += error.args
            if len(errors) == _MOST_ERRORS:
                raise InputError(
                    *errors, f"{table.name}: stopped at {len(errors)} errors"
                ) from None
            continue
        when = row.cells.get(time or "", "")
        if times.setdefault((stream, row.text(destination)), when) != when:
            raise InputError(f"{table.name}: {_SERIES}")
        traffic.demands.append(Demand(stream, mbps, row.where))
    if errors:
        raise InputError(*errors)
    traffic.notes += table.remarks() + rates.remarks()
    if destination:
        _sum_per_origin(traffic, [(r.cells[origin], r.text(destination)) for r in table.rows])
    elif len(times) < len(table.rows):
        traffic.warnings.append(
            f"{len(table.rows) - len(times)} rows repeat the node of an earlier one, so their "
            "rates add up. If they are samples over time, play them with `springctl replay`"
        )
    return traffic


def from_matrix(matrix: Matrix, options: RateOptions, node_of: NodeOf) -> Traffic:
    table, traffic = matrix.table, Traffic(matrix.table.name)
    rates, unit = Rates(table, options), _unit_of(matrix)
    streams = {row: Stream(node_of(row.required(matrix.corner), row.where)) for row in table.rows}
    pairs = []
    for origin, destination, row in matrix.entries():
        mbps = rates.of(row, destination, unit) or 0.0
        traffic.demands.append(Demand(streams[row], mbps, row.where))
        pairs.append((origin, destination))
    traffic.notes += table.remarks() + rates.remarks()
    traffic.notes.append("took rows for origins, and columns for destinations")
    _sum_per_origin(traffic, pairs)
    return traffic


def _unit_of(matrix: Matrix) -> str:
    for caption in matrix.captions:
        if reading := vocabulary.RATE.reading_within(caption):
            return reading.unit
        if vocabulary.DELAY.reading_within(caption) or vocabulary.PRICE.reading_within(caption):
            cure = "`import substrate` reads it; if it is traffic, write that in its corner"
            raise InputError(f"{matrix.table.name}: {caption[:80]!r} is not traffic; {cure}")
    return ""


def _sum_per_origin(traffic: Traffic, pairs: Sequence[tuple[str, str]]) -> None:
    """There is a pair of origin and destination for each demand."""
    flows = {pair for pair, demand in zip(pairs, traffic.demands, strict=True) if demand.mbps}
    sums: dict[Stream, Demand] = {}
    for demand in traffic.demands:
        earlier = sums.get(demand.stream, demand._replace(mbps=0.0))
        sums[demand.stream] = earlier._replace(mbps=earlier.mbps + demand.mbps)
    traffic.notes.append(f"summed {len(pairs)} demands per origin")
    traffic.demands = [each._replace(mbps=float(f"{each.mbps:.12g}")) for each in sums.values()]
    if own := sorted(origin for origin, destination in flows if origin == destination):
        traffic.notes.append(f"counted the traffic from a node to itself too: {some(own)}")
    origins = {origin for origin, _ in flows}
    is_relayed = any(destination in origins for _, destination in flows)
    if is_relayed and not any((destination, origin) in flows for origin, destination in flows):
        traffic.notes.append(
            "no pair is listed both ways; each demand counts only at its first node"
        )

"""Matrices of latency, price, bandwidth or distance between sites."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from spring_operator.errors import InputError
from spring_operator.files.matrices import Matrix
from spring_operator.importing import vocabulary
from spring_operator.importing.directions import settle_directions
from spring_operator.importing.measures import Measure
from spring_operator.importing.spans import assumptions
from spring_operator.importing.topology import Span, Topology, check_link_count
from spring_operator.importing.vocabulary import Figure, Reading

_FIELDS = {
    vocabulary.DELAY: "delay_ms",
    vocabulary.BANDWIDTH: "mbps",
    vocabulary.DISTANCE: "km",
    vocabulary.PRICE: "cost_per_mbps",
}
_CURE = "say what it holds, like --values 'rtt (ms)' or --values 'price ($/GB)'"


@dataclass(frozen=True)
class Grid:
    name: str
    figure: Figure
    values: dict[tuple[str, str], float]  # by the ids of tail and head

    def between(self, tail: str, head: str) -> float | None:
        """A triangle holds for both directions."""
        return self.values.get((tail, head), self.values.get((head, tail)))


def read_grid(
    matrix: Matrix, given: str | None, site_id: Callable[[str, str], str], notes: list[str]
) -> Grid:
    """`site_id` takes a name and where it stands."""
    table = matrix.table
    check_link_count(sum(1 for _ in matrix.entries()) // 2 - len(table.rows), table.name)
    figure, caption, reading = _meaning(matrix, given, notes)
    measure, values = Measure(table, figure), dict[tuple[str, str], float]()
    ids = {name: site_id(name, table.name) for name in matrix.columns}
    ids |= {r.text(matrix.corner): site_id(r.required(matrix.corner), r.where) for r in table.rows}
    within = zeros = 0
    for tail, head, row in matrix.entries():
        value, ends = measure.at(row, head, reading) or 0.0, (ids[tail], ids[head])
        if ends in values:
            raise row.error(head, f"is given twice for {tail}; keep one")
        if ends[0] == ends[1]:
            within += value > 0
        elif value or figure is vocabulary.PRICE:
            values[ends] = value
        else:
            zeros += 1
    notes += assumptions(figure, caption, reading) + table.remarks()
    notes += [f"{table.name}: left out {within} figures on the diagonal"] * bool(within)
    notes += [f"{table.name}: took {zeros} zeros between sites for blanks"] * bool(zeros)
    return Grid(table.name, figure, values)


def add_grids(topology: Topology, grids: Sequence[Grid]) -> None:
    """They fill in the links that are listed. If none are, the entries of one are the links."""
    for grid, other in ((a, b) for place, a in enumerate(grids) for b in grids[:place]):
        if grid.figure is other.figure:
            figure = grid.figure.words[0]
            raise InputError(f"{grid.name}: holds the {figure}, as {other.name} does; {_CURE}")
    if not topology.spans:
        # Prices are often quoted between all sites, joined or not.
        first = min(grids, key=lambda grid: grid.figure is vocabulary.PRICE)
        unique = {frozenset(ends): ends for ends in reversed(first.values)}
        topology.spans = [
            Span(*ends, False) for ends in first.values if unique[frozenset(ends)] == ends
        ]
    settle_directions(topology)
    joined = {frozenset((span.tail, span.head)) for span in topology.spans}
    for grid in grids:
        field = _FIELDS[grid.figure]
        if own := sum(getattr(span, field) is not None for span in topology.spans):
            topology.notes.append(f"{grid.name}: not used for {own} links with their own figure")
        if unused := sum(frozenset(ends) not in joined for ends in grid.values):
            topology.notes.append(f"{grid.name}: left out {unused} figures where there is no link")
        topology.spans = [each for span in topology.spans for each in _filled(span, grid, field)]


def _filled(span: Span, grid: Grid, field: str) -> Iterator[Span]:
    """Two, if its directions differ."""
    forth, back = grid.between(span.tail, span.head), grid.between(span.head, span.tail)
    if getattr(span, field) is not None:
        yield span
        return
    filled = replace(span, is_directed=span.is_directed or forth != back)
    setattr(filled, field, forth)
    yield filled
    if filled.is_directed and not span.is_directed:
        reverse = replace(filled, tail=span.head, head=span.tail)
        setattr(reverse, field, back)
        yield reverse


def _meaning(matrix: Matrix, given: str | None, notes: list[str]) -> tuple[Figure, str, Reading]:
    name = matrix.table.name
    for caption in (given,) if given else matrix.captions:
        found = [(f, r) for f in _FIELDS if (r := f.reading_within(caption))]
        if not found:
            continue
        # A word outranks a unit alone, as in `Price per Mbps`.
        (figure, reading), *others = [e for e in found if e[1].rank < len(e[0].words)] or found
        if others or (reading.unit and not figure.dimension.factor(reading.unit)):
            raise InputError(f"{name}: cannot tell what {caption[:80]!r} means; {_CURE}")
        if figure is vocabulary.DELAY and reading.share == 1 and not given:
            notes.append(f"{name}: read it as one-way delays; for round trips give --values rtt")
        return figure, caption, reading
    if given:
        raise InputError(f"--values: {given!r} is not delay, rtt, price, bandwidth or distance")
    cells = (row.cells[head] for _, head, row in matrix.entries())
    if any(re.search("[$€£¥]", cell) for cell in cells):
        return vocabulary.PRICE, name, Reading(0, "")
    notes.append(f"{name}: read it as one-way delays in ms; if it is not, {_CURE}")
    return vocabulary.DELAY, name, Reading(0, "")

"""Matrices of latency, price, bandwidth or distance between sites."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

from spring_operator.errors import InputError
from spring_operator.files.tabular.matrices import Matrix
from spring_operator.importing import vocabulary
from spring_operator.importing.captions import strange_unit, unit_in
from spring_operator.importing.measures import Measure
from spring_operator.importing.networks.directions import settle_directions
from spring_operator.importing.spans import assumptions
from spring_operator.importing.topology import Span, Topology, check_link_count
from spring_operator.importing.vocabulary import Figure, Reading

_FIELDS = {
    vocabulary.DELAY: "delay_ms",
    vocabulary.BANDWIDTH: "mbps",
    vocabulary.DISTANCE: "km",
    vocabulary.PRICE: "cost_per_mbps",
}
_USUAL_UNITS = {vocabulary.DELAY: "ms", vocabulary.BANDWIDTH: "Mbit/s", vocabulary.DISTANCE: "km"}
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
    ids = {name: site_id(name, where) for name, where in matrix.names.items()}
    within = zeros = 0
    for tail, head, row, column in matrix.entries():
        value, ends = measure.at(row, column, reading) or 0.0, (ids[tail], ids[head])
        if ends in values:
            raise row.error(column, f"{tail} to {head} is given twice; keep one")
        if ends[0] == ends[1]:
            within += value > 0
        elif value or figure is vocabulary.PRICE:
            values[ends] = value
        else:
            zeros += 1
    notes += assumptions(figure, caption, reading) + table.remarks()
    if within:
        notes.append(f"{table.name}: left out {within} figures on the diagonal")
    if zeros:
        notes.append(f"{table.name}: took {zeros} zeros between sites for blanks")
    return Grid(table.name, figure, values)


def grids_of(spans: Sequence[Span], name: str) -> list[Grid]:
    """One for each figure that they have."""
    grids = (
        Grid(
            name,
            figure,
            {(s.tail, s.head): v for s in spans if (v := getattr(s, field)) is not None},
        )
        for figure, field in _FIELDS.items()
    )
    return [grid for grid in grids if grid.values]


def add_grids(topology: Topology, grids: Sequence[Grid]) -> None:
    """They fill in the links that are listed. If none are, the entries of one are the links."""
    for other, grid in combinations(grids, 2):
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
    """What the user says it holds counts first, but without a unit leaves it the file's."""
    name, captions = matrix.table.name, matrix.captions
    if given:
        named = [figure for figure in _FIELDS if figure.reading(given)]
        if not named:
            raise InputError(f"--values: {given!r} is not delay, rtt, price, bandwidth or distance")
        figure, caption = named[0], given
    else:
        figure, caption = _figure_in(matrix)
    stated = figure.reading(given) if given else None
    unit = (stated and stated.unit) or unit_in(captions, figure.dimension)
    if not unit and not given and (strange := strange_unit(captions[:2])):
        raise InputError(f"{name}: cannot tell what {strange!r} means; {_CURE}")
    share = vocabulary.one_way_share([given] if given else captions)
    if figure is not vocabulary.DELAY:
        share = 1.0
    elif share == 1 and not given:
        notes.append(f"{name}: read it as one-way delays; if it is not, {_CURE}")
    if figure is not vocabulary.PRICE:
        notes.append(f"{name}: read bare numbers as {unit or _USUAL_UNITS[figure]}")
    return figure, caption, Reading(0, unit, share)


def _figure_in(matrix: Matrix) -> tuple[Figure, str]:
    """By a word, else by a unit in a caption or a cell. Most that say nothing are delays."""
    cells = [f"({row.unit(column)})" for _, _, row, column in islice(matrix.entries(), 9)]
    for caption in matrix.captions:
        match [figure for figure in _FIELDS if figure.is_named_in(caption)]:
            case [figure]:
                return figure, caption
            case [_, _, *_]:
                raise InputError(
                    f"{matrix.table.name}: cannot tell what {caption[:80]!r} means; {_CURE}"
                )
    for caption in (*matrix.captions, *cells):
        if re.search("[$€£¥]", caption):
            return vocabulary.PRICE, matrix.table.name
        if found := [figure for figure in _FIELDS if unit_in([caption], figure.dimension)]:
            return found[0], matrix.table.name
    return vocabulary.DELAY, matrix.table.name

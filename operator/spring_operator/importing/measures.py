"""Reads one figure from a table's rows, in our unit whichever the file has."""

from spring_operator.files.tables import Row, Table
from spring_operator.importing.vocabulary import Figure, Reading
from spring_operator.resources.units import LENGTH, LINK_PRICE, RATE, TIME, bare_price_unit, scaled


class Measure:
    """A unit may be in the cell, in the heading, in a column of its own or in `about`, the
    attributes of the whole file. The first of these counts."""

    def __init__(
        self, table: Table, figure: Figure, about: Row | None = None, usual_unit: str = ""
    ) -> None:
        self._figure, self._about, self._usual = figure, about, usual_unit
        found = ((h, reading) for h in table.headings if (reading := figure.reading(h)))
        self.readings = dict(sorted(found, key=lambda each: self._order(each[1])))
        self._unit_columns = [h for h in table.headings if figure.names_its_unit(h)]
        self._any_unit = table.column("unit", "units")
        self._unit_of_file = next(filter(figure.names_its_unit, about.cells if about else ()), None)
        self.units_met: dict[tuple[str, str], None] = {}  # heading and unit, which may be empty

    def of(self, row: Row) -> float | None:
        """From the likeliest of its columns that has a value here."""
        filled = [heading for heading in row.cells if heading in self.readings]
        for heading in sorted(filled, key=lambda heading: self._order(self.readings[heading])):
            if not row.is_blank(heading):
                return self.at(row, heading, self.readings[heading])
        return None

    def at(self, row: Row, heading: str, reading: Reading) -> float | None:
        """Also for a heading that is no figure's, as in a matrix."""
        if not (amount := row.amount(heading)):
            return None
        number, unit = amount
        dimension = self._figure.dimension
        unit = bare_price_unit(unit) if dimension is LINK_PRICE else unit
        unit = unit or reading.unit or self._unit_beside(row)
        self.units_met[heading, unit] = None
        factor = dimension.factor(unit or self._usual) if unit or self._usual else 1.0
        if factor is None:
            cure = f"write one such as {dimension.examples}, or rename the column"
            raise row.error(heading, f"{unit!r} is not a unit that is known; {cure}")
        if (result := scaled(number, factor * reading.share)) > 1e18:
            raise row.error(heading, f"{row.text(heading)[:60]!r} is too large")
        return result

    def _order(self, reading: Reading) -> tuple[bool, bool, bool, int]:
        is_unknown = bool(reading.unit) and not self._figure.dimension.factor(reading.unit)
        return is_unknown, not reading.unit, reading.share != 1, reading.rank

    def _unit_beside(self, row: Row) -> str:
        for column in self._unit_columns:
            if not row.is_blank(column):
                return row.text(column)
        if self._any_unit and self._may_be_ours(row.cells.get(self._any_unit, "")):
            return row.text(self._any_unit)
        return self._about.text(self._unit_of_file) if self._about else ""

    def _may_be_ours(self, unit: str) -> bool:
        """A column that is just `unit` may be that of another figure."""
        suited = [dimension for dimension in (RATE, TIME, LENGTH) if dimension.factor(unit)]
        return bool(unit) and (not suited or self._figure.dimension in suited)

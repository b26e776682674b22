"""Reads rates of traffic as Mbit/s, with the user's --unit and --scale."""

from spring_operator.errors import InputError
from spring_operator.files.tabular.tables import Row, Table
from spring_operator.importing import vocabulary
from spring_operator.importing.figures import FigureReader
from spring_operator.importing.options import ReadOptions
from spring_operator.importing.vocabulary import Match
from spring_operator.resources.schema.units import RATE, scaled


class RateReader:
    """`about` has the attributes of the whole file. `usual_unit` is that of its format."""

    def __init__(
        self, table: Table, options: ReadOptions, about: Row | None = None, usual_unit: str = ""
    ) -> None:
        self._name, self._options, self._usual = table.name, options, usual_unit
        self._reader = FigureReader(table, vocabulary.RATE, about, options.unit or usual_unit)
        self.columns = list(self._reader.matches)  # those headed like a rate, the likeliest first

    def of(self, row: Row, column: str | None = None, unit: str = "") -> float | None:
        """Returns None for a blank. `unit` is for a `column` whose heading has none."""
        if column:
            own = self._reader.matches.get(column)
            mbps = self._reader.at(row, column, own if own and own.unit else Match(0, unit))
        else:
            mbps = self._reader.of(row)
        return None if mbps is None else scaled(mbps, self._options.scale)

    def remarks(self) -> list[str]:
        """Call this once all rows are read. It raises if --unit contradicts the file."""
        met, given = {unit for _, unit in self._reader.units_met}, self._options.unit
        if given and "" not in met and any(RATE.factor(u) != RATE.factor(given) for u in met):
            cure = "leave --unit out, or use --scale"
            raise InputError(f"{self._name}: its rates are in {min(met)}, not in {given}; {cure}")
        if "" in met and not given:
            return [f"read rates without a unit as {self._usual or 'Mbit/s'}; --unit names another"]
        return []

"""Reads rates of traffic as Mbit/s, with the user's --unit and --scale."""

import math
from dataclasses import dataclass

from spring_operator.errors import InputError
from spring_operator.files.tabular.tables import Row, Table
from spring_operator.importing import vocabulary
from spring_operator.importing.measures import Measure
from spring_operator.importing.vocabulary import Reading
from spring_operator.resources.schema.units import RATE, scaled


@dataclass(frozen=True)
class RateOptions:
    unit: str | None = None  # of numbers that have none
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not math.isfinite(self.scale):
            raise InputError("--scale: must be a number, like 0.5")
        if self.unit is not None and not RATE.factor(self.unit):
            raise InputError(
                f"--unit: {self.unit!r} is not a rate's; write one like {RATE.examples}"
            )


class Rates:
    """`about` has the attributes of the whole file. `usual_unit` is that of its format."""

    def __init__(
        self, table: Table, options: RateOptions, about: Row | None = None, usual_unit: str = ""
    ) -> None:
        self._name, self._options, self._usual = table.name, options, usual_unit
        self._measure = Measure(table, vocabulary.RATE, about, options.unit or usual_unit)

    @property
    def columns(self) -> list[str]:
        """Those whose heading says that they hold a rate, the likeliest first."""
        return list(self._measure.readings)

    def of(self, row: Row, column: str | None = None, unit: str = "") -> float | None:
        """None for a blank. Any `column` will do; `unit` counts unless its heading has one."""
        if column:
            own = self._measure.readings.get(column)
            mbps = self._measure.at(row, column, own if own and own.unit else Reading(0, unit))
        else:
            mbps = self._measure.of(row)
        return None if mbps is None else scaled(mbps, self._options.scale)

    def remarks(self) -> list[str]:
        """To be asked for once all is read. Raises if --unit contradicts the file."""
        met, given = {unit for _, unit in self._measure.units_met}, self._options.unit
        if (
            given
            and met
            and "" not in met
            and any(RATE.factor(u) != RATE.factor(given) for u in met)
        ):
            cure = "leave --unit out, or use --scale"
            raise InputError(f"{self._name}: its rates are in {min(met)}, not in {given}; {cure}")
        if "" in met and not given:
            return [f"read rates without a unit as {self._usual or 'Mbit/s'}; --unit names another"]
        return []

"""Reads a link's bandwidth, delay, length and price, in any format."""

import re
from dataclasses import replace

from spring_operator.files.tabular.tables import Row, Table
from spring_operator.importing import vocabulary
from spring_operator.importing.measures import Measure
from spring_operator.importing.topology import Span
from spring_operator.resources.schema.units import RATE, bare_price_unit, scaled
from spring_operator.wording import some

_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")
_MBPS_PER_LEVEL = {"oc": 51.84, "stm": 155.52}
_CARRIERS = {"t1": 1.544, "ds1": 1.544, "t3": 44.736, "ds3": 44.736, "e1": 2.048, "e3": 34.368}
_CARRIERS |= {"fastethernet": 100, "gigabitethernet": 1000, "gige": 1000, "gbe": 1000}
_LABEL = re.compile(
    r"""(?:(?P<before>\d{1,3}) \s?[x*]\s?)?
        (?: (?P<hierarchy>oc|stm) [-\ ]? (?P<level>\d{1,4}) c?
          | (?P<carrier>(?:t|ds|e)[-\ ]?[13] | (?:fast|gigabit)\ ethernet | gige | gbe)
          | (?P<rate>\d{1,9}(?:\.\d+)? \s? [a-z][a-z/]*) )
        (?:\s?[x*]\s? (?P<after>\d{1,3}))? (?:\s\D*)?""",
    re.IGNORECASE | re.ASCII | re.VERBOSE,
)


class SpanReader:
    def __init__(self, table: Table, about: Row | None = None) -> None:
        """`about` has the attributes of the whole file."""
        self._measures = {f: Measure(table, f, about) for f in vocabulary.LINK_FIGURES}
        self._raw, self._label = table.column("link speed raw"), table.column("link label")
        self._both_ways = table.column("bidirectional")
        columns = (heading for measure in self._measures.values() for heading in measure.readings)
        table.settle_decimal_mark([*columns, self._raw])
        self._unclear_labels: dict[str, None] = {}

    def spans(self, row: Row, tail: str, head: str, is_directed: bool | None) -> list[Span]:
        """Two, if its directions differ."""
        if self._both_ways:
            if (both_ways := row.text(self._both_ways).lower()) not in ("", *_YES, *_NO):
                raise row.error(self._both_ways, f"{both_ways!r} must be true or false")
            is_directed = both_ways in _NO if both_ways else bool(is_directed)
        mbps = self._bandwidth(row)
        figures = (
            self._of(row, f) for f in (vocabulary.DELAY, vocabulary.DISTANCE, vocabulary.PRICE)
        )
        span = Span(tail, head, is_directed, mbps, *figures)
        if mbps is None and (label := row.text(self._label)):
            span.likely_mbps = speed_in(label)
            self._unclear_labels |= {} if span.likely_mbps else {repr(label): None}
        back = self._of(row, vocabulary.BACKWARD_BANDWIDTH)
        if back is None or (back == mbps and not is_directed):
            return [span]
        forth = replace(span, is_directed=True)
        return [forth, replace(forth, tail=head, head=tail, mbps=back)]

    def notes(self) -> list[str]:
        """To be asked for once all is read."""
        notes = [
            note
            for figure, measure in self._measures.items()
            for heading, unit in measure.units_met
            for note in assumptions(figure, heading, measure.readings[heading]._replace(unit=unit))
        ]
        prices = self._measures[vocabulary.PRICE]
        if prices.readings and not prices.units_met:
            notes.append("a link's cost counts only if it is for traffic, as costPerMbps is")
        if self._unclear_labels:
            notes.append(f"found no single speed in the labels {some(list(self._unclear_labels))}")
        return list(dict.fromkeys(notes))

    def _bandwidth(self, row: Row) -> float | None:
        """B-JointSP and coord-sim write their capacities beside the Topology Zoo's speed."""
        if (forward := self._of(row, vocabulary.FORWARD_BANDWIDTH)) is not None:
            return forward
        bits = row.number(self._raw)
        return self._of(row, vocabulary.BANDWIDTH) if bits is None else scaled(bits, 1e-6)

    def _of(self, row: Row, figure: vocabulary.Figure) -> float | None:
        return self._measures[figure].of(row)


def assumptions(figure: vocabulary.Figure, heading: str, reading: vocabulary.Reading) -> list[str]:
    if reading.share != 1:
        return [f"took half of {heading!r}, a round trip, as the delay"]
    if figure is vocabulary.PRICE and not reading.unit:
        return [f"read {heading!r} as prices per Mbit/s"]
    unit = bare_price_unit(reading.unit)
    if figure is vocabulary.PRICE and (unit.lower() == "gb" or not RATE.factor(unit)):
        return [f"turned prices per {unit} into the price of one Mbit/s for an hour, 0.45 GB"]
    return []


def speed_in(label: str) -> float | None:
    """Of `OC-192c`, `2 x 10 Gbps` or `45 Mbps leased`. A range or a bound gives None."""
    if not (found := _LABEL.fullmatch(label)):
        return None
    if found["hierarchy"]:
        mbps: float | None = _MBPS_PER_LEVEL[found["hierarchy"].lower()] * int(found["level"])
    elif found["carrier"]:
        mbps = _CARRIERS.get(re.sub("[- ]", "", found["carrier"].lower()))
    else:
        mbps = RATE.convert(found["rate"])
    return round(mbps * int(found["before"] or 1) * int(found["after"] or 1), 6) if mbps else None

"""Gives each link a bandwidth, a delay and a price: the file's, else an option's, else a guess."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from spring_operator.importing.geography import Position, are_degrees, great_circle_km
from spring_operator.importing.topology import Coordinates, Span, Topology

KM_PER_MS = 200.0  # light in fibre
_USUAL_MBPS, _USUAL_DELAY_MS = 1000.0, 1.0
_LIKELY_BITS = 1e8  # as Mbit/s this is 100 Tbit/s, and as bit/s 100 Mbit/s


@dataclass(frozen=True)
class Defaults:
    """For what the file does not say; with `override`, also for what it does."""

    capacity: Mapping[str, float]
    cost: Mapping[str, float]
    mbps: float | None
    delay_ms: float | None
    override: bool
    keep_names: bool
    cost_per_mbps: float | None = None


class LinkFigures(NamedTuple):
    mbps: float
    delay_ms: float
    cost_per_mbps: float


def link_figures(
    topology: Topology, spans: Sequence[Span], defaults: Defaults
) -> list[LinkFigures]:
    """Adds to the topology's notes and warnings."""
    columns = (fill(topology, spans, defaults) for fill in (_bandwidths, _delays, _prices))
    return list(map(LinkFigures, *columns))


def _bandwidths(topology: Topology, spans: Sequence[Span], defaults: Defaults) -> list[float]:
    given, notes = defaults.mbps, topology.notes
    if given is not None and defaults.override:
        return [given] * len(spans)
    if any((span.mbps or 0) >= _LIKELY_BITS for span in spans):
        topology.warnings.append(
            "some links have over 100 Tbit/s; if those are bit/s, name the unit"
        )
    missing = [span for span in spans if span.mbps is None]
    guessed = sum(span.likely_mbps is not None for span in missing)
    basis = "their label, or the largest module on offer"
    if given is not None:
        if kept := len(spans) - len(missing):
            notes.append(f"kept the file's bandwidth on {kept} links; --override replaces it")
        if guessed:
            notes.append(f"gave {guessed} links --bandwidth, and not that of {basis}")
        return [given if span.mbps is None else span.mbps for span in spans]
    if guessed:
        notes.append(f"took the bandwidth of {guessed} links from {basis}; or set --bandwidth")
    if rest := len(missing) - guessed:
        notes.append(
            f"gave {_USUAL_MBPS:g} Mbit/s to {rest} links without a bandwidth; set --bandwidth"
        )
    return [(s.likely_mbps or _USUAL_MBPS) if s.mbps is None else s.mbps for s in spans]


def _delays(topology: Topology, spans: Sequence[Span], defaults: Defaults) -> list[float]:
    usual, notes = defaults.delay_ms, topology.notes
    if usual is not None and defaults.override:
        return [usual] * len(spans)
    is_needed = any(span.delay_ms is None and span.km is None for span in spans)
    places = _places_on_the_globe(topology, may_guess=usual is None) if is_needed else {}
    delays, derived = [], 0
    for span in spans:
        delay, km = span.delay_ms, span.km
        if km is None and span.tail in places and span.head in places:
            km = great_circle_km(places[span.tail], places[span.head])
        if delay is None and km is not None:
            delay, derived = round(km / KM_PER_MS, 3), derived + 1
        delays.append(delay)
    if derived:
        notes.append(f"took the delay of {derived} links from distance, at {KM_PER_MS:g} km/ms")
    if unused := sum(span.delay_ms is not None and span.km is not None for span in spans):
        notes.append(f"ignored the distance of {unused} links that have a delay")
    missing = delays.count(None)
    if usual is None:
        # A link within one city says nothing of one whose length is unknown.
        known = [delay for delay in delays if delay]
        usual = statistics.median(known) if known else _USUAL_DELAY_MS
        usual = round(usual, 3) or usual
        if missing:
            notes.append(
                f"gave {usual:g} ms to {missing} links with no delay or distance; set --delay"
            )
    elif missing < len(spans):
        notes.append(
            f"{len(spans) - missing} links have a delay or a distance; --override replaces it"
        )
    return [usual if delay is None else delay for delay in delays]


def _places_on_the_globe(topology: Topology, may_guess: bool) -> dict[str, Position]:
    """That x and y are degrees is a guess, unless the file says so."""
    placed = {key: site.position for key, site in topology.sites.items() if site.position}
    kinds = {topology.sites[key].coordinates for key in placed}
    if Coordinates.PLANE in kinds or not are_degrees(placed.values()):
        topology.notes.append("the positions are not degrees, so no delay came of them")
        return {}
    if Coordinates.UNSTATED in kinds and not may_guess:
        topology.notes.append("x and y need not be degrees, so --delay was preferred to them")
        return {}
    if Coordinates.UNSTATED in kinds:
        topology.notes.append("took x and y for degrees; if they are not, set --delay")
    return placed


def _prices(topology: Topology, spans: Sequence[Span], defaults: Defaults) -> list[float]:
    usual = defaults.cost_per_mbps
    if usual is not None and defaults.override:
        return [usual] * len(spans)
    priced = sum(span.cost_per_mbps is not None for span in spans)
    if priced and usual is not None:
        topology.notes.append(f"kept the file's price on {priced} links; --override replaces it")
    elif 0 < priced < len(spans):
        topology.notes.append(
            f"left {len(spans) - priced} links without a price free; set --link-cost"
        )
    return [usual or 0.0 if span.cost_per_mbps is None else span.cost_per_mbps for span in spans]

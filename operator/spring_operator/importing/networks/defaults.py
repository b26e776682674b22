"""Gives each link a bandwidth, a delay and a price: the file's, else an option's, else a guess."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from spring_operator.importing.geography import Position, are_degrees, great_circle_km
from spring_operator.importing.options import ReadOptions
from spring_operator.importing.topology import Link, Topology

KM_PER_MS = 200.0  # light in fibre
_USUAL_MBPS, _USUAL_DELAY_MS = 1000.0, 1.0
_LIKELY_BITS = 1e8  # A bandwidth of so many Mbit/s was probably meant in bit/s.


class LinkFigures(NamedTuple):
    mbps: float
    delay_ms: float
    cost_per_mbps: float


def link_figures(topology: Topology, links: list[Link], options: ReadOptions) -> list[LinkFigures]:
    """Adds to the topology's notes and warnings."""
    fills = {_bandwidths: options.mbps, _delays: options.delay_ms, _prices: options.cost_per_mbps}
    columns = (
        fill(topology, links, n) if n is None or not options.override else [n] * len(links)
        for fill, n in fills.items()
    )
    return list(map(LinkFigures, *columns))


def _bandwidths(topology: Topology, links: Sequence[Link], given: float | None) -> list[float]:
    notes = topology.notes
    if any((link.mbps or 0) >= _LIKELY_BITS for link in links):
        cure = "if those are bit/s, name the unit"
        topology.warnings.append(f"some links have over 100 Tbit/s; {cure}")
    missing = [link for link in links if link.mbps is None]
    guessed = sum(link.likely_mbps is not None for link in missing)
    basis = "their label, or the largest module on offer"
    if given is not None:
        if kept := len(links) - len(missing):
            notes.append(f"kept the file's bandwidth on {kept} links; --override replaces it")
        if guessed:
            notes.append(f"gave {guessed} links --bandwidth, and not that of {basis}")
        return [given if link.mbps is None else link.mbps for link in links]
    if guessed:
        notes.append(f"took the bandwidth of {guessed} links from {basis}; or set --bandwidth")
    if rest := len(missing) - guessed:
        lacking = f"{rest} links without a bandwidth"
        notes.append(f"gave {_USUAL_MBPS:g} Mbit/s to {lacking}; set --bandwidth")
    return [(s.likely_mbps or _USUAL_MBPS) if s.mbps is None else s.mbps for s in links]


def _delays(topology: Topology, links: Sequence[Link], given: float | None) -> list[float]:
    notes = topology.notes
    is_needed = any(link.delay_ms is None and link.km is None for link in links)
    places = _places_on_the_globe(topology, may_guess=given is None) if is_needed else {}
    delays, derived = [], 0
    for link in links:
        delay, km = link.delay_ms, link.km
        if km is None and link.tail in places and link.head in places:
            km = great_circle_km(places[link.tail], places[link.head])
        if delay is None and km is not None:
            delay, derived = round(km / KM_PER_MS, 3), derived + 1
        delays.append(delay)
    if derived:
        notes.append(f"took the delay of {derived} links from distance, at {KM_PER_MS:g} km/ms")
    if unused := sum(link.delay_ms is not None and link.km is not None for link in links):
        notes.append(f"ignored the distance of {unused} links that have a delay")
    missing = delays.count(None)
    if given is None:
        # Delays of 0, as within one city, would skew the guess for a link of unknown length.
        known = [delay for delay in delays if delay]
        given = statistics.median(known) if known else _USUAL_DELAY_MS
        given = round(given, 3) or given
        if missing:
            lacking = f"{missing} links with no delay or distance"
            notes.append(f"gave {given:g} ms to {lacking}; set --delay")
    elif kept := len(links) - missing:
        notes.append(f"{kept} links have a delay or a distance; --override replaces it")
    return [given if delay is None else delay for delay in delays]


def _places_on_the_globe(topology: Topology, may_guess: bool) -> dict[str, Position]:
    """Returns the positions that give distances. Unless the file says so, degrees are a guess."""
    placed = {key: site.position for key, site in topology.sites.items() if site.position}
    in_degrees = {topology.sites[key].in_degrees for key in placed}
    if False in in_degrees or not are_degrees(placed.values()):
        topology.notes.append("the positions are not degrees, so no delay came of them")
        return {}
    if None in in_degrees and not may_guess:
        topology.notes.append("x and y need not be degrees, so --delay was preferred to them")
        return {}
    if None in in_degrees:
        topology.notes.append("took x and y for degrees; if they are not, set --delay")
    return placed


def _prices(topology: Topology, links: Sequence[Link], given: float | None) -> list[float]:
    priced = sum(link.cost_per_mbps is not None for link in links)
    if priced and given is not None:
        topology.notes.append(f"kept the file's price on {priced} links; --override replaces it")
    elif priced and (rest := len(links) - priced):
        topology.notes.append(f"left {rest} links without a price free; set --link-cost")
    return [given or 0.0 if link.cost_per_mbps is None else link.cost_per_mbps for link in links]

"""Keeps each replica until it has been unneeded for the whole stability window.

Replica counts are not churn, so the solver always takes the fewest. The others are put back
afterwards, in room that nothing else needs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import spring_solver as solver
from spring_operator.planning.causes import Cause, cause_of
from spring_operator.planning.context import Context
from spring_operator.planning.pacing import Paced, whole_second
from spring_operator.resources.schema.fields import timestamp
from spring_operator.snapshot.record import Need
from spring_solver.internals import InstanceKey, with_surplus

_NEEDS_PER_INSTANCE = 8  # to keep the record small; a longer decline is followed more coarsely


def delay_scale_in(context: Context, paced: Paced) -> Paced:
    if not context.options.live or not context.window:
        return paced
    entries, solution = context.inputs.planned, paced.solution
    needs: dict[str, list[Need]] = {}
    kept: dict[str, dict[InstanceKey, int]] = {}
    for service in paced.problem.services:
        name, overlay = service.name, solution.overlays[service.name]
        stored = entries[name].record.needs
        if service.settled and overlay is service.previous:
            needs[name] = stored
            continue
        for site, had in _shrinking(service, overlay):
            if cause_of(context, entries[name]) != Cause.REOPTIMIZE:
                history = _with_latest(stored, site, overlay.replicas[site], context.now)
                lasting = (n.replicas for n in history if n.due(context.window) <= context.now)
                needs.setdefault(name, []).extend(history)
                kept.setdefault(name, {})[site] = min([had, *lasting])
    if kept:
        solution = with_surplus(paced.problem, solution, kept)
    waiting = {
        name: [
            need for need in listed if need.replicas < solution.overlays[name].replicas[need.site]
        ]
        for name, listed in needs.items()
    }
    return replace(paced, solution=solution, needs=waiting)


def next_scale_in(needs: Sequence[Need], window: timedelta) -> datetime | None:
    return min((need.due(window) for need in needs), default=None)


def _shrinking(
    service: solver.Service, overlay: solver.Overlay
) -> Iterator[tuple[InstanceKey, int]]:
    """The instances that would have fewer replicas, each with how many it has."""
    for site, had in service.previous.replicas.items() if service.previous else ():
        stays = overlay.versions.get(site) == service.previous_versions[site]
        if stays and overlay.replicas[site] < had:
            yield site, had


def _with_latest(
    stored: Sequence[Need], site: InstanceKey, needed: int, now: datetime
) -> list[Need]:
    """An instance's needs, oldest first. The latest replaces those that are not above it, and
    counts from when the oldest of these began."""
    history = [need for need in stored if need.site == site]
    higher = [need for need in history if need.replicas > needed]
    since = history[len(higher)].since if higher != history else timestamp(whole_second(now))
    latest = Need(component=site[0], node=site[1], replicas=needed, since=since)
    return [*higher[: _NEEDS_PER_INSTANCE - 1], latest]

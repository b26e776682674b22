"""Keeps each replica until it has been unneeded for the whole stability window.

Replica counts are not churn, so the solver always takes the fewest. The others are put back
afterwards, in room that nothing else needs.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import spring_solver as solver
from spring_operator.planning.input import Cause, cause_of
from spring_operator.planning.stages.pacing import whole_second
from spring_operator.planning.stages.rounds import Answer
from spring_operator.resources.schema.fields import timestamp
from spring_operator.snapshot.record import Need
from spring_solver.internals import InstanceKey, with_surplus

_NEEDS_PER_INSTANCE = 8  # This keeps the record small. A longer decline is followed more coarsely.


def delay_scale_in(answer: Answer, only: Collection[str] | None = None) -> Answer:
    """With `only`, the other services have been through this already."""
    context = answer.context
    if not context.options.is_operator or not context.window:
        return answer
    states, solution = context.inputs.planned, answer.solution
    needs: dict[str, list[Need]] = {}
    kept: dict[str, dict[InstanceKey, int]] = {}
    for service in answer.problem.services:
        name, overlay = service.name, solution.overlays[service.name]
        stored = states[name].record.needs
        if only is not None and name not in only:
            needs[name] = answer.needs.get(name, [])
            continue
        if service.settled and overlay is service.previous:
            needs[name] = stored
            continue
        for key, had in _shrinking(service, overlay):
            if cause_of(context, states[name]) != Cause.REOPTIMIZE:
                history = _with_latest(stored, key, overlay.replicas[key], context.now)
                lasting = (n.replicas for n in history if n.due(context.window) <= context.now)
                needs.setdefault(name, []).extend(history)
                kept.setdefault(name, {})[key] = min([had, *lasting])
    if kept:
        solution = with_surplus(answer.problem, solution, kept)
    unmet = {
        name: [
            need for need in listed if need.replicas < solution.overlays[name].replicas[need.key]
        ]
        for name, listed in needs.items()
    }
    return replace(answer, solution=solution, needs=unmet)


def next_scale_in(needs: Sequence[Need], window: timedelta) -> datetime | None:
    return min((need.due(window) for need in needs), default=None)


def _shrinking(
    service: solver.Service, overlay: solver.Overlay
) -> Iterator[tuple[InstanceKey, int]]:
    """The instances that would have fewer replicas, each with how many it has."""
    for key, had in service.previous.replicas.items() if service.previous else ():
        stays = overlay.versions.get(key) == service.previous_versions[key]
        if stays and overlay.replicas[key] < had:
            yield key, had


def _with_latest(
    stored: Sequence[Need], key: InstanceKey, needed: int, now: datetime
) -> list[Need]:
    """An instance's falling needs, oldest first. After 5 since 10:00 and 3 since 10:02, a need
    of 4 replaces the 3, and counts from 10:02."""
    history = [need for need in stored if need.key == key]
    higher = [need for need in history if need.replicas > needed]
    since = history[len(higher)].since if higher != history else timestamp(whole_second(now))
    latest = Need(component=key[0], node=key[1], replicas=needed, since=since)
    return [*higher[: _NEEDS_PER_INSTANCE - 1], latest]

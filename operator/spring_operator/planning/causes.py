"""Why a service is planned again. One with no cause is *settled*, and keeps its Overlay."""

from datetime import datetime
from enum import StrEnum

from spring_operator.planning.context import Context
from spring_operator.planning.health import WORKLOAD_REASONS
from spring_operator.planning.inputs import ServiceState
from spring_operator.planning.unfinished import UNFINISHED
from spring_operator.snapshot.readiness import ready_condition
from spring_solver.internals import shortage

_REASONS_WITHOUT_HOLD = {"Served", "Unserved", UNFINISHED, *WORKLOAD_REASONS}


class Cause(StrEnum):
    NEW = "first placement"
    REOPTIMIZE = "re-optimisation was asked for"
    EDITED = "the Overlay was changed from outside"
    TEMPLATE = "the template changed"
    SOURCES = "the traffic changed"
    PODS = "the places where its pods can run changed"
    UNFINISHED = "planning went on after the time limit"
    SURROUNDINGS = "the Substrate or its free capacity changed"
    MACHINES = "the room on its machines changed"
    DUE = "the saving has lasted long enough"
    OTHERS = "another service needed room, or freed some"


def cause_of(context: Context, entry: ServiceState) -> Cause | None:
    record, (template, sources) = entry.record, context.digests[entry.key]
    if context.inputs.previous(entry) is None or not entry.stored or not entry.stored.parsed:
        return Cause.NEW
    if context.options.reoptimize or _asks_anew(
        context.reoptimize_request(entry), record.reoptimized
    ):
        return Cause.REOPTIMIZE
    if record.decision != entry.stored.parsed.digest:
        return Cause.EDITED
    if record.template != template:
        return Cause.TEMPLATE
    if record.sources != sources:
        return Cause.SOURCES
    if record.unfinished:
        return Cause.UNFINISHED
    if record.avoided != context.avoidance(entry, is_stranded=bool(record.stranded)):
        return Cause.PODS
    if context.has_lost_a_service or not _was_planned_in_these_surroundings(context, entry):
        return Cause.SURROUNDINGS
    if entry.service_name in context.with_new_room:
        return Cause.MACHINES
    return Cause.DUE if _has_a_saving_due(context, entry) else None


def _asks_anew(request: str, honoured: str) -> bool:
    """Removing one of the two annotations is not a request."""
    parts = zip(request.split("|"), [*honoured.split("|"), ""], strict=False)
    return any(token and token != last for token, last in parts)


def _was_planned_in_these_surroundings(context: Context, entry: ServiceState) -> bool:
    assert entry.stored
    assert entry.decision
    lacks = shortage(entry.rates, entry.decision.entering) or entry.record.exposed
    expected = context.surroundings(lacks_nothing=not lacks)
    if entry.record.surroundings == expected or (context.options.live and entry.is_restored):
        return True
    # A new plan that leaves an Overlay as it is does not rewrite its record. The Substrate's
    # status notes that plan once for all Overlays, except those that were held at the time.
    was_held = ready_condition(entry.stored.status).get("reason") not in _REASONS_WITHOUT_HOLD
    return not was_held and expected in (context.substrate.status.get("plannedFor") or ())


def _has_a_saving_due(context: Context, entry: ServiceState) -> bool:
    record = entry.record
    times = [need.due(context.window) for need in record.needs]
    times += [datetime.fromisoformat(record.pending.until)] if record.pending else []
    return any(not context.options.live or time <= context.now for time in times)

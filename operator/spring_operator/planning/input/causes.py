"""Why a service is planned again. One with no cause is *settled*, and keeps its Overlay."""

from datetime import datetime
from enum import StrEnum

from spring_operator.objects import condition_in
from spring_operator.planning.input.context import Context
from spring_operator.planning.input.delay_change import DelayChange
from spring_operator.planning.input.entries import Entries
from spring_operator.planning.input.leeway import is_over_a_bound
from spring_operator.planning.input.service import ServiceState
from spring_operator.planning.reasons import PLANNED_REASONS


class Cause(StrEnum):
    NEW = "first placement"
    REOPTIMIZE = "re-optimisation was asked for"
    RELEASE = "a stateful instance was released"
    EDITED = "the Overlay was changed from outside"
    TEMPLATE = "the template changed"
    SOURCES = "the traffic changed"
    CORRECTION = "its demand was corrected from measurements"
    PODS = "the places where its pods can run changed"
    UNFINISHED = "planning went on after the time limit"
    SURROUNDINGS = "the Substrate or its free capacity changed"
    DELAYS = "the delay of a link changed"
    TOLERANCE = "a path is further over its delay bound than is now tolerated"
    MACHINES = "the room on its machines changed"
    ENTRIES = "its entries changed"
    DUE = "the saving has lasted long enough"
    IDLE = "the idle search found a better plan"
    AWAITED = "the capacity that it waited for changed"
    OTHERS = "another service needed room, or freed some"


ASKED_FOR = Cause.REOPTIMIZE, Cause.RELEASE  # With these, no change has a price or is put off.


def cause_of(context: Context, state: ServiceState) -> Cause | None:
    record, (template, sources) = state.record, state.digests
    if context.inputs.previous(state) is None or not state.stored or not state.stored.parsed:
        return Cause.NEW
    if state.released:
        return Cause.RELEASE
    if context.options.reoptimize or _asks_anew(
        context.reoptimize_request(state), record.reoptimized
    ):
        return Cause.REOPTIMIZE
    if record.decision != state.stored.parsed.digest:
        return Cause.EDITED
    if record.template != template:
        return Cause.TEMPLATE
    if record.sources != sources:
        return Cause.SOURCES
    if state.factors != tuple(record.factors):
        return Cause.CORRECTION
    if record.unfinished:
        return Cause.UNFINISHED
    if not _avoids_the_same_places(context, state):
        return Cause.PODS
    # A service with no instance has nothing to save. `waiting` finds out whether it now has room.
    may_gain = context.has_lost_a_service and state.stored.parsed.form.versions
    if may_gain or not _was_planned_for_this_substrate(context, state):
        return Cause.SURROUNDINGS
    if (change := context.delay_change) and _has_yet_to_meet(context, change, state):
        return Cause.DELAYS
    if _has_other_entries(context, state):
        return Cause.ENTRIES
    if _has_a_saving_due(context, state):
        return Cause.DUE
    return Cause.AWAITED if state.name in context.reopened else None


def cause_of_repair(context: Context, state: ServiceState, moves_alone: bool) -> Cause:
    """Why the solver has changed the instances or the paths of a settled service. It
    `moves_alone` if its instances change while all services are settled."""
    given = context.network.form, state.footprint, Entries.recorded(state).away(state)
    if context.network.spec.delays_from and is_over_a_bound(context.template_of(state), *given):
        return Cause.TOLERANCE
    return Cause.MACHINES if context.packing and moves_alone else Cause.OTHERS


def _asks_anew(request: str, honoured: str) -> bool:
    """Removing one of the two annotations is not a request."""
    parts = zip(request.split("|"), [*honoured.split("|"), ""], strict=False)
    return any(token and token != last for token, last in parts)


def _avoids_the_same_places(context: Context, state: ServiceState) -> bool:
    if not state.record.stranded:
        return state.record.avoided == context.avoided_digest(state)
    # A stranded service records the digest of all services, which covers their avoided places.
    everything = context.all_as_stored
    is_recorded = state.record.avoided == context.avoided_digest(state, everything)
    return is_recorded or context.is_noted(everything)


def _was_planned_for_this_substrate(context: Context, state: ServiceState) -> bool:
    """The delays may have been others."""
    recorded, network = state.record.surroundings, context.network.digest
    noted = context.delay_change.earlier_digest if context.delay_change else network
    return (
        recorded in (network, noted)
        or (took_part(state) and context.is_noted(noted))
        or (context.options.is_operator and state.is_restored)
        or (state.is_waiting and recorded == context.all_as_stored)
    )


def _has_yet_to_meet(context: Context, change: DelayChange, state: ServiceState) -> bool:
    return state.record.surroundings != context.network.digest and change.concerns(state)


def took_part(state: ServiceState) -> bool:
    """A suspended service was no part of the plan that the Substrate notes."""
    return bool(state.stored and condition_in(state.stored.status).get("reason") in PLANNED_REASONS)


def _has_other_entries(context: Context, state: ServiceState) -> bool:
    if not (entries := context.entries.get(state.key)):
        return False
    record = state.record
    recorded = record.entry_proxies, record.lasting_sources, record.stranded_entries
    return (entries.proxies, entries.lasting_sources(state), entries.stranded) != recorded


def _has_a_saving_due(context: Context, state: ServiceState) -> bool:
    record = state.record
    times = [need.due(context.window) for need in record.needs]
    times += [datetime.fromisoformat(record.pending.until)] if record.pending else []
    return any(not context.options.is_operator or time <= context.now for time in times)

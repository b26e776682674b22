"""Reduces a plan to the writes that it needs, in an order that frees capacity before taking it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from operator import itemgetter

from pydantic.alias_generators import to_camel

from spring_operator.cluster.reports import Event, status_patch
from spring_operator.controller.runtime.figures import Figures, figures_of
from spring_operator.objects import Key, Manifest
from spring_operator.planning.input import Kind
from spring_operator.planning.output.latency import LATE, ON_TIME
from spring_operator.planning.output.overlays import Outcome
from spring_operator.planning.output.protection import PROTECTED, UNPROTECTED
from spring_operator.planning.output.releases import HARMLESS, ignored_release
from spring_operator.planning.output.statuses import FOREIGN_STATUS
from spring_operator.planning.planner import Plan
from spring_operator.planning.reasons import AWAITS_RELEASE
from spring_operator.resources.parsing import MODELS
from spring_operator.snapshot.kept import RELEASE
from spring_operator.snapshot.readiness import stored_readiness
from spring_operator.snapshot.record import record_of
from spring_solver.internals import CapacityKey, Residual, book, capacities, taking

PLANNED_STATUS = {
    name: {to_camel(field) for field in kind.status.model_fields} - set(FOREIGN_STATUS)
    for name, kind in MODELS.items()
}


@dataclass
class OverlayWrite:
    key: Key
    manifest: Manifest | None  # None: delete it
    rewrite: bool = True  # False: only its status differs
    inputs: Sequence[Key] = ()  # whose statuses speak of this Overlay
    events: Sequence[Event] = ()
    changes: Mapping[str, int] = field(default_factory=dict)
    moved_mbps: float = 0.0
    adopts: bool = False  # it gives a stored Overlay its owner back
    release: str = ""  # the request that it honours, and therefore removes
    growth: Mapping[CapacityKey, float] = field(default_factory=dict)  # negative where it frees
    needs: set[Key] = field(default_factory=set)  # earlier writes that free what this one takes


@dataclass
class Writes:
    overlays: list[OverlayWrite] = field(default_factory=list)
    statuses: dict[Key, Manifest] = field(default_factory=dict)
    figures: Figures = field(default_factory=Figures)
    wake_at: datetime | None = None
    unordered: list[Key] = field(default_factory=list)  # They overdraw until a later write lands.
    has_sequel: bool = False  # Whether new services are held back for the next plan.


def writes_for(plan: Plan, stored: Mapping[Key, Manifest]) -> Writes:
    inputs, writes = plan.inputs, []
    residual = capacities(plan.answer.problem.substrate) if plan.answer else {}
    book(residual, inputs.background.summed())
    for unwritten in plan.answer.context.options.suspensions.values() if plan.answer else ():
        book(residual, taking(unwritten.reserved))
    for overlay in (*inputs.orphans, *inputs.leaving):
        if overlay.parsed:
            book(residual, overlay.parsed.form)
    for orphan in (o for o in inputs.orphans if not o.metadata.get("deletionTimestamp")):
        usage = orphan.parsed.form.usage if orphan.parsed else {}
        writes.append(OverlayWrite(orphan.key, None, growth=_growth(usage, {})))
    statuses = {k: s for k, s in plan.statuses.items() if _status_differs(stored[k], s)}
    for outcome in plan.outcomes:
        previous, suspension = inputs.previous(outcome.service), outcome.service.suspension
        if previous:
            book(residual, outcome.service.footprint)
        if suspension and suspension.kind == Kind.WRITE_PENDING:
            for key in _inputs_of(outcome):  # Until that write has ended, nothing true can be said.
                statuses.pop(key, None)
        elif write := _write_for(outcome):
            if not suspension:
                write.growth = _growth(outcome.service.usage if previous else {}, outcome.usage)
            writes.append(write)
    ordered, unordered = in_safe_order(writes, residual)
    return Writes(ordered, statuses, figures_of(plan, stored), plan.wake_at, unordered)


def stamped(status: Manifest, subject: Manifest) -> Manifest:
    """The status, saying which generation it speaks of."""
    seen = {"observedGeneration": subject["metadata"]["generation"]}
    return status | seen | {"conditions": [c | seen for c in status["conditions"]]}


def in_safe_order(
    writes: Sequence[OverlayWrite], residual: Residual
) -> tuple[list[OverlayWrite], list[Key]]:
    """Also returns the writes that had to go first in a swap, where no order is safe."""
    # Those that free something go first, so that no plain taker uses up what they need.
    left = sorted(writes, key=lambda write: min(write.growth.values(), default=0) >= 0)
    ordered, unordered = [], []
    freed_by: dict[CapacityKey, set[Key]] = {}
    certain = dict(residual)  # what is free even if every write that frees something fails
    while left:
        place = next((i for i, write in enumerate(left) if not _overdrawn(write, residual)), None)
        write = left.pop(place or 0)
        if place is None:
            unordered.append(write.key)
        ordered.append(write)
        write.needs = {key for a in _overdrawn(write, certain) for key in freed_by.get(a, ())}
        for capacity, amount in write.growth.items():
            residual[capacity] = residual.get(capacity, 0.0) - amount
            if amount > 0:
                certain[capacity] = certain.get(capacity, 0.0) - amount
            else:
                freed_by.setdefault(capacity, set()).add(write.key)
    return ordered, unordered


def _overdrawn(write: OverlayWrite, residual: Residual) -> list[CapacityKey]:
    taken = ((capacity, amount) for capacity, amount in write.growth.items() if amount > 0)
    return [
        capacity for capacity, amount in taken if residual.get(capacity, 0.0) < amount * (1 - 1e-5)
    ]


def _write_for(outcome: Outcome) -> OverlayWrite | None:
    state, manifest = outcome.service, outcome.manifest
    stored = state.stored.manifest if state.stored else None
    release = state.stored.annotation(RELEASE) if state.stored and not state.suspension else ""
    rewrite = bool(release) or _differs(stored, manifest)
    if not rewrite and not (stored and manifest and _status_differs(stored, manifest["status"])):
        return None
    inputs = _inputs_of(outcome)
    changes = Counter(str(change.change) for change in outcome.changes)
    adopts, events = rewrite and state.is_restored, [*_events(outcome), *_release_events(outcome)]
    return OverlayWrite(
        state.key, manifest, rewrite, inputs, events, changes, outcome.moved_mbps, adopts, release
    )


def _inputs_of(outcome: Outcome) -> list[Key]:
    return [each.key for each in (*outcome.service.sources, outcome.service.template) if each]


def _differs(stored: Manifest | None, manifest: Manifest | None) -> bool:
    if not stored or not manifest:
        return stored != manifest
    have, want = stored["metadata"], manifest["metadata"]
    return (
        stored["spec"] != manifest["spec"]
        or have.get("ownerReferences") != want.get("ownerReferences")
        or any(
            not want.get(name, {}).items() <= have.get(name, {}).items()
            for name in ("labels", "annotations")
        )
    )


def _status_differs(stored: Manifest, status: Manifest) -> bool:
    return bool(status_patch(stored, stamped(status, stored), PLANNED_STATUS[stored["kind"]]))


def _growth(
    before: Mapping[CapacityKey, float], after: Mapping[CapacityKey, float]
) -> dict[CapacityKey, float]:
    growth = {
        capacity: after.get(capacity, 0.0) - before.get(capacity, 0.0)
        for capacity in {*before, *after}
    }
    return {capacity: amount for capacity, amount in growth.items() if amount}


def _events(outcome: Outcome) -> list[Event]:
    events = []
    if changes := [*outcome.changes, *outcome.entry_changes]:
        more = f" and {len(changes) - 8} more" if len(changes) > 8 else ""
        listed = ", ".join(map(str, changes[:8])) + more
        events.append(Event("Changed", f"{outcome.cause}: {listed}"))
    for large in outcome.large_changes:
        events.append(Event("CostRose" if large.has_risen else "CostFell", large.message))
    if outcome.manifest and (event := _protection_event(outcome, outcome.manifest["status"])):
        events.append(event)
    if outcome.manifest and (event := _lateness_event(outcome, outcome.manifest["status"])):
        events.append(event)
    pending = outcome.manifest["status"].get("pending") if outcome.manifest else None
    recorded, stored = record_of(outcome.service.stored).pending, outcome.service.stored
    before = recorded.manifest() if recorded else stored and stored.status.get("pending")
    if pending and (not before or any(before[n] != pending[n] for n in ("reason", "since"))):
        why = {
            "Window": "until it has been worthwhile for the stability window",
            "ChurnBudget": "by the churn budget; raise it, or ask to re-optimise",
        }[pending["reason"]]
        message = f"a saving with a churn of {pending['changes']} is held back {why}"
        events.append(Event("HeldBack", f"{message}. Next look: {pending['until']}"))
    return events


def _lateness_event(outcome: Outcome, status: Manifest) -> Event | None:
    """When the first source goes over the budget, and when the last is within it again."""
    before = outcome.service.stored.status if outcome.service.stored else {}
    now = stored_readiness(status, ON_TIME)
    if not now or bool(before.get("lateSources")) != now.is_ready:
        return None
    return Event(ON_TIME if now.is_ready else LATE, now.message, is_warning=not now.is_ready)


def _release_events(outcome: Outcome) -> Iterator[Event]:
    """When something begins to wait for a release, and when a request names no instance."""
    stored = outcome.service.stored.status if outcome.service.stored else {}
    subject = itemgetter("component", "node", "reason")
    before = set(map(subject, stored.get("awaitedReleases", ())))
    for row in outcome.awaited_releases:
        if subject(row) not in before:
            yield Event(AWAITS_RELEASE, row["message"], is_warning=row["reason"] not in HARMLESS)
    if message := ignored_release(outcome.service):
        yield Event("ReleaseIgnored", message, is_warning=True)


def _protection_event(outcome: Outcome, status: Manifest) -> Event | None:
    """When a failure that it would not survive first appears, and when the last one goes."""
    before = outcome.service.stored.status if outcome.service.stored else {}
    was, now = (stored_readiness(each, PROTECTED) for each in (before, status))
    was_exposed = bool(was and was.reason == UNPROTECTED)
    if not now or was_exposed == (now.reason == UNPROTECTED):
        return None
    if not was_exposed:
        return Event(UNPROTECTED, now.message, is_warning=True)
    if outcome.unprotected or not outcome.decision.entering:
        return None
    return Event(PROTECTED, "every failure is provided for again")

"""What becomes of each service: a new Overlay, the stored one with a new status, or none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Literal, NamedTuple

import spring_solver as solver
from spring_operator.objects import API_VERSION, OVERLAY, SOURCE, Key, Manifest
from spring_operator.planning.input import Cause, Context, Kind, Observed, ServiceState, cause_of
from spring_operator.planning.input.causes import cause_of_repair
from spring_operator.planning.input.entries import NO_ENTRIES, Entries
from spring_operator.planning.output.costs.bill import Bill, bill_of
from spring_operator.planning.output.costs.causes import Replanning, price_change, stored_bill
from spring_operator.planning.output.costs.history import LargeChange, with_history
from spring_operator.planning.output.deviation import as_planned
from spring_operator.planning.output.entries import entry_rows
from spring_operator.planning.output.failing import request_trouble
from spring_operator.planning.output.health import deployed, workload_trouble
from spring_operator.planning.output.latency import (
    ON_TIME,
    OVERLAY_FIELDS,
    Latency,
    paused_latency,
    planned_latency,
)
from spring_operator.planning.output.outages import failures_under
from spring_operator.planning.output.protection import (
    kept_protection,
    protection,
    with_exposed_entries,
)
from spring_operator.planning.output.records import metadata_of, spec_and_record
from spring_operator.planning.output.releases import awaited_releases
from spring_operator.planning.output.summary import largest, pending_replicas, solver_run, summary
from spring_operator.planning.stages.rounds import Answer
from spring_operator.resources import overlay as schema
from spring_operator.resources.schema.fields import timestamp
from spring_operator.snapshot.conversion import plain, round_figure
from spring_operator.snapshot.names import entry_name
from spring_operator.snapshot.readiness import Health, Readiness, conditions, stored_readiness
from spring_operator.snapshot.record import EntryProxies
from spring_operator.wording import some
from spring_solver.internals import CapacityKey, Verifier, moved_mbps, shortage

_LISTED, _LISTED_ENTRIES = 20, 100


class Change(NamedTuple):
    change: Literal["added", "removed", "switched"]
    component: str
    node: str
    version: str  # An entry has none, and its `component` is its own name.

    def __str__(self) -> str:
        if self.change == "switched":
            return f"switched {self.component} on {self.node} to {self.version}"
        version = f" ({self.version})" if self.version else ""
        return f"{self.change} {self.component}{version} on {self.node}"


@dataclass
class Outcome:
    """What becomes of one service. Without a manifest, there is to be no Overlay."""

    service: ServiceState
    readiness: Readiness
    manifest: Manifest | None = None
    decision: solver.Overlay = field(default_factory=solver.Overlay)
    changes: list[Change] = field(default_factory=list)
    cause: str = ""
    moved_mbps: float = 0.0
    entries: Entries = NO_ENTRIES
    entry_changes: list[Change] = field(default_factory=list)  # They are not churn.
    latency: Latency | None = None  # None if the stored figures stay
    bill: Bill | None = None  # None if its prices are not known
    large_changes: Sequence[LargeChange] = ()

    @cached_property
    def admitted_rates(self) -> Mapping[str, float]:
        return self.entries.admitted_rates(self.service)

    @property
    def usage(self) -> Mapping[CapacityKey, float]:
        """What its Overlay and its entries take."""
        return self.entries.proxies.beside(self.decision).usage

    @property
    def unserved(self) -> Sequence[Manifest]:
        return self.manifest["status"].get("unserved", ()) if self.manifest else ()

    @property
    def awaited_releases(self) -> Sequence[Manifest]:
        status = self.manifest["status"] if self.manifest and not self.service.suspension else {}
        return list(status.get("awaitedReleases", ()))

    @property
    def unprotected(self) -> Sequence[Manifest]:
        return self.manifest["status"].get("unprotected", ()) if self.manifest else ()


def changes_between(before: solver.Overlay | None, after: solver.Overlay) -> list[Change]:
    old, new = before.versions if before else {}, after.versions
    changes = [Change("removed", *key, old[key]) for key in old if key not in new]
    for key, version in new.items():
        if old.get(key) != version:
            changes.append(Change("switched" if key in old else "added", *key, version))
    return changes


def entry_changes_between(
    namespace: str, before: EntryProxies, after: EntryProxies
) -> list[Change]:
    if before == after:
        return []
    old, new = (solver.Overlay(each.pods()) for each in (before, after))
    return [
        change._replace(component=entry_name(Key(SOURCE, namespace, change.component)), version="")
        for change in changes_between(old, new)
    ]


def outcome_of(answer: Answer, state: ServiceState) -> Outcome:
    if not state.suspension:
        return _decided(answer, state)
    return _at_present_prices(answer.context, _suspended(answer, state))


def _suspended(answer: Answer, state: ServiceState) -> Outcome:
    context = answer.context
    assert state.suspension
    overlay = context.inputs.previous(state)
    failures = failures_under(context.network.form, overlay) if overlay else None
    if state.suspension.kind != Kind.PAUSED:
        return kept(state, context.now, context.observed, failures=failures)
    paused = state.suspension.readiness
    lack = (
        f"it cannot move, though {some(failures)}" if failures else _lack_of_paused(answer, state)
    )
    if lack:
        readiness = replace(paused, message=f"{paused.message}, and {lack}")
    else:
        readiness = replace(paused, health=Health.READY)
    latency = paused_latency(context, state, is_valid=not lack)
    return kept(state, context.now, context.observed, readiness, latency, failures)


def _at_present_prices(context: Context, outcome: Outcome) -> Outcome:
    """A price changes the cost of an Overlay that is kept, too."""
    state, manifest = outcome.service, outcome.manifest
    bill = stored_bill(context, state)
    if not (manifest and bill and "cost" in manifest["status"]):
        return outcome
    status, large = manifest["status"], list[LargeChange]()
    if changes := list(price_change(context, state, bill.total)):
        status = status | {"cost": round_figure(bill.total), "revision": state.record.revision}
        if context.options.is_operator:
            status, large = with_history(status, status, changes)
    return replace(outcome, manifest=manifest | {"status": status}, bill=bill, large_changes=large)


def _lack_of_paused(answer: Answer, state: ServiceState) -> str | None:
    context = answer.context
    overlay = context.inputs.previous(state)
    if not overlay or shortage(state.rates, overlay.entering):
        return "not all traffic is served"
    trouble = workload_trouble(state, overlay, context.observed) or request_trouble(state)
    if context.options.is_operator and trouble:
        return trouble.message
    # Less traffic than it was sized for does a paused Overlay no harm.
    template = context.template_of(state)
    service = solver.Service("it is no longer valid", template, overlay.entering, previous=overlay)
    return next(iter(Verifier(answer.problem).service_violations(service, overlay)), None)


def kept(
    state: ServiceState,
    now: datetime,
    observed: Observed | None,
    readiness: Readiness | None = None,
    latency: Latency | None = None,
    failures: Sequence[str] | None = None,
) -> Outcome:
    """A suspended service's stored Overlay, with conditions that say why it stays."""
    assert state.suspension
    readiness = readiness or state.suspension.readiness
    if not state.stored:
        return Outcome(state, readiness)
    if not readiness.is_ready:
        message = f"{readiness.message}. The last good Overlay is kept"
        readiness = Readiness(readiness.health, readiness.reason, message)
    decision, stored = state.decision or solver.Overlay(), state.stored
    status = {**stored.status, **summary(state, decision).manifest()}
    status.pop("heldEdit", None)
    if latency:
        status = {n: v for n, v in status.items() if n not in OVERLAY_FIELDS}
        status |= latency.overlay_fields()
    if state.suspension.edit:
        status["heldEdit"] = state.suspension.edit.manifest()
    status["conditions"] = conditions(
        readiness,
        stored.status,
        now,
        Deployed=deployed(state, state.record, observed),
        AsPlanned=as_planned(state),
        OnTime=latency.on_time() if latency else stored_readiness(stored.status, ON_TIME),
        Protected=kept_protection(stored.status, failures),
    )
    manifest = {**stored.manifest, "status": status}
    entries = Entries.recorded(state)
    return Outcome(state, readiness, manifest, decision, entries=entries, latency=latency)


def _decided(answer: Answer, state: ServiceState) -> Outcome:
    context, name = answer.context, state.name
    now, is_operator = context.now, context.options.is_operator
    decision, shortfalls = answer.solution.overlays[name], answer.shortfalls(state)
    changes, entries = changes_between(state.decision, decision), context.entries_of(state)
    moves = entry_changes_between(state.namespace, state.record.entry_proxies, entries.proxies)
    own_cause, is_new = cause_of(context, state), decision != context.inputs.previous(state)
    cause = own_cause or Cause.OTHERS
    if name in answer.found_while_idle:
        cause = Cause.IDLE
    elif is_new and not own_cause:
        cause = cause_of_repair(context, state, bool(changes) and answer.is_all_settled)
    readiness = traffic = answer.traffic_readiness(state)
    observed = context.observed if is_operator else None
    if not state.sources and not decision.versions and not state.kept.versions:
        return Outcome(state, readiness, changes=changes, cause="its last source is gone")

    if is_operator and (trouble := workload_trouble(state, decision, context.observed)):
        is_worse = readiness.is_ready or trouble.health == Health.STALLED
        readiness = trouble if is_worse else readiness
    if is_operator and readiness.is_ready:
        readiness = request_trouble(state) or readiness
    before = state.stored.status if state.stored else {}
    moved = round_figure(moved_mbps(context.inputs.previous(state), decision))
    spec, record = spec_and_record(answer, state, len(changes), moved, is_new)
    if (exposures := answer.solution.exposures.get(name)) is not None:
        told = [replace(e, message=state.unit(e.component).respell(e.message)) for e in exposures]
        exposures = with_exposed_entries(told, state, entries)
    terms = answer.solution.terms[name]
    if entries.by_source:
        terms = replace(terms, cost=terms.cost + entries.proxies.cost(context.network.form))
    figures: Manifest = {
        term: round_figure(getattr(terms, term)) for term in ("cost", "time", "traffic")
    }
    listed = [
        schema.Change(revision=record.revision, time=timestamp(now), cause=cause, **c._asdict())
        for c in [*changes, *moves][:_LISTED]
    ]
    figures |= {
        "revision": record.revision,
        "churn": record.churn if is_operator else len(changes),
        "moved_mbps": (plain(record.moved_mbps) if is_operator else moved) or None,
        "unserved": largest(shortfalls, schema.Unserved, state.unit()) or None,
        "unprotected_nodes": None if exposures is None else len(exposures),
        "unprotected": largest(exposures or (), schema.Unprotected, state.unit()) or None,
        "entries": entry_rows(entries.by_source.values())[:_LISTED_ENTRIES] or None,
        "pending": record.pending,
        "pending_replicas": pending_replicas(record, decision, context),
        "awaited_releases": awaited_releases(answer, state) or None,
        "changes": listed or None,
        "solver": solver_run(answer, own_cause),
    }
    status = summary(state, decision).model_copy(update=figures).manifest()
    latency = planned_latency(answer, state)
    status |= latency.overlay_fields()
    if is_operator and before.get("changes"):
        status["changes"] = [*status.get("changes", ()), *before["changes"]][:_LISTED]
    bill, large = bill_of(context.network.form, decision, entries.proxies), list[LargeChange]()
    if is_operator:
        cost_changes = Replanning(answer, state, cause, bill, status).cost_changes()
        status, large = with_history(status, before, cost_changes)
    # Re-optimising may prove more about the same decision.
    keeps_run = own_cause != Cause.REOPTIMIZE if is_operator else own_cause is None
    if keeps_run and not is_new and "solver" in before:
        status["solver"] = before["solver"]
    status["conditions"] = conditions(
        readiness,
        before,
        now,
        Deployed=deployed(state, record, context.observed) if is_operator else None,
        AsPlanned=as_planned(state) if is_operator else None,
        OnTime=latency.on_time(),
        Protected=protection(state, decision, entries, traffic, exposures or (), observed),
    )
    manifest = {
        "apiVersion": API_VERSION,
        "kind": OVERLAY,
        "metadata": metadata_of(state, context, record),
        "spec": spec,
        "status": status,
    }
    outcome = Outcome(state, readiness, manifest, decision, changes, cause, moved, entries, moves)
    return replace(outcome, latency=latency, bill=bill, large_changes=large)

"""Writes a decision as an Overlay: its spec, its record and its status."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

import spring_solver as solver
from spring_operator.planning.causes import Cause, cause_of
from spring_operator.planning.context import Context
from spring_operator.planning.gaps import wide_gap_note
from spring_operator.planning.health import deployed, workload_trouble
from spring_operator.planning.inputs import ServiceState
from spring_operator.planning.observed import Observed
from spring_operator.planning.pacing import Paced, recent_spending
from spring_operator.planning.protection import PROTECTED, listed, protection, with_distant_entries
from spring_operator.planning.scale_in import next_scale_in
from spring_operator.planning.unfinished import is_cut_short, unfinished
from spring_operator.resources import overlay as schema
from spring_operator.resources.kinds import API_VERSION, GROUP, OVERLAY, TEMPLATE
from spring_operator.resources.schema.fields import Manifest, timestamp
from spring_operator.snapshot.conversion import decision_fields, plain, round_figure
from spring_operator.snapshot.reader import spec_digest
from spring_operator.snapshot.readiness import Health, Readiness, conditions, stored_readiness
from spring_operator.snapshot.record import RECORD, Record, Spending
from spring_solver.internals import moved_mbps

_LISTED = 20


class Change(NamedTuple):
    change: Literal["added", "removed", "switched"]
    component: str
    node: str
    version: str

    def __str__(self) -> str:
        if self.change == "switched":
            return f"switched {self.component} on {self.node} to {self.version}"
        return f"{self.change} {self.component} ({self.version}) on {self.node}"


@dataclass
class Outcome:
    """What becomes of one entry. Without a manifest, there is to be no Overlay."""

    entry: ServiceState
    readiness: Readiness
    manifest: Manifest | None = None
    decision: solver.Overlay = field(default_factory=solver.Overlay)
    changes: list[Change] = field(default_factory=list)
    cause: str = ""
    moved_mbps: float = 0.0

    @property
    def unserved(self) -> Sequence[Manifest]:
        """As its status lists them."""
        return self.manifest["status"].get("unserved", ()) if self.manifest else ()

    @property
    def unprotected(self) -> Sequence[Manifest]:
        """As its status lists them."""
        return self.manifest["status"].get("unprotected", ()) if self.manifest else ()


def changes_between(before: solver.Overlay | None, after: solver.Overlay) -> list[Change]:
    old, new = before.versions if before else {}, after.versions
    changes = [Change("removed", *site, old[site]) for site in old if site not in new]
    for site, version in new.items():
        if old.get(site) != version:
            changes.append(Change("switched" if site in old else "added", *site, version))
    return changes


def held(
    entry: ServiceState, readiness: Readiness, now: datetime, observed: Observed | None
) -> Outcome:
    """The stored Overlay as it is, with conditions that say why."""
    if not entry.stored:
        return Outcome(entry, readiness)
    if not readiness.is_ready:
        message = f"{readiness.message}. The last good Overlay is kept"
        readiness = Readiness(readiness.health, readiness.reason, message)
    decision, stored = entry.decision or solver.Overlay(), entry.stored
    status = {**stored.status, **_summary(entry, decision).manifest()}
    status.pop("heldEdit", None)
    if entry.held_edit:
        status["heldEdit"] = entry.held_edit.manifest()
    status["conditions"] = conditions(
        readiness,
        stored.status,
        now,
        Deployed=deployed(entry, entry.record, observed),
        Protected=stored_readiness(stored.status, PROTECTED),
    )
    return Outcome(entry, readiness, {**stored.manifest, "status": status}, decision)


def decided(entry: ServiceState, context: Context, paced: Paced) -> Outcome:
    name, now, live = entry.service_name, context.now, context.options.live
    decision, shortfalls = paced.solution.overlays[name], paced.solution.shortfalls[name]
    changes = changes_between(entry.decision, decision)
    own_cause = cause_of(context, entry)
    cause = own_cause or _cause_without_own(context, paced)
    readiness = _readiness(entry, shortfalls, live)
    if not entry.sources and not decision.versions:
        return Outcome(entry, readiness, changes=changes, cause="its last source is gone")

    if live and (trouble := workload_trouble(entry, decision, context.observed)):
        is_worse = readiness.is_ready or trouble.health == Health.STALLED
        readiness = trouble if is_worse else readiness
    before = entry.stored.status if entry.stored else {}
    is_new = decision != context.inputs.previous(entry)
    moved = round_figure(moved_mbps(context.inputs.previous(entry), decision))
    spec, record = _spec_and_record(entry, context, paced, len(changes), moved, is_new)
    if (exposures := paced.solution.exposures.get(name)) is not None:
        exposures = with_distant_entries(exposures, entry, record.entry_proxies)
    terms = paced.solution.terms[name]
    figures: Manifest = {
        term: round_figure(getattr(terms, term)) for term in ("cost", "time", "traffic")
    }
    history = [
        schema.Change(revision=record.revision, time=timestamp(now), cause=cause, **c._asdict())
        for c in changes[:_LISTED]
    ]
    figures |= {
        "revision": record.revision,
        "churn": record.churn if live else len(changes),
        "moved_mbps": (plain(record.moved_mbps) if live else moved) or None,
        "unserved": _unserved(shortfalls) or None,
        "unprotected_nodes": None if exposures is None else len(exposures),
        "unprotected": listed(exposures or ())[:_LISTED] or None,
        "pending": record.pending,
        "pending_replicas": _pending_replicas(record, decision, context),
        "changes": history or None,
        "solver": _solver_run(context, paced, own_cause),
    }
    status = _summary(entry, decision).model_copy(update=figures).manifest()
    if live and before.get("changes"):
        status["changes"] = [*status.get("changes", ()), *before["changes"]][:_LISTED]
    # Re-optimising may prove more about the same decision.
    keeps_run = own_cause != Cause.REOPTIMIZE if live else own_cause is None
    if keeps_run and not is_new and "solver" in before:
        status["solver"] = before["solver"]
    status["conditions"] = conditions(
        readiness,
        before,
        now,
        Deployed=deployed(entry, record, context.observed) if live else None,
        Protected=protection(entry, decision, exposures or (), context.observed if live else None),
    )
    manifest = {
        "apiVersion": API_VERSION,
        "kind": OVERLAY,
        "metadata": _metadata(entry, context, record),
        "spec": spec,
        "status": status,
    }
    return Outcome(entry, readiness, manifest, decision, changes, cause, moved)


def _cause_without_own(context: Context, paced: Paced) -> Cause:
    is_alone = context.placement and paced.is_all_settled
    return Cause.MACHINES if is_alone else Cause.OTHERS


def _spec_and_record(
    entry: ServiceState, context: Context, paced: Paced, churn: int, moved: float, is_new: bool
) -> tuple[Manifest, Record]:
    name = entry.service_name
    decision = paced.solution.overlays[name]
    stranded = sorted(context.avoided(entry) & decision.versioned_sites)
    update: Manifest = {
        "pending": paced.pending.get(name),
        "needs": paced.needs.get(name, []),
        "avoided": context.avoidance(entry, is_stranded=bool(stranded)),
        "stranded": stranded,
        "unfinished": is_cut_short(paced.lacks(name)),
        "exposed": bool(paced.solution.exposures.get(name)),
        "entry_proxies": context.entry_proxies.of(entry),
    }
    if is_new:
        spec = {"substrate": context.inputs.name, "template": entry.template_name}
        spec |= {"tenant": entry.tenant} if entry.tenant else {}
        spec |= decision_fields(decision)
        update |= {"revision": entry.record.revision + 1, "churn": churn, "moved_mbps": moved}
        update["decision"] = spec_digest(schema.OverlaySpec.model_validate(spec))
    else:
        assert entry.stored
        assert entry.stored.parsed
        spec = entry.stored.manifest["spec"]
        update |= {"revision": entry.record.revision or 1, "decision": entry.stored.parsed.digest}
    if voluntary := paced.voluntary.get(name):
        spending = Spending(time=timestamp(context.now), changes=voluntary)
        update["spent"] = [*recent_spending(entry, context.now), spending]
    record = context.current_record(entry).model_copy(update=update)
    if record != entry.record or not context.options.live or entry.is_restored:
        surroundings = context.surroundings(lacks_nothing=not paced.lacks(name))
        record = record.model_copy(update={"surroundings": surroundings})
    return spec, record


def _metadata(entry: ServiceState, context: Context, record: Record) -> Manifest:
    names = {"substrate": context.inputs.name, "template": entry.template_name}
    labels = {f"{GROUP}/{role}": name for role, name in names.items() if len(name) <= 63}
    metadata: Manifest = {
        "name": entry.key.name,
        "namespace": entry.namespace,
        "labels": labels,
        "annotations": {RECORD: record.text()},
    }
    if context.options.live and entry.template:
        owner = {"name": entry.template_name, "uid": entry.template.metadata["uid"]}
        metadata["ownerReferences"] = [
            {"apiVersion": API_VERSION, "kind": TEMPLATE, **owner, "controller": True}
        ]
    return metadata


def _summary(entry: ServiceState, decision: solver.Overlay) -> schema.OverlayStatus:
    nodes: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)  # with their replicas
    for (component, node), version in decision.versions.items():
        nodes[component, version][node] = decision.replicas[component, node]
    versions = dict(Counter(decision.versions.values()).most_common())
    requested, served = sum(entry.rates.values()), sum(decision.entering.values())
    percent = min(100, math.floor(100 * served / requested + 1e-4)) if requested else 100
    return schema.OverlayStatus(
        instances=len(decision.versions),
        replicas=sum(_unless_all_one(decision.replicas.values()) or ()) or None,
        placement=[
            schema.Placement(
                component=c, version=v, nodes=list(n), replicas=_unless_all_one(n.values())
            )
            for (c, v), n in nodes.items()
        ],
        versions=versions,
        version_summary=",".join(f"{version}={count}" for version, count in versions.items()),
        requested_mbps=round_figure(requested),
        served_mbps=round_figure(served),
        served=f"{percent}%",
    )


def _unless_all_one(replicas: Collection[int]) -> list[int] | None:
    return list(replicas) if sum(replicas) > len(replicas) else None


def _pending_replicas(
    record: Record, decision: solver.Overlay, context: Context
) -> schema.PendingReplicas | None:
    if not (due := next_scale_in(record.needs, context.window)):
        return None
    latest = {need.site: need.replicas for need in record.needs}
    surplus = sum(decision.replicas[site] - needed for site, needed in latest.items())
    return schema.PendingReplicas(replicas=surplus, until=timestamp(due))


def _unserved(shortfalls: Sequence[solver.Shortfall]) -> list[schema.Unserved]:
    return [
        schema.Unserved(
            node=s.node, rate_mbps=s.mbps, component=s.component, limit=s.limit, message=s.message
        )
        for s in sorted(shortfalls, key=lambda shortfall: -shortfall.mbps)[:_LISTED]
    ]


def _readiness(
    entry: ServiceState, shortfalls: Sequence[solver.Shortfall], live: bool
) -> Readiness:
    if not shortfalls:
        return Readiness(Health.READY, "Served", "all traffic is served")
    worst = max(shortfalls, key=lambda shortfall: shortfall.mbps)
    missing, requested = sum(s.mbps for s in shortfalls), sum(entry.rates.values())
    if is_cut_short(shortfalls):
        return unfinished(missing, requested, live)
    message = f"{missing:g} of {requested:g} Mbit/s are not served: {worst.message}"
    return Readiness(Health.STALLED, "Unserved", message)


def _solver_run(context: Context, paced: Paced, cause: Cause | None) -> schema.SolverRun:
    solution = paced.solution
    notes = context.options.note or solution.note, wide_gap_note(context, cause, paced.gap)
    return schema.SolverRun(
        mode=paced.mode.capitalize(),
        seconds=round(paced.seconds, 4),
        optimal=solution.optimal,
        bound=None if paced.bound is None else round_figure(paced.bound),
        gap=None if paced.gap is None else round(paced.gap, 6),
        note="; ".join(filter(None, notes)) or None,
    )

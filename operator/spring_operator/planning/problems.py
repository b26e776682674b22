"""Builds the solver's Problem from an inputs, and tells which services are settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum

import spring_solver as solver
from spring_operator.planning.conversion import terms_of
from spring_operator.planning.inputs import Entry, SubstrateInputs, too_large
from spring_operator.planning.readiness import Health, Readiness, ready_condition
from spring_operator.planning.record import REOPTIMIZE, Record
from spring_operator.planning.snapshot import digest
from spring_operator.resources import limits
from spring_operator.resources.kinds import Key
from spring_operator.resources.template import Weights
from spring_solver.internals import shortage

RESTORE_GRACE = timedelta(seconds=30)


@dataclass(frozen=True)
class Options:
    """Overrides of the Substrate's solver settings. `live` is the operator: changes are paced."""

    mode: solver.Mode | None = None
    time_limit: float | None = None
    iterations: int | None = None
    seed: int = 0
    reoptimize: bool = False
    live: bool = False
    note: str = ""  # why the mode is overridden
    refused: Mapping[Key, str] = field(default_factory=dict)  # Overlays that cannot be written


class Cause(StrEnum):
    NEW = "first placement"
    REOPTIMIZE = "re-optimisation was asked for"
    EDITED = "the Overlay was changed from outside"
    TEMPLATE = "the template changed"
    SOURCES = "the traffic changed"
    SURROUNDINGS = "the Substrate or its free capacity changed"
    DUE = "the saving has lasted long enough"
    OTHERS = "another service needed room, or freed some"


class Situation:
    """What each service is planned for now, beside what its record says it was planned for."""

    def __init__(self, inputs: SubstrateInputs, options: Options, now: datetime) -> None:
        assert inputs.substrate
        assert inputs.network
        self.inputs, self.options, self.now = inputs, options, now
        self.network = inputs.network
        self._request = inputs.substrate.annotation(REOPTIMIZE)
        self._checked = inputs.substrate.status.get("plannedFor") or ()
        stored = sum(1 for entry in inputs.entries if entry.stored) + len(inputs.leaving)
        self._some_left = any(not o.metadata.get("deletionTimestamp") for o in inputs.orphans) or (
            options.live and stored < (inputs.substrate.status.get("overlays") or 0)
        )
        self._inputs = {e.key: self._input_digests(e) for e in inputs.entries if not e.hold}
        busy = (e for e in inputs.entries if e.sources and not e.hold)
        others = [(e.key, self._inputs[e.key]) for e in busy], [o.key for o in inputs.leaving]
        self._world = digest(self.network.digest, *others)

    def surroundings(self, all_served: bool) -> str:
        """Unserved traffic is tried again whenever anything on the Substrate changes."""
        return self.network.digest if all_served else self._world

    def request(self, entry: Entry) -> str:
        own = entry.template.annotation(REOPTIMIZE) if entry.template else ""
        return f"{self._request}|{own}" if self._request or own else ""

    def stamped(self, entry: Entry) -> Record:
        template, sources = self._inputs[entry.key]
        update = {"template": template, "sources": sources, "reoptimized": self.request(entry)}
        return entry.record.model_copy(update=update)

    def cause(self, entry: Entry) -> Cause | None:
        """Why this service must be planned again; None if it is settled."""
        record, previous = entry.record, self.inputs.previous(entry)
        template, sources = self._inputs[entry.key]
        if previous is None or not entry.stored or not entry.stored.parsed:
            return Cause.NEW
        if self.options.reoptimize or _asks_anew(self.request(entry), record.reoptimized):
            return Cause.REOPTIMIZE
        if record.decision != entry.stored.parsed.digest:
            return Cause.EDITED
        if record.template != template:
            return Cause.TEMPLATE
        if record.sources != sources:
            return Cause.SOURCES
        expected = self.surroundings(all_served=not shortage(entry.rates, previous.entering))
        # The Substrate's status vouches for Overlays that a change of it did not alter, unless
        # they were held at the time.
        was_checked = ready_condition(entry.stored.status).get("reason") in ("Served", "Unserved")
        vouched = (was_checked and expected in self._checked) or (
            self.options.live and _is_restored(entry)
        )
        if self._some_left or not (record.surroundings == expected or vouched):
            return Cause.SURROUNDINGS
        pending = record.pending
        if pending and (not self.options.live or datetime.fromisoformat(pending.until) <= self.now):
            return Cause.DUE
        return None

    def hold_oversized(self, entry: Entry) -> None:
        entry.hold = too_large("would take too many bytes", limits.OVERLAY_BYTES)
        entry.oversized = self._whole_input(entry)

    def hold_known_oversized(self) -> None:
        """Finding out takes a long solve, which must not delay the others on every reconcile."""
        for entry in self.inputs.entries:
            known = entry.template.status.get("oversized") if entry.template else None
            if known and not entry.hold and self._whole_input(entry) in known:
                self.hold_oversized(entry)

    def _whole_input(self, entry: Entry) -> str:
        return digest(self.network.digest, self._inputs[entry.key], self.request(entry))

    def hold_restored(self) -> datetime | None:
        """Let a restored Overlay wait for its sources. Returns when the first wait ends."""
        ends = []
        for entry in self.inputs.entries:
            if self.options.live and not entry.hold and entry.stored and _is_restored(entry):
                created = datetime.fromisoformat(entry.stored.metadata["creationTimestamp"])
                if self.cause(entry) == Cause.SOURCES and self.now < created + RESTORE_GRACE:
                    message = "restored from a backup; waiting for its sources"
                    entry.hold = Readiness(Health.WAITING, "Restoring", message)
                    ends.append(created + RESTORE_GRACE)
        return min(ends, default=None)

    def service(self, entry: Entry) -> solver.Service:
        spec, cause = entry.valid_template.spec, self.cause(entry)
        previous = self.inputs.previous(entry)
        return solver.Service(
            name=service_name(entry),
            template=entry.valid_template.form,
            sources=entry.rates,
            priority=spec.priority,
            weights=terms_of(spec.weights or Weights()),
            previous=previous,
            settled=cause is None,
            max_churn=0 if spec.pinned and previous else None,
            min_gain_percent=0 if cause == Cause.REOPTIMIZE else None,
            group=entry.namespace,
            preempts_any_group=entry.namespace
            in (self.network.spec.access.priority_namespaces or ()),
        )

    def problem(self) -> solver.Problem:
        inputs, spec = self.inputs, self.network.spec
        # On files, an Overlay without its template stands for a deleted service.
        held = (e for e in inputs.entries if e.hold and (e.template or self.options.live))
        kept = [inputs.previous(entry) for entry in held]
        kept += [overlay.parsed.form for overlay in inputs.leaving if overlay.parsed]
        return solver.Problem(
            self.network.form,
            [self.service(entry) for entry in inputs.entries if not entry.hold],
            [terms_of(tier) for tier in spec.objective],
            spec.stability.min_gain_percent,
            [overlay for overlay in kept if overlay],
        )

    @staticmethod
    def _input_digests(entry: Entry) -> tuple[str, str]:
        return entry.valid_template.digest, digest(entry.rates)


def service_name(entry: Entry) -> str:
    return f"{entry.key.namespace}/{entry.key.name}"


def retired(service: solver.Service) -> solver.Service:
    """The service with nothing to keep, so that it gets an empty overlay."""
    return replace(service, previous=None, settled=False)


def _asks_anew(request: str, honoured: str) -> bool:
    """Removing one of the two annotations is not a request."""
    parts = zip(request.split("|"), [*honoured.split("|"), ""], strict=False)
    return any(token and token != last for token, last in parts)


def _is_restored(entry: Entry) -> bool:
    return bool(entry.stored and not entry.stored.metadata.get("ownerReferences"))

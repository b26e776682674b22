"""Why a plan changes a service's cost.

The stored Overlay is first priced anew. What that changes is the doing of a price, and the rest is
that of the plan.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import spring_solver as solver
from spring_operator.objects import Manifest
from spring_operator.planning.input import Cause, Context, ServiceState
from spring_operator.planning.output.costs.bill import ENTRIES, LINKS, Bill, bill_of
from spring_operator.planning.output.costs.history import rounded
from spring_operator.planning.output.outages import failures_under
from spring_operator.planning.stages.rounds import Answer
from spring_operator.resources.history import CostCause, CostChange, history_in
from spring_operator.resources.schema.fields import timestamp
from spring_operator.wording import figure, rate, signed, some

_Finding = tuple[str, str]  # a CostCause, and the same in words

# Any other cause of planning is named after what it changes: Replicas, Size, Saving or Capacity.
_BY_CAUSE_OF_PLANNING = {
    Cause.TEMPLATE: CostCause.EDIT,
    Cause.EDITED: CostCause.EDIT,
    Cause.RELEASE: CostCause.EDIT,
    Cause.REOPTIMIZE: CostCause.REOPTIMIZED,
    Cause.IDLE: CostCause.SAVING,
    Cause.DELAYS: CostCause.DELAY,
    Cause.TOLERANCE: CostCause.DELAY,
    Cause.OTHERS: CostCause.CAPACITY,
    Cause.MACHINES: CostCause.CAPACITY,
    Cause.AWAITED: CostCause.CAPACITY,
}
_PRICE = CostCause.PRICE, "prices in the Substrate changed"
_NAMED = 2  # A message names so many components, or failures.


def stored_bill(context: Context, state: ServiceState) -> Bill | None:
    """At the present prices. There is none for an Overlay that someone else has changed."""
    overlay, parsed = context.inputs.previous(state), state.stored.parsed if state.stored else None
    if not (overlay and parsed and parsed.digest == state.record.decision):
        return None
    return bill_of(context.network.form, overlay, state.record.entry_proxies)


def price_change(context: Context, state: ServiceState, cost: float) -> Iterator[CostChange]:
    """`cost` is that of the stored Overlay at the present prices."""
    assert state.stored
    status, record = state.stored.status, state.record
    told = status["cost"]
    # Release 0.1.0 left the entries out of the cost.
    uncounted = 0.0 if record.entries_verified else record.entry_proxies.cost(context.network.form)
    if not (_is_same(told, cost) or _is_same(told + uncounted, cost)):
        is_behind = status.get("revision") != record.revision
        finding = _unwritten(context, state) if is_behind else _PRICE
        yield _change(context, record.revision, told, cost, [finding])


def _unwritten(context: Context, state: ServiceState) -> _Finding:
    """The last plan's spec was written and its status was not, so only that status is left."""
    assert state.stored
    status, up = state.stored.status, context.network.form.graph
    nodes = {node for each in status.get("placement", ()) for node in each["nodes"]}
    if lost := sorted(node for node in nodes if node not in up):
        return CostCause.FAILURE, f"it lost its instances on {some(lost, _NAMED)}"
    unknown = CostCause.UNKNOWN, "the status of this revision could not be written in time"
    return _other_rate(state) or unknown


def _other_rate(state: ServiceState) -> _Finding | None:
    asked = state.stored.status.get("requestedMbps", 0.0) if state.stored else 0.0
    if _is_same(asked, now := sum(state.rates.values())):
        return None
    unit = state.unit()
    return CostCause.RATE, f"the traffic went from {figure(unit.of(asked))} to {rate(now, unit)}"


@dataclass(frozen=True)
class Replanning:
    """One service in one plan of the operator."""

    answer: Answer
    state: ServiceState
    cause: Cause
    bill: Bill | None
    status: Manifest  # the new one

    def cost_changes(self) -> list[CostChange]:
        """The oldest comes first."""
        context, state = self.answer.context, self.state
        revision, cost = self.status["revision"], self.status["cost"]
        if not state.stored:
            return [_change(context, revision, None, cost, [(CostCause.FIRST, "")])]
        if (before := state.stored.status.get("cost")) is None:
            return []  # A backup has dropped the status.
        previous, changes = context.inputs.previous(state), list[CostChange]()
        if old_bill := stored_bill(context, state):
            changes += price_change(context, state, old_bill.total)
            before = old_bill.total
        is_upgrade = self._decision == previous and not state.record.entries_verified
        if _is_same(before, cost) or (old_bill and is_upgrade):
            return changes
        if not previous:
            moved = CostCause.EDIT, f"it was placed anew on Substrate {context.inputs.name}"
            return [_change(context, revision, before, cost, [moved])]
        findings = [*self._outages(previous), *self._own_causes(previous)]
        if not findings and changes and changes[-1].causes == [CostCause.PRICE]:
            # The service has moved away from the new price, so it never paid that in full.
            before, findings = changes.pop().before, [_PRICE]
        findings = findings or [self._by_effect(previous, before > cost)]
        parts = _largest_parts(previous, self._decision, old_bill, self.bill)
        return [*changes, _change(context, revision, before, cost, findings, self._served, parts)]

    @property
    def _decision(self) -> solver.Overlay:
        return self.answer.solution.overlays[self.state.name]

    @property
    def _served(self) -> str:
        assert self.state.stored
        before, after = self.state.stored.status.get("served"), self.status["served"]
        return f"{after} is served, where {before} was" if before != after else ""

    def _outages(self, previous: solver.Overlay) -> Iterator[_Finding]:
        context, record = self.answer.context, self.state.record
        substrate = context.network.form
        if failures := failures_under(substrate, self.state.footprint):
            yield CostCause.FAILURE, some(failures, _NAMED)
        left = previous.versioned_sites - self._decision.versioned_sites
        entries = context.entries_of(self.state).proxies
        vacated = {node for _, node, _ in left} | (
            {each.node for each in record.entry_proxies.pods()}
            - {each.node for each in entries.pods()}
        )
        cordoned = context.observed.cordoned if context.observed else ()
        if drained := [
            node
            for node in sorted(vacated & substrate.node.keys())
            if node in cordoned or substrate.node[node].state == solver.NodeState.DRAINING
        ]:
            yield CostCause.DRAIN, f"it left {some(drained, _NAMED)} for a drain"
        avoided = {node for _, node, _ in left & context.avoided(self.state)}
        if unfit := sorted(avoided.difference(drained)):
            yield CostCause.FAILURE, f"its pods could not run on {some(unfit, _NAMED)}"

    def _own_causes(self, previous: solver.Overlay) -> Iterator[_Finding]:
        """A service is planned for its first cause alone, but may have several at once."""
        context, state, record = self.answer.context, self.state, self.state.record
        if self.cause in _BY_CAUSE_OF_PLANNING:
            yield _BY_CAUSE_OF_PLANNING[self.cause], self.cause
        if state.factors != state.recorded_factors:
            yield CostCause.CORRECTION, Cause.CORRECTION
        if record.sources != state.digests[1]:
            yield _other_rate(state) or (CostCause.RATE, "the traffic shifted between its sources")
        elif self.cause == Cause.UNFINISHED and state.stored:
            earlier = history_in(state.stored.status)[:1]
            yield from ((each.causes[0], self.cause) for each in earlier if each.causes)
        if record.pending and self.answer.voluntary.get(state.name):
            yield CostCause.SAVING, Cause.DUE
        due = (need.key for need in record.needs if need.due(context.window) <= context.now)
        if any(0 < self._decision.replicas.get(k, 0) < previous.replicas.get(k, 0) for k in due):
            yield CostCause.REPLICAS, "replicas were unneeded for the whole window"

    def _by_effect(self, previous: solver.Overlay, is_cheaper: bool) -> _Finding:
        decision = self._decision
        if self._served:
            return CostCause.CAPACITY, self.cause
        if decision.versions == previous.versions and decision.usage != previous.usage:
            if decision.replicas != previous.replicas:
                return CostCause.REPLICAS, self.cause
            if decision.inputs == previous.inputs and decision.edges == previous.edges:
                return CostCause.SIZE, self.cause
        is_saving = is_cheaper or self.cause == Cause.DUE  # A saving may be one of time.
        return CostCause.SAVING if is_saving else CostCause.CAPACITY, self.cause


def _change(
    context: Context,
    revision: int,
    before: float | None,
    after: float,
    findings: list[_Finding],
    *effects: str,
) -> CostChange:
    return CostChange.model_validate(
        {
            "time": timestamp(context.now),
            "revision": revision,
            "from": None if before is None else rounded(before),
            "to": rounded(after),
            "causes": list(dict.fromkeys(str(cause) for cause, _ in findings)),
            "message": "; ".join(filter(None, [*(w for _, w in findings), *effects])) or None,
        }
    )


def _largest_parts(
    old: solver.Overlay, new: solver.Overlay, before: Bill | None, after: Bill | None
) -> str:
    if not (before and after):
        return ""
    was, now = before.by_component, after.by_component
    moves = {name: now.get(name, 0.0) - was.get(name, 0.0) for name in sorted({*was, *now})}
    names = [name for name in moves if not _is_same(was.get(name, 0.0), now.get(name, 0.0))]
    names.sort(key=lambda name: -abs(moves[name]))
    parts = [
        f"{name.strip('()')} {signed(moves[name])}"
        if name in (LINKS, ENTRIES)
        else f"{name} {signed(moves[name])} ({_how(_sites(old, name), _sites(new, name))})"
        for name in names
    ]
    return some(parts, _NAMED)


def _sites(overlay: solver.Overlay, component: str) -> Mapping[str, solver.Instance]:
    return {i.node: i for i in overlay.instances if i.component == component and i.version}


def _how(old: Mapping[str, solver.Instance], new: Mapping[str, solver.Instance]) -> str:
    if len(old) != len(new):
        return f"instances {len(old)} to {len(new)}"
    if arrived := sorted(new.keys() - old.keys()):
        return f"moved to {some(arrived, 1)}"
    if switched := next((n for n in new if new[n].version != old[n].version), None):
        return f"{old[switched].version} to {new[switched].version}"
    was, now = (sum(each.replicas for each in sites.values()) for sites in (old, new))
    return f"replicas {was} to {now}" if was != now else "size"


def _is_same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-5, abs_tol=1e-12)

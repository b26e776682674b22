"""Valid services whose stored Overlay is kept all the same. See `inputs` for the invalid ones."""

import json
from datetime import datetime, timedelta

from spring_operator.planning.causes import Cause, cause_of
from spring_operator.planning.context import Context
from spring_operator.planning.inputs import ServiceState, too_large
from spring_operator.planning.observed import report_on
from spring_operator.planning.overlays import Outcome
from spring_operator.resources.kinds import GROUP
from spring_operator.resources.overlay import HeldEdit
from spring_operator.resources.parsing import parse
from spring_operator.resources.schema import limits
from spring_operator.snapshot.rates import rates_by_node
from spring_operator.snapshot.readiness import Health, Readiness
from spring_solver import Limit
from spring_solver.internals import shortage

RESTORE_GRACE = timedelta(seconds=30)
CONFIRM = f"{GROUP}/confirm"


def hold_restored(context: Context) -> datetime | None:
    """Lets a restored Overlay wait for its sources. Returns when the first wait ends."""
    ends = []
    for entry in context.inputs.entries:
        if context.options.live and not entry.hold and entry.stored and entry.is_restored:
            end = datetime.fromisoformat(entry.stored.metadata["creationTimestamp"]) + RESTORE_GRACE
            if cause_of(context, entry) == Cause.SOURCES and context.now < end:
                message = "restored from a backup; waiting for its sources"
                entry.hold = Readiness(Health.WAITING, "Restoring", message)
                ends.append(end)
    return min(ends, default=None)


def hold_as_before(context: Context) -> None:
    """Repeats what `hold_unacceptable` found for the same input, without the solve it took."""
    for entry in context.inputs.entries:
        if entry.hold or not entry.template:
            continue
        oversized = entry.template.status.get("oversized")
        if oversized and context.input_digest(entry) in oversized:
            _hold_oversized(context, entry)
        elif entry.stored and _is_unconfirmed_edit(context, entry):
            edit, _ = parse(HeldEdit, entry.stored.status.get("heldEdit"), "")
            if edit and edit.input == context.input_digest(entry, with_other_services=True):
                _hold_edit(entry, edit)


def hold_unacceptable(context: Context, outcome: Outcome) -> bool:
    """Holds the service if this outcome must not be written. Returns whether it did."""
    entry = outcome.entry
    if entry.hold:
        return False
    if _is_oversized(outcome):
        _hold_oversized(context, entry)
    elif _is_unconfirmed_edit(context, entry) and (dropped := _dropped_mbps(context, outcome)):
        faults = (context.inputs.faults[source.key] for source in entry.invalid_sources)
        why = outcome.readiness.message
        if any(part["limit"] == Limit.TIME for part in outcome.unserved):
            why = "the time limit came first; raise the Substrate's solver.timeLimit"
        why = next((f"a source is invalid: {f.message}" for f in faults), why)
        edit = HeldEdit(
            input=context.input_digest(entry, with_other_services=True),
            dropped_mbps=float(f"{dropped:.6g}"),
            message=why,
        )
        _hold_edit(entry, edit)
    return entry.hold is not None


def _is_oversized(outcome: Outcome) -> bool:
    if not outcome.manifest or outcome.decision is outcome.entry.decision:
        return False
    return len(json.dumps(outcome.manifest["spec"], separators=(",", ":"))) > limits.OVERLAY_BYTES


def _hold_oversized(context: Context, entry: ServiceState) -> None:
    entry.hold = too_large("would take too many bytes", limits.OVERLAY_BYTES)
    entry.oversized = context.input_digest(entry)


def _is_unconfirmed_edit(context: Context, entry: ServiceState) -> bool:
    """Of a template that has pods. Without pods, a plan that serves less harms nobody."""
    report = report_on(entry.key, context.observed)
    if not context.options.live or not report or not entry.template:
        return False
    accepted = entry.record.template, entry.template.annotation(CONFIRM)
    return bool(report.instances) and entry.valid_template.digest not in accepted


def _dropped_mbps(context: Context, outcome: Outcome) -> float:
    """Traffic that passes the running chain and is still wanted, but is not in the new plan."""
    entry = outcome.entry
    assert context.observed
    before, after = entry.decision.entering if entry.decision else {}, outcome.decision.entering
    wanted = rates_by_node([*entry.sources, *entry.invalid_sources], entry.decision)
    kept = {node: min(mbps, wanted.get(node, 0.0)) for node, mbps in before.items()}
    at_same_nodes = sum(shortage(kept, after).values())
    # On another Substrate, the same traffic may enter at nodes of other names.
    in_total = min(sum(before.values()), sum(wanted.values())) - sum(after.values())
    # A pod that is down for a moment must not let the edit through.
    report = context.observed.workloads[entry.key]
    lost_already = (report.undelivered_mbps if report.stalled else report.waiting_mbps) or 0.0
    dropped = max(at_same_nodes, in_total)
    return dropped if dropped > lost_already + 1e-5 * sum(before.values()) else 0.0


def _hold_edit(entry: ServiceState, edit: HeldEdit) -> None:
    confirm = (
        f"kubectl annotate --overwrite -n {entry.namespace} servicetemplate/{entry.template_name} "
        f"{CONFIRM}={entry.valid_template.digest}"
    )
    message = (
        f"the template's edit would drop {edit.dropped_mbps:g} Mbit/s that are being served "
        f"({edit.message}). Mend it, or accept the loss with `{confirm}`"
    )
    entry.hold, entry.held_edit = Readiness(Health.STALLED, "WouldDropTraffic", message), edit

"""The pipeline for one Substrate, shared by the operator and the command line."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import spring_solver as solver
from spring_operator.machines.inventory import MachineInventory
from spring_operator.planning.bystanders import Bystanders
from spring_operator.planning.context import Context
from spring_operator.planning.fitting import solve_fitting
from spring_operator.planning.health import workload_trouble
from spring_operator.planning.holds import hold_as_before, hold_restored, hold_unacceptable
from spring_operator.planning.inputs import ServiceState, SubstrateInputs, inputs_of
from spring_operator.planning.observed import Observed
from spring_operator.planning.options import Options
from spring_operator.planning.overlays import Outcome, decided, held
from spring_operator.planning.pacing import Paced
from spring_operator.planning.scale_in import next_scale_in
from spring_operator.planning.sidecars import with_sidecars
from spring_operator.planning.statuses import input_statuses
from spring_operator.resources.kinds import Key
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.reader import Snapshot
from spring_operator.snapshot.readiness import Health, Readiness
from spring_solver.internals import FieldError, MissingServicesError, Verifier, shortage

_PAUSE_WITHOUT_PROGRESS = timedelta(seconds=1)


@dataclass(frozen=True)
class Plan:
    inputs: SubstrateInputs
    outcomes: Sequence[Outcome]
    statuses: dict[Key, Manifest]  # of the inputs
    paced: Paced | None  # None if the Substrate is missing or invalid
    wake_at: datetime | None  # when the plan changes with time alone
    observed: Observed | None
    context: Context | None = None  # None as for `paced`
    due: Mapping[str, datetime] = field(default_factory=dict)
    """By service, when time alone gives it a cause. Until then it may be a bystander."""

    @property
    def overlays(self) -> list[Manifest]:
        return [outcome.manifest for outcome in self.outcomes if outcome.manifest]


def plan(
    snapshot: Snapshot,
    substrate: str,
    options: Options,
    now: datetime,
    observed: Observed | None = None,
    bystanders: Bystanders | None = None,
    inventory: MachineInventory | None = None,
) -> Plan:
    """`observed` is None where nothing is deployed, and `fleet` where no Nodes are read.

    Raises `MissingServicesError` if some of the `bystanders` have to be in the snapshot.
    """
    inputs = inputs_of(snapshot, substrate, bystanders)
    for entry in inputs.entries:
        if not entry.hold and entry.key in options.refused:
            entry.hold = Readiness(Health.STALLED, "WriteRefused", options.refused[entry.key])
    if not inputs.network:
        outcomes = [held(e, e.hold, now, observed) for e in inputs.entries if e.hold]
        statuses = input_statuses(inputs, outcomes, [], now, is_deployed=bool(observed))
        return Plan(inputs, outcomes, statuses, None, None, observed)

    context = Context(inputs, options, now, observed, inventory)
    if context.has_lost_a_service and (others := inputs.bystanders.crowd().services):
        raise MissingServicesError(list(others))
    if context.placement and (misfits := context.placement.misfits(inputs)):
        raise MissingServicesError(misfits)
    wakes = [hold_restored(context)]
    hold_as_before(context)
    while True:  # a newly held service keeps its old capacity, so the others are solved again
        paced = solve_fitting(context)
        outcomes = [_outcome(entry, context, paced) for entry in inputs.entries]
        if not [outcome for outcome in outcomes if hold_unacceptable(context, outcome)]:
            break
    if not options.live:
        outcomes = [outcome for outcome in outcomes if outcome.entry.template]
    due = {name: datetime.fromisoformat(pending.until) for name, pending in paced.pending.items()}
    for name, needs in paced.needs.items():
        if scale_in := next_scale_in(needs, context.window):
            due[name] = min(scale_in, due.get(name, scale_in))
    wakes.append(_when_to_go_on(context, paced))
    wake_at = min(
        filter(None, (*wakes, *due.values(), *inputs.bystanders.due.values())), default=None
    )
    planned_for = [context.surroundings(lacks_nothing=True)]
    if any(map(paced.lacks, paced.solution.overlays)):
        planned_for.append(context.surroundings(lacks_nothing=False))
    statuses = input_statuses(inputs, outcomes, planned_for, now, is_deployed=bool(observed))
    return Plan(inputs, outcomes, statuses, paced, wake_at, observed, context, due)


def errors_in(snapshot: Snapshot) -> Iterator[tuple[Key, FieldError]]:
    """Everything that keeps a service from being planned, without solving anything."""
    for overlay in snapshot.overlays:
        yield from ((overlay.key, error) for error in overlay.errors)
    for name in snapshot.substrate_names():
        inputs = inputs_of(snapshot, name)
        for key, fault in inputs.faults.items():
            yield from ((key, error) for error in fault.errors)
        for entry in inputs.entries:
            if entry.template and entry.hold and entry.hold.reason in ("NameConflict", "TooLarge"):
                yield entry.template.key, FieldError("metadata.name", entry.hold.message)


def _when_to_go_on(context: Context, paced: Paced) -> datetime | None:
    """With a plan that the time limit cut short: at once, unless it would only spin."""
    if not paced.cut_short:
        return None
    overlays = paced.solution.overlays
    has_progressed = any(overlays[s.name] != s.previous for s in paced.problem.services)
    return context.now if has_progressed else context.now + _PAUSE_WITHOUT_PROGRESS


def _outcome(entry: ServiceState, context: Context, paced: Paced) -> Outcome:
    if not entry.hold:
        return decided(entry, context, paced)
    readiness = entry.hold
    if readiness.reason == "Paused":
        lack = _lack_of_paused(entry, context, paced.problem)
        message = f"{readiness.message}, and {lack}" if lack else readiness.message
        readiness = Readiness(Health.WAITING if lack else Health.READY, "Paused", message)
    return held(entry, readiness, context.now, context.observed)


def _lack_of_paused(entry: ServiceState, context: Context, problem: solver.Problem) -> str | None:
    overlay = context.inputs.previous(entry)
    if not overlay or shortage(entry.rates, overlay.entering):
        return "not all traffic is served"
    if context.options.live and (trouble := workload_trouble(entry, overlay, context.observed)):
        return trouble.message
    # Less traffic than it was sized for does a paused Overlay no harm.
    template = with_sidecars(entry.valid_template, context.network.spec)
    service = solver.Service("it is no longer valid", template, overlay.entering, previous=overlay)
    return next(iter(Verifier(problem).service_violations(service, overlay)), None)

"""The pipeline for one Substrate, shared by the operator and the command line."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import spring_solver as solver
from spring_operator.planning.inputs import Entry, SubstrateInputs, inputs_of
from spring_operator.planning.overlays import Outcome, decided, held
from spring_operator.planning.pacing import Paced, Pacer
from spring_operator.planning.problems import Options, Situation
from spring_operator.planning.readiness import Health, Readiness
from spring_operator.planning.snapshot import Snapshot
from spring_operator.planning.statuses import input_statuses
from spring_operator.resources import limits
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import Key
from spring_solver.internals import Flaw, Verifier, shortage


@dataclass(frozen=True)
class Plan:
    inputs: SubstrateInputs
    outcomes: Sequence[Outcome]
    statuses: dict[Key, Manifest]  # of the inputs
    paced: Paced | None  # None if the Substrate is missing or invalid
    wake_at: datetime | None  # when the plan changes with time alone

    @property
    def overlays(self) -> list[Manifest]:
        return [outcome.manifest for outcome in self.outcomes if outcome.manifest]


def plan(snapshot: Snapshot, substrate: str, options: Options, now: datetime) -> Plan:
    inputs = inputs_of(snapshot, substrate)
    for entry in inputs.entries:
        if not entry.hold and entry.key in options.refused:
            entry.hold = Readiness(Health.STALLED, "WriteRefused", options.refused[entry.key])
    if not inputs.network:
        outcomes = [held(entry, entry.hold, now) for entry in inputs.entries if entry.hold]
        return Plan(inputs, outcomes, input_statuses(inputs, outcomes, [], now), None, None)

    situation = Situation(inputs, options, now)
    wakes = [situation.hold_restored()]
    situation.hold_known_oversized()
    while True:
        paced = Pacer(situation).decide()
        outcomes = [_outcome(entry, situation, paced) for entry in inputs.entries]
        if not (oversized := list(filter(_is_oversized, outcomes))):
            break
        for outcome in oversized:
            situation.hold_oversized(outcome.entry)
    if not options.live:
        outcomes = [outcome for outcome in outcomes if outcome.entry.template]
    wakes += [datetime.fromisoformat(pending.until) for pending in paced.pending.values()]
    planned_for = [situation.surroundings(all_served=True)]
    if any(paced.solution.shortfalls.values()):
        planned_for.append(situation.surroundings(all_served=False))
    statuses = input_statuses(inputs, outcomes, planned_for, now)
    return Plan(inputs, outcomes, statuses, paced, min(filter(None, wakes), default=None))


def flaws_in(snapshot: Snapshot) -> Iterator[tuple[Key, Flaw]]:
    """Everything that keeps a service from being planned, without solving anything."""
    for overlay in snapshot.overlays:
        yield from ((overlay.key, flaw) for flaw in overlay.flaws)
    for name in snapshot.substrate_names():
        inputs = inputs_of(snapshot, name)
        for key, fault in inputs.faults.items():
            yield from ((key, flaw) for flaw in fault.flaws)
        for entry in inputs.entries:
            if entry.template and entry.hold and entry.hold.reason in ("NameConflict", "TooLarge"):
                yield entry.template.key, Flaw("metadata.name", entry.hold.message)


def _outcome(entry: Entry, situation: Situation, paced: Paced) -> Outcome:
    if not entry.hold:
        return decided(entry, situation, paced)
    if entry.hold.reason != "Paused":
        return held(entry, entry.hold, situation.now)
    lack = _lack_of_paused(entry, situation, paced.problem)
    health, message = Health.WAITING if lack else Health.READY, entry.hold.message
    return held(
        entry,
        Readiness(health, "Paused", f"{message}, and {lack}" if lack else message),
        situation.now,
    )


def _lack_of_paused(entry: Entry, situation: Situation, problem: solver.Problem) -> str | None:
    overlay = situation.inputs.previous(entry)
    if not overlay or shortage(entry.rates, overlay.entering):
        return "not all traffic is served"
    # Less traffic than it was sized for does a paused Overlay no harm.
    service = solver.Service(
        "it is no longer valid", entry.valid_template.form, overlay.entering, previous=overlay
    )
    return next(iter(Verifier(problem).service_violations(service, overlay)), None)


def _is_oversized(outcome: Outcome) -> bool:
    if not outcome.manifest or outcome.entry.hold or outcome.decision is outcome.entry.decision:
        return False
    return len(json.dumps(outcome.manifest["spec"], separators=(",", ":"))) > limits.OVERLAY_BYTES

"""The pipeline for one Substrate, shared by the operator and the command line."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import spring_solver as solver
from spring_operator.planning.intake import Entry, Intake, take_in, too_large
from spring_operator.planning.overlays import Outcome, decided, held
from spring_operator.planning.pacing import Paced, Pacer
from spring_operator.planning.problems import Options, Situation
from spring_operator.planning.snapshot import Snapshot
from spring_operator.planning.statuses import input_statuses
from spring_operator.planning.verdicts import Health, Verdict
from spring_operator.resources import limits
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import Key
from spring_solver.objective import shortage
from spring_solver.validation import Flaw
from spring_solver.verification import Verifier


@dataclass(frozen=True)
class Plan:
    intake: Intake
    outcomes: Sequence[Outcome]
    statuses: dict[Key, Manifest]  # of the inputs
    paced: Paced | None  # None if the Substrate is missing or invalid
    wake_at: datetime | None  # when the plan changes with time alone

    @property
    def overlays(self) -> list[Manifest]:
        return [outcome.manifest for outcome in self.outcomes if outcome.manifest]


def plan(snapshot: Snapshot, substrate: str, options: Options, now: datetime) -> Plan:
    intake = take_in(snapshot, substrate)
    if not intake.network:
        outcomes = [held(entry, entry.hold, now) for entry in intake.entries if entry.hold]
        return Plan(intake, outcomes, input_statuses(intake, outcomes, [], now), None, None)

    situation = Situation(intake, options, now)
    wakes = [situation.hold_restored()]
    while True:
        paced = Pacer(situation).decide()
        outcomes = [_outcome(entry, situation, paced) for entry in intake.entries]
        if not _hold_oversized(outcomes):
            break
    if not options.live:
        outcomes = [outcome for outcome in outcomes if outcome.entry.template]
    wakes += [datetime.fromisoformat(pending.until) for pending in paced.pending.values()]
    planned_for = [situation.surroundings(all_served=True)]
    if any(paced.solution.shortfalls.values()):
        planned_for.append(situation.surroundings(all_served=False))
    statuses = input_statuses(intake, outcomes, planned_for, now)
    return Plan(intake, outcomes, statuses, paced, min(filter(None, wakes), default=None))


def flaws_in(snapshot: Snapshot) -> Iterator[tuple[Key, Flaw]]:
    """Everything that keeps a service from being planned, without solving anything."""
    for overlay in snapshot.overlays:
        yield from ((overlay.key, flaw) for flaw in overlay.flaws)
    for name in snapshot.substrate_names():
        intake = take_in(snapshot, name)
        for key, fault in intake.faults.items():
            yield from ((key, flaw) for flaw in fault.flaws)
        for entry in intake.entries:
            if entry.template and entry.hold and entry.hold.reason in ("NameConflict", "TooLarge"):
                yield entry.template.key, Flaw("metadata.name", entry.hold.message)


def _outcome(entry: Entry, situation: Situation, paced: Paced) -> Outcome:
    if not entry.hold:
        return decided(entry, situation, paced)
    if entry.hold.reason == "Paused" and _still_serves(entry, situation, paced.problem):
        return held(entry, Verdict(Health.READY, "Paused", entry.hold.message), situation.now)
    return held(entry, entry.hold, situation.now)


def _still_serves(entry: Entry, situation: Situation, problem: solver.Problem) -> bool:
    overlay = situation.intake.previous(entry)
    if not overlay or shortage(entry.rates, overlay.entering):
        return False
    # Less traffic than it was sized for does a paused Overlay no harm.
    service = solver.Service("", entry.blueprint.form, overlay.entering, previous=overlay)
    return not Verifier(problem).service_violations(service, overlay)


def _hold_oversized(outcomes: Sequence[Outcome]) -> bool:
    found = False
    for outcome in outcomes:
        is_new = outcome.decision is not outcome.entry.decision
        if outcome.manifest and is_new and not outcome.entry.hold:
            size = len(json.dumps(outcome.manifest["spec"], separators=(",", ":")))
            if size > limits.OVERLAY_BYTES:
                outcome.entry.hold = too_large(f"would take {size} bytes", limits.OVERLAY_BYTES)
                found = True
    return found

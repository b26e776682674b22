"""Plans each service by itself, to find the one on which the solver crashes or hangs."""

from collections.abc import Callable
from dataclasses import replace

from spring_operator.controller.plans.jobs import Job, Suspect
from spring_operator.planning.input import Kind, ServiceState, Suspension
from spring_operator.planning.input.background import BackgroundService, BackgroundServices
from spring_operator.planning.input.inputs import inputs_of
from spring_operator.planning.planner import plan
from spring_operator.snapshot.reader import Snapshot
from spring_operator.snapshot.readiness import Health, Readiness
from spring_solver import Mode

_FEW = 8  # With more changed services, it is quicker to let greedy try them all at once.
_TIME_LIMIT = 0.5
_PAUSED = Suspension(Kind.PAUSED, Readiness(Health.WAITING, "Paused", ""))


def screen(snapshot: Snapshot, job: Job, announce: Callable[[Suspect], None]) -> None:
    """Announces each service before it is planned, so the last one announced is to blame."""
    inputs = inputs_of(snapshot, job.substrate).suspending(job.options.suspensions)
    states = sorted(inputs.planned.values(), key=lambda s: s.digests == s.recorded_digests)
    trials: list[tuple[ServiceState, Mode | None]] = [(state, Mode.GREEDY) for state in states]
    if job.screening == "changed":
        changed = [s for s in states if s.digests != s.recorded_digests or s.record.unfinished]
        trials = [(s, mode) for mode in (Mode.GREEDY, None) for s in changed]
        trials = trials if len(changed) <= _FEW else []
    others = BackgroundServices()
    for state in inputs.services if trials else ():
        others.add(_unmovable(state))
    for state, mode in trials:
        assert state.template
        if mode is None and state.key in job.options.greedy_for:
            continue
        template, stored = state.template, [state.stored] if state.stored else []
        templates = {(state.namespace, state.template_name): template}
        alone = Snapshot(snapshot.substrates, templates, state.sources, stored)
        options = replace(job.options, mode=mode, time_limit=_TIME_LIMIT)
        others.remove(state.identity)
        announce(Suspect(state.key, template.key, mode or Mode.AUTO))
        plan(alone, job.substrate, options, job.now, job.inventory, others)
        others.add(_unmovable(state))


def _unmovable(state: ServiceState) -> BackgroundService:
    """No plan asks for a suspended service, so it only takes up its capacity."""
    return BackgroundService(replace(state, suspension=_PAUSED), _PAUSED.readiness)

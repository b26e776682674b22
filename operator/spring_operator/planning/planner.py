"""Plans one Substrate, for the operator and for the command line.

`plan` reads the input, decides, and writes the output. `_decide` lists the stages, and
`_solve_until_valid` is the one loop among them. All solves share one deadline.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property, partial

from spring_operator.machines.inventory import MachineInventory
from spring_operator.objects import Key, Manifest
from spring_operator.planning.entries.placement import with_entries
from spring_operator.planning.input import Context, Kind, Observed, Options, cause_of
from spring_operator.planning.input.background import BackgroundServices
from spring_operator.planning.input.inputs import SubstrateInputs, inputs_of
from spring_operator.planning.output.overlays import Outcome, kept, outcome_of
from spring_operator.planning.output.prospects import with_findings, with_prospects
from spring_operator.planning.output.statuses import input_statuses, planned_for
from spring_operator.planning.stages import waiting
from spring_operator.planning.stages.avoidance import with_exclusions
from spring_operator.planning.stages.corrections import check_corrections, with_refused_factors
from spring_operator.planning.stages.detours import check_detours
from spring_operator.planning.stages.idle.review import reviewed, searched_for
from spring_operator.planning.stages.looks import with_doubtful_savings
from spring_operator.planning.stages.overlap import check_overlap
from spring_operator.planning.stages.pacing import Pacer
from spring_operator.planning.stages.packing import check_packing, with_true_proof
from spring_operator.planning.stages.problems import problem_of
from spring_operator.planning.stages.release_gains import with_release_gains
from spring_operator.planning.stages.rounds import Answer, Round
from spring_operator.planning.stages.savings import savings
from spring_operator.planning.stages.scale_in import delay_scale_in, next_scale_in
from spring_operator.planning.stages.steadiness import may_need_a_trial, steadied
from spring_operator.planning.stages.suspending import check_acceptable, with_known_suspensions
from spring_operator.snapshot.reader import Snapshot
from spring_solver import Mode
from spring_solver.internals import FieldError, MissingServicesError

Check = Callable[[Round, Answer], Round | None]  # It returns a stricter round if the answer fails.

_CHECKS: Sequence[Check] = (
    *(check_detours, check_overlap, check_packing),
    *(check_corrections, check_acceptable),
)
_FIRST_SHARE, _RETRY_SHARE = 0.8, 0.5  # of the time that is left, if a later round may need some
_PAUSE_WITHOUT_PROGRESS = timedelta(seconds=1)


@dataclass(frozen=True)
class Plan:
    inputs: SubstrateInputs
    outcomes: Sequence[Outcome]
    statuses: dict[Key, Manifest]  # of the Substrate, the templates and the sources
    observed: Observed | None
    answer: Answer | None = None  # None if the Substrate is missing or invalid
    wake_at: datetime | None = None  # when the plan changes with time alone
    due: Mapping[str, datetime] = field(default_factory=dict)  # when each service has a saving due

    @property
    def overlays(self) -> list[Manifest]:
        return [outcome.manifest for outcome in self.outcomes if outcome.manifest]

    @cached_property
    def clusters(self) -> dict[str, str]:
        """The cluster of each node, if there are several."""
        substrate = self.inputs.substrate
        return substrate.parsed.spec.cluster_of if substrate and substrate.parsed else {}

    def outcomes_of(self, templates: Collection[Key]) -> list[Outcome]:
        return [o for o in self.outcomes if (t := o.service.template) and t.key in templates]

    def with_savings(self, names: Collection[str]) -> "Plan":
        """Works out what re-optimising these services would save, for their statuses. They keep
        no figure that this does not confirm."""
        found = savings(self.answer, names) if self.answer else {}
        outcomes = [
            with_prospects(each, found.get(each.service.name), each.service.name in names)
            for each in self.outcomes
        ]
        return replace(self, outcomes=outcomes)


def plan(
    snapshot: Snapshot,
    substrate: str,
    options: Options,
    now: datetime,
    inventory: MachineInventory | None = None,
    background: BackgroundServices | None = None,
) -> Plan:
    """`inventory` is None where no Nodes are read. The snapshot leaves out the `background`."""
    inputs = inputs_of(snapshot, substrate, background).suspending(options.suspensions)
    if not inputs.network:
        observed = Observed.of(inputs) if options.deploys else None
        outcomes = [kept(state, now, observed) for state in inputs.services]
        statuses = input_statuses(inputs, outcomes, [], options, observed, now)
        return Plan(inputs, outcomes, statuses, observed)

    answer = _decide(with_doubtful_savings(Context.of(inputs, options, now, inventory)))
    answer = with_release_gains(reviewed(answer))
    inputs, observed = answer.context.inputs, answer.context.observed
    # In files, an Overlay without its template stands for a deleted service.
    outcomes = [outcome_of(answer, s) for s in inputs.services if s.template or options.is_operator]
    statuses = input_statuses(inputs, outcomes, planned_for(answer), options, observed, now)
    if searched := searched_for(answer):
        statuses[answer.context.substrate.key]["searchedFor"] = searched
    outcomes, due = [with_findings(answer, each) for each in outcomes], _savings_due(answer)
    wake_at = min(_wake_times(answer, due), default=None)
    return Plan(inputs, outcomes, statuses, observed, answer, wake_at, due)


def _decide(context: Context) -> Answer:
    """Plans the services that have a cause, and then the waiting ones that can gain."""
    answer = _solve_until_valid(context, _first_round, _solve, _CHECKS)
    if not (names := waiting.worth_a_trial(answer)):
        return answer

    start = partial(waiting.trial_round, answer, names)
    trial = _solve_until_valid(answer.context.including(names), start, _try, [check_packing])
    gainers = waiting.gainers(trial, names)
    if not gainers and trial.context is answer.context:
        return answer

    context = trial.context.reopening(gainers)
    answer = _solve_until_valid(context, _first_round, _solve, _CHECKS)
    overlays = answer.solution.overlays
    if not gainers or any(overlays.get(n) != context.inputs.planned[n].decision for n in gainers):
        return answer
    # The search can lose greedy's gain, by finding a cheaper plan that the packing check undoes.
    return _solve_until_valid(context.without_search(), _first_round, _solve, _CHECKS)


def _solve_until_valid(
    context: Context,
    start: Callable[[Context], Round],
    solve: Callable[[Round], Answer],
    checks: Sequence[Check],
) -> Answer:
    """Solves, checks the answer, and restricts the problem, until every check passes."""
    round_ = None
    while True:
        try:
            round_ = round_ or start(context)
            context, answer = round_.context, solve(round_)
            stricter = next(filter(None, (check(round_, answer) for check in checks)), None)
        except MissingServicesError as missing:  # Some of the background may have to change.
            if not context.inputs.background.named(missing.names):
                raise
            context, round_ = context.including(missing.names), None
            continue
        if not stricter:
            return with_true_proof(round_, answer)
        round_ = stricter


def _first_round(context: Context) -> Round:
    inputs = context.inputs
    if context.has_lost_a_service and (everyone := inputs.background.summed().services):
        raise MissingServicesError(list(everyone))
    if context.packing and (misfits := context.packing.misfits(inputs)):
        raise MissingServicesError(misfits)
    context = with_entries(with_known_suspensions(context))
    context = with_refused_factors(waiting.with_first_in_line(context))
    for state in context.inputs.planned.values():
        if (note := context.options.greedy_for.get(state.key)) and cause_of(context, state):
            context = context.without_search(note)
    return Round(context, problem_of(context))


def _solve(round_: Round) -> Answer:
    problem = with_exclusions(round_)
    stop = round_.context.budget.stop.part(_share_of_time(round_))
    answer = Pacer(round_.context, problem, stop).decide()
    return delay_scale_in(steadied(answer))


def _try(round_: Round) -> Answer:
    """Greedy alone, with no regard for the window or the churn budget."""
    context, budget = round_.context, round_.context.budget
    solution = budget.solve(round_.problem, Mode.GREEDY, budget.stop.part(_RETRY_SHARE))
    return Answer(context, round_.problem, solution, Mode.GREEDY)


def _share_of_time(round_: Round) -> float:
    context = round_.context
    if round_.overlap_retries or round_.packing_retries:
        return _RETRY_SHARE
    has_pods = context.observed and context.observed.workloads
    has_trials = waiting.has_waiting(context) or may_need_a_trial(context)
    return _FIRST_SHARE if context.packing or has_pods or has_trials else 1.0


def _savings_due(answer: Answer) -> dict[str, datetime]:
    due = {name: datetime.fromisoformat(each.until) for name, each in answer.pending.items()}
    for name, needs in answer.needs.items():
        if scale_in := next_scale_in(needs, answer.context.window):
            due[name] = min(scale_in, due.get(name, scale_in))
    return due


def _wake_times(answer: Answer, due: Mapping[str, datetime]) -> Iterator[datetime]:
    inputs, now = answer.context.inputs, answer.context.now
    yield from (*due.values(), *inputs.background.due.values())
    yield from (s.suspension.until for s in inputs.services if s.suspension and s.suspension.until)
    if answer.cut_short:  # The next plan goes on at once, unless it would only spin.
        overlays = answer.solution.overlays
        has_progressed = any(overlays[s.name] != s.previous for s in answer.problem.services)
        yield now if has_progressed else now + _PAUSE_WITHOUT_PROGRESS


def errors_in(snapshot: Snapshot) -> Iterator[tuple[Key, FieldError]]:
    """Everything that keeps a service from being planned, without solving anything."""
    for overlay in snapshot.overlays:
        yield from ((overlay.key, error) for error in overlay.errors)
    for name in snapshot.substrate_names():
        inputs = inputs_of(snapshot, name)
        for key, fault in inputs.faults.items():
            yield from ((key, error) for error in fault.errors)
        for state in inputs.services:
            if state.template and state.suspension and state.suspension.kind == Kind.NO_OVERLAY:
                message = state.suspension.readiness.message
                yield state.template.key, FieldError("metadata.name", message)

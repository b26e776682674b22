"""Makes needed changes at once, and puts off those that only save.

The problem is solved freely, and if that would change instances, once more with as few changes as
serve the traffic, keep it on time and protect it. The difference is voluntary: it waits for the
window and the churn budget.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

import spring_solver as solver
from spring_operator.planning.input import Context, ServiceState, cause_of
from spring_operator.planning.input.causes import ASKED_FOR
from spring_operator.planning.stages.rounds import (
    Answer,
    is_cut_short,
    is_later,
    lacks_of,
    standing_of,
)
from spring_operator.resources.overlay import Pending
from spring_operator.resources.parsing import parse
from spring_operator.resources.schema.fields import timestamp
from spring_operator.snapshot.record import Spending
from spring_solver.internals import Stop, churn_between, first_difference

_HOUR = timedelta(hours=1)


class Pacer:
    def __init__(self, context: Context, problem: solver.Problem, stop: Stop) -> None:
        self._context, self._problem = context, problem
        self._services = {service.name: service for service in problem.services}
        self._states = context.inputs.planned
        has_budget = context.network.spec.stability.churn_budget_per_hour is not None
        is_paced = context.options.is_operator and (context.window or has_budget)
        self._paced = [
            name
            for name, service in self._services.items()
            if is_paced
            and service.previous_versions
            and service.max_churn is None
            and cause_of(context, self._states[name]) not in ASKED_FOR
        ]
        self._mode, self._stop = context.mode, stop

    def decide(self) -> Answer:
        solves_twice = any(not self._services[name].settled for name in self._paced)
        best = self._solve({}, share=0.5 if solves_twice else 1.0)
        self._paced = [name for name in self._paced if not self._is_only_catching_up(best, name)]
        if not any(self._churn(best, name) for name in self._paced):
            return self._answer(best)
        minimal = self._solve_with_fewest_changes(best)
        if self._does_worse(minimal, best, *self._services):
            return self._answer(best)
        if is_later(best, minimal, *self._services.values()):
            return self._answer(minimal)  # No saving is worth that.
        voluntary = {
            name: extra
            for name in self._paced
            if (extra := self._churn(best, name) - self._churn(minimal, name)) > 0
        }
        ends_a_service = any(not self._states[name].sources for name in voluntary)
        if not ends_a_service and not _is_better(best, minimal):
            return self._answer(minimal)
        return self._ration(voluntary, best, minimal)

    def _is_only_catching_up(self, best: solver.Solution, name: str) -> bool:
        """Whether a service that was or is cut short only adds instances. These are for traffic
        that is not served yet, so they are not put off."""
        is_behind = self._states[name].record.unfinished or is_cut_short(lacks_of(best, name))
        before, after = self._services[name].previous_versions, best.overlays[name].versions
        return is_behind and before.items() <= after.items()

    def _solve_with_fewest_changes(self, best: solver.Solution) -> solver.Solution:
        minimal = self._solve(dict.fromkeys(self._paced, 0))
        if short := [name for name in self._paced if self._does_worse(minimal, best, name)]:
            # The search missed a way to meet their needs with few changes, and those come first.
            self._paced = [name for name in self._paced if name not in short]
            minimal = self._solve(dict.fromkeys(self._paced, 0))
        return minimal

    def _ration(
        self, voluntary: Mapping[str, int], best: solver.Solution, minimal: solver.Solution
    ) -> Answer:
        """Makes as many of the voluntary changes as the window and the budget allow."""
        context, states = self._context, self._states
        sizes = {name: len(best.overlays[name].versions) for name in voluntary}
        since = {n: worthwhile_since(context, states[n], sizes[n]) for n in sizes}
        allowed = {n: min(voluntary[n], allowance(context, states[n], since[n])) for n in sizes}
        if allowed == voluntary:
            chosen = best
        elif any(allowed.values()):
            chosen = self._solve_within(allowed, minimal)
        else:
            chosen = minimal
        answer = self._answer(chosen)
        for name, count in voluntary.items():
            answer.voluntary[name] = max(0, self._churn(chosen, name) - self._churn(minimal, name))
            if allowed[name] < count:
                left = churn_between(chosen.overlays[name].versions, best.overlays[name].versions)
                pending = held_back(context, states[name], since[name], left, sizes[name])
                answer.pending[name] = pending
        return answer

    def _solve_within(
        self, allowed: Mapping[str, int], minimal: solver.Solution
    ) -> solver.Solution:
        """Allows each service so many more changes than in `minimal`. If the search exceeds a
        limit in order to serve traffic, `minimal` is the answer, as it serves that without."""
        limits = {n: self._churn(minimal, n) + more for n, more in allowed.items() if more}
        found = self._solve(dict.fromkeys(self._paced, 0) | limits)
        overspends = any(
            self._churn(found, name) > limits.get(name, self._churn(minimal, name))
            for name in self._paced
        )
        return minimal if overspends or self._does_worse(found, minimal, *self._services) else found

    def _does_worse(self, solution: solver.Solution, other: solver.Solution, *names: str) -> bool:
        services = [self._services[name] for name in names]
        return standing_of(solution, *services).is_worse_than(standing_of(other, *services))

    def _solve(self, max_churn: Mapping[str, int], share: float = 0.7) -> solver.Solution:
        """Takes this share of the time that is left."""
        services = []
        for name, service in self._services.items():
            limit = max_churn.get(name, service.max_churn)
            may_end = limit is None or limit >= len(service.previous_versions)
            if may_end and not self._states[name].sources:
                service = replace(service, previous=None, settled=False)  # Only state stays.
            elif name in max_churn:
                service = replace(service, max_churn=limit)
            services.append(service)
        problem = replace(self._problem, services=services)
        return self._context.budget.solve(problem, self._mode, self._stop.part(share))

    def _answer(self, solution: solver.Solution) -> Answer:
        put_off = {
            name: pending
            for name, service in self._services.items()
            if service.settled and (pending := self._states[name].record.pending)
        }
        return Answer(self._context, self._problem, solution, self._mode, put_off)

    def _churn(self, solution: solver.Solution, name: str) -> int:
        return churn_between(
            self._services[name].previous_versions, solution.overlays[name].versions
        )


def stored_hold(context: Context, state: ServiceState) -> Pending | None:
    """A finding of the idle search that is held back. Only the status has it, as a record would
    have the service planned when the window ends."""
    applies = context.options.findings and context.network.spec.stability.apply_idle_savings
    if not applies or not state.stored or state.record.pending:
        return None
    stored = state.stored.status.get("pending")
    return parse(Pending, stored, "")[0] if stored else None


def worthwhile_since(
    context: Context, state: ServiceState, instances: int, hold: Pending | None = None
) -> datetime:
    """A deeper scale-in than the one that has been waiting starts the window again."""
    pending = state.record.pending or hold
    if pending and instances >= pending.instances:
        return datetime.fromisoformat(pending.since)
    return whole_second(context.now) if context.window else context.now


def allowance(context: Context, state: ServiceState, since: datetime) -> int:
    """How many changes the service may make now for a saving."""
    if context.now < since + context.window:
        return 0
    if (budget := context.network.spec.stability.churn_budget_per_hour) is None:
        return 2**31
    return max(0, budget - sum(each.changes for each in recent_spending(state, context.now)))


def held_back(
    context: Context, state: ServiceState, since: datetime, changes: int, instances: int
) -> Pending:
    in_window = context.now < since + context.window
    spent = recent_spending(state, context.now)
    oldest = datetime.fromisoformat(spent[0].time) if spent else context.now
    return Pending(
        reason="Window" if in_window else "ChurnBudget",
        changes=changes,
        instances=instances,
        since=timestamp(since),
        until=timestamp(whole_second(since + context.window if in_window else oldest + _HOUR)),
    )


def recent_spending(state: ServiceState, now: datetime) -> list[Spending]:
    return [s for s in state.record.spent if datetime.fromisoformat(s.time) + _HOUR > now]


def whole_second(moment: datetime) -> datetime:
    """Rounded up, as timestamps are stored in seconds and no wait may be cut short."""
    return moment + timedelta(microseconds=-moment.microsecond % 1_000_000)


def _is_better(solution: solver.Solution, other: solver.Solution) -> bool:
    difference = first_difference(solution.objective, other.objective)
    return difference is not None and difference[1] < 0

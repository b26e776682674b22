"""Makes needed changes at once, and holds back those that only save.

The problem is solved freely, and if that would change instances, once more with as few changes as
serve and protect the traffic. The difference is voluntary: it waits for the window and the churn
budget.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property

import spring_solver as solver
from spring_operator.planning.causes import Cause, cause_of
from spring_operator.planning.context import Context
from spring_operator.planning.inputs import ServiceState
from spring_operator.planning.unfinished import is_cut_short
from spring_operator.resources.overlay import Pending
from spring_operator.resources.schema.fields import timestamp
from spring_operator.snapshot.record import Need, Spending
from spring_solver.internals import churn_between, first_difference

_HOUR = timedelta(hours=1)


@dataclass
class Paced:
    problem: solver.Problem
    solution: solver.Solution
    mode: solver.Mode
    seconds: float
    pending: dict[str, Pending] = field(default_factory=dict)
    voluntary: dict[str, int] = field(default_factory=dict)  # changes made only to save
    needs: Mapping[str, list[Need]] = field(default_factory=dict)  # see `scale_in`

    @cached_property
    def is_all_settled(self) -> bool:
        return all(service.settled for service in self.problem.services)

    @property
    def bound(self) -> float | None:
        """On the first tier. A bound of 0 proves nothing, unless the plan reaches it."""
        return self.solution.bound if self.solution.bound or self.solution.gap == 0 else None

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else self.solution.gap

    @property
    def cut_short(self) -> list[str]:
        """The services that the time limit left unfinished."""
        return [name for name in self.solution.overlays if is_cut_short(self.lacks(name))]

    def lacks(self, name: str) -> list[solver.Shortfall | solver.Exposure]:
        """What it fails to serve or protect. Room that others give up may cure either."""
        return _lacks(self.solution, name)

    @property
    def has_solved(self) -> bool:
        """False if all overlays were only checked."""
        overlays = self.solution.overlays
        return any(
            not s.settled or overlays[s.name] is not s.previous for s in self.problem.services
        )


class Pacer:
    def __init__(
        self, context: Context, problem: solver.Problem, mode: solver.Mode, time_limit: float
    ) -> None:
        self._context, self._now, self._problem = context, context.now, problem
        self._services = {service.name: service for service in problem.services}
        self._entries = context.inputs.planned
        self._window = context.window
        self._budget = context.network.spec.stability.churn_budget_per_hour
        is_paced = context.options.live and (self._window or self._budget is not None)
        self._paced = [
            name
            for name, service in self._services.items()
            if is_paced
            and service.previous_versions
            and service.max_churn is None
            and cause_of(context, self._entries[name]) != Cause.REOPTIMIZE
        ]
        solves_twice = any(not self._services[name].settled for name in self._paced)
        self._time_limit = time_limit / 2 if solves_twice else time_limit
        self._mode, self._seconds = mode, 0.0

    def decide(self) -> Paced:
        best = self._solve({})
        self._paced = [name for name in self._paced if not self._is_only_catching_up(best, name)]
        if not any(self._churn(best, name) for name in self._paced):
            return self._outcome(best)
        minimal = self._solve_with_fewest_changes(best)
        if _serves_less(minimal, best, *self._services):
            return self._outcome(best)
        voluntary = {
            name: extra
            for name in self._paced
            if (extra := self._churn(best, name) - self._churn(minimal, name)) > 0
        }
        ends_a_service = any(not self._entries[name].sources for name in voluntary)
        if not ends_a_service and not _is_better(best, minimal):
            return self._outcome(minimal)
        return self._ration(voluntary, best, minimal)

    def _is_only_catching_up(self, best: solver.Solution, name: str) -> bool:
        """Whether its plan was or is cut short, and keeps every instance. Then all that it adds
        is for traffic that waits."""
        is_behind = self._entries[name].record.unfinished or is_cut_short(_lacks(best, name))
        before, after = self._services[name].previous_versions, best.overlays[name].versions
        return is_behind and before.items() <= after.items()

    def _solve_with_fewest_changes(self, best: solver.Solution) -> solver.Solution:
        minimal = self._solve(dict.fromkeys(self._paced, 0))
        if short := [name for name in self._paced if _serves_less(minimal, best, name)]:
            # The search missed a way to serve them with few changes, and serving comes first.
            self._paced = [name for name in self._paced if name not in short]
            minimal = self._solve(dict.fromkeys(self._paced, 0))
        return minimal

    def _ration(
        self, voluntary: Mapping[str, int], best: solver.Solution, minimal: solver.Solution
    ) -> Paced:
        """Makes as many of the voluntary changes as the window and the budget allow."""
        since = {name: self._worthwhile_since(name, best) for name in voluntary}
        allowed = {n: min(count, self._allowance(n, since[n])) for n, count in voluntary.items()}
        if allowed == voluntary:
            chosen = best
        elif any(allowed.values()):
            chosen = self._solve_within(allowed, minimal)
        else:
            chosen = minimal
        outcome = self._outcome(chosen)
        for name, count in voluntary.items():
            outcome.voluntary[name] = max(0, self._churn(chosen, name) - self._churn(minimal, name))
            if allowed[name] < count:
                outcome.pending[name] = self._pending(name, since[name], best, chosen)
        return outcome

    def _solve_within(
        self, allowed: Mapping[str, int], minimal: solver.Solution
    ) -> solver.Solution:
        """With so many more changes than `minimal`. The search may exceed a limit where it misses
        a way to serve the traffic within it, but `minimal` is such a way."""
        limits = {n: self._churn(minimal, n) + more for n, more in allowed.items() if more}
        found = self._solve(dict.fromkeys(self._paced, 0) | limits)
        overspends = any(
            self._churn(found, name) > limits.get(name, self._churn(minimal, name))
            for name in self._paced
        )
        return minimal if overspends or _serves_less(found, minimal, *self._services) else found

    def _solve(self, max_churn: Mapping[str, int]) -> solver.Solution:
        services = []
        for name, service in self._services.items():
            limit = max_churn.get(name, service.max_churn)
            may_end = limit is None or limit >= len(service.previous_versions)
            if may_end and not self._entries[name].sources:
                service = replace(service, previous=None, settled=False)  # so it keeps nothing
            elif name in max_churn:
                service = replace(service, max_churn=limit)
            services.append(service)
        problem = replace(self._problem, services=services)
        solution = self._context.solve(problem, self._mode, self._time_limit)
        self._seconds += solution.seconds
        return solution

    def _outcome(self, solution: solver.Solution) -> Paced:
        waiting = {
            name: pending
            for name, service in self._services.items()
            if service.settled and (pending := self._entries[name].record.pending)
        }
        return Paced(self._problem, solution, self._mode, self._seconds, waiting)

    def _churn(self, solution: solver.Solution, name: str) -> int:
        return churn_between(
            self._services[name].previous_versions, solution.overlays[name].versions
        )

    def _worthwhile_since(self, name: str, best: solver.Solution) -> datetime:
        """A deeper scale-in than the one that has been waiting starts the window again."""
        pending = self._entries[name].record.pending
        if pending and len(best.overlays[name].versions) >= pending.instances:
            return datetime.fromisoformat(pending.since)
        return whole_second(self._now) if self._window else self._now

    def _allowance(self, name: str, since: datetime) -> int:
        if self._now < since + self._window:
            return 0
        if self._budget is None:
            return 2**31
        spent = recent_spending(self._entries[name], self._now)
        return max(0, self._budget - sum(spending.changes for spending in spent))

    def _pending(
        self, name: str, since: datetime, best: solver.Solution, chosen: solver.Solution
    ) -> Pending:
        in_window = self._now < since + self._window
        spent = recent_spending(self._entries[name], self._now)
        oldest = datetime.fromisoformat(spent[0].time) if spent else self._now
        versions = best.overlays[name].versions
        return Pending(
            reason="Window" if in_window else "ChurnBudget",
            changes=churn_between(chosen.overlays[name].versions, versions),
            instances=len(versions),
            since=timestamp(since),
            until=timestamp(whole_second(since + self._window if in_window else oldest + _HOUR)),
        )


def recent_spending(entry: ServiceState, now: datetime) -> list[Spending]:
    return [s for s in entry.record.spent if datetime.fromisoformat(s.time) + _HOUR > now]


def whole_second(moment: datetime) -> datetime:
    """Rounded up, as timestamps are stored in seconds and no wait may be cut short."""
    return moment + timedelta(microseconds=-moment.microsecond % 1_000_000)


def _lacks(solution: solver.Solution, name: str) -> list[solver.Shortfall | solver.Exposure]:
    return [*solution.shortfalls[name], *solution.exposures.get(name, ())]


def _serves_less(solution: solver.Solution, other: solver.Solution, *names: str) -> bool:
    """Or as much, but through fewer failures."""

    def unserved(each: solver.Solution) -> float:
        return sum(part.mbps for name in names for part in each.shortfalls[name])

    def exposures(each: solver.Solution) -> int:
        return sum(len(each.exposures.get(name, ())) for name in names)

    if math.isclose(unserved(solution), unserved(other), rel_tol=1e-5):
        return exposures(solution) > exposures(other)
    return unserved(solution) > unserved(other)


def _is_better(solution: solver.Solution, other: solver.Solution) -> bool:
    difference = first_difference(solution.objective, other.objective)
    return difference is not None and difference[1] < 0

"""Makes needed changes at once, and holds back those that only save.

The problem is solved freely, and if that would change instances, once more with as few changes as
serve the traffic. The difference is voluntary: it waits for the window and the churn budget.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import spring_solver as solver
from spring_operator.planning.inputs import Entry
from spring_operator.planning.problems import Cause, Situation, retired, service_name
from spring_operator.planning.record import Spending
from spring_operator.resources.fields import seconds, timestamp
from spring_operator.resources.overlay import Pending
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


class Pacer:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._now = situation, situation.now
        self._problem = situation.problem()
        self._services = {service.name: service for service in self._problem.services}
        self._entries = {service_name(e): e for e in situation.inputs.entries if not e.hold}
        options, spec = situation.options, situation.network.spec
        self._mode = options.mode or solver.Mode(spec.solver.mode.lower())
        self._window = timedelta(seconds=seconds(spec.stability.window))
        self._budget = spec.stability.churn_budget_per_hour
        is_paced = options.live and (self._window or self._budget is not None)
        self._paced = [
            name
            for name, service in self._services.items()
            if is_paced
            and service.previous_versions
            and service.max_churn is None
            and situation.cause(self._entries[name]) != Cause.REOPTIMIZE
        ]
        limit = (
            seconds(spec.solver.time_limit) if options.time_limit is None else options.time_limit
        )
        solves_twice = any(not self._services[name].settled for name in self._paced)
        self._time_limit = limit / 2 if solves_twice else limit
        self._seconds = 0.0

    def decide(self) -> Paced:
        wished = self._solve({})
        if not any(self._churn(wished, name) for name in self._paced):
            return self._outcome(wished)
        needed = self._solve(dict.fromkeys(self._paced, 0))
        if starved := [
            n for n in self._paced if _unserved(needed, n) > _unserved(wished, n) * 1.00001
        ]:
            # The search missed a way to serve them with few changes, and serving comes first.
            self._paced = [name for name in self._paced if name not in starved]
            needed = self._solve(dict.fromkeys(self._paced, 0))
        least = {name: self._churn(needed, name) for name in self._paced}
        extra = {n: more for n in least if (more := self._churn(wished, n) - least[n]) > 0}
        if _unserved(needed, *self._services) > _unserved(wished, *self._services) * 1.00001:
            return self._outcome(wished)
        difference = first_difference(wished.objective, needed.objective)
        retiring = any(not self._entries[name].sources for name in extra)
        if not retiring and (difference is None or difference[1] > 0):
            return self._outcome(needed)

        since = {name: self._worthwhile_since(name, wished) for name in extra}
        allowed = {name: min(extra[name], self._allowance(name, since[name])) for name in extra}
        if allowed == extra:
            chosen = wished
        elif any(allowed.values()):
            limits = {n: least[n] + allowed[n] if allowed.get(n) else 0 for n in self._paced}
            chosen = self._solve(limits)
        else:
            chosen = needed
        outcome = self._outcome(chosen)
        for name, more in extra.items():
            outcome.voluntary[name] = max(0, self._churn(chosen, name) - least[name])
            if allowed[name] < more:
                outcome.pending[name] = self._pending(name, since[name], wished, chosen)
        return outcome

    def _solve(self, max_churn: Mapping[str, int]) -> solver.Solution:
        services = []
        for name, service in self._services.items():
            limit = max_churn.get(name, service.max_churn)
            if not self._entries[name].sources and (
                limit is None or limit >= len(service.previous_versions)
            ):
                service = retired(service)
            elif name in max_churn:
                service = replace(service, max_churn=limit)
            services.append(service)
        options = self._situation.options
        solution = solver.solve(
            replace(self._problem, services=services),
            self._mode,
            time_limit=self._time_limit,
            iterations=options.iterations,
            seed=options.seed,
        )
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

    def _worthwhile_since(self, name: str, wished: solver.Solution) -> datetime:
        """A deeper scale-in than the one that has been waiting starts the window again."""
        pending = self._entries[name].record.pending
        if pending and len(wished.overlays[name].versions) >= pending.instances:
            return datetime.fromisoformat(pending.since)
        return _whole_second(self._now) if self._window else self._now

    def _allowance(self, name: str, since: datetime) -> int:
        if self._now < since + self._window:
            return 0
        if self._budget is None:
            return 2**31
        spent = recent_spending(self._entries[name], self._now)
        return max(0, self._budget - sum(spending.changes for spending in spent))

    def _pending(
        self, name: str, since: datetime, wished: solver.Solution, chosen: solver.Solution
    ) -> Pending:
        in_window = self._now < since + self._window
        spent = recent_spending(self._entries[name], self._now)
        oldest = datetime.fromisoformat(spent[0].time) if spent else self._now
        versions = wished.overlays[name].versions
        return Pending(
            reason="Window" if in_window else "ChurnBudget",
            changes=churn_between(chosen.overlays[name].versions, versions),
            instances=len(versions),
            since=timestamp(since),
            until=timestamp(_whole_second(since + self._window if in_window else oldest + _HOUR)),
        )


def recent_spending(entry: Entry, now: datetime) -> list[Spending]:
    return [s for s in entry.record.spent if datetime.fromisoformat(s.time) + _HOUR > now]


def _whole_second(moment: datetime) -> datetime:
    """Rounded up, as timestamps are stored in seconds and no wait may be cut short."""
    return moment + timedelta(microseconds=-moment.microsecond % 1_000_000)


def _unserved(solution: solver.Solution, *names: str) -> float:
    return sum(part.mbps for name in names for part in solution.shortfalls[name])

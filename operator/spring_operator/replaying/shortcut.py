"""Spares a replay most of its searches, which would only confirm the instances that run.

While those leave nothing new undone, only a saving is at stake. It is sought briefly, once the
rates have drifted or there is time to spare. So it may be found late, and a fleeting one missed.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import spring_solver as solver
from spring_operator.planning.planner import Plan
from spring_operator.planning.stages.rounds import is_cut_short, lacks_of
from spring_solver.internals import Stop, on_present_instances

_DRIFT_PER_GAIN = 0.6  # The dearer a change is, the further the rates must go before one pays.
_SPARE_SECONDS = 0.012  # Searches that take less than this for each plan need no drift.
_SEARCH_PER_SHORTCUT = 10  # A brief search may take so many times as long as the shortcut did.


class Shortcut:
    """Stands in for the solver in the plans of one Substrate."""

    def __init__(self) -> None:
        self.is_routine = False  # Whether nothing but the rates and the time are new in this plan.
        self._must_search = False
        self._spare_seconds = 0.0
        # By service, the rates of its last search, and what that could not mend.
        self._rates: dict[str, Mapping[str, float]] = {}
        self._lacks: dict[str, set[object]] = {}

    def solve(self, problem: solver.Problem, mode: solver.Mode, **how: Any) -> solver.Solution:
        if mode != solver.Mode.AUTO:
            return solver.solve(problem, mode, **how)
        stop = Stop().after(how["time_limit"])
        changed = [each for each in problem.services if not each.settled]
        routed = quick = None
        if self.is_routine:
            routed = _routed(problem, stop)
            quick = routed or self._by_greedy(problem, stop)
        if quick and not any(self._may_save(problem, each) for each in changed):
            return quick
        self._must_search = True  # The plan's later solves compare their answers with this one.
        if quick:
            how["time_limit"] = min(how["time_limit"], _SEARCH_PER_SHORTCUT * stop.elapsed)
        found = solver.solve(problem, mode, **how)
        self._spare_seconds -= stop.elapsed if quick else 0.0
        self._rates |= {each.name: each.sources for each in changed}
        self._lacks |= {each.name: _lacks(found, each.name) for each in changed}
        # A brief search may have had no time left for the splits.
        return routed if routed and not _has_churn(found) else found

    def follow(self, plan: Plan) -> None:
        """Each later plan must confirm a saving that is put off."""
        self._must_search = bool(plan.answer and plan.answer.pending)
        self._spare_seconds = min(self._spare_seconds, 0.0) + _SPARE_SECONDS

    def _by_greedy(self, problem: solver.Problem, stop: Stop) -> solver.Solution | None:
        """For services that have standbys, or that the last search left short or late."""
        changed = [each for each in problem.services if not each.settled]
        if not any(each.survives_node_failure or self._lacks.get(each.name) for each in changed):
            return None
        found = solver.solve(problem, solver.Mode.GREEDY, time_limit=max(0.0, stop.seconds_left))
        for name in (each.name for each in changed):
            has_new_lacks = not _lacks(found, name) <= self._lacks.get(name, set())
            if has_new_lacks or is_cut_short(lacks_of(found, name)):
                return None
        return None if _has_churn(found) else found

    def _may_save(self, problem: solver.Problem, service: solver.Service) -> bool:
        if service.max_churn == 0 and not self._lacks.get(service.name):
            return False
        before, now = self._rates.get(service.name, {}), service.sources
        drift = sum(abs(now.get(node, 0.0) - before.get(node, 0.0)) for node in {*before, *now})
        percent = service.min_gain_percent
        percent = problem.min_gain_percent if percent is None else percent
        has_drifted = drift >= _DRIFT_PER_GAIN * percent / 100 * sum(before.values())
        return has_drifted or self._must_search or self._spare_seconds > 0


def _routed(problem: solver.Problem, stop: Stop) -> solver.Solution | None:
    if not (overlays := on_present_instances(problem, stop)):
        return None
    # With all services settled, the solver only verifies the overlays and describes them.
    settled = [replace(s, previous=overlays[s.name], settled=True) for s in problem.services]
    judged = solver.solve(replace(problem, services=settled), solver.Mode.GREEDY)
    return judged if judged.overlays == overlays else None


def _lacks(solution: solver.Solution, name: str) -> set[object]:
    return {(type(lack), lack.node) for lack in lacks_of(solution, name)}


def _has_churn(solution: solver.Solution) -> bool:
    return any(terms.churn for terms in solution.terms.values())

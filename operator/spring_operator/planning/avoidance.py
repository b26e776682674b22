"""Keeps instances from places where their pods cannot run, unless that would cost traffic.

The solver knows only exclusions, which are absolute. Quick trial solves find out which of the
avoided places can be excluded. An instance that must stay in one is *stranded*.
"""

from collections.abc import Mapping
from dataclasses import replace

import spring_solver as solver
from spring_operator.planning.context import Context
from spring_operator.planning.overlap import without_room_to_start
from spring_operator.planning.pacing import Paced, Pacer
from spring_operator.planning.unfinished import is_cut_short
from spring_solver.internals import VersionedKey

Sites = Mapping[str, set[VersionedKey]]  # by service

_ROUNDS = 3  # of solving; the rollout reports an instance that still has no room after them
_TRIAL_SHARE = 0.1  # of the time limit, for a trial that greedy fails
_MOST_TRIALS = 12  # of single places; instances in the others stay until the next plan


def solve_avoiding(
    context: Context, problem: solver.Problem, mode: solver.Mode, time_limit: float
) -> Paced:
    if not context.observed:
        return Pacer(context, problem, mode, time_limit).decide()
    entries = context.inputs.planned
    avoided = {name: set(context.avoided(entry)) for name, entry in entries.items()}
    # A pod that runs on a cordoned Node can stay, but a new one would never start.
    impossible = {
        s.name: context.observed.on_cordoned_nodes(entries[s.name]) - _previous_sites(s)
        for s in problem.services
    }
    for _ in range(_ROUNDS):
        excluded = _Trials(context, problem).affordable(avoided, impossible)
        paced = Pacer(context, excluding(problem, excluded), mode, time_limit).decide()
        crowded = without_room_to_start(context, paced.problem, paced.solution)
        if all(sites <= avoided[name] for name, sites in crowded.items()):
            break
        for name, sites in crowded.items():
            avoided[name] |= sites
    return paced


class _Trials:
    def __init__(self, context: Context, problem: solver.Problem) -> None:
        self._context, self._problem = context, problem

    def affordable(self, avoided: Sites, impossible: Sites) -> Sites:
        """As many of `avoided` as can be excluded with no loss, and all that is `impossible`."""
        services = self._problem.services
        unused = {s.name: avoided[s.name] - _previous_sites(s) for s in services}
        if all(s.settled or avoided[s.name] == impossible[s.name] for s in services):
            return unused
        baseline = self._solve(impossible, solver.Mode.GREEDY)
        if any(map(is_cut_short, baseline.shortfalls.values())):
            return unused  # nothing to compare with; a later plan, with less to place, decides
        if self._serves_as_much(avoided, baseline):
            return avoided
        # Staying in a bad place is better than moving to another.
        excluded = unused
        if not self._serves_as_much(excluded, baseline):
            excluded = {n: s - baseline.overlays[n].versioned_sites for n, s in excluded.items()}
        doubtful = [(n, site) for n in avoided for site in sorted(avoided[n] - excluded[n])]
        for name, site in doubtful[:_MOST_TRIALS] if len(doubtful) > 1 else ():
            trial = excluded | {name: excluded[name] | {site}}
            if self._serves_as_much(trial, baseline):
                excluded = trial
        return excluded

    def _serves_as_much(self, excluded: Sites, baseline: solver.Solution) -> bool:
        """Whether no service loses traffic, so that a priority takes none to make its move."""
        for mode in dict.fromkeys((solver.Mode.GREEDY, self._context.mode)):
            overlays = self._solve(excluded, mode).overlays
            if all(
                served_mbps(overlays[name]) >= served_mbps(before) * (1 - 1e-5)
                for name, before in baseline.overlays.items()
            ):
                return True
        return False

    def _solve(self, excluded: Sites, mode: solver.Mode) -> solver.Solution:
        context = self._context
        share = 1.0 if mode == solver.Mode.GREEDY else _TRIAL_SHARE  # greedy ends when it is done
        return context.solve(excluding(self._problem, excluded), mode, share * context.time_limit)


def excluding(problem: solver.Problem, excluded: Sites) -> solver.Problem:
    services = [replace(service, excluded=excluded[service.name]) for service in problem.services]
    return replace(problem, services=services)


def served_mbps(overlay: solver.Overlay) -> float:
    return sum(overlay.entering.values())


def _previous_sites(service: solver.Service) -> frozenset[VersionedKey]:
    return service.previous.versioned_sites if service.previous else frozenset()

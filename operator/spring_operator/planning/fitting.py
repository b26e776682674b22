"""Solves until the pods find machines, and notices when the machines have room for more."""

from collections.abc import Callable
from dataclasses import replace

import spring_solver as solver
from spring_operator.planning.avoidance import excluding, served_mbps, solve_avoiding
from spring_operator.planning.context import Context
from spring_operator.planning.pacing import Paced
from spring_operator.planning.problems import problem_of
from spring_operator.planning.scale_in import delay_scale_in
from spring_solver.internals import shortage

_ROUNDS = 16  # of narrowing; the scheduler's refusal of a pod that still has no place starts more
_ROUND_SHARE = 0.1  # of the time limit
_LEAST_GAIN = 0.01  # of a service's traffic, so that it does not chase every small pod that ends


def solve_fitting(context: Context) -> Paced:
    def solve(problem: solver.Problem, share: float) -> Paced:
        return delay_scale_in(context, solve_avoiding(context, problem, share * context.time_limit))

    problem = problem_of(context)
    if context.placement and (names := _with_new_room(context, problem)):
        context.with_new_room |= names
        problem = problem_of(context)
    return _until_packed(context, problem, solve)


def _until_packed(
    context: Context, problem: solver.Problem, solve: Callable[[solver.Problem, float], Paced]
) -> Paced:
    paced = solve(problem, 1.0)
    for _ in range(_ROUNDS):
        placement = context.placement
        if not (
            narrowed := placement and placement.narrowed(context.inputs, problem, paced.solution)
        ):
            break
        problem, seconds = narrowed, paced.seconds
        paced = solve(problem, _ROUND_SHARE)
        # What is proven for the narrowed machines is not for the real ones.
        solution = replace(paced.solution, optimal=False, bound=None)
        paced = replace(paced, solution=solution, seconds=seconds + paced.seconds)
    return paced


def _with_new_room(context: Context, problem: solver.Problem) -> set[str]:
    """The settled services for which greedy now serves more, or frees a stranded instance."""
    entries, found = context.inputs.planned, set()
    settled = {s.name: (s, s.previous) for s in problem.services if s.settled and s.previous}
    short = {name for name, (s, had) in settled.items() if shortage(s.sources, had.entering)}
    stranded = {name for name in settled if entries[name].record.stranded}
    for names, may_stay in ((short, True), (stranded, False)):
        for name, overlay in _trial(context, problem, names, may_stay).items():
            service, had = settled[name]
            asked, before = sum(service.sources.values()), served_mbps(had)
            enough = min(asked, before + _LEAST_GAIN * asked) if may_stay else before
            if served_mbps(overlay) >= enough * (1 - 1e-6):
                found.add(name)
    return found


def _trial(
    context: Context, problem: solver.Problem, names: set[str], may_stay: bool
) -> dict[str, solver.Overlay]:
    """What greedy makes of these services. Without `may_stay`, they leave all that they avoid."""
    if not names:
        return {}

    def solve(narrowed: solver.Problem, _: float) -> Paced:
        return Paced(narrowed, solver.solve(narrowed, solver.Mode.GREEDY), solver.Mode.GREEDY, 0.0)

    entries, avoided = context.inputs.planned, {}
    for service in problem.services:
        stays = service.previous and (may_stay or service.name not in names)
        kept = service.previous.versioned_sites if service.previous and stays else frozenset()
        avoided[service.name] = context.avoided(entries[service.name]) - kept
    services = [replace(s, settled=False) if s.name in names else s for s in problem.services]
    trial = excluding(replace(problem, services=services), avoided)
    overlays = _until_packed(context, trial, solve).solution.overlays
    return {name: overlays[name] for name in names}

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

# Of narrowing. The last ones offer no free room, as two instances may take turns at wanting it.
_ROUNDS = [True] * 12 + [False] * 4
_ROUND_SHARE = 0.1  # of the time limit
_LEAST_GAIN = 0.01  # of a service's traffic, so that it does not chase every small pod that ends


def solve_fitting(context: Context) -> Paced:
    def solve(problem: solver.Problem, mode: solver.Mode) -> Paced:
        def once(narrowed: solver.Problem, share: float) -> Paced:
            paced = solve_avoiding(context, narrowed, mode, share * context.time_limit)
            return delay_scale_in(context, paced)

        return _until_packed(context, problem, once)

    problem = problem_of(context)
    if not context.placement or not (reopened := _with_new_room(context, problem)):
        return solve(problem, context.mode)
    context.with_new_room |= reopened
    problem = problem_of(context)
    paced = solve(problem, context.mode)
    # A cheaper plan may not pack, and the next check would then start all this again.
    entries, overlays = context.inputs.planned, paced.solution.overlays
    has_moved = any(overlays[name] != entries[name].decision for name in reopened)
    return paced if has_moved else solve(problem, solver.Mode.GREEDY)


def _until_packed(
    context: Context, problem: solver.Problem, solve: Callable[[solver.Problem, float], Paced]
) -> Paced:
    paced = first = solve(problem, 1.0)
    if not (placement := context.placement):
        return paced
    for offers_free_room in _ROUNDS:
        narrowed = placement.narrowed(context.inputs, problem, paced.solution, offers_free_room)
        if not narrowed or narrowed == problem:
            break
        problem, seconds = narrowed, paced.seconds
        paced = solve(problem, _ROUND_SHARE)
        # What is proven for the narrowed machines is not for the real ones.
        solution = replace(paced.solution, optimal=False, bound=_bound_from(first, paced))
        paced = replace(paced, solution=solution, seconds=seconds + paced.seconds)
    return paced


def _bound_from(first: Paced, narrowed: Paced) -> float | None:
    """Narrowing only takes choices away, so the first solve's bound holds if all else is equal."""
    pairs = zip(first.problem.services, narrowed.problem.services, strict=True)
    is_same_cold_problem = all(not a.previous and a.excluded == b.excluded for a, b in pairs)
    serve_all = not any(any(each.solution.shortfalls.values()) for each in (first, narrowed))
    return first.bound if is_same_cold_problem and serve_all else None


def _with_new_room(context: Context, problem: solver.Problem) -> set[str]:
    """The settled services to plan again, as greedy now serves more or frees a stranded one."""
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
                found |= names  # as in the trial, or the plan may not find the same
    return found


def _trial(
    context: Context, problem: solver.Problem, names: set[str], may_stay: bool
) -> dict[str, solver.Overlay]:
    """What greedy makes of these services. Without `may_stay`, they leave all that they avoid."""
    if not names:
        return {}

    def solve(narrowed: solver.Problem, _: float) -> Paced:
        solution = context.solve(narrowed, solver.Mode.GREEDY, context.time_limit)
        return Paced(narrowed, solution, solver.Mode.GREEDY, 0.0)

    entries, avoided = context.inputs.planned, {}
    for service in problem.services:
        stays = service.previous and (may_stay or service.name not in names)
        kept = service.previous.versioned_sites if service.previous and stays else frozenset()
        avoided[service.name] = context.avoided(entries[service.name]) - kept
    services = [replace(s, settled=False) if s.name in names else s for s in problem.services]
    trial = excluding(replace(problem, services=services), avoided)
    overlays = _until_packed(context, trial, solve).solution.overlays
    return {name: overlays[name] for name in names}

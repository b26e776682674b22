"""One round of the idle search. It starts from the best so far, and writes nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import networkx as nx

import spring_solver as solver
from spring_operator.planning.input import Context, ServiceState
from spring_operator.planning.input.findings import Findings
from spring_operator.planning.stages.avoidance import with_exclusions
from spring_operator.planning.stages.idle.gains import (
    LEAST_GAIN,
    Moves,
    best_moves,
    has_prices,
    may_be_made,
    movable,
    refitted,
    worth,
)
from spring_operator.planning.stages.problems import problem_of
from spring_operator.planning.stages.rounds import Answer, Round
from spring_operator.planning.stages.savings import look
from spring_operator.snapshot.reader import digest
from spring_solver.internals import taking

MOST_SERVICES = 150  # in one part. This bounds the search's memory, and the time of a review.


@dataclass(frozen=True)
class Search:
    part: int = 0
    is_priced: bool = False
    best: Findings = field(default_factory=Findings)
    trusts_status: bool = False  # Whether to rest if an earlier leader has searched this input.


@dataclass(frozen=True)
class Found:
    best: Findings
    has_gained: bool
    is_exhausted: bool  # More time would not help.
    parts: int
    wants_prices: bool  # Whether what can be applied needs rounds of its own.
    digest: str  # of the input


def search_round(context: Context, search: Search) -> Found | None:
    """None if there is nothing to search."""
    applies, parts = bool(context.network.spec.stability.apply_idle_savings), _parts(context)
    given = digest(context.all_as_asked, applies)
    is_searched = search.trusts_status and context.substrate.status.get("searchedFor") == given
    if is_searched or not parts:
        return None
    names = parts[search.part] if search.part < len(parts) else []
    answer, is_priced = _as_stored(context, names), search.is_priced
    pair = refitted(answer, search.best.cheapest), refitted(answer, search.best.paying)
    start = best_moves(answer, *pair, is_priced)
    mode = solver.Mode.GREEDY if context.mode == solver.Mode.GREEDY else solver.Mode.AUTO
    solution = look(answer, _opened(answer, start, is_priced), mode, context.budget.stop)
    moves = max(start, best_moves(answer, None, solution, is_priced), key=worth)

    # What an overlay has cached need not cross the pipe.
    found = {n: solver.Overlay(m.overlay.instances, m.overlay.edges) for n, m in moves.items()}
    cheapest, paying = (search.best.cheapest, found) if is_priced else (found, search.best.paying)
    needed, gain = worth(start)
    least = LEAST_GAIN * answer.solution.objective[0]
    return Found(
        Findings(names, cheapest, paying if applies else {}),
        has_gained=worth(moves) > (needed, gain + least),
        is_exhausted=mode == solver.Mode.GREEDY or _is_proven(answer, solution),
        parts=len(parts),
        wants_prices=applies and has_prices(answer),
        digest=given,
    )


def _parts(context: Context) -> list[list[str]]:
    """Services whose sources are near each other compete most, so they tend to share a part."""
    walk = nx.dfs_preorder_nodes(context.network.form.graph)
    order = {node: place for place, node in enumerate(walk)}

    def place_of(state: ServiceState) -> tuple[int, str]:
        return min(order.get(node, 0) for node in state.rates), state.name

    running = (s for s in context.inputs.planned.values() if s.rates and s.decision)
    names = [state.name for state in sorted(running, key=place_of)]
    count = math.ceil(len(names) / MOST_SERVICES)
    return [names[i * len(names) // count : (i + 1) * len(names) // count] for i in range(count)]


def _as_stored(context: Context, names: Sequence[str]) -> Answer:
    """The settled ones of these services, with all others as reserved capacity."""
    problem, wanted = problem_of(context), set(names)
    services = {each.name: each for each in problem.services if each.settled}
    services = {name: each for name, each in services.items() if name in wanted}
    others = (each.previous for each in problem.services if each.name not in services)
    reserved = [*problem.reserved, *(taking(each.usage) for each in others if each)]
    problem = replace(problem, services=list(services.values()), reserved=reserved)
    problem = with_exclusions(Round(context, problem))
    solution = context.budget.solve(problem, solver.Mode.GREEDY, context.budget.stop)
    return Answer(context, problem, solution, solver.Mode.GREEDY)


def _opened(answer: Answer, start: Moves, is_priced: bool) -> list[solver.Service]:
    budget, services = answer.context.network.spec.stability.churn_budget_per_hour, []
    for service in movable(answer, answer.solution.overlays):
        move = start.get(service.name)
        best = move.overlay if move else service.previous
        opened = replace(service, settled=False, previous=best)
        if not is_priced:
            services.append(replace(opened, min_gain_percent=0))
        elif may_be_made(answer, service):
            left = None if budget is None else budget - (move.churn if move else 0)
            services.append(replace(opened, max_churn=left))
    return services


def _is_proven(answer: Answer, solution: solver.Solution | None) -> bool:
    if not solution:
        return not movable(answer, answer.solution.overlays)
    enough = max(LEAST_GAIN, answer.context.budget.gap_tolerance)
    return solution.optimal or (solution.gap is not None and solution.gap <= enough)

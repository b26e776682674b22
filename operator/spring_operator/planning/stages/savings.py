"""Finds out what re-optimising would save, by solving once more with no price on a change.

The gap cannot tell, as the objective that it bounds includes that price. The commands take one such
look, and the operator's idle search takes many.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import spring_solver as solver
from spring_operator.planning.input import cause_of
from spring_operator.planning.input.causes import ASKED_FOR
from spring_operator.planning.stages.packing import check_packing
from spring_operator.planning.stages.rounds import Answer, Round, Saving, standing_of
from spring_solver.internals import (
    MissingServicesError,
    Stop,
    churn_between,
    measure,
    taking,
    tiers_of,
    weigh,
)

LEAST_SECONDS = 0.5  # A look gets so long, even if the plan has used up its time.


def savings(answer: Answer, names: Collection[str]) -> dict[str, Saving]:
    """Leaves out the services of which nothing could be found out. The others stay as planned."""
    context, planned = answer.context, answer.solution
    tried = [s for s in answer.problem.services if s.name in names and _has_paid(answer, s)]
    unpriced = [
        replace(each, previous=planned.overlays[each.name], settled=False, min_gain_percent=0)
        for each in tried
    ]
    stop = context.budget.stop.at_least(LEAST_SECONDS)
    if not (free := look(answer, unpriced, context.mode, stop)):
        return {}
    found = {
        service.name: saving_of(answer, service, free)
        for service in tried
        if not standing_of(free, service).is_worse_than(standing_of(planned, service))
    }
    is_greedy = context.mode == solver.Mode.GREEDY
    was_cut_short = is_greedy and stop.is_due and not context.options.iterations
    return {name: each for name, each in found.items() if each.share or not was_cut_short}


def look(
    answer: Answer, services: Sequence[solver.Service], mode: solver.Mode, stop: Stop
) -> solver.Solution | None:
    """Solves for these services beside the answer's others. None if no solution fits the machines
    in time."""
    if not services:
        return None
    context, planned, names = answer.context, answer.solution, {each.name for each in services}
    others = [overlay for name, overlay in planned.overlays.items() if name not in names]
    reserved = [taking(each.usage) for each in (*others, *answer.problem.reserved)]
    round_ = Round(context, replace(answer.problem, services=services, reserved=reserved))
    try:
        while True:
            found = context.budget.solve(
                round_.problem, mode, stop.part(0.5 if context.packing else 1.0)
            )
            whole = replace(found, overlays={**planned.overlays, **found.overlays})
            if not (stricter := check_packing(round_, replace(answer, solution=whole))):
                return found
            if stop.is_due and context.options.iterations is None:
                return None
            round_ = stricter
    except MissingServicesError:  # The machines are too full to tell without the background.
        return None


def _has_paid(answer: Answer, service: solver.Service) -> bool:
    """Whether changes had a price in its plan."""
    state = answer.context.inputs.planned[service.name]
    is_running = service.previous_versions and state.sources
    return bool(is_running) and cause_of(answer.context, state) not in ASKED_FOR


def saving_of(answer: Answer, service: solver.Service, free: solver.Solution) -> Saving:
    pair = answer.solution, free
    now, then = (each.overlays[service.name] for each in pair)
    dear, cheap = (first_tier(answer, service, each) for each in (now, then))
    cost_now, cost_then = (each.terms[service.name].cost for each in pair)
    share = 1 - cheap / dear if dear else 0.0
    return Saving(share, cost_now - cost_then, churn_between(now.versions, then.versions))


def first_tier(answer: Answer, service: solver.Service, overlay: solver.Overlay) -> float:
    """It counts the entries, as the Overlay's cost does, but no churn."""
    context, weights = answer.context, tiers_of(answer.problem, service)[0]
    terms = measure(answer.problem.substrate, service, overlay, bool(weights.latency))
    entries = context.entries_of(context.inputs.planned[service.name]).proxies
    cost = terms.cost + entries.cost(context.network.form)
    return weigh(weights, replace(terms, cost=cost, churn=0))

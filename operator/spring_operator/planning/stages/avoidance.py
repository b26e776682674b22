"""Keeps instances from places where their pods cannot run, unless that would cost traffic.

The solver knows only exclusions, which are absolute. Quick trial solves find out which of the
avoided places can be excluded. An instance that must stay in one is *stranded*.
"""

import spring_solver as solver
from spring_operator.planning.stages.problems import excluding
from spring_operator.planning.stages.rounds import Places, Round, places_of, served_mbps

_SEARCH_SHARE = 0.1  # A trial that greedy fails searches for this share of the time that is left.
_MOST_SINGLE_TRIALS = 12  # Instances in further places stay there until the next plan.


def with_exclusions(round_: Round) -> solver.Problem:
    context, problem = round_.context, round_.problem
    if not context.observed:
        return problem
    avoided, impossible, unused = {}, {}, {}
    for service in problem.services:
        name, state = service.name, context.inputs.planned[service.name]
        avoided[name] = context.avoided(state).union(round_.crowded.get(name, ()))
        unused[name] = avoided[name] - places_of(service.previous)
        # A pod that runs on a cordoned machine can stay, but a new one would never start.
        impossible[name] = context.observed.on_cordoned_nodes(state) & unused[name]
    if all(s.settled or avoided[s.name] == impossible[s.name] for s in problem.services):
        return excluding(problem, unused)
    baseline = _trial(round_, impossible, solver.Mode.GREEDY)
    if any(s.limit == solver.Limit.TIME for each in baseline.shortfalls.values() for s in each):
        return excluding(problem, unused)  # A later plan, with less to place, can compare.
    return excluding(problem, _affordable(round_, avoided, unused, baseline))


def _affordable(
    round_: Round, avoided: Places, unused: Places, baseline: solver.Solution
) -> Places:
    """As many of the avoided places as can be excluded with no loss of traffic."""
    if _serves_as_much(round_, avoided, baseline):
        return avoided
    excluded = dict(unused)  # Staying in a bad place is better than moving to another.
    if not _serves_as_much(round_, excluded, baseline):
        excluded = {n: places - places_of(baseline.overlays[n]) for n, places in excluded.items()}
    doubtful = [(name, each) for name in avoided for each in sorted(avoided[name] - excluded[name])]
    for name, place in doubtful[:_MOST_SINGLE_TRIALS] if len(doubtful) > 1 else ():
        trial = excluded | {name: excluded[name] | {place}}
        if not round_.context.budget.is_spent and _serves_as_much(round_, trial, baseline):
            excluded = trial
    return excluded


def _serves_as_much(round_: Round, excluded: Places, baseline: solver.Solution) -> bool:
    """Each service is compared by itself, so that none pays for the move of a higher priority."""
    for mode in dict.fromkeys((solver.Mode.GREEDY, round_.context.mode)):
        overlays = _trial(round_, excluded, mode).overlays
        if all(
            served_mbps(overlays[name]) >= served_mbps(before) * (1 - 1e-5)
            for name, before in baseline.overlays.items()
        ):
            return True
    return False


def _trial(round_: Round, excluded: Places, mode: solver.Mode) -> solver.Solution:
    budget = round_.context.budget
    share = 1.0 if mode == solver.Mode.GREEDY else _SEARCH_SHARE  # Greedy ends when it is done.
    return budget.solve(excluding(round_.problem, excluded), mode, budget.stop.part(share))

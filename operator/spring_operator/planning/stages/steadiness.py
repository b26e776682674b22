"""Keeps a service that is late either way from chasing its rates or the links' delays.

Lateness is weighted by rate and ranks before churn. So two sources with nearly equal rates would
pull an instance back and forth, and no window would hold it.
"""

from dataclasses import replace

import spring_solver as solver
from spring_operator.planning.input import Cause, Context, cause_of
from spring_operator.planning.stages.pacing import Pacer
from spring_operator.planning.stages.rounds import Answer, is_later, places_of, standing_of
from spring_solver.internals import Timing

_TRIAL_SHARE = 0.5  # of the time that is left
_LEAST_GAIN = 0.1  # of the lateness
_WAVERING = Cause.SOURCES, Cause.DELAYS


def is_worth_a_move(staying: Timing, moving: Timing) -> bool:
    """Whether fewer sources are late, or the lateness falls by a tenth."""
    is_much_faster = moving.lateness < staying.lateness * (1 - _LEAST_GAIN)
    return is_much_faster or len(moving.late) < len(staying.late)


def may_need_a_trial(context: Context) -> bool:
    """Whether a service that was late has new rates or delays, so its solve must leave time."""
    return context.options.is_operator and any(
        cause_of(context, state) in _WAVERING
        for state in context.inputs.planned.values()
        if state.stored and state.stored.status.get("lateSources")
    )


def steadied(answer: Answer) -> Answer:
    """Returns an answer in which such services keep their places, if that costs them little."""
    context, problem = answer.context, answer.problem
    restless = {each.name: each for each in problem.services if _moves_while_late(answer, each)}
    while restless:
        services = [_confined(problem, s) if s.name in restless else s for s in problem.services]
        stop = context.budget.stop.part(_TRIAL_SHARE)
        trial = Pacer(context, replace(problem, services=services), stop).decide()
        content = {n: each for n, each in restless.items() if _may_stay(each, trial, answer)}
        if len(content) == len(restless):
            others = [each for each in problem.services if each.name not in restless]
            ours, theirs = (standing_of(each.solution, *others) for each in (trial, answer))
            return answer if ours.is_worse_than(theirs) else _unconfined(trial, problem) or answer
        restless = content
    return answer


def _moves_while_late(answer: Answer, service: solver.Service) -> bool:
    context, solution, name = answer.context, answer.solution, service.name
    return (
        context.options.is_operator
        and bool(solution.lateness.get(name))
        and cause_of(context, context.inputs.planned[name]) in _WAVERING
        and not places_of(solution.overlays[name]) <= places_of(service.previous)
    )


def _confined(problem: solver.Problem, service: solver.Service) -> solver.Service:
    everywhere = {
        (component.name, node, version)
        for component in service.template.components
        for version in component.version
        for node in problem.substrate.node
    }
    return replace(service, excluded={*service.excluded, *everywhere - places_of(service.previous)})


def _may_stay(service: solver.Service, trial: Answer, answer: Answer) -> bool:
    """A move that serves, protects or saves is made, and so is one that is worth it for speed."""
    pair = trial.solution, answer.solution
    ours, theirs = (standing_of(each, service)._replace(lateness=0.0) for each in pair)
    substrate = answer.problem.substrate
    staying, moving = (Timing(substrate, service, each.overlays[service.name]) for each in pair)
    return (
        is_later(*pair, service)
        and not ours.is_worse_than(theirs)
        and not is_worth_a_move(staying, moving)
    )


def _unconfined(trial: Answer, problem: solver.Problem) -> Answer | None:
    """The trial's proofs and its causes of lateness hold only while the services are confined.
    So the first are dropped, and the solver is asked for the second again."""
    overlays, budget = trial.solution.overlays, trial.context.budget
    settled = [replace(s, previous=overlays[s.name], settled=True) for s in problem.services]
    stop = budget.stop.part(_TRIAL_SHARE)
    judged = budget.solve(replace(problem, services=settled), solver.Mode.GREEDY, stop)
    if judged.overlays != overlays:
        return None
    solution = replace(trial.solution, optimal=False, bound=None, least_unserved_mbps=None)
    return replace(trial, problem=problem, solution=replace(solution, lateness=judged.lateness))

"""Judges the idle search's findings against the present input. It shows them, holds them back or
makes them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import spring_solver as solver
from spring_operator.planning.input import Context
from spring_operator.planning.stages.idle.gains import Moves, best_moves, refitted, worthwhile
from spring_operator.planning.stages.overlap import check_overlap
from spring_operator.planning.stages.pacing import (
    allowance,
    held_back,
    stored_hold,
    worthwhile_since,
)
from spring_operator.planning.stages.packing import check_packing
from spring_operator.planning.stages.rounds import Answer, Review, Round
from spring_operator.planning.stages.savings import saving_of
from spring_operator.planning.stages.scale_in import delay_scale_in
from spring_operator.planning.stages.suspending import check_acceptable
from spring_operator.resources.overlay import Pending
from spring_solver.internals import MissingServicesError

T = TypeVar("T")


def reviewed(answer: Answer) -> Answer:
    context, findings = answer.context, answer.context.options.findings
    if not findings or not (findings.names or findings.searched_for):
        return answer
    pair = refitted(answer, findings.cheapest), refitted(answer, findings.paying)
    stability = context.network.spec.stability
    paying = best_moves(answer, *pair, is_priced=True) if stability.apply_idle_savings else {}
    paying = _feasible(answer, paying)
    waits = {name: _wait(context, name, paying) for name in paying}
    made = _feasible(answer, {name: move for name, move in paying.items() if not waits[name]})
    held = _held(paying, made, {name: wait for name, wait in waits.items() if wait})
    answer = _with(answer, made)
    shown = best_moves(answer, *pair, is_priced=False)
    savings = {name: saving_of(answer, m.service, m.solution) for name, m in shown.items()}
    is_rationed = stability.churn_budget_per_hour is not None
    review = Review(frozenset(findings.names), savings, held, frozenset(made), is_rationed)
    return replace(answer, review=review)


def searched_for(answer: Answer) -> str:
    """What the Substrate's status notes, so that a new leader does not search the same again."""
    context, review = answer.context, answer.review
    if not review or not context.options.findings:
        return str(context.substrate.status.get("searchedFor", ""))
    return "" if review.held or review.made else context.options.findings.searched_for


def _wait(context: Context, name: str, moves: Moves) -> Pending | None:
    state, move = context.inputs.planned[name], moves[name]
    instances = len(move.overlay.versions)
    since = worthwhile_since(context, state, instances, stored_hold(context, state))
    is_in_window = context.now < since + context.window
    if move.is_needed or (not is_in_window and move.churn <= allowance(context, state, since)):
        return None
    return held_back(context, state, since, move.churn, instances)


def _held(paying: Moves, made: Moves, waits: Mapping[str, Pending]) -> dict[str, Pending]:
    """A move that is due may still wait for another, which makes room for it or pays for it."""
    if not waits:
        return {}
    last = max(waits.values(), key=lambda wait: wait.until)
    return {
        name: waits.get(name)
        or last.model_copy(update={"changes": move.churn, "instances": len(move.overlay.versions)})
        for name, move in paying.items()
        if name not in made
    }


def _feasible(answer: Answer, moves: Moves) -> Moves:
    """Those that pay, and pass the checks of any plan. The others stay where they are."""
    while (moves := worthwhile(answer, moves)) and (failing := _failing(answer, moves)):
        moves = {name: move for name, move in moves.items() if name not in failing}
    return moves


def _failing(answer: Answer, moves: Moves) -> set[str]:
    """The moves that a check objects to. If it names none of them, that is all."""
    round_, changed = Round(answer.context, answer.problem), _with(answer, moves)
    checks = check_overlap, check_packing, check_acceptable
    try:
        stricter = next(filter(None, (check(round_, changed) for check in checks)), None)
    except MissingServicesError:
        return set(moves)
    if not stricter:
        return set()
    machines = {service.name: service.machines for service in stricter.problem.services}
    named = {
        name
        for name, move in moves.items()
        if name in stricter.crowded or machines.get(name) != move.service.machines
    }
    return named or set(moves)


def _with(answer: Answer, moves: Moves) -> Answer:
    if not moves:
        return answer
    old = answer.solution
    new = {name: move.solution for name, move in moves.items()}

    def merged(field: str, before: Mapping[str, T]) -> dict[str, T]:
        parts = ((name, getattr(each, field)) for name, each in new.items())
        return {**before, **{name: part[name] for name, part in parts if name in part}}

    solution = solver.Solution(
        overlays=merged("overlays", old.overlays),
        terms=merged("terms", old.terms),
        shortfalls=merged("shortfalls", old.shortfalls),
        exposures=merged("exposures", old.exposures),
        lateness=merged("lateness", old.lateness),
        objective=old.objective,
        seconds=old.seconds,
        note="the idle search found this plan",
    )
    spent = {name: move.churn for name, move in moves.items() if not move.is_needed}
    changed = replace(answer, solution=solution, voluntary=answer.voluntary | spent)
    return delay_scale_in(changed, only=moves.keys())

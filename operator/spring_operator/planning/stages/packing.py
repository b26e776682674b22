"""Checks that all pods of an answer find machines together, and narrows the machines if not."""

from dataclasses import replace

from spring_operator.planning.input.packing_check import Growth
from spring_operator.planning.stages.rounds import Answer, Round

# The first retries offer each instance the free room too. Two instances may take turns at wanting
# that, so later ones offer it to only one. The last forbid growth, and only those are made when the
# time is spent.
_GROWTH_BY_RETRY = 8 * [Growth.OF_ALL] + 4 * [Growth.OF_ONE] + 4 * [Growth.NONE]


def check_packing(round_: Round, answer: Answer) -> Round | None:
    context, retries = round_.context, round_.packing_retries
    if not context.packing or retries >= len(_GROWTH_BY_RETRY):
        return None
    if context.budget.is_spent:
        retries = max(retries, _GROWTH_BY_RETRY.index(Growth.NONE))
    growth = _GROWTH_BY_RETRY[retries]
    narrowed = context.packing.narrowed(
        context.inputs, round_.problem, answer.solution, context.entries_of, growth
    )
    if not narrowed or narrowed == round_.problem:
        return None
    unpacked = round_.unpacked or answer
    return replace(round_, problem=narrowed, packing_retries=retries + 1, unpacked=unpacked)


def with_true_proof(round_: Round, answer: Answer) -> Answer:
    """What is proven for narrowed machines is not proven for the real ones. But narrowing only
    takes choices away, so the bound from before it holds if all else is equal."""
    if not (first := round_.unpacked):
        return answer
    pairs = zip(first.problem.services, answer.problem.services, strict=True)
    is_same_first_placement = all(not a.previous and a.excluded == b.excluded for a, b in pairs)
    serve_all = not any(any(each.solution.shortfalls.values()) for each in (first, answer))
    bound = first.bound if is_same_first_placement and serve_all else None
    solution = replace(answer.solution, optimal=False, bound=bound, least_unserved_mbps=None)
    return replace(answer, solution=solution)

"""Minimises tiers in strict order: each is solved with the ones before it held at their optimum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from spring_solver.mip.formulation import Formulation
from spring_solver.mip.program import Effort
from spring_solver.scoring.objective import SAME
from spring_solver.scoring.score import FIRST_TIER, Goal
from spring_solver.stop import Stop


@dataclass(frozen=True)
class Step:
    """One tier's outcome. `values` is None if the current overlays stand."""

    goal: Goal
    values: Sequence[float] | None
    bound: float
    is_proven: bool


def minimize_in_order(
    formulation: Formulation, effort: Effort, seconds_per_tier: float
) -> Iterator[Step]:
    """Stops after a tier that is not proven. The effort's gap is allowed in the first tier only."""
    program, hint = formulation.program, formulation.hint()
    stop = Stop().after(effort.seconds)
    values: Sequence[float] | None = None
    for goal, objective in formulation.goals.items():
        best = formulation.start[goal] if values is None else objective.value(values)
        unit = max(map(abs, objective.terms.values()), default=1.0)
        if not objective.terms or best <= 1e-9 * unit:  # no tier can be negative
            yield Step(goal, None, best, True)
        else:
            seconds = min(seconds_per_tier, stop.seconds_left)
            if seconds <= 0:
                return
            gap = effort.gap if goal == FIRST_TIER else Effort.gap
            result = program.minimize(objective, replace(effort, seconds=seconds, gap=gap), hint)
            is_better = result.values and objective.value(result.values) < best * (1 - SAME / 10)
            if result.values and is_better:
                values, best = result.values, objective.value(result.values)
                hint = dict(enumerate(values))
            is_proven = result.is_proven and result.bound <= best * (1 + SAME) + 1e-9 * unit
            is_proven &= gap <= SAME or result.bound >= best * (1 - SAME)
            bound = result.bound if result.bound <= best * (1 + SAME) else -math.inf
            yield Step(goal, values if is_better else None, best if is_proven else bound, is_proven)
            if not is_proven:
                return
        formulation.cap(objective, best)

"""A solution of the kernel program. It is immutable, so that threads can share it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spring_solver.arrays import Floats, Indices, Mask, sums
from spring_solver.mip.dive import minimize_relaxed
from spring_solver.scoring.objective import SAME
from spring_solver.search.kernel.program import KernelProgram

_ROUNDING = 5e-7
_SAME_MBPS = 1e-4
_PENALTY = 1000.0  # An unserved Mbit/s costs so many unit prices.


@dataclass(frozen=True)
class Point:
    program: KernelProgram
    values: Floats
    activity: Floats  # the value of each row
    goals: Floats  # the value of each of the program's goals
    cost: float  # the blend of the tiers
    use: Floats  # above 0 for each candidate that has an instance or traffic
    scarce_use: Floats  # what each candidate takes of scarce capacity, at the relaxation's prices

    @classmethod
    def current(cls, program: KernelProgram) -> Point | None:
        """The instances that the program was built around, with the best flows between them."""
        matrix, count = program.matrix, len(program.candidates.node)
        chosen = np.flatnonzero(program.hint)
        values, activity = np.zeros(len(matrix.lower)), np.zeros(len(matrix.row_lower))
        origin = cls(program, values, activity, program.constants, 0.0, *np.zeros((2, count)))
        placed = origin._shifted(chosen, program.hint[chosen])
        choices = program.candidate_of[matrix.is_integral]
        inside = (placed.use > 0) | (np.bincount(choices, minlength=count)[:count] == 0)
        inside |= program.candidates.is_given
        loads = program.columns_at(np.zeros(count, np.bool_), inside)
        columns = np.concatenate([loads, program.paths_among(inside).column])
        columns = columns[~matrix.is_integral[columns]]
        part = matrix.part(columns, placed.values[columns], placed.activity)
        flows = minimize_relaxed(part, (program.costs + _PENALTY * program.penalties)[columns])
        return None if flows is None else placed._shifted(columns, flows)

    @property
    def first_tier(self) -> float:
        return float(self.goals[-1])

    @cached_property
    def short_sources(self) -> Mask:
        program, served = self.program, self.program.served
        missing = 1 - self.values[served] / program.matrix.upper[served]
        return sums(program.owner[served], missing, len(self.use)) > 10 * SAME

    @property
    def is_short(self) -> bool:
        return bool(self.short_sources.any())

    def is_better_than(self, other: Point) -> bool:
        differences = (each for each in (self.goals - other.goals)[:-1] if abs(each) > _SAME_MBPS)
        return bool(next(differences, self.cost - other.cost) < 0)

    def moved(self, columns: Indices, change: Floats) -> Point | None:
        """The changed point, or None if it breaks a constraint, as another thread's move may."""
        matrix, point = self.program.matrix, self._shifted(columns, change)
        values = point.values[columns]
        is_valid = (
            (values >= matrix.lower[columns] - _ROUNDING).all()
            and (values <= matrix.upper[columns] + _ROUNDING).all()
            and (point.activity >= np.minimum(matrix.row_lower - _ROUNDING, self.activity)).all()
            and (point.activity <= np.maximum(matrix.row_upper + _ROUNDING, self.activity)).all()
        )
        return point if is_valid else None

    def _shifted(self, columns: Indices, change: Floats) -> Point:
        program, values = self.program, self.values.copy()
        values[columns] += change
        candidates, count = program.candidate_of[columns], len(self.use)
        use = self.use + sums(candidates, change, count + 1)[:count]
        added = sums(candidates, change * program.scarcity[columns], count + 1)[:count]
        return Point(
            program,
            values,
            self.activity + program.matrix.activity(columns, change),
            self.goals + (program.goals[:, columns] * change).sum(axis=1),
            self.cost + float((program.costs[columns] * change).sum()),
            np.where(use > _ROUNDING, use, 0.0),
            np.maximum(0.0, self.scarce_use + added),
        )

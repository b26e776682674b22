"""Finds whole values by rounding one fraction after another. Only this code knows highspy.

Each linear program starts from the basis of the one before, which OR-Tools has no way to do. A dive
takes milliseconds, where branch and bound takes tenths of a second.
"""

import math

import highspy
import numpy as np

from spring_solver.arrays import Floats, Indices, Mask
from spring_solver.mip.matrix import Matrix
from spring_solver.stop import Stop

_WHOLE = 1e-6
_BACKTRACKS = 8
_BATCH = 0.27  # This share of the fractional columns is rounded up at once.
_LARGE = 2.0  # A column that costs more is decided first, and may be rounded down.
_SURCHARGE = 0.1  # Rounding a large column down costs extra, as its substitutes get rounded up too.
_QUIET: dict[str, bool | float | str] = {"output_flag": False, "threads": 1}
_SMALL: dict[str, bool | float | str] = {  # HiGHS's defaults do not pay on small programs.
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 2,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}


def minimize_relaxed(matrix: Matrix, costs: Floats) -> Floats | None:
    program = _LinearProgram(_QUIET)
    program.load(matrix, costs, math.inf)
    return program.solve()


class Diver:
    """Each thread needs a diver of its own."""

    def __init__(self, rng: np.random.Generator, stop: Stop) -> None:
        self.program, self._rng, self._stop = _LinearProgram(_QUIET | _SMALL), rng, stop

    def dive(self, matrix: Matrix, costs: Floats, cutoff: float, groups: Indices) -> Floats | None:
        """Returns whole values that cost less than the cutoff, or None if it finds none.

        A typical integer column should cost about 1. Columns of one group may exclude each other,
        so they are not rounded up together.
        """
        program = self.program
        program.load(matrix, costs, cutoff)
        decide = self._draw_lots if self._rng.random() < 0.5 else self._try_both_ways
        # Of equal fractions the dearer is rounded first, and the cheap ones fit around it.
        luck = self._rng.uniform(0.85, 1.15, len(costs))
        eagerness = luck * (np.abs(costs) + 0.05) ** 0.4
        raised: list[tuple[Indices, Floats]] = []  # batches, with their former lower bounds
        backtracks = 0
        while not self._stop.is_due:
            if (values := program.solve()) is None:
                if not raised or (backtracks := backtracks + 1) > _BACKTRACKS:
                    return None
                self._backtrack(raised)
                continue
            fractions = (values - np.floor(values + _WHOLE)) * matrix.is_integral
            if not (is_split := fractions > _WHOLE).any():
                return np.where(matrix.is_integral, np.round(values), values)
            if (is_large := is_split & (costs > _LARGE)).any():
                decide(_largest_first(is_large, fractions), values, groups)
            else:
                columns = _largest_first(is_split, fractions * eagerness)
                columns = columns[: 1 + int(_BATCH * len(columns) / (1 + backtracks))]
                columns = _first_of_each(columns, groups)
                raised.append((columns, program.lower[columns]))
                program.bound(columns, lower=np.ceil(values[columns]))
        return None

    def _draw_lots(self, columns: Indices, values: Floats, groups: Indices) -> None:
        first = _first_of_each(columns, groups)
        if len(up := first[values[first] % 1 > self._rng.uniform(0.2, 0.8, len(first))]):
            self.program.bound(up, lower=np.ceil(values[up]))
        else:
            self.program.bound(columns, upper=np.floor(values[columns]))

    def _try_both_ways(self, columns: Indices, values: Floats, _: Indices) -> None:
        program, column = self.program, columns[:1]
        down = program.lower[column], np.floor(values[column])
        up = np.ceil(values[column]), program.upper[column]
        program.bound(column, *down)
        cost_down = program.least_cost() + _SURCHARGE
        program.bound(column, *up)
        if cost_down < program.least_cost():
            program.bound(column, *down)

    def _backtrack(self, raised: list[tuple[Indices, Floats]]) -> None:
        """Undoes the last rounding: a batch keeps its first column, and a lone one goes down."""
        columns, before = raised.pop()
        if len(columns) > 1:
            raised.append((columns[:1], before[:1]))
            self.program.bound(columns[1:], lower=before[1:])
        else:
            self.program.bound(columns, before, self.program.lower[columns] - 1)


def _largest_first(among: Mask, scores: Floats) -> Indices:
    columns = np.flatnonzero(among)
    return columns[np.argsort(-scores[columns], kind="stable")]


def _first_of_each(columns: Indices, groups: Indices) -> Indices:
    return columns[np.sort(np.unique(groups[columns], return_index=True)[1])]


class _LinearProgram:
    def __init__(self, options: dict[str, bool | float | str]) -> None:
        self.work = 0.0  # This is repeatable, and about proportional to the time spent so far.
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def load(self, matrix: Matrix, costs: Floats, cutoff: float) -> None:
        self.lower, self.upper, self._cutoff = matrix.lower.copy(), matrix.upper.copy(), cutoff
        self._least_cost: float | None = None
        self._highs.passModel(
            len(costs),
            len(matrix.row_lower),
            len(matrix.rows),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            costs,
            matrix.lower,
            matrix.upper,
            matrix.row_lower,
            matrix.row_upper,
            matrix.starts[:-1].astype(np.int32),
            matrix.rows.astype(np.int32),
            matrix.factors,
            np.zeros(len(costs), np.int32),  # All columns are continuous.
        )
        self._highs.setOptionValue("objective_bound", cutoff)
        self._highs.setOptionValue("simplex_iteration_limit", 1000 + 2 * len(costs))

    def bound(
        self, columns: Indices, lower: Floats | None = None, upper: Floats | None = None
    ) -> None:
        if lower is not None:
            self.lower[columns] = lower
        if upper is not None:
            self.upper[columns] = upper
        bounds = self.lower[columns], self.upper[columns]
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *bounds)
        self._least_cost = None

    def least_cost(self) -> float:
        """The optimum within the present bounds, or infinity if it is not below the cutoff."""
        if self._least_cost is None:
            highs = self._highs
            highs.run()
            self.work += len(self.lower) * (50 + highs.getInfoValue("simplex_iteration_count")[1])
            is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            cost = highs.getObjectiveValue() if is_solved else math.inf
            self._least_cost = cost if cost < self._cutoff else math.inf
        return self._least_cost

    def solve(self) -> Floats | None:
        if self.least_cost() == math.inf:
            return None
        return np.array(self._highs.getSolution().col_value)

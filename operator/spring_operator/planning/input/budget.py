"""The time that one plan may take, which all of its solves share."""

import math

import spring_solver as solver
from spring_operator.planning.input.options import Options
from spring_operator.resources.schema.fields import seconds
from spring_operator.resources.substrate import SubstrateSpec
from spring_solver.internals import Stop

_LEAST_SEARCH_SECONDS = 0.1


class Budget:
    def __init__(self, spec: SubstrateSpec, options: Options) -> None:
        settings, self._options = spec.solver, options
        limit = seconds(settings.time_limit) if options.time_limit is None else options.time_limit
        self.stop = Stop().after(limit if options.iterations is None else math.inf)
        percent = options.gap_tolerance_percent
        percent = settings.gap_tolerance_percent if percent is None else percent
        self.gap_tolerance = (percent or 0.0) / 100
        self.seconds_spent = 0.0

    @property
    def is_spent(self) -> bool:
        return self.stop.seconds_left < _LEAST_SEARCH_SECONDS

    def solve(self, problem: solver.Problem, mode: solver.Mode, stop: Stop) -> solver.Solution:
        """`stop` is a part of this budget. Once all is spent, only greedy answers."""
        solution = (self._options.solve or solver.solve)(
            problem,
            solver.Mode.GREEDY if self.is_spent and self.seconds_spent else mode,
            time_limit=max(0.0, stop.seconds_left),
            iterations=self._options.iterations,
            seed=self._options.seed,
            gap_tolerance=self.gap_tolerance,
        )
        self.seconds_spent += solution.seconds
        return solution

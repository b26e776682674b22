"""A mixed-integer program, and the only code that knows OR-Tools.

It goes to MathOpt as a protocol buffer: the search solves hundreds of small programs, and the
Python modelling layer would take longer over them than the solver does.
"""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from ortools.math_opt import (
    callback_pb2,
    model_parameters_pb2,
    model_pb2,
    parameters_pb2,
    result_pb2,
)
from ortools.math_opt.core.python import solver as mathopt

Variable = int

# HiGHS's defaults suit long runs. In under a second, these cost more than they give.
_SWITCHED_OFF = (
    "mip_allow_restart",
    "mip_detect_symmetry",
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_root_reduced_cost",
)
_SUB_MIPS = "mip_heuristic_run_rins", "mip_heuristic_run_rens"
_FEW_INTEGERS = 40  # With fewer, a sub-MIP takes longer than the branching that it spares.
_HASTY = {"mip_pscost_minreliable": 0, "mip_pool_soft_limit": 10, "mip_lp_age_limit": 2}


@dataclass(slots=True)
class Sum:
    """A linear expression."""

    terms: dict[Variable, float] = field(default_factory=dict)
    constant: float = 0.0

    def add(self, variable: Variable, factor: float = 1.0) -> "Sum":
        if factor:
            self.terms[variable] = self.terms.get(variable, 0.0) + factor
        return self

    def add_new(self, variables: Iterable[Variable], factor: float = 1.0) -> "Sum":
        """Adds variables that are not in the sum yet, which is faster than `add`."""
        if factor:
            self.terms.update(dict.fromkeys(variables, factor))
        return self

    def add_sum(self, other: "Sum", factor: float = 1.0) -> "Sum":
        if factor:
            terms = self.terms
            for variable, coefficient in other.terms.items():
                terms[variable] = terms.get(variable, 0.0) + coefficient * factor
            self.constant += other.constant * factor
        return self

    def value(self, values: Sequence[float]) -> float:
        return self.constant + sum(values[v] * factor for v, factor in self.terms.items())


@dataclass(frozen=True)
class Effort:
    seconds: float = math.inf
    nodes: int | None = None  # A limit on branch and bound that, unlike time, is repeatable.
    gap: float = 1e-7
    seed: int = 0
    is_hasty: bool = False  # A hasty solve seeks good answers rather than a proof.
    is_for_bound: bool = False  # Such a solve seeks no answers, and keeps variables that are sums.


@dataclass(frozen=True)
class Result:
    values: Sequence[float] | None
    bound: float
    is_proven: bool


class TooLargeError(Exception):
    pass


class Program:
    backend = parameters_pb2.SOLVER_TYPE_HIGHS  # benchmarks/backends.py sets another one.

    def __init__(self, max_variables: float = math.inf) -> None:
        self.tolerance = 1e-7
        self._max_variables = max_variables
        self._bounds: list[tuple[float, float]] = []
        self.is_integral: list[bool] = []  # by variable
        self._rows: list[tuple[float, float, Mapping[Variable, float]]] = []

    def __len__(self) -> int:
        return len(self._bounds)

    def variable(
        self, upper: float = math.inf, lower: float = 0.0, integral: bool = False
    ) -> Variable:
        if len(self._bounds) >= self._max_variables:
            raise TooLargeError
        self._bounds.append((lower, upper))
        self.is_integral.append(integral)
        return len(self._bounds) - 1

    def binary(self) -> Variable:
        return self.variable(1.0, integral=True)

    @contextmanager
    def altered(
        self, integral: Container[Variable], fixed: Mapping[Variable, float] | None = None
    ) -> Iterator[None]:
        """Within the block, only `integral` must be whole, and `fixed` keep their values."""
        before = self.is_integral, self._bounds
        self.is_integral = [is_so and v in integral for v, is_so in enumerate(self.is_integral)]
        self._bounds = list(self._bounds)
        for variable, value in (fixed or {}).items():
            self._bounds[variable] = value, value
        try:
            yield
        finally:
            self.is_integral, self._bounds = before

    def require(self, lower: float, expression: Sum, upper: float, unit: float = 1.0) -> None:
        """`unit` is the size of the row's numbers: the solver's tolerance is relative to it."""
        terms = expression.terms.copy()
        if unit != 1 or 0.0 in terms.values():
            terms = {v: factor / unit for v, factor in terms.items() if factor}
        if terms:
            shift = expression.constant
            self._rows.append(((lower - shift) / unit, (upper - shift) / unit, terms))

    def at_most(self, expression: Sum, upper: float = 0.0, unit: float = 1.0) -> None:
        self.require(-math.inf, expression, upper, unit)

    def minimize(self, objective: Sum, effort: Effort, hint: Mapping[Variable, float]) -> Result:
        sizes = sorted(abs(factor) for factor in objective.terms.values()) or [1.0]
        unit = max(sizes[len(sizes) // 2], sizes[-1] * 1e-6)
        hinted = model_parameters_pb2.ModelSolveParametersProto()
        if hint and any(self.is_integral):
            start = hinted.solution_hints.add().variable_values
            start.ids.extend(sorted(hint))
            start.values.extend(self._within_bounds(v, hint[v]) for v in sorted(hint))
        try:
            answer = mathopt.solve(
                self._proto(objective, unit),
                self.backend,
                parameters_pb2.SolverInitializerProto(),
                self._parameters(effort),
                hinted,
                None,
                callback_pb2.CallbackRegistrationProto(),
                None,
                None,
            )
        except Exception as error:
            if type(error).__name__ != "StatusNotOk":  # pybind11 gives it no importable name.
                raise
            return Result(None, -math.inf, False)  # HiGHS had numerical trouble.
        reason = answer.termination.reason
        is_proven = reason == result_pb2.TERMINATION_REASON_OPTIMAL
        has_values = is_proven or reason == result_pb2.TERMINATION_REASON_FEASIBLE
        best = answer.solutions[0].primal_solution if has_values else None
        values = None if best is None else list(best.variable_values.values)
        is_bounded = has_values or reason == result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND
        bound = answer.termination.objective_bounds.dual_bound * unit if is_bounded else -math.inf
        return Result(values, bound, is_proven)

    def _within_bounds(self, variable: Variable, value: float) -> float:
        lower, upper = self._bounds[variable]
        return min(upper, max(lower, round(value) if self.is_integral[variable] else value))

    def _proto(self, objective: Sum, unit: float) -> model_pb2.ModelProto:
        model = model_pb2.ModelProto()
        model.variables.ids.extend(range(len(self._bounds)))
        model.variables.lower_bounds.extend([lower for lower, _ in self._bounds])
        model.variables.upper_bounds.extend([upper for _, upper in self._bounds])
        model.variables.integers.extend(self.is_integral)
        rows, matrix = model.linear_constraints, model.linear_constraint_matrix
        rows.ids.extend(range(len(self._rows)))
        rows.lower_bounds.extend([lower for lower, _, _ in self._rows])
        rows.upper_bounds.extend([upper for _, upper, _ in self._rows])
        entries = [(r, v, row[2][v]) for r, row in enumerate(self._rows) for v in sorted(row[2])]
        matrix.row_ids.extend([entry[0] for entry in entries])
        matrix.column_ids.extend([entry[1] for entry in entries])
        matrix.coefficients.extend([entry[2] for entry in entries])
        costs = sorted(objective.terms.items())
        model.objective.offset = objective.constant / unit
        model.objective.linear_coefficients.ids.extend([variable for variable, _ in costs])
        model.objective.linear_coefficients.values.extend([factor / unit for _, factor in costs])
        return model

    def _parameters(self, effort: Effort) -> parameters_pb2.SolveParametersProto:
        parameters = parameters_pb2.SolveParametersProto(
            relative_gap_tolerance=effort.gap,
            absolute_gap_tolerance=1e-9,
            random_seed=effort.seed % 2**31,
            node_limit=effort.nodes,
        )
        if effort.seconds < math.inf:
            parameters.time_limit.FromMicroseconds(max(1, int(effort.seconds * 1e6)))
        highs = parameters.highs
        highs.double_options["mip_feasibility_tolerance"] = self.tolerance
        highs.int_options["threads"] = 1
        if effort.is_hasty:
            highs.bool_options.update(dict.fromkeys(_SWITCHED_OFF, False))
            highs.int_options.update(_HASTY)
        if effort.is_for_bound:
            highs.string_options["presolve"] = "off"
            highs.double_options["mip_heuristic_effort"] = 0.0
        if effort.is_for_bound or (effort.is_hasty and sum(self.is_integral) < _FEW_INTEGERS):
            highs.bool_options.update(dict.fromkeys(_SUB_MIPS, False))
        return parameters

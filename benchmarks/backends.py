"""HiGHS against SCIP, the other solver in OR-Tools that takes continuous variables and threads."""

from unittest.mock import patch

from ortools.math_opt import parameters_pb2

from benchmarks import cases, classics
from benchmarks.running import problem_of
from spring_solver import solve
from spring_solver.mip.program import Effort, Program

_highs_parameters = Program._parameters


def _scip_parameters(program: Program, effort: Effort) -> parameters_pb2.SolveParametersProto:
    parameters = _highs_parameters(program, effort)
    parameters.gscip.bool_params["misc/catchctrlc"] = False
    return parameters


def compare(seed: int, seconds: float) -> None:
    problems = {f"T2, {n} nodes": cases.second_experiment(n, 13) for n in (20, 200)}
    problems["location"] = classics.location_case(classics.location(55, 45, 4, seed))
    print("| case | HiGHS | SCIP |\n| --- | --- | --- |")
    for name, case in problems.items():
        problem, mode = problem_of(case), "exact"
        highs = solve(problem, mode, time_limit=seconds)
        with patch.multiple(
            Program, backend=parameters_pb2.SOLVER_TYPE_GSCIP, _parameters=_scip_parameters
        ):
            scip = solve(problem, mode, time_limit=seconds)
        cells = (f"{s.objective[0]:.1f}{'*' * s.optimal}, {s.seconds:.1f} s" for s in (highs, scip))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

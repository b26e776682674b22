"""HiGHS against SCIP, the other solver in OR-Tools that takes continuous variables and threads."""

from unittest.mock import patch

from ortools.math_opt import parameters_pb2

from benchmarks import cases
from benchmarks.running import problem_of
from spring_solver import solve
from spring_solver.mip.program import Effort, Program

_highs_parameters = Program._parameters


def _scip_parameters(program: Program, effort: Effort) -> parameters_pb2.SolveParametersProto:
    parameters = _highs_parameters(program, effort)
    scip = parameters.gscip
    scip.bool_params["misc/catchctrlc"] = False
    if effort.is_hasty:  # the fastest settings that were found for the search's small programs
        scip.separating, scip.presolve, scip.heuristics = scip.OFF, scip.FAST, scip.FAST
        scip.int_params.update({"presolving/maxrestarts": 0, "branching/pscost/priority": 100_000})
    return parameters


def compare(seed: int, seconds: float) -> None:
    problems = {f"T2, {n} nodes, exact": cases.second_experiment(n, 13) for n in (20, 200)}
    for topology, count in cases.BACKBONES.items():
        problems[f"{topology.partition('/')[2]}, auto"] = cases.backbone(topology, count, seed)
    print("| case | HiGHS | SCIP |\n| --- | --- | --- |")
    for name, case in problems.items():
        problem, mode = problem_of(case), name.rpartition(" ")[2]
        highs = solve(problem, mode, time_limit=seconds)
        with patch.multiple(
            Program, backend=parameters_pb2.SOLVER_TYPE_GSCIP, _parameters=_scip_parameters
        ):
            scip = solve(problem, mode, time_limit=seconds)
        cells = (f"{s.objective[0]:.1f}{'*' * s.optimal}, {s.seconds:.1f} s" for s in (highs, scip))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

"""Runs the planner or a peer on a case, and verifies and scores the answer."""

import json
import math
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from benchmarks import peers
from benchmarks.applications import Application
from benchmarks.cases import Case
from benchmarks.child import run_python
from benchmarks.classics import Classic
from benchmarks.whole_mip import score_of
from spring_operator.planning.input.context import Context
from spring_operator.planning.input.inputs import inputs_of
from spring_operator.planning.input.options import Options
from spring_operator.planning.planner import Plan, plan
from spring_operator.planning.stages import problems
from spring_operator.resources.overlay import OverlaySpec
from spring_operator.snapshot.conversion import overlay_of
from spring_operator.snapshot.reader import SnapshotReader
from spring_solver import Problem, solve, verify

_SAME_MBPS = 1e-3
_ALL_SERVED, _SOME_UNSERVED = 0, 3  # exit statuses of `springctl plan`


@dataclass(frozen=True)
class Run:
    seconds: float | None  # in the solver
    mebibytes: float
    failure: str = ""  # why there is no answer
    unserved_mbps: float = math.inf
    first_tier: float = math.inf
    lateness: float = 0.0
    is_optimal: bool = False
    bound: float | None = None
    gap: float | None = None  # as the solver reports it

    @property
    def serves_all(self) -> bool:
        return self.unserved_mbps <= _SAME_MBPS

    def serves_as_much_as(self, other: "Run") -> bool:
        return self.unserved_mbps <= other.unserved_mbps + _SAME_MBPS


def best_of(runs: Iterable[Run]) -> Run:
    by_unserved = sorted(runs, key=lambda each: each.unserved_mbps)
    fullest = (each for each in by_unserved if each.serves_as_much_as(by_unserved[0]))
    return min(fullest, key=lambda each: (float(f"{each.lateness:.5g}"), each.first_tier))


def problem_of(case: Case) -> Problem:
    snapshot = SnapshotReader().read(case)
    (name,) = snapshot.substrates
    return problems.problem_of(Context.of(inputs_of(snapshot, name), Options(), datetime.now(UTC)))


def plan_here(case: Case, options: Options) -> Plan:
    snapshot = SnapshotReader().read(case)
    (name,) = snapshot.substrates
    return plan(snapshot, name, options, datetime.now(UTC))


def run(case: Case, solver: str, seconds: float, seed: int = 0) -> Run:
    """As `springctl plan`, to measure its memory."""
    options = f"--solver={solver}", f"--time-limit={seconds}", f"--seed={seed}", "-ojson"
    command = "-m", "spring_operator", "plan", "-f", "-", *options
    done = run_python(*command, given=json.dumps(case).encode())
    if done.status not in (_ALL_SERVED, _SOME_UNSERVED):
        raise RuntimeError(f"springctl plan ended with status {done.status}:\n{done.errors}")
    overlays, problem = json.loads(done.output)["items"], problem_of(case)
    decisions = {
        "{namespace}/{name}".format(**overlay["metadata"]): overlay_of(
            OverlaySpec.model_validate(overlay["spec"])
        )
        for overlay in overlays
    }
    if violations := verify(problem, decisions):
        raise AssertionError(violations)
    report = overlays[0]["status"]["solver"] if overlays else {}
    return Run(
        report.get("seconds"),
        done.mebibytes,
        **score_of(problem, decisions),
        is_optimal=report.get("optimal", False),
        bound=report.get("bound"),
        gap=report.get("gap"),
    )


def run_here(case: Case, solver: str, seconds: float, seed: int = 0) -> Run:
    """In this process, which spares the start of another and measures no memory."""
    problem = problem_of(case)
    solution = solve(problem, solver, time_limit=seconds, seed=seed)
    # A job that was left behind must not take time from the next run.
    for thread in threading.enumerate():
        if thread.name.startswith("ThreadPoolExecutor"):
            thread.join()
    return Run(
        solution.seconds,
        math.nan,
        **score_of(problem, solution.overlays),
        is_optimal=solution.optimal,
        bound=solution.bound,
        gap=solution.gap,
    )


def run_whole_mip(case: Case, is_servable: bool, seconds: float) -> Run:
    problem = problem_of(case)
    answer, mebibytes = peers.ask("benchmarks.whole_mip", problem, is_servable, seconds=seconds)
    result = Run(answer.seconds, mebibytes, answer.failure, bound=answer.bound)
    if answer.overlays is None:
        return result
    if verify(problem, answer.overlays):
        return replace(result, failure="invalid answer")
    return replace(result, **score_of(problem, answer.overlays), is_optimal=answer.is_optimal)


def run_textbook(data: Classic | Application, seconds: float) -> Run:
    answer, mebibytes = peers.ask("benchmarks.textbook", data, seconds=seconds)
    result = Run(answer.seconds, mebibytes, answer.failure, bound=answer.bound)
    if answer.objective is None:
        return result
    return replace(
        result, unserved_mbps=0.0, first_tier=answer.objective, is_optimal=answer.is_optimal
    )

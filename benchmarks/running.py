"""Runs the planner on a case: in this process, or as `springctl plan` to measure its memory."""

import json
import subprocess
import sys
from dataclasses import dataclass
from datetime import UTC, datetime

from benchmarks.cases import Case
from spring_operator.planning import problems
from spring_operator.planning.context import Context
from spring_operator.planning.conversion import overlay_of
from spring_operator.planning.inputs import inputs_of
from spring_operator.planning.options import Options
from spring_operator.planning.planner import Plan, plan
from spring_operator.planning.snapshot import SnapshotReader
from spring_operator.resources.overlay import OverlaySpec
from spring_solver import Problem, verify
from spring_solver.incumbent import Incumbent

# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


@dataclass(frozen=True)
class Run:
    overlays: Case
    first_tier: float
    unserved_mbps: float
    seconds: float  # in the solver
    mebibytes: float
    is_optimal: bool
    bound: float | None


def problem_of(case: Case) -> Problem:
    snapshot = SnapshotReader().read(case)
    (name,) = snapshot.substrates
    return problems.problem_of(Context(inputs_of(snapshot, name), Options(), datetime.now(UTC)))


def plan_here(case: Case, options: Options) -> Plan:
    snapshot = SnapshotReader().read(case)
    (name,) = snapshot.substrates
    return plan(snapshot, name, options, datetime.now(UTC))


def run(case: Case, solver: str, seconds: float, seed: int = 0) -> Run:
    options = f"--solver={solver}", f"--time-limit={seconds}", f"--seed={seed}", "-ojson"
    command = [sys.executable, "-m", "spring_operator", "plan", "-f", "-", *options]
    launcher = [sys.executable, "-S", "-c", _LAUNCHER]
    done = subprocess.run(
        [*launcher, *command], input=json.dumps(case), capture_output=True, text=True
    )
    overlays, peak = json.loads(done.stdout)["items"], int(done.stderr.split()[-1])
    problem = problem_of(case)
    decisions = {
        "{namespace}/{name}".format(**overlay["metadata"]): overlay_of(
            OverlaySpec.model_validate(overlay["spec"])
        )
        for overlay in overlays
    }
    if violations := verify(problem, decisions):
        raise AssertionError(violations)
    scorer = Incumbent(problem)
    score, report = scorer.score(decisions), overlays[0]["status"]["solver"]
    return Run(
        overlays,
        first_tier=score.tiers[0],
        unserved_mbps=score.unserved_mbps,
        seconds=report["seconds"],
        mebibytes=peak / (2**20 if sys.platform == "darwin" else 2**10),
        is_optimal=report["optimal"],
        bound=report.get("bound"),
    )

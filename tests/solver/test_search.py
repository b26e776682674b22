import itertools
from dataclasses import replace

import pytest

from benchmarks.cases import backbone
from benchmarks.running import problem_of
from spring_solver import Problem, solve
from tests.solver.conftest import set_clock
from tests.solver.problems import VM, dpi, line, node, placed, service


@pytest.fixture(scope="module")
def contested():
    return problem_of(backbone("sndlib/nobel-germany", services=3, seed=5))


def test_the_search_beats_greedy_and_is_repeatable_however_slow_the_machine(contested, monkeypatch):
    first = solve(contested, iterations=4, seed=3)
    assert first.objective[0] < 0.99 * solve(contested, "greedy").objective[0]
    readings = itertools.count()
    set_clock(monkeypatch, lambda: float(next(readings)) ** 2)  # ever slower
    assert solve(contested, iterations=4, seed=3).overlays == first.overlays


def test_settled_services_are_left_exactly_as_they_are(contested):
    overlays = solve(contested, "greedy").overlays
    settled = [replace(s, previous=overlays[s.name], settled=True) for s in contested.services]
    assert solve(replace(contested, services=settled), iterations=4).overlays == overlays


def test_a_small_problem_ends_with_a_proof_long_before_its_limit():
    solution = solve(Problem(line(), [service(100)]), time_limit=3600)
    assert (solution.optimal, solution.gap) == (True, 0)


def test_a_freed_gpu_goes_to_a_settled_service_that_it_pays_for():
    services = [service(100, name="big"), service(40)]
    before = solve(Problem(line(), services), iterations=4)
    big, web = (replace(s, previous=before.overlays[s.name]) for s in services)
    after = solve(
        Problem(line(), [replace(big, sources={"a": 1}), replace(web, settled=True)]), iterations=4
    )
    assert (placed(before), placed(after)) == ({"dpi@a": "vm"}, {"dpi@a": "accelerated"})


def test_a_settled_service_does_not_move_for_a_tie_break():
    level = line(node("a"), node("b"))
    far = solve(Problem(line(node("a", 2), node("b")), [service(10, dpi(VM))])).overlays["web"]
    services = [service(10, dpi(VM), previous=far, settled=True), service(5, dpi(VM), "new")]
    objective = [Problem.objective[0], Problem.objective[2]]
    assert solve(Problem(level, services, objective, 0), iterations=4).overlays["web"] == far

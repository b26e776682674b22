"""The bound with whole accelerators never exceeds an answer, whatever the prices are."""

import random
from dataclasses import replace

import pytest

from spring_solver import Problem, Terms, solve
from spring_solver.relaxation.whole import whole_bound
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import NEVER, Stop
from tests.solver.problems import ACCELERATED, dpi, line, node, service
from tests.solver.test_bounds import with_what_fits
from tests.solver.test_unserved_bound import varied_problem

GPU = "node", "a", "gpu"


def rivals(*rates):
    """A GPU costs 10 on `a`, and 30 on `b`. Each node has two."""
    services = [service(mbps, dpi(ACCELERATED), f"s{n}") for n, mbps in enumerate(rates)]
    substrate = line(node("a", gpu=2), node("b", price=3, gpu=2))
    return Incumbent(Problem(substrate, services, [Terms(cost=1)]))


def check_bounds(seeds):
    """Returns how many of the bounds were above 0."""
    bounded = 0
    for seed in seeds:
        rng = random.Random(seed)
        problem = with_what_fits(varied_problem(rng))
        problem = replace(problem, objective=[Terms(1, 1, rng.choice([0, 1]), rng.choice([0, 2]))])
        solution, incumbent = solve(problem, "exact", iterations=0), Incumbent(problem)
        if not any(solution.shortfalls.values()):
            prices = {key: rng.choice([0, 0, 0, 0.05]) for key in incumbent.free}
            bound = max(whole_bound(incumbent, each, NEVER) for each in ({}, prices))
            assert bound <= solution.objective[0] * (1 + 1e-4) + 1e-6, seed
            bounded += bound > 0
    return bounded


def test_no_bound_exceeds_a_verified_answer():
    assert check_bounds(range(30)) >= 10


def test_a_service_pays_for_whole_gpus():
    assert whole_bound(rivals(210), {}, NEVER) == pytest.approx(10 + 30, rel=0.01)


def test_the_price_of_a_scarce_gpu_raises_the_bound_to_the_optimum():
    incumbent = rivals(50, 50, 50)
    assert whole_bound(incumbent, {}, NEVER) == pytest.approx(30, rel=0.01)
    assert whole_bound(incumbent, {GPU: 20}, NEVER) == pytest.approx(10 + 10 + 30, rel=0.01)


def test_there_is_no_bound_for_traffic_that_cannot_be_served():
    assert whole_bound(rivals(50, 500), {}, NEVER) == 0


def test_it_does_not_begin_without_time_for_each_service(frozen_clock):
    assert whole_bound(rivals(50, 50, 50), {}, Stop().after(0.2)) == 0

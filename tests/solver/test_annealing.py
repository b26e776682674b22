"""The kernel search, without the whole MIP that would answer these small problems first."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from spring_solver.search.kernel.annealing import Annealing
from spring_solver.search.kernel.point import Point
from spring_solver.search.kernel.program import KernelProgram
from spring_solver.search.kernel.selection import Kernel
from spring_solver.search.kernel.shapes import Shape, Shapes

from benchmarks import cases, classics, textbook
from benchmarks.running import problem_of
from spring_solver import Problem, solve
from spring_solver.arrays import connected
from spring_solver.greedy.schedule import place_all
from spring_solver.relaxation.relaxing import relax
from spring_solver.scoring.score import FIRST_TIER
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop
from tests.solver.problems import (
    VM,
    dpi,
    line,
    random_change,
    random_problem,
    service,
    with_replicas,
)


def annealed(problem, moves):
    """Greedy's answer, and the annealing that went on from it, if there was anything to do."""
    incumbent = Incumbent(problem)
    place_all(incumbent, Stop(), 0.0)
    services = [s for s in problem.services if s.name in incumbent.open]
    is_overfull = any(map(incumbent.can_grow, services))
    relaxation = relax(incumbent, services, math.inf, is_overfull)
    if not relaxation.relaxed_usage:
        return incumbent, None
    kernel = Kernel(incumbent, relaxation, 20_000, random.Random(0))
    start = Point.current(KernelProgram(incumbent, relaxation, kernel, math.inf))
    annealing = Annealing(start, Shapes(len(services)))
    annealing.run((move / moves for move in range(moves)), Stop(), seed=0)
    return incumbent, annealing


def score_after(problem, moves):
    incumbent, annealing = annealed(problem, moves)
    incumbent.offer(annealing.program.overlays(annealing.best.values))
    return incumbent.score(incumbent.overlays)


def test_the_best_point_is_a_valid_answer_and_no_dearer_than_it_says():
    checked = 0
    for seed in range(50):
        problem = random_problem(rng := random.Random(seed))
        if rng.random() < 0.4:
            problem = with_replicas(rng, problem)
        if rng.random() < 0.4:
            problem = random_change(rng, problem, solve(problem, "greedy").overlays)
        incumbent, annealing = annealed(problem, moves=12)
        if annealing:
            overlays = annealing.program.overlays(annealing.best.values)
            assert incumbent.is_valid(overlays), seed
            first_tier = incumbent.score(overlays)[FIRST_TIER]
            assert first_tier <= annealing.best.first_tier * 1.001 + 1e-3, seed
            checked += 1
    assert checked >= 25


@pytest.mark.parametrize(
    ("data", "as_case"),
    [
        (classics.covering(40, 150, 0.08, 1), classics.covering_case),
        (classics.location(20, 12, 4, 1), classics.location_case),
        (classics.location(20, 12, 4, 1), classics.toll_case),
    ],
    ids=["covering", "location", "tolls"],
)
def test_it_finds_the_textbook_optimum_where_greedy_does_not(data, as_case):
    problem, optimum = problem_of(as_case(data)), textbook.solve(data, 60).objective
    assert solve(problem, "greedy").objective[0] > 1.01 * optimum
    assert score_after(problem, moves=150)[FIRST_TIER] == pytest.approx(optimum, rel=1e-5)


def test_it_merges_the_small_instances_of_a_wide_service():
    problem = problem_of(cases.wide(60, 1, 25, 0))
    assert score_after(problem, moves=40)[FIRST_TIER] < 0.9 * solve(problem, "greedy").objective[0]


def test_the_one_accelerator_goes_to_the_service_that_gains_most():
    wasteful = service(120, dpi(), "first", weights=replace(service(1).weights, time=0.2))
    problem = Problem(line(), [wasteful, service(100)])
    optimum = solve(problem, "exact", iterations=0).objective[0]
    assert solve(problem, "greedy").objective[0] > optimum + 1
    assert score_after(problem, moves=30)[FIRST_TIER] == pytest.approx(optimum)


def test_it_serves_more_of_a_full_network():
    problem = problem_of(cases.overfull("sndlib/nobel-us", 14, 0))
    greedy = solve(problem, "greedy", iterations=0)
    unserved = sum(part.mbps for parts in greedy.shortfalls.values() for part in parts)
    assert score_after(problem, moves=80).unserved_mbps < 0.9 * unserved


@pytest.mark.parametrize("is_full", [False, True])
def test_a_tiny_source_is_not_given_up_to_save_its_instances(is_full):
    problem = problem_of(cases.wide(60, 1, 25, 0))
    (wide,), names = problem.services, list(problem.substrate.node)
    tiny = service(0.01, dpi(VM, delay=0), "tiny", at=names[0])
    stuck = service(50 * is_full, dpi(replace(VM, node_selector={"no": "node"})), at=names[0])
    problem = replace(problem, services=[wide, tiny, stuck])
    score = score_after(problem, moves=70)
    assert score.unserved_mbps == pytest.approx(50 * is_full)
    assert score[FIRST_TIER] < 0.93 * solve(problem, "greedy").objective[0]


def test_work_goes_to_the_shape_that_pays_and_others_keep_a_share():
    shapes, rng, chosen = Shapes(services=1), np.random.default_rng(0), []
    for _ in range(1000):
        chosen.append(shape := shapes.choose(rng))
        shapes.learn(shape, gain=float(shape.instances == 2), work=1.0)
    assert 250 < chosen.count(Shape(2, 1)) < 900
    assert len(set(chosen)) == 5


def test_edges_that_share_a_vertex_get_one_label():
    labels = connected(np.array([[9, 5, 7, 1, 3, 4], [7, 3, 5, 0, 2, 4]]))
    assert len({*labels[[0, 1, 2, 4]]}) == 1
    assert len(set(labels)) == 3

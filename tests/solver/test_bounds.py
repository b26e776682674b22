"""No lower bound exceeds an answer, and on the shapes that matter it comes close to one."""

import random
from dataclasses import replace

import pytest

from benchmarks import cases, classics
from benchmarks.running import problem_of
from spring_solver import Link, NodeState, Problem, Substrate, Terms, solve
from spring_solver.greedy.schedule import place_all
from spring_solver.scoring.score import FIRST_TIER, Score
from spring_solver.search.annealing import batch
from spring_solver.search.proof import Proof
from spring_solver.state.floor import floor_of
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop
from tests.solver.problems import (
    VM,
    dpi,
    node,
    random_change,
    random_problem,
    service,
    with_replicas,
)
from tests.solver.test_exact import tiny_case


def bounds_of(problem):
    """The floor and the relaxation's bound, before `solve` caps them at its answer."""
    incumbent = Incumbent(problem)
    place_all(incumbent, Stop(), 1.0)
    floor = sum(floor_of(incumbent.network, s, incumbent.tiers(s)[0]) for s in problem.services)
    expansion = batch.expand(incumbent, problem.services, Stop())
    return floor, batch.Batch(expansion, set(), Stop(), seed=0).bound


def with_what_fits(problem):
    """Each source cut down to what greedy serves, which leaves capacity as tight as can be."""
    overlays = solve(problem, "greedy").overlays
    services = [replace(s, sources=dict(overlays[s.name].entering)) for s in problem.services]
    return replace(problem, services=services)


def tight_problem(rng):
    problem = random_problem(rng)
    if rng.random() < 0.5:
        problem = with_replicas(rng, problem)
    if rng.random() < 0.3:
        problem = random_change(rng, problem, solve(problem, "greedy").overlays)
    services = [replace(s, settled=False, max_churn=None) for s in problem.services]
    first = Terms(*(rng.choice([0, 1, 1, 3]) for _ in range(3)), churn=rng.choice([0, 0.1, 2]))
    first = first if any(vars(first).values()) else Terms(cost=1)
    return with_what_fits(replace(problem, services=services, objective=[first]))


def check_bounds(make_problem, seeds):
    """No bound may exceed a verified answer. Returns how many of the bounds were above 0."""
    bounded = 0
    for seed in range(seeds):
        problem = make_problem(random.Random(seed))
        solution = solve(problem, "exact", iterations=0)
        if not any(solution.shortfalls.values()):
            bound = max(bounds_of(problem))
            assert bound <= solution.objective[0] * (1 + 1e-4) + 1e-6, seed
            bounded += bound > 0
    return bounded


def test_no_bound_exceeds_a_verified_answer():
    assert check_bounds(tight_problem, 50) >= 25


@pytest.mark.parametrize("seed", range(40))
def test_no_bound_exceeds_the_brute_force_optimum(seed):
    problem, (negated_mbps, first_tier, *_) = tiny_case(seed)
    services = [replace(problem.services[0], sources={"a": -negated_mbps})]
    assert max(bounds_of(replace(problem, services=services))) <= first_tier + 1e-4


def test_a_longer_path_that_is_cheaper_counts():
    links = [Link("a", "c", 99, 1, cost_per_mbps=9), Link("a", "b", 99, 1), Link("b", "c", 99, 1)]
    substrate = Substrate([node("a", cpu=0), node("b", cpu=0), node("c")], links)
    problem = Problem(substrate, [service(40, dpi(VM))])
    assert bounds_of(problem)[1] == pytest.approx(5 + 16, rel=1e-4)


@pytest.mark.parametrize(
    ("case", "least"),
    [
        (classics.covering_case(classics.covering(30, 80, 0.1, 0)), 0.9),
        (classics.location_case(classics.location(15, 8, 3, 0)), 0.9),
        (cases.with_link_prices(cases.backbone("sndlib/nobel-us", 1, 0), 0), 0.8),
    ],
    ids=["covering", "location", "priced"],
)
def test_the_relaxation_comes_close_to_the_optimum(case, least):
    problem = problem_of(case)
    problem = replace(problem, objective=problem.objective[:1])
    optimum = solve(problem, "exact", iterations=0)
    assert optimum.optimal
    assert least * optimum.objective[0] < bounds_of(problem)[1] <= optimum.objective[0] * (1 + 1e-6)


def test_a_relaxation_that_is_cut_down_to_size_is_weaker_but_still_a_bound(monkeypatch):
    problem = problem_of(cases.crowded(40, 4, 0))
    floor, whole = bounds_of(problem)
    monkeypatch.setattr(batch, "_MOST_HOPS", 300)
    assert floor < solve(problem, iterations=2).bound < whole


@pytest.fixture(scope="module")
def wide():
    return problem_of(cases.wide(60, 1, 25, 0))


@pytest.mark.parametrize("limit", [{"iterations": 0}, {"iterations": 1}, {"time_limit": 0}])
def test_a_first_placement_has_a_bound_however_short_the_search(wide, limit, frozen_clock):
    solution = solve(wide, **limit)
    assert 0 < solution.bound < solution.objective[0]


@pytest.mark.parametrize("mode", ["auto", "exact"])
def test_the_search_ends_once_the_gap_is_within_the_tolerance(mode):
    wide = problem_of(cases.wide(30, 1, 12, 0))
    assert solve(wide, iterations=0).gap > 0.15
    solution = solve(wide, mode, time_limit=3600, gap_tolerance=0.15)
    assert 0 < solution.gap <= 0.15
    assert not solution.optimal


def test_instances_that_take_any_load_have_a_bound_too():
    problem = problem_of(classics.covering_case(classics.covering(30, 80, 0.1, 0)))
    assert bounds_of(problem)[0] > 0


def test_a_bound_of_zero_is_none():
    free = replace(problem_of(cases.wide(60, 1, 25, 0)), objective=[Terms(churn=1)])
    assert solve(free, iterations=0).bound is None


def test_there_is_no_bound_for_an_answer_that_leaves_traffic_unserved(wide):
    (lost, *_) = wide.services[0].sources
    nodes = [
        replace(n, state=NodeState.DOWN) if n.name == lost else n for n in wide.substrate.nodes
    ]
    problem = replace(wide, substrate=Substrate(nodes, wide.substrate.links))
    assert solve(problem, iterations=1).bound is None


def test_there_is_no_bound_while_others_stay_as_they_are(wide):
    first = solve(wide, "greedy").overlays
    settled = [replace(s, previous=first[s.name], settled=True) for s in wide.services]
    new = service(5, dpi(VM), at=wide.substrate.nodes[0].name)
    assert solve(replace(wide, services=[*settled, new]), iterations=1).bound is None


def test_a_bound_that_an_answer_refutes_is_not_taken_for_a_gap_of_zero():
    proof = Proof(Score({FIRST_TIER: 150.0}), if_all_served=5.0)
    assert proof.bound_for(Score({FIRST_TIER: 80.0})) == 5.0

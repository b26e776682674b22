import random
from dataclasses import replace

from hypothesis import given, settings
from hypothesis.strategies import integers

from spring_solver import solve, verify
from spring_solver.scoring.objective import first_difference, outranks
from tests.solver.problems import MODES, random_change, random_problem

generators = integers(0, 10**9).map(random.Random)


def score(problem, solution):
    unserved = [
        sum(
            part.mbps
            for s in problem.services
            if s.priority == priority
            for part in solution.shortfalls[s.name]
        )
        for priority in (1, 0)
    ]
    return [round(value, 3) for value in (*unserved, *solution.objective)]


def is_no_worse(ours, theirs):
    difference = first_difference(ours, theirs)
    return difference is None or difference[1] < 0.002


def test_greedy_stays_valid_through_any_changes_and_takes_no_traffic_without_right():
    checked = 0
    for seed in range(120):
        problem = random_problem(rng := random.Random(seed))
        solution = solve(problem, "greedy", iterations=0)
        for _ in range(4):
            assert verify(problem, solution.overlays) == [], seed
            before, problem = problem, random_change(rng, problem, solution.overlays)
            solution = solve(problem, "greedy", iterations=0)
            for service in problem.services if before.substrate == problem.substrate else ():
                if service.settled and not any(outranks(s, service) for s in problem.services):
                    kept = solution.overlays[service.name].entering
                    for node, mbps in service.previous.entering.items():
                        assert kept.get(node, 0) >= mbps * (1 - 1e-5), seed
                        checked += 1
    assert checked >= 100


@settings(max_examples=25)
@given(generators)
def test_every_solver_stays_valid_through_any_changes(rng):
    problem = random_problem(rng)
    for _ in range(3):
        solution = solve(problem, rng.choice(MODES), iterations=3)
        assert verify(problem, solution.overlays) == []
        problem = random_change(rng, problem, solution.overlays)


@settings(max_examples=25)
@given(generators)
def test_exact_is_never_worse_than_auto_nor_auto_than_greedy(rng):
    problem = random_problem(rng)
    greedy, auto, exact = (score(problem, solve(problem, mode, iterations=4)) for mode in MODES)
    assert is_no_worse(auto, greedy)
    assert is_no_worse(exact, auto)


@settings(max_examples=25)
@given(generators)
def test_every_solver_leaves_what_is_excluded_and_the_verifier_sees_it(rng):
    problem = random_problem(rng)
    before = solve(problem, "greedy").overlays
    services = []
    for service in problem.services:
        used = [(*site, version) for site, version in before[service.name].versions.items()]
        excluded = set(rng.sample(used, (len(used) + 1) // 2))
        services.append(replace(service, previous=before[service.name], excluded=excluded))
    problem = replace(problem, services=services)
    after = solve(problem, rng.choice(MODES), iterations=3).overlays
    for service in services:
        placed = {(*site, version) for site, version in after[service.name].versions.items()}
        assert not placed & service.excluded
    assert len(verify(problem, before)) == sum(len(service.excluded) for service in services)

import itertools
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis.strategies import integers

from spring_solver import (
    Edge,
    Instance,
    InvalidProblemError,
    Level,
    Linear,
    Machine,
    Node,
    Overlay,
    Problem,
    Substrate,
    Version,
    solve,
    verify,
)
from spring_solver.mip.formulation import Formulation
from spring_solver.mip.restriction import Everything
from spring_solver.scoring.objective import measure
from spring_solver.state.incumbent import Incumbent
from spring_solver.surplus import with_surplus
from tests.solver.problems import (
    MODES,
    VM,
    dpi,
    line,
    node,
    random_change,
    random_problem,
    served,
    service,
    with_replicas,
)
from tests.solver.test_properties import is_no_worse, score

MANY = replace(VM, max_replicas=5000, processing_time_ms=Linear(2, 0.4))


def zone(mbps, version=MANY, cpu=1e5, machines=None, **fields):
    pools = {} if machines is None else {"": [Machine({"cpu": size}) for size in machines]}
    return Problem(line(node("a", cpu=cpu, pools=pools)), [service(mbps, dpi(version), **fields)])


def deployed(solution):
    (instance,) = (each for each in solution.overlays["web"].instances if each.version)
    return instance


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("mbps", "replicas"), [(10, 1), (1000, 25), (1001, 26), (160_000, 4000)])
def test_an_instance_has_the_fewest_replicas_that_carry_its_load(mode, mbps, replicas):
    solution = solve(zone(mbps), mode, iterations=1)
    assert deployed(solution).replicas == replicas
    assert deployed(solution).resources == pytest.approx({"cpu": replicas + mbps / 10})
    assert solution.terms["web"].time == pytest.approx(2 * replicas + 0.4 * mbps)
    assert solution.optimal == (mode != "greedy")


def test_the_program_grows_with_neither_replicas_nor_machines():
    def variables(problem):
        incumbent = Incumbent(problem)
        restriction = Everything(incumbent.network, limits_links=True)
        return len(Formulation(incumbent, problem.services, restriction).program)

    assert variables(zone(160_000)) == variables(zone(1000)) == variables(zone(10)) + 1
    few, many = ([2 + index / count for index in range(count)] for count in (50, 2000))
    assert variables(zone(1e5, machines=many)) == variables(zone(1e5, machines=few))


@pytest.mark.parametrize("mode", MODES)
def test_the_limits_on_replicas_hold_and_are_named(mode):
    version = replace(VM, min_replicas=2, max_replicas=3)
    assert deployed(solve(zone(10, version), mode, iterations=1)).replicas == 2
    solution = solve(zone(200, version), mode, iterations=1)
    assert served(solution) == 120
    assert "maxReplicas" in solution.shortfalls["web"][0].message


@pytest.mark.parametrize("mode", MODES)
def test_a_node_that_is_short_is_filled_with_the_best_number_of_replicas(mode):
    """Two full ones take 10 CPUs. A third pays if more than its base of 1 is left."""
    for cpu, mbps in [(10.5, 80), (13, 100)]:
        assert served(solve(zone(1000, cpu=cpu), mode, iterations=1)) == pytest.approx(mbps)


@pytest.mark.parametrize("mode", MODES)
def test_each_replica_fits_on_one_machine(mode):
    """A full one needs 5 CPUs, so these take smaller ones."""
    solution = solve(zone(60, machines=[3, 3, 3, 0.5]), mode, iterations=1)
    assert (deployed(solution).replicas, served(solution)) == (3, 60)
    solution = solve(zone(70, machines=[3, 3, 3, 0.5]), mode, iterations=1)
    assert served(solution) == pytest.approx(60)
    assert "no machine" in solution.shortfalls["web"][0].message


def test_replicas_that_cost_nothing_go_all_the_same():
    free = Version("vm", [Level({}, 40)], max_replicas=9)
    before = Overlay(
        [Instance("users", "a", 50), Instance("dpi", "a", 50, "vm", {}, 9)],
        [Edge("users", "dpi", "users", 50, ("a",))],
    )
    for mode in MODES:
        assert deployed(solve(zone(50, free, previous=before), mode, iterations=1)).replicas == 2


def test_a_surplus_is_kept_at_its_own_level_as_far_as_there_is_room():
    levels = [Level({"cpu": Linear(1)}, 10), Level({"cpu": Linear(3)}, 40)]
    for cpu, replicas in [(99, 8), (5.5, 5)]:
        problem = zone(40, Version("vm", levels, max_replicas=9), cpu=cpu)
        solution = with_surplus(problem, solve(problem, "greedy"), {"web": {("dpi", "a"): 8}})
        assert (deployed(solution).replicas, solution.terms["web"].cost) == (replicas, replicas)
        assert verify(problem, solution.overlays) == []


@pytest.mark.parametrize(
    ("problem", "changes", "fault"),
    [
        (zone(100), {"replicas": 2, "resources": {"cpu": 12}}, "no level"),
        (zone(100), {"resources": {"cpu": 11}}, "no level"),
        (zone(100, replace(MANY, max_replicas=2)), {}, "does not allow"),
        (zone(100, replace(MANY, min_replicas=4)), {}, "does not allow"),
        (zone(100, machines=[8, 8, 4]), {}, "no machine"),
        (zone(100, machines=[]), {}, "no machine"),
    ],
)
def test_the_verifier_knows_replicas(problem, changes, fault):
    good = solve(zone(100), "greedy").overlays["web"]
    instances = [replace(each, **changes) if each.version else each for each in good.instances]
    (violation,) = verify(problem, {"web": replace(good, instances=instances)})
    assert fault in violation


@pytest.mark.parametrize(("least", "most"), [(0, 1), (3, 2), (1, 10**6)])
def test_meaningless_limits_are_refused(least, most):
    with pytest.raises(InvalidProblemError, match="Replicas: must be from"):
        solve(zone(1, replace(VM, min_replicas=least, max_replicas=most)))


@pytest.mark.parametrize("seed", range(40))
def test_exact_equals_brute_force_over_counts_and_levels(seed):
    rng = random.Random(seed)
    levels = [
        Level({"cpu": Linear(rng.randint(1, 4), rng.choice([0, 0.5, 1]))}, top) for top in (2, 5)
    ]
    version = Version("vm", levels, Linear(rng.randint(0, 2)), {}, rng.randint(1, 2), 6)
    machines = [Machine({"cpu": rng.randint(3, 14)}, rng.randint(1, 4)) for _ in range(3)]
    substrate = Substrate(
        [Node("a", {"cpu": rng.randint(15, 40)}, {"cpu": 1}, pools={"": machines})]
    )
    mbps = rng.randint(1, 12)
    problem = Problem(substrate, [service(mbps, dpi(version))])
    values = []
    for level, count in itertools.product(levels, range(1, 7)):
        cpu = count * level.demand["cpu"].base + mbps * level.demand["cpu"].per_mbps
        overlay = Overlay(
            [Instance("users", "a", mbps), Instance("dpi", "a", mbps, "vm", {"cpu": cpu}, count)],
            [Edge("users", "dpi", "users", mbps, ("a",))],
        )
        if not verify(problem, {"web": overlay}):
            terms = measure(substrate, problem.services[0], overlay)
            values.append(terms.cost + terms.time)
    solution = solve(problem, "exact", iterations=0)
    assert solution.optimal
    assert bool(solution.shortfalls["web"]) == (not values)
    if values:
        assert solution.objective[0] == pytest.approx(min(values))


@settings(max_examples=25)
@given(integers(0, 10**9).map(random.Random))
def test_every_solver_stays_valid_with_replicas(rng):
    problem = with_replicas(rng, random_problem(rng))
    for _ in range(2):
        greedy, other = (
            solve(problem, "greedy"),
            solve(problem, rng.choice(MODES[1:]), iterations=2),
        )
        assert verify(problem, greedy.overlays) == verify(problem, other.overlays) == []
        if not any(each.previous for each in problem.services):
            assert is_no_worse(score(problem, other), score(problem, greedy))
        problem = random_change(rng, problem, other.overlays)

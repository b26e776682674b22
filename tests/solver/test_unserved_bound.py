"""The bound on unserved traffic never exceeds an answer, and sees what makes a network full."""

import random
from dataclasses import replace

import pytest

from benchmarks import cases
from benchmarks.running import problem_of
from spring_solver import (
    Arc,
    Component,
    Level,
    Linear,
    NodeState,
    Problem,
    Role,
    Template,
    Version,
    solve,
    verify,
)
from spring_solver.greedy.schedule import place_all
from spring_solver.model.background import Background
from spring_solver.model.overlay import taking
from spring_solver.relaxation.unserved import least_unserved
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import NEVER, Stop
from tests.solver.applications import with_requests
from tests.solver.problems import (
    ACCELERATED,
    USERS,
    VM,
    dpi,
    line,
    node,
    random_change,
    random_problem,
    service,
    with_replicas,
)
from tests.solver.test_detours import with_detours
from tests.solver.test_instance_limits import with_random_limits
from tests.solver.test_stateful import with_state

ELASTIC = replace(VM, max_replicas=100)  # A CPU serves 8 Mbit/s.


def varied_problem(rng):
    problem = random_problem(rng)
    for vary in with_replicas, with_requests, with_detours, with_random_limits, with_state:
        problem = vary(rng, problem) if rng.random() < 0.3 else problem
    if rng.random() < 0.3:
        problem = random_change(rng, problem, solve(problem, "greedy").overlays)
    if rng.random() < 0.3:
        taken = {("node", rng.choice(problem.substrate.nodes).name, "cpu"): rng.choice([2, 50])}
        problem = replace(problem, reserved=[taking(taken)])
    return problem


def bound_of(problem, stop=NEVER):
    """The bound before `solve` caps it at its answer."""
    return least_unserved(Incumbent(problem), stop)


def unserved(problem, solution):
    asked = sum(sum(each.sources.values()) for each in problem.services)
    return asked - sum(sum(each.entering.values()) for each in solution.overlays.values())


def check_bounds(seeds):
    """Returns how many answers left traffic unserved, and how many bounds were half of that."""
    short = close = 0
    for seed in seeds:
        problem = varied_problem(random.Random(seed))
        bound, mbps = bound_of(problem), unserved(problem, solve(problem, "exact", iterations=0))
        assert bound <= mbps + 1e-3, seed
        short, close = short + (mbps > 1e-3), close + (bound > 0.5 * mbps > 1e-3)
    return short, close


def test_no_bound_exceeds_a_verified_answer():
    short, close = check_bounds(range(30))
    assert close >= short / 2 >= 8


@pytest.mark.parametrize(("name", "services"), [("nobel-us", 24), ("cost266", 40)])
def test_an_overfull_backbone_has_a_bound_below_its_answer(name, services):
    problem = problem_of(cases.overfull(f"sndlib/{name}", services, 0))
    incumbent = Incumbent(problem)
    place_all(incumbent, Stop().after(3600), 0.0)  # It gets no time to move rivals aside.
    assert not verify(problem, incumbent.overlays)
    assert 0 < least_unserved(incumbent, NEVER) < unserved(problem, incumbent)


def test_services_share_the_nodes_whatever_their_priorities():
    services = [service(100, dpi(ELASTIC), name, priority=n) for n, name in enumerate("xy")]
    problem = Problem(line(node("a", cpu=10), node("b", cpu=5)), services)
    assert bound_of(problem) == pytest.approx(200 - 15 * 8, rel=0.02)


@pytest.mark.parametrize(("reply", "fits"), [(0, 30), (0.5, 30), (3, 10)])
def test_a_link_carries_the_traffic_and_its_replies(reply, fits):
    template = Template([USERS, Component("dpi", [VM], reply_per_mbps=reply)], dpi().arcs)
    substrate = line(node("a", cpu=0), node("b", cpu=0), node("c"), mbps=30)
    assert bound_of(Problem(substrate, [service(40, template)])) == pytest.approx(40 - fits, 0.02)


def test_nodes_beyond_the_delay_bound_do_not_help():
    substrate = line(node("a", cpu=0), node("b", cpu=5), node("c"))
    problem = Problem(substrate, [service(100, dpi(ELASTIC, delay=1))])
    assert bound_of(problem) == pytest.approx(60, rel=0.02)


def test_an_ingress_fills_each_of_its_branches():
    parts = [Component("choice", role=Role.INGRESS), Component("slow", [ELASTIC])]
    arcs = [Arc("users", "choice"), Arc("choice", "slow"), Arc("choice", "fast")]
    template = Template([USERS, *parts, Component("fast", [ACCELERATED])], arcs)
    problem = Problem(line(node("a", cpu=5), node("b", cpu=0, gpu=1)), [service(300, template)])
    assert bound_of(problem) == pytest.approx(300 - 40 - 200, rel=0.02)


def test_a_resource_that_is_counted_in_bytes_proves_nothing_false():
    version = Version("vm", [Level({"memory": Linear(per_mbps=1e10)})])
    substrate = line(replace(node("a"), capacity={"memory": 1e12}))
    assert bound_of(Problem(substrate, [service(100, dpi(version))])) == 0
    assert bound_of(Problem(substrate, [service(150, dpi(version))])) == pytest.approx(50, 0.02)


def test_reserved_overlays_keep_their_capacity():
    reserved = [taking({("node", "a", "cpu"): 11})]
    problem = Problem(line(node("a")), [service(100, dpi(ELASTIC))], reserved=reserved)
    assert bound_of(problem) == pytest.approx(60, rel=0.02)


def test_a_source_on_a_node_that_is_down_is_unserved():
    problem = Problem(line(node("a", state=NodeState.DOWN), node("b")), [service(25)])
    assert solve(problem, iterations=0).least_unserved_mbps == 25


def test_a_bound_that_is_stopped_claims_nothing(racing_clock):
    problem = Problem(line(node("a", cpu=5)), [service(100, dpi(ELASTIC))])
    assert bound_of(problem, Stop().after(1)) == 0 < bound_of(problem)


def test_a_solution_has_the_bound_only_if_it_leaves_traffic_unserved():
    full = problem_of(cases.backbone("sndlib/nobel-us", 3, 0, bandwidths=[1]))
    solution = solve(full, iterations=0)
    assert 0 < solution.least_unserved_mbps < unserved(full, solution)
    assert solve(Problem(line(), [service(40)]), iterations=0).least_unserved_mbps is None


def test_the_mip_proves_more_than_the_prices():
    problem = Problem(line(node("a")), [service(100, dpi(VM))])
    assert bound_of(problem) < 60 == solve(problem, "exact", iterations=0).least_unserved_mbps


def test_there_is_no_bound_beside_a_background():
    other = replace(service(1, name="other", at="b"), settled=True)
    background = Background(services={"other": other})
    problem = Problem(line(node("a", cpu=5)), [service(100, dpi(ELASTIC))], reserved=[background])
    solution = solve(problem, iterations=0)
    assert solution.shortfalls["web"]
    assert solution.least_unserved_mbps is None

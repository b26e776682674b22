"""After a loss, the standbys that the proxies have failed over to become the active instances."""

import random
from dataclasses import replace
from itertools import combinations, pairwise

import pytest

from spring_solver import (
    Arc,
    Component,
    Level,
    Linear,
    Link,
    NodeState,
    Problem,
    Service,
    Substrate,
    Template,
    Version,
    solve,
    verify,
)
from tests.solver.problems import MODES, USERS, dpi, node, placed, served, service
from tests.solver.test_protection import LARGE, again, mesh, protected_problem, sizes, surviving


def roomy_problem(rng):
    """A chain on a network with room for any plan, and no node that all others depend on."""
    nodes = [node(f"n{i}", rng.choice([1, 2, 3, 100]), cpu=999) for i in range(rng.randint(3, 6))]
    names = [each.name for each in nodes]
    ring = {frozenset(pair) for pair in pairwise([*names, names[0]])}
    pairs = (p for p in combinations(names, 2) if frozenset(p) in ring or rng.random() < 0.4)
    links = [Link(*pair, 9999, 1, cost_per_mbps=rng.choice([0, 0, 0.1])) for pair in pairs]
    quick = Version("quick", [Level({"cpu": Linear(3, 0.1)})])
    slow = replace(LARGE, processing_time_ms=Linear(per_mbps=0.5))
    components = [USERS]
    components += [
        Component(f"c{i}", rng.choice([[LARGE], [slow, quick]])) for i in range(rng.randint(1, 3))
    ]
    arcs = [Arc(tail.name, head.name) for tail, head in pairwise(components)]
    sources = {name: rng.choice([1, 30]) for name in rng.sample(names, rng.randint(1, 2))}
    web = Service("web", Template(components, arcs), sources, survives_node_failure=True)
    return Problem(Substrate(nodes, links), [web], min_gain_percent=rng.choice([0, 25]))


def with_state(problem, name, state):
    nodes = [replace(n, state=state) if n.name == name else n for n in problem.substrate.nodes]
    return replace(problem, substrate=replace(problem.substrate, nodes=nodes))


def serving(overlay, key, lost=None):
    """The hops that a chain's traffic takes from this instance on, by the proxies' rule, with the
    versions of their receivers. None if it finds no way."""
    if key[1] == lost:
        return None
    edges = [edge for edge in overlay.edges if (edge.tail, edge.path[0]) == key]
    for is_standby in (False, True):
        heads = [(edge.head, edge.path[-1]) for edge in edges if edge.standby == is_standby]
        onward = {head: serving(overlay, head, lost) for head in heads}
        if alive := {head: hops for head, hops in onward.items() if hops is not None}:
            own = {(key, head, overlay.versions[head], is_standby) for head in alive}
            return own.union(*alive.values())
    return None if edges else set()


def each_loss(seeds):
    """Yields problems in which a node is lost, with the hops of each source that fails over."""
    for seed in seeds:
        problem = roomy_problem(rng := random.Random(seed))
        first = solve(problem, rng.choice(["greedy", "auto"]), iterations=1)
        (web,), overlay = problem.services, first.overlays["web"]
        if not (nodes := sorted({n for _, n in overlay.versions} - web.sources.keys())):
            continue
        lost = rng.choice([n for n in nodes if ("c0", n) in overlay.inputs][:1] + nodes)
        ways = {n: serving(overlay, ("users", n), lost) for n in web.sources}
        moved = {n: {h[:3] for h in hops} for n, hops in ways.items() if any(h[3] for h in hops)}
        growth = rng.choice([1, 1, 0.5, 1.5])
        rates = {name: mbps * growth for name, mbps in web.sources.items()}
        problem = again(problem, first, sources=rates, max_churn=rng.choice([None, 0]))
        if state := rng.choice([NodeState.DOWN, NodeState.DOWN, NodeState.DRAINING, None]):
            problem = with_state(problem, lost, state)
        else:
            excluded = {site for site in overlay.versioned_sites if site[1] == lost}
            problem = replace(problem, services=[replace(problem.services[0], excluded=excluded)])
        if moved:
            yield seed, problem, moved


def is_taken_over(solution, moved):
    overlay = solution.overlays["web"]
    return all(
        {hop[:3] for hop in serving(overlay, ("users", source))} == hops
        for source, hops in moved.items()
    )


@pytest.fixture(scope="module")
def losses():
    found = list(each_loss(range(70)))
    assert len(found) >= 15
    return found


@pytest.mark.parametrize("mode", MODES)
def test_the_serving_standbys_become_active_and_are_protected_in_turn(losses, mode):
    for seed, problem, moved in losses:
        solution = solve(problem, mode, iterations=2)
        assert is_taken_over(solution, moved), seed
        assert (solution.shortfalls, solution.exposures) == ({"web": []}, {"web": []}), seed


@pytest.mark.parametrize("mode", MODES)
def test_they_become_active_with_no_time_at_all(losses, racing_clock, mode):
    for seed, problem, moved in losses:
        assert is_taken_over(solve(problem, mode, time_limit=0), moved), seed


@pytest.mark.parametrize("mode", MODES)
def test_a_standby_behind_a_full_link_is_reached_another_way(mode):
    nodes = [node("a", 2.5), node("b"), node("c", 1.1), node("d", cpu=0)]
    links = [Link(*ends, 99, 1) for ends in ("ab", "ad", "dc")] + [Link("a", "c", 5, 1)]
    problem = Problem(Substrate(nodes, links), [surviving(30)])
    first = solve(problem, "greedy")
    assert [edge.path for edge in first.overlays["web"].edges] == [("a", "b"), ("a", "c")]
    solution = solve(with_state(again(problem, first), "b", NodeState.DOWN), mode, iterations=2)
    assert sizes(solution) == {"c": (30, 0), "a": (0, 30)}


@pytest.mark.parametrize("mode", MODES)
def test_another_service_that_lost_its_node_does_not_take_the_serving_standbys_room(mode):
    substrate = mesh(node("b"), node("c", 2, cpu=4), node("d", 3), node("e", 4))
    problem = Problem(substrate, [surviving(30), service(30, dpi(LARGE), "other", priority=1)])
    problem = with_state(again(problem, solve(problem, "greedy")), "b", NodeState.DOWN)
    solution = solve(problem, mode, iterations=2)
    assert (sizes(solution)["c"], list(placed(solution, "other"))) == ((30, 0), ["dpi@d"])


@pytest.mark.parametrize("mode", MODES)
def test_serving_and_protecting_come_before_keeping_the_standby_alone(mode):
    problem = Problem(mesh(*(node(n, price) for price, n in enumerate("bcde", 1))), [surviving(30)])
    problem = again(problem, solve(problem, "greedy"), sources={"a": 60})
    solution = solve(with_state(problem, "b", NodeState.DOWN), mode, iterations=2)
    assert (served(solution), solution.exposures) == (60, {"web": []})
    assert sizes(solution)["c"][0] > 0


def test_any_protected_plan_stays_valid_through_the_loss_of_any_of_its_nodes():
    count = 0
    for seed in range(60):
        problem = protected_problem(rng := random.Random(seed))
        first = solve(problem, "greedy", iterations=0)
        guarded = (o for o in first.overlays.values() if o.has_reserves)
        for lost in sorted({name for overlay in guarded for _, name in overlay.versions}):
            broken = with_state(again(problem, first), lost, NodeState.DOWN)
            solution = solve(broken, rng.choice(["greedy", *MODES]), iterations=1)
            assert verify(broken, solution.overlays) == [], seed
            count += 1
    assert count >= 15

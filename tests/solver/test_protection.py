"""Surviving a node's failure. The source is on `a`, which runs nothing unless a test says so."""

import random
from dataclasses import replace
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis.strategies import integers

from spring_solver import (
    Arc,
    Component,
    Edge,
    Instance,
    Level,
    Limit,
    Linear,
    Link,
    Overlay,
    Problem,
    Role,
    Service,
    Substrate,
    Template,
    Version,
    solve,
    unprotected,
    verify,
)
from spring_solver.protection.assessment import Assessor
from spring_solver.protection.improvement import Moves
from spring_solver.state.incumbent import Incumbent
from tests.solver.problems import (
    ACCELERATED,
    MODES,
    USERS,
    VM,
    dpi,
    node,
    placed,
    random_change,
    random_problem,
    served,
    service,
    with_replicas,
)

generators = integers(0, 10**9).map(random.Random)
LARGE = Version("vm", [Level({"cpu": Linear(1, 0.1)})])


def mesh(*nodes, a=None):
    nodes = [a or node("a", cpu=0), *nodes]
    return Substrate(nodes, [Link(x.name, y.name, 1000, 1) for x, y in combinations(nodes, 2)])


def surviving(mbps, template=None, **fields):
    return service(mbps, template or dpi(VM), survives_node_failure=True, **fields)


def sizes(solution, name="web"):
    instances = solution.overlays[name].instances
    return {i.node: (i.load_mbps, i.reserved_mbps) for i in instances if i.version}


def again(problem, solution, **changes):
    services = [replace(s, previous=solution.overlays[s.name], **changes) for s in problem.services]
    return replace(problem, services=services)


@pytest.mark.parametrize("mode", MODES)
def test_a_standby_is_sized_for_the_load_and_carries_nothing(mode):
    problem = Problem(mesh(node("b"), node("c", 2), node("d", 3)), [surviving(30)])
    solution = solve(problem, mode, iterations=3)
    assert sizes(solution) == {"b": (30, 0), "c": (0, 30)}
    assert [(e.rate_mbps, e.standby) for e in solution.overlays["web"].edges] == [
        (30, False),
        (0, True),
    ]
    assert solution.objective[0] == pytest.approx(4 + 2 * 4 + 12)
    assert (solution.exposures, solution.optimal) == ({"web": []}, False)
    assert solution.bound == (None if mode == "greedy" else pytest.approx(4 + 12))


def test_what_fails_together_with_its_source_needs_no_standby():
    solution = solve(Problem(mesh(node("b"), a=node("a")), [surviving(30)]), iterations=3)
    assert sizes(solution) == {"a": (30, 0)}


@pytest.mark.parametrize("mode", MODES)
def test_a_source_that_outlasts_its_node_has_a_standby_for_what_runs_there(mode):
    lasting = surviving(30, lasting_sources={"a"})
    problem = Problem(mesh(node("b", 2), node("c", 3), a=node("a")), [lasting])
    solution = solve(problem, mode, iterations=3)
    assert (sizes(solution), solution.exposures) == ({"a": (30, 0), "b": (0, 30)}, {"web": []})


@pytest.mark.parametrize(
    ("others", "limit"), [([], Limit.PLACEMENT), ([node("b", cpu=0.5)], Limit.RESOURCE)]
)
def test_a_lasting_source_without_a_standby_is_exposed_on_its_own_node(others, limit):
    problem = Problem(mesh(*others, a=node("a")), [surviving(30, lasting_sources={"a"})])
    (exposure,) = solve(problem, iterations=3).exposures["web"]
    assert (exposure.node, exposure.mbps, exposure.component) == ("a", 30, "dpi")
    assert exposure.limit == limit


def test_a_lasting_source_counts_in_the_reserve_for_its_own_node():
    """Both sources use the instance on `a`, and only the one on `z` sends without the field."""
    substrate = mesh(node("z", cpu=0), node("b", 2), a=node("a"))
    both = Service("web", dpi(VM), {"a": 10, "z": 20}, survives_node_failure=True)
    for lasting, reserve in ((set(), 20), ({"a"}, 30)):
        problem = Problem(substrate, [replace(both, lasting_sources=lasting)])
        assert sizes(solve(problem, iterations=3)) == {"a": (30, 0), "b": (0, reserve)}


@pytest.mark.parametrize("mode", MODES)
def test_the_standby_of_a_lasting_source_takes_over_from_its_own_node(mode):
    problem = Problem(mesh(node("b", 3), a=node("a")), [surviving(30, lasting_sources={"a"})])
    problem = again(problem, solve(problem, "greedy"), excluded={("dpi", "a", "vm")})
    wider = mesh(node("b", 3), node("c"), a=node("a"))
    solution = solve(replace(problem, substrate=wider), mode, iterations=3)
    assert sizes(solution) == {"b": (30, 0), "c": (0, 30)}


def test_failures_that_cannot_coincide_share_a_reserve():
    nodes = [node("a", cpu=0), node("z", cpu=0), node("b"), node("y"), node("m", 1.5)]
    links = [Link(*ends, 1000, 1) for ends in ("ab", "am", "zm", "zy")]
    both = Service("web", dpi(VM, delay=1), {"a": 30, "z": 40}, survives_node_failure=True)
    solution = solve(Problem(Substrate(nodes, links), [both]), iterations=3)
    assert sizes(solution) == {"b": (30, 0), "y": (40, 0), "m": (0, 40)}


@pytest.mark.parametrize("mode", ["greedy", "auto"])
def test_a_split_is_widened_as_no_standby_helps_while_a_sibling_lives(mode):
    problem = Problem(mesh(*(node(name) for name in "bcde")), [surviving(60)])
    solution = solve(problem, mode, iterations=3)
    assert len(sizes(solution)) == 3
    assert solution.exposures == {"web": []}


def test_the_only_node_of_a_fixed_component_is_exempt():
    origin = Component("origin", role=Role.FIXED, nodes=["b"])
    template = Template(
        [USERS, Component("dpi", [VM]), origin], [Arc("users", "dpi"), Arc("dpi", "origin")]
    )
    solution = solve(Problem(mesh(node("b"), node("c")), [surviving(30, template)]), iterations=3)
    assert (sizes(solution), solution.exposures) == ({"b": (30, 0)}, {"web": []})


@pytest.mark.parametrize(
    ("substrate", "mbps", "limit", "words"),
    [
        (mesh(node("b"), node("c", cpu=0.5)), 30, Limit.RESOURCE, "not enough cpu for a standby"),
        (mesh(node("b"), node("c")), 60, Limit.LEVEL, "would get 60 Mbit/s, above its last level"),
        (
            mesh(node("b"), a=node("a", state="Draining")),
            30,
            Limit.PLACEMENT,
            "dpi has no node but b",
        ),
        (
            Substrate(
                [node("a", state="Draining"), node("b"), node("c")],
                [Link("a", "b", 99, 1), Link("a", "c", 99, 11)],
            ),
            30,
            Limit.DELAY,
            "within the delay bound of 10 ms",
        ),
    ],
)
def test_what_cannot_be_protected_is_served_and_says_why(substrate, mbps, limit, words):
    solution = solve(Problem(substrate, [surviving(mbps)]), iterations=3)
    exposure = solution.exposures["web"][0]
    assert (served(solution), exposure.node, exposure.limit) == (mbps, "b", limit)
    assert words in exposure.message


@pytest.mark.parametrize("mode", MODES)
def test_serving_another_comes_before_a_reserve(mode):
    substrate = mesh(node("b", gpu=1), node("c", 2, gpu=1))
    problem = Problem(substrate, [surviving(50, dpi(ACCELERATED), priority=9)])
    problem = again(problem, solve(problem, "greedy"), settled=True)
    newcomer = service(50, dpi(ACCELERATED), name="new")
    solution = solve(replace(problem, services=[*problem.services, newcomer]), mode, iterations=3)
    assert (served(solution), served(solution, "new")) == (50, 50)
    assert [exposure.limit for exposure in solution.exposures["web"]] == [Limit.RESOURCE]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("comes_first", ["web", "thrifty"])
def test_a_reserve_comes_before_anothers_saving(mode, comes_first):
    substrate = mesh(node("b", gpu=1), node("c", gpu=1))
    services = [surviving(50, dpi(ACCELERATED)), service(40, name="thrifty")]
    problem = Problem(substrate, [s for s in services if s.name == comes_first])
    (first,) = again(problem, solve(problem, "greedy"), settled=True).services
    services = [first if s.name == comes_first else s for s in services]
    solution = solve(replace(problem, services=services), mode, iterations=3)
    assert solution.exposures == {"web": []}
    assert set(placed(solution, "thrifty").values()) == {"vm"}


def standby_behind_rivals(prices, more_sources=0):
    """The source on `a` can have a standby on `p` or `q`, which rivals fill. Only the one on `q`
    can move. Each further source has two nodes of its own."""
    nodes = [node("a", cpu=0), node("b", 0.5), node("far", 5)]
    nodes += [node(name, price, cpu=6) for name, price in zip("pq", prices, strict=True)]
    links = [*(Link("a", name, 99, 2) for name in "bpq"), Link("q", "far", 99, 3)]
    sources = {"a": 10} | {f"s{n}": 10 for n in range(more_sources)}
    for name in list(sources)[1:]:
        nodes += [node(name, cpu=0), node(f"{name}x"), node(f"{name}y")]
        links += [Link(name, name + side, 99, 2) for side in "xy"]
    rivals = [service(50, dpi(LARGE, delay=ms), at, at) for at, ms in (("p", 0), ("q", 3))]
    problem = Problem(Substrate(nodes, links), rivals)
    problem = again(problem, solve(problem, "greedy"), settled=True)
    web = Service("web", dpi(LARGE, delay=2), sources, survives_node_failure=True)
    return replace(problem, services=[web, *problem.services])


@pytest.mark.parametrize("prices", [(1, 1.5), (1.5, 1)])
def test_a_rival_that_cannot_move_does_not_hide_one_that_can(prices):
    solution = solve(standby_behind_rivals(prices), "greedy", iterations=0)
    assert solution.exposures == {"web": []}
    assert (served(solution, "p"), served(solution, "q")) == pytest.approx((50, 50))


def test_saving_leaves_time_for_moving_a_rival(assessment_clock):
    solution = solve(standby_behind_rivals((1.5, 1), more_sources=40), "greedy", time_limit=80)
    assert solution.exposures == {"web": []}


def test_a_service_that_is_protected_keeps_the_time_limit(assessment_clock):
    problem = standby_behind_rivals((1.5, 1), more_sources=40)
    problem = again(problem, solve(problem, "greedy", iterations=0))
    solution = solve(problem, "greedy", time_limit=10)
    assert (solution.seconds <= 10, solution.exposures) == (True, {"web": []})


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("mbps", [20, 30, 38])
def test_another_rate_resizes_the_reserves_and_changes_no_instance(mode, mbps):
    problem = Problem(mesh(*(node(name) for name in "bcde")), [surviving(30)])
    first = solve(problem, "greedy")
    solution = solve(again(problem, first, sources={"a": mbps}), mode, iterations=3)
    assert placed(solution) == placed(first)
    assert sorted(sizes(solution).values()) == [(0, mbps), (mbps, 0)]


def test_after_a_failure_the_standby_is_promoted_and_gets_one_of_its_own():
    problem = Problem(mesh(node("b"), node("c", 2), node("d", 2.1)), [surviving(30)])
    problem = again(problem, solve(problem, "greedy"), max_churn=0)
    broken = mesh(node("b", state="Down"), node("c", 2), node("d", 2.1))
    assert sizes(solve(replace(problem, substrate=broken), iterations=3)) == {
        "c": (30, 0),
        "d": (0, 30),
    }


def test_reserves_go_when_they_are_no_longer_asked_for():
    problem = Problem(mesh(node("b", 0), node("c", 0)), [surviving(30)])
    problem = again(problem, solve(problem, "greedy"), survives_node_failure=False)
    assert not solve(problem, "greedy").overlays["web"].has_reserves


def test_protection_that_the_clock_cuts_short_goes_on_from_where_it_was(assessment_clock):
    nodes = [node(f"s{n}", cpu=0) for n in range(3)] + [
        node(f"{k}{n}") for k in "xy" for n in range(3)
    ]
    links = [Link(f"s{n}", f"{k}{n}", 99, 1) for k in "xy" for n in range(3)]
    wide = Service("web", dpi(LARGE), {f"s{n}": 9 for n in range(3)}, survives_node_failure=True)
    problem, left = Problem(Substrate(nodes, links), [wide]), []
    for _ in range(3):
        solution = solve(problem, "greedy", time_limit=0)
        left.append([exposure.limit for exposure in solution.exposures["web"]])
        problem = again(problem, solution)
    assert left == [[Limit.TIME] * 2, [Limit.TIME], []]


@pytest.mark.parametrize("iterations", [0, 1])
def test_iterations_cap_the_search_for_cheaper_protection(monkeypatch, iterations):
    moves, neighbour = [], Moves.neighbour
    monkeypatch.setattr(Moves, "neighbour", lambda *given: moves.append(1) or neighbour(*given))
    solve(Problem(mesh(node("b"), node("c")), [surviving(30)]), iterations=iterations)
    assert len(moves) == 30 * iterations


def test_a_split_that_saves_little_ends_as_it_would_need_larger_reserves():
    """Without protection, the last 10 Mbit/s go to a VM to stay in the first level."""
    levels = [Level({"gpu": Linear(1)}, 100), Level({"gpu": Linear(1.5)}, 200)]
    template = dpi(VM, Version("accelerated", levels))
    substrate = mesh(node("g", 4, gpu=2, cpu=0), *(node(name, 6) for name in "bcdefh"))
    plain = solve(Problem(substrate, [service(110, template)]), "greedy")
    assert len(placed(plain)) == 2
    solution = solve(Problem(substrate, [surviving(110, template)]), "greedy")
    assert (sizes(solution)["g"], solution.exposures) == ((110, 0), {"web": []})


def by_hand(*hops, reserved=()):
    """30 Mbit/s from `a`. Each hop is a node and its rate, and 0 is a standby."""
    instances = [Instance("users", "a", 30)]
    for name, mbps in hops:
        size = dict(reserved).get(name, 0)
        instances.append(
            Instance("dpi", name, mbps, "vm", {"cpu": 1 + 0.1 * max(mbps, size)}, 1, size)
        )
    edges = [Edge("users", "dpi", "users", mbps, ("a", name), not mbps) for name, mbps in hops]
    return Overlay(instances, edges)


@pytest.mark.parametrize(
    ("overlay", "at_risk"),
    [
        (by_hand(("b", 30)), {"b": 30}),
        (by_hand(("b", 30), ("c", 0), reserved={"c": 30}), {}),
        (by_hand(("b", 30), ("c", 0), reserved={"c": 20}), {"b": 10}),
        (by_hand(("b", 30), ("c", 0), ("d", 0), reserved={"c": 20, "d": 10}), {"b": 5}),
        (by_hand(("b", 20), ("c", 10), ("d", 0), reserved={"d": 30}), {"b": 20, "c": 10}),
        (by_hand(("b", 15), ("c", 10), ("d", 5), reserved={"b": 23, "c": 20, "d": 10}), {}),
    ],
)
def test_the_verifier_plays_each_failure_through(overlay, at_risk):
    problem = Problem(mesh(*(node(name) for name in "bcd")), [surviving(30)])
    assert verify(problem, {"web": overlay}) == []
    assert unprotected(problem.services[0], overlay) == pytest.approx(at_risk)


def test_the_verifier_refuses_a_standby_with_traffic_and_a_reserve_without_resources():
    problem = Problem(mesh(node("b"), node("c")), [surviving(30)])
    good = by_hand(("b", 30), ("c", 0), reserved={"c": 30})
    loaded = replace(good, edges=[replace(edge, standby=True) for edge in good.edges])
    assert "is a standby, and carries traffic" in verify(problem, {"web": loaded})[0]
    small = replace(
        good, instances=[*good.instances[:2], replace(good.instances[2], resources={"cpu": 1})]
    )
    assert "no level gives at 30" in verify(problem, {"web": small})[0]


def protected_problem(rng):
    problem = random_problem(rng)
    problem = with_replicas(rng, problem) if rng.random() < 0.3 else problem
    services = [replace(s, survives_node_failure=rng.random() < 0.8) for s in problem.services]
    return replace(problem, services=services)


def with_lasting_sources(problem):
    services = [replace(s, lasting_sources=set(sorted(s.sources)[::2])) for s in problem.services]
    return replace(problem, services=services)


def test_protection_stays_valid_through_any_changes_and_agrees_with_the_verifier():
    exposures = []
    for seed in range(80):
        problem = protected_problem(rng := random.Random(seed))
        problem = with_lasting_sources(problem) if seed >= 50 else problem
        for _ in range(3):
            solution = solve(problem, rng.choice(["greedy"] * 5 + ["auto", "exact"]), iterations=2)
            assert verify(problem, solution.overlays) == [], seed
            incumbent = Incumbent(problem)
            incumbent.put(solution.overlays)
            for each in (s for s in problem.services if s.survives_node_failure):
                assessor = Assessor(incumbent, each)
                found = assessor.assess(assessor.present)
                if found and not found.layout.unrouted:
                    exposures.append(sum(unprotected(each, found.overlay()).values()))
                    assert found.exposed_mbps == pytest.approx(exposures[-1], abs=1e-3), seed
            problem = random_change(rng, problem, solution.overlays)
    assert sum(map(bool, exposures)) >= 20


@settings(max_examples=50)
@given(generators)
def test_protection_costs_no_traffic_and_a_settled_plan_stays(rng):
    problem = protected_problem(rng)
    plain = replace(problem, services=[problem.services[0]])
    without, solution = (
        solve(
            replace(plain, services=[replace(plain.services[0], survives_node_failure=on)]),
            "greedy",
        )
        for on in (False, True)
    )
    assert served(solution, "s0") >= served(without, "s0") * (1 - 1e-5)
    first = solve(problem, "greedy")
    assert solve(again(problem, first, settled=True), iterations=2).overlays == first.overlays

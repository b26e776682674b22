"""Work grows with a template's size, not with the ways through it. These tests count steps."""

from dataclasses import replace

import pytest

from spring_solver import (
    Arc,
    Component,
    Limit,
    Problem,
    Role,
    Template,
    remedies,
    solve,
    verify,
)
from spring_solver.greedy.draft import Draft
from spring_solver.protection.chains import Chains
from tests.solver.conftest import set_clock
from tests.solver.mazes import (
    chain,
    criss_cross,
    diamonds,
    function,
    layers,
    least_cpu,
    on_ring,
    stages,
)
from tests.solver.problems import ACCELERATED, line, node, served, service

MAZES = {
    "12 stages": stages(12),
    "40 stages": stages(40),
    "layers": layers(15),
    "diamonds": diamonds(20),
    "criss-cross": criss_cross(20),
}


def limit_calls(monkeypatch, owner, name, most):
    """Fails at the first call too many, so that a fault does not hang the test."""
    calls, method = [], getattr(owner, name)

    def counted(*arguments, **named):
        calls.append(1)
        assert len(calls) <= most
        return method(*arguments, **named)

    monkeypatch.setattr(owner, name, counted)
    return calls


def limit_steps(monkeypatch, most):
    """A step of greedy gives traffic to one instance."""
    return limit_calls(monkeypatch, Draft, "receive", most)


@pytest.mark.parametrize("name", MAZES)
def test_with_room_greedy_takes_each_arc_a_few_times(name, monkeypatch):
    limit_steps(monkeypatch, 2 * len(MAZES[name].arcs))
    assert served(solve(on_ring(MAZES[name]), "greedy", iterations=0)) == 50


@pytest.mark.parametrize(("mbps", "branch"), [(10, "light"), (50, "heavy")])
def test_each_stage_gets_its_cheaper_branch(mbps, branch):
    overlay = solve(on_ring(stages(20), mbps=mbps), "greedy", iterations=0).overlays["web"]
    assert set(overlay.versions) == {(f"{branch}{n}", "n0") for n in range(20)}


def with_shortcut(template, shortcut):
    """The first Ingress may also send to `shortcut`, and that ends the template."""
    arcs = [*template.arcs, Arc("choice0", shortcut.name)]
    return Template([*template.components, shortcut], arcs)


@pytest.mark.parametrize(("base", "is_taken"), [(3, True), (9, False)])
def test_a_branch_is_charged_for_what_lies_beyond_its_trial(base, is_taken):
    """The twelve stages take 5.4 CPUs, though a trial sees only the 0.45 of the first."""
    problem = on_ring(with_shortcut(stages(12), function("short", base, 0)))
    overlay = solve(problem, "greedy", iterations=0).overlays["web"]
    assert (("short", "n0") in overlay.versions) == is_taken


def test_a_branch_that_fails_beyond_its_trial_gives_way_to_another():
    template = stages(12)
    components = [
        replace(c, versions=[ACCELERATED]) if c.name in ("light11", "heavy11") else c
        for c in template.components
    ]
    problem = on_ring(with_shortcut(Template(components, template.arcs), function("short", 50)))
    assert list(solve(problem, "greedy", iterations=0).overlays["web"].versions) == [
        ("short", "n0")
    ]


def test_a_join_moves_to_where_the_next_component_can_follow():
    template = diamonds(8)
    end = Component("end", role=Role.FIXED, nodes=["n4"])
    arcs = [*template.arcs, Arc("f16-0", "end", max_delay_ms=0)]
    solution = solve(on_ring(Template([*template.components, end], arcs)), "greedy", iterations=0)
    assert served(solution) == 50
    assert ("f16-0", "n4") in solution.overlays["web"].versions


@pytest.mark.parametrize("template", [stages(12), layers(15), diamonds(10), chain(60)])
def test_with_too_little_room_a_good_part_is_served(template, monkeypatch):
    limit_steps(monkeypatch, 10_000)
    solution = solve(on_ring(template, room=0.7, count=3), "greedy", iterations=0)
    assert 10 < served(solution) < 50
    assert [part.limit for part in solution.shortfalls["web"]] == [Limit.RESOURCE]


@pytest.mark.parametrize("room", [0.05, 0.7])
@pytest.mark.parametrize("name", ["12 stages", "layers", "diamonds"])
def test_one_service_stops_soon_after_the_time_limit(name, room, monkeypatch):
    """A second passes with each step."""
    steps = limit_steps(monkeypatch, 100 + 20 * len(MAZES[name].arcs))
    set_clock(monkeypatch, steps.__len__)
    problem = on_ring(MAZES[name], room)
    solution = solve(problem, "greedy", time_limit=100)
    assert verify(problem, solution.overlays) == []
    assert bool(served(solution)) == (room == 0.7)


def test_an_overlay_with_many_ways_is_repaired_in_few_steps(monkeypatch):
    problem = on_ring(MAZES["criss-cross"])
    previous = solve(problem, "greedy", iterations=0).overlays["web"]
    (web,) = problem.services
    broken = replace(web, previous=previous, excluded={("f20", "n3", "v")})
    limit_steps(monkeypatch, 50_000)  # It has a million ways, and all of them end nowhere.
    solution = solve(replace(problem, services=[broken]), "greedy", iterations=0)
    assert [part.component for part in solution.shortfalls["web"]] == ["f20"]


def test_where_no_delay_helps_no_arc_is_searched_for_a_remedy(monkeypatch, frozen_clock):
    template = diamonds(3, delay=2)
    cpu = least_cpu(template, 50)
    problem = Problem(line(node("a", cpu=0.7 * cpu)), [service(50, template)])
    limit_calls(monkeypatch, remedies, "solve", 2)
    (remedy,) = remedies.remedies(problem, seconds_each=3600)
    assert remedy.additions == {("node", "a", "cpu"): pytest.approx(0.3 * cpu, rel=1e-3)}


@pytest.mark.parametrize("mode", ["auto", "exact"])
def test_the_bound_counts_one_branch_of_each_ingress(mode):
    """Adding up all ways would allow the last stage 2^39 times its load, and charge it nothing."""
    template = MAZES["40 stages"]
    assert template.gains["users"]["heavy39"] == 1
    solution = solve(on_ring(template, count=3), mode, iterations=0)
    assert solution.objective[0] == pytest.approx(least_cpu(template, 50))
    assert solution.gap == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("template", [stages(20), layers(8), diamonds(20)])
def test_protection_prices_each_arc_and_node_a_few_times(template, monkeypatch):
    limit_calls(monkeypatch, Chains, "_onward", 10_000)
    problem = on_ring(template, count=3, survives_node_failure=True)
    solution = solve(problem, "greedy", iterations=0)
    assert (served(solution), solution.exposures) == (50, {"web": []})


def test_a_service_whose_last_function_fits_nowhere_takes_no_search(monkeypatch):
    problem, template = on_ring(chain(5)), chain(5)
    with_gpu = [*template.components[:-1], Component("f4-0", [ACCELERATED])]
    service = replace(problem.services[0], template=Template(with_gpu, template.arcs))
    limit_steps(monkeypatch, 10)  # These find the reason.
    (shortfall,) = solve(replace(problem, services=[service]), "greedy").shortfalls["web"]
    assert (shortfall.component, shortfall.limit) == ("f4-0", Limit.RESOURCE)

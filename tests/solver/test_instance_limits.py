"""`max_instances` in each solver, in protection and in the diagnosis."""

import itertools
import random
from dataclasses import replace

import networkx as nx
import pytest

from benchmarks import classics
from benchmarks.running import problem_of
from spring_solver import (
    Arc,
    Component,
    Level,
    Limit,
    Linear,
    Link,
    Problem,
    Role,
    Service,
    Substrate,
    Template,
    Terms,
    Version,
    solve,
)
from spring_solver.greedy.schedule import place_all
from spring_solver.internals import awaited
from spring_solver.remedies import Remedy, remedies
from spring_solver.search import loop
from spring_solver.search.exact import search as exact
from spring_solver.search.siting import improve_sites
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import NEVER
from tests.solver.problems import (
    MODES,
    USERS,
    VM,
    dpi,
    line,
    node,
    placed,
    random_change,
    served,
)
from tests.solver.test_bounds import bounds_of, tight_problem, with_what_fits
from tests.solver.test_exact import brute_force, tiny_problem

LARGE = Version("vm", [Level({"cpu": Linear(1, 0.1)})])


def with_limits(template, **limits):
    components = [replace(c, max_instances=limits.get(c.name)) for c in template.components]
    return replace(template, components=components)


def limited(most, version=VM, delay=10):
    return with_limits(dpi(version, delay=delay), dpi=most)


def row(names, **cpus):
    """Nodes at one price, with 1 ms from each to the next."""
    return line(*(node(name, cpu=cpus.get(name, 16)) for name in names))


def greedy(substrate, template, sources, **fields):
    return solve(Problem(substrate, [Service("web", template, sources, **fields)]), "greedy")


def sites_bound(problem):
    incumbent = Incumbent(problem)
    place_all(incumbent, NEVER, 1.0)
    return improve_sites(incumbent, NEVER)


def with_random_limits(rng, problem):
    def some_limited(template):
        names = [component.name for component in template.components if component.versions]
        return with_limits(template, **{name: rng.choice([None, 1, 1, 2]) for name in names})

    services = [replace(s, template=some_limited(s.template)) for s in problem.services]
    return replace(problem, services=services)


@pytest.mark.parametrize("mode", MODES)
def test_no_instance_opens_beyond_the_limit_and_the_shortfall_says_so(mode):
    problem = Problem(line(), [Service("web", limited(2), {"a": 100})])
    solution = solve(problem, mode, iterations=2)
    assert (len(placed(solution)), served(solution)) == (2, 80)
    (shortfall,) = solution.shortfalls["web"]
    assert (shortfall.component, shortfall.limit) == ("dpi", Limit.INSTANCES)
    assert "dpi is at its maxInstances of 2" in shortfall.message


def test_the_limit_is_not_blamed_where_another_instance_would_have_no_room():
    solution = greedy(row("ab", b=0), limited(1), {"a": 60})
    assert [each.limit for each in solution.shortfalls["web"]] == [Limit.RESOURCE]


def test_the_remedy_is_the_least_limit_that_serves_all():
    problem = Problem(row("abcdef"), [Service("web", limited(1), {"a": 60, "f": 50})])
    assert Remedy(max_instances={"dpi": 3}) in remedies(problem, 20)


def test_a_service_whose_few_instances_are_full_waits_for_no_capacity():
    problem = Problem(row("abc", a=6, b=6, c=6), [Service("web", limited(1), {"a": 100})])
    assert awaited(problem, solve(problem, "greedy").overlays, {"web": False}) == {"web": set()}


def test_greedy_puts_the_few_instances_in_every_sources_reach():
    """The node in the middle reaches most traffic, but would leave both ends out."""
    sources = {"a": 1, "c": 9, "d": 9, "e": 9, "f": 1}
    solution = greedy(row("abcdef"), limited(2, delay=1), sources)
    assert set(placed(solution)) == {"dpi@b", "dpi@e"}
    assert served(solution) == 29


def test_greedy_finds_the_middle_for_a_component_that_is_behind_another():
    components = [USERS, Component("web", [VM]), Component("store", [VM], max_instances=1)]
    arcs = [Arc("users", "web", max_delay_ms=1), Arc("web", "store", max_delay_ms=1)]
    solution = greedy(row("abcde"), Template(components, arcs), {"a": 9, "e": 5})
    assert set(placed(solution)) == {"web@b", "store@c", "web@d"}


def test_greedy_takes_a_node_that_is_large_enough():
    solution = greedy(row("abc", a=3, b=3), limited(1, LARGE), {"a": 15, "b": 15})
    assert (set(placed(solution)), served(solution)) == ({"dpi@c"}, 30)


def test_greedy_spends_the_limit_where_the_traffic_needs_several_instances():
    solution = greedy(row("abcdefg"), limited(3, delay=1), {"a": 70, "e": 10, "g": 10})
    assert set(placed(solution)) == {"dpi@a", "dpi@b", "dpi@f"}


def test_an_instance_moves_for_a_new_source_that_it_cannot_reach():
    substrate, template = row("abc"), limited(1, delay=1)
    before = greedy(substrate, template, {"a": 10}).overlays["web"]
    solution = greedy(substrate, template, {"a": 10, "c": 5}, previous=before)
    assert (set(placed(solution)), served(solution)) == ({"dpi@b"}, 15)


def test_a_lower_limit_only_removes_instances_and_keeps_those_that_serve_all():
    substrate, sources = row("abcde"), {"a": 10, "b": 3, "c": 9, "d": 2, "e": 8}
    before = greedy(substrate, limited(None, delay=0), sources).overlays["web"]
    solution = greedy(substrate, limited(2, delay=1), sources, previous=before)
    assert (served(solution), solution.terms["web"].churn) == (32, 3)


def test_a_repair_that_has_no_time_still_keeps_the_instances_that_serve_all(racing_clock):
    substrate, sources = row("abc"), {"a": 10, "b": 3, "c": 9}
    before = solve(
        Problem(substrate, [Service("web", limited(None, delay=0), sources)]), iterations=0
    )
    solution = greedy(substrate, limited(1, delay=1), sources, previous=before.overlays["web"])
    assert (set(placed(solution)), served(solution)) == ({"dpi@b"}, 22)


def test_a_single_instance_cannot_survive_and_the_exposure_says_why():
    fields = {"survives_node_failure": True}
    (exposure,) = greedy(row("abc", a=0), limited(1), {"a": 10}, **fields).exposures["web"]
    assert (exposure.component, exposure.limit) == ("dpi", Limit.INSTANCES)
    assert "maxInstances of 1" in exposure.message


def test_protection_shares_the_instances_that_the_limit_allows():
    sources, fields = {"a": 10, "c": 10, "e": 10}, {"survives_node_failure": True}
    fields["lasting_sources"] = set(sources)
    solution = greedy(row("abcde"), limited(2, delay=4), sources, **fields)
    assert (len(placed(solution)), served(solution), solution.exposures["web"]) == (2, 30, [])


def test_an_overload_that_one_more_instance_would_prevent_is_blamed_on_the_limit():
    solution = greedy(row("abcd", a=0), limited(2), {"a": 60}, survives_node_failure=True)
    assert {exposure.limit for exposure in solution.exposures["web"]} == {Limit.INSTANCES}


def test_the_site_is_chosen_for_what_follows_it_and_for_replies():
    """The short way to the server is dear on the way back."""
    links = [
        Link(*ends, 99, 1, False, cost_per_mbps=1)
        for ends in ("ab", "ba", "ac", "ca", "bd", "cd", "dc")
    ]
    links.append(Link("d", "b", 99, 1, False, cost_per_mbps=9))
    substrate = Substrate([node("a", cpu=0), node("b", 0.9), node("c"), node("d", cpu=0)], links)
    server = Component("server", role=Role.FIXED, nodes=["d"], reply_per_mbps=2)
    components = [USERS, Component("dpi", [LARGE], max_instances=1), server]
    template = Template(components, [Arc("users", "dpi"), Arc("dpi", "server")])
    problem = Problem(substrate, [Service("web", template, {"a": 10})])
    assert set(placed(solve(problem, "greedy"))) == {"dpi@c"}
    assert sites_bound(problem) == pytest.approx(10 + 2 + 30)


def test_a_latency_tier_draws_the_instance_to_the_middle():
    wanted = Service("web", limited(1, LARGE), {"a": 5, "c": 4, "e": 4})
    problem = Problem(row("abcde"), [wanted], [Terms(latency=1)])
    assert set(placed(solve(problem, "greedy"))) == {"dpi@c"}


def median_optimum(data):
    graph = nx.Graph((*ends, {"weight": price}) for ends, price in data.links.items())
    price = dict(nx.all_pairs_dijkstra_path_length(graph))
    choices = itertools.combinations(graph, data.sites)
    return min(sum(min(price[n][site] for site in sites) for n in graph) for sites in choices)


@pytest.mark.parametrize("seed", range(6))
def test_sites_and_their_bound_meet_the_brute_force_median(seed):
    data = classics.median(20, 40 + 25 * seed, 3, seed)
    incumbent, optimum = Incumbent(problem_of(classics.median_case(data))), median_optimum(data)
    place_all(incumbent, NEVER, 1.0)
    assert 0.97 * optimum < improve_sites(incumbent, NEVER) <= optimum * (1 + 1e-9)
    assert incumbent.score(incumbent.overlays).tiers[0] == optimum


def test_the_general_relaxation_prices_the_limit():
    data = classics.median(20, 40, 3, 0)
    optimum = median_optimum(data)
    assert 0.9 * optimum < bounds_of(problem_of(classics.median_case(data)))[1] <= optimum


@pytest.mark.parametrize("search", ["annealing", "neighbourhoods"])
def test_each_search_alone_moves_instances_when_the_limit_is_used_up(search, monkeypatch):
    data = classics.median(14, 25, 2, 1)
    incumbent = Incumbent(problem := problem_of(classics.median_case(data)))
    (wanted,) = problem.services
    worst = replace(wanted, excluded={("server", f"n{n}", "vm") for n in range(12)})
    incumbent.put(solve(replace(problem, services=[worst]), "greedy").overlays)
    assert incumbent.score(incumbent.overlays).tiers[0] > 1.1 * median_optimum(data)
    monkeypatch.setattr(loop, "improve_sites", lambda *_: 0.0)
    monkeypatch.setattr(exact, "may_fit", lambda *_: False)
    running = loop.Search(
        incumbent, replace(NEVER, iterations=2 if search == "annealing" else 6), 0, False, None
    )
    if search == "annealing":
        monkeypatch.setattr(running._neighbourhoods, "_finish", lambda *_: None)
    else:
        running._annealing.end()
    running.run()
    assert incumbent.score(incumbent.overlays).tiers[0] == median_optimum(data)


@pytest.mark.parametrize("seed", range(20))
def test_exact_equals_brute_force_and_no_bound_is_above_it(seed):
    problem = tiny_problem(rng := random.Random(seed))
    (wanted,) = problem.services
    sources = {"a": rng.randint(1, 2), "b": 1}
    wanted = replace(wanted, template=with_limits(wanted.template, x=1), sources=sources)
    problem = replace(problem, services=[wanted])
    best, solution = brute_force(problem), solve(problem, "exact", iterations=0)
    assert solution.optimal
    assert [-served(solution), *solution.objective] == pytest.approx(best, abs=1e-4)
    if -best[0] == sum(sources.values()) and not wanted.previous:
        assert max(*bounds_of(problem), sites_bound(problem)) <= best[1] + 1e-4


def check_bounds(seeds):
    bounded = 0
    for rng in map(random.Random, seeds):
        problem = with_random_limits(rng, tight_problem(rng))
        problem = with_what_fits(
            replace(problem, services=[replace(problem.services[0], previous=None)])
        )
        solution = solve(problem, "exact", iterations=0)
        if not solution.shortfalls["s0"]:
            bound = sites_bound(problem)
            assert max(bound, *bounds_of(problem)) <= solution.objective[0] * (1 + 1e-4) + 1e-6
            bounded += bound > 0
    return bounded


def test_no_bound_exceeds_a_verified_answer():
    assert check_bounds(range(15)) >= 3


def check_changes(seeds):
    """`solve` verifies each answer. Returns how many had a component at its limit."""
    at_limit = 0
    for rng in map(random.Random, seeds):
        problem = tight_problem(rng)
        services = [replace(s, survives_node_failure=rng.random() < 0.3) for s in problem.services]
        problem = replace(problem, services=services)
        for _ in range(3):
            problem = with_random_limits(rng, problem)
            overlays = solve(problem, "greedy", iterations=0).overlays
            at_limit += any(
                sum(name == each.name for name, _ in overlays[s.name].versions)
                == each.max_instances
                for s in problem.services
                for each in s.template.limited
            )
            problem = random_change(rng, problem, overlays)
    return at_limit


def test_greedy_and_protection_keep_the_limits_through_any_changes():
    assert check_changes(range(15)) >= 10

"""A replay without a time limit searches seldom, and decides as one that always searches."""

import pytest

import spring_solver as solver
from spring_operator.planning.input.options import Options
from spring_operator.replaying import replay, shortcut
from spring_operator.replaying.settings import Failure
from tests.builders import VM, link, node, source, substrate, template
from tests.replaying.test_replay import HOUR, ON_GPU, ON_VM, run, service, story

SMALL, LARGE = ({"upToMbps": top, "demand": {"cpu": {"base": top / 10}}} for top in (20, 40))
STEPPED = {"name": "vm", "levels": [SMALL, LARGE]}


@pytest.fixture(autouse=True)
def searches(monkeypatch):
    """Lists the total rate of each solve that may search. The clock has no say in them."""
    rates, solve = [], solver.solve

    def recorded(problem, mode, **how):
        if mode == solver.Mode.AUTO:
            rates.append(sum(sum(each.sources.values()) for each in problem.services))
        return solve(problem, mode, **how | {"iterations": 2})

    monkeypatch.setattr(solver, "solve", recorded)
    monkeypatch.setattr(shortcut, "_SPARE_SECONDS", 0.0)
    monkeypatch.setattr(replay, "_SECONDS_EACH", 600.0)
    return rates


def quickly(*arguments, **how):
    return run(*arguments, options=Options(), **how)


def figures(replayed):
    named = "served_mbps", "cost", "time", "moved_mbps", "churn", "replicas", "late_sources"
    return [getattr(step, name) for step in replayed.steps for name in named]


def test_only_rates_that_have_drifted_are_searched(searches):
    replayed = quickly(service(), [100, 104, 110, 116, 112, 90])
    assert searches == [100, 116, 90]
    assert [step.time for step in replayed.steps] == [5, 5.2, 5.5, 5.8, 5.6, 4.5]


@pytest.mark.parametrize("options", [Options(time_limit=5), Options(iterations=2)])
def test_with_a_limit_of_its_own_every_sample_is_searched(searches, options):
    run(service(), [100, 101, 102], options=options)
    assert searches == [100, 101, 102]


def test_without_a_price_on_changes_every_sample_is_searched():
    replayed = quickly(service(minGainPercent=0, window="0s"), [19.9, 20.1, 19.9])
    assert [step.versions for step in replayed.steps] == [ON_VM, ON_GPU, ON_VM]


def test_a_needed_change_takes_no_drift():
    objects = [substrate(), template(versions=[VM]), source()]
    replayed = quickly(objects, [39, 41])
    assert ([step.churn for step in replayed.steps], replayed.served_share) == ([0, 1], 1)


def test_a_saving_that_is_held_back_is_confirmed_at_each_sample():
    given = service(window="90m"), [100, 2, 2.01, 2.02, 0, 0]
    assert story(quickly(*given)) == story(run(*given))
    assert quickly(*given).changes > 0


def test_a_node_that_recovers_is_used_again_at_the_same_rate():
    objects = [substrate(), template(), source(node="b")]
    given = {"objects": objects, "rates": {"b": [30] * 4}, "fail": [Failure("a", HOUR, 2 * HOUR)]}
    assert story(quickly(**given)) == story(run(**given))


def test_splits_shift_as_after_a_search(searches):
    nodes = [node("a", cpu=4), node("b", cpu=4)]
    objects = [substrate(nodes=nodes), template(versions=[STEPPED]), source()]
    rates = [56, 58, 59.5, 57]
    replayed = quickly(objects, rates)
    assert searches == [56]
    assert figures(replayed) == pytest.approx(figures(run(objects, rates)), abs=0.01)
    assert replayed.moved_mbps > 0


def test_a_link_that_fills_up_is_avoided_without_a_search(searches):
    nodes = [node("a", cpu=0), node("b"), node("c", cpu=0)]
    links = [link("a", "b", mbps=30), link("a", "c"), link("c", "b")]
    objects = [substrate(nodes=nodes, links=links), template(versions=[VM]), source()]
    assert quickly(objects, [29, 32]).served_share == 1
    assert searches == [29]


def test_a_source_that_would_be_late_is_searched_for():
    objects = [substrate(nodes=[node("a", gpu=1)]), template(maxLatencyMs=6), source()]
    replayed = quickly(objects, [14.5, 15.5])  # The VM takes 0.4 ms for each Mbit/s.
    assert [(s.versions, s.late_sources) for s in replayed.steps] == [(ON_VM, 0), (ON_GPU, 0)]


def test_traffic_that_did_not_fit_is_not_searched_for_again(searches):
    objects = [substrate(nodes=[node("a")]), template(versions=[VM]), source()]
    replayed = quickly(objects, [39, 42, 43, 44])
    assert [step.served_mbps for step in replayed.steps] == [39, 40, 40, 40]
    assert searches == [39, 42]


def test_reserves_follow_the_rate_without_a_search(searches):
    nodes = [node("a", cpu=0), node("b"), node("c", price=2)]
    network = substrate(nodes=nodes, links=[link("a", "b"), link("a", "c")])
    objects = [network, template(versions=[VM], survives="NodeFailure"), source()]
    replayed = quickly(objects, [20, 21, 19])
    assert searches == [20]
    assert figures(replayed) == pytest.approx(figures(run(objects, [20, 21, 19])))

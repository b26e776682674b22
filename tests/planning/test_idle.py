"""What the idle search finds, and what becomes of it."""

from datetime import UTC, datetime, timedelta

import pytest

from spring_operator.controller.plans import incremental
from spring_operator.controller.plans.idle.agenda import ROUND_SECONDS, Agenda
from spring_operator.planning.input import Options
from spring_operator.planning.input.findings import Findings
from spring_operator.planning.planner import plan
from spring_operator.planning.stages.idle import search
from spring_operator.planning.stages.idle.search import Found
from tests.builders import ACCELERATED, VM, link, machine, node, source, substrate, template
from tests.planning.discovered import Cluster, from_machines
from tests.planning.idling import Idling

ON_A, ON_B = {"dpi@a": "vm"}, {"dpi@b": "vm"}


def network(price=4, state="Ready", **stability):
    nodes = [node("a", cpu=5.5, state=state), node("b", price)]
    stability = {"window": "0s", "applyIdleSavings": True, "minGainPercent": 10} | stability
    return substrate(nodes=nodes, objective=[{"cost": 1}], stability=stability)


def crowded_out(network, web=None, **how):
    """`web` had to take b, as `x` filled a. Now a has room, and there `web` would cost 4."""
    x = template("x", [VM], delay=0, priority=1)
    world = Idling(network, x, source(40, "x"), web or template(versions=[VM]), source(30), **how)
    assert world.apply(source(1, "x")).runs() == ON_B
    return world


def test_a_saving_is_only_shown_until_the_substrate_asks_for_it():
    world = crowded_out(network(applyIdleSavings=None)).idle()
    assert (world.runs(), world.status()["saving"]["percent"]) == (ON_B, "75.0%")
    assert "pending" not in world.status()
    records = [world.get("Overlay", name)["metadata"] for name in ("web", "x")]
    assert records == [world.apply(network()).get("Overlay", n)["metadata"] for n in ("web", "x")]
    status = world.idle().status()
    assert (world.runs(), status["cost"], status.get("saving")) == (ON_A, 4, None)
    assert status["changes"][0]["cause"] == "the idle search found a better plan"
    assert status["history"][0]["causes"] == ["Saving"]


@pytest.mark.parametrize(("percent", "place"), [(25, ON_B), (5, ON_A)])
def test_a_saving_is_made_only_if_it_pays_for_its_changes(percent, place):
    world = crowded_out(network(1.25, minGainPercent=percent)).idle()
    assert (world.runs(), "saving" in world.status()) == (place, place == ON_B)


@pytest.mark.parametrize("applies", [None, True])
def test_at_rest_neither_time_nor_a_restart_searches_or_writes(applies):
    world = crowded_out(network(applyIdleSavings=applies)).idle().wait(seconds=1)
    assert (world.agenda.search_at, world.agenda.review_at) == (None, None)
    world.restart().wait(hours=2)
    assert (world.rounds, world.written) == (0, [])


def test_it_waits_for_the_window_which_a_new_leader_does_not_start_again():
    world = crowded_out(network(window="5m")).idle()
    assert (world.runs(), world.status()["pending"]["reason"]) == (ON_B, "Window")
    assert world.wait(minutes=2).apply(source(2, "x")).status()["pending"]["changes"] == 2
    told = [event.reason for write in world.written for event in getattr(write, "events", ())]
    assert told.count("HeldBack") == 1
    assert world.restart().wait(minutes=2).runs() == ON_B
    assert (world.wait(minutes=1).runs(), world.status().get("pending")) == (ON_A, None)


def test_an_ordinary_saving_does_not_inherit_the_window_of_a_finding():
    def with_c(price):
        nodes = [node("a", cpu=5.5), node("b", 4), node("c", price)]
        stability = network(window="5m")["spec"]["stability"]
        return substrate(nodes=nodes, objective=[{"cost": 1}], stability=stability)

    world = crowded_out(with_c(9)).idle()
    world.now += timedelta(minutes=4, seconds=50)
    world.apply(source(40, "x")).apply(with_c(1))
    world.now += timedelta(seconds=12)
    world.settle()
    assert (world.runs(), world.status()["pending"]["reason"]) == (ON_B, "Window")


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (source(40, "x"), ON_B),
        (network(window="5m", state="Cordoned"), ON_B),
        (network(1.1, window="5m"), ON_B),
        (network(window="5m", applyIdleSavings=False), ON_B),
        (template(versions=[VM], pinned=True), ON_B),
        (template(versions=[VM], paused=True), ON_B),
    ],
)
def test_a_plan_that_has_gone_stale_is_judged_by_the_present_input(monkeypatch, change, place):
    monkeypatch.setattr(incremental, "LEAST_BACKGROUND", 1)
    world = crowded_out(network(window="5m")).idle().apply(change)
    world.now += timedelta(minutes=5)
    status = world.review().status()
    assert (world.runs(), status["served"], status.get("pending")) == (place, "100%", None)
    revision = status["revision"]
    assert world.settle().status()["revision"] == revision


def test_the_churn_budget_holds_it_back_and_counts_it():
    world = crowded_out(network(churnBudgetPerHour=1)).idle().wait(minutes=1)
    assert (world.runs(), world.status()["pending"]["reason"]) == (ON_A | ON_B, "ChurnBudget")
    assert world.wait(hours=1).runs() == ON_A


def rivals(**stability):
    """The first to come has the only GPU, though it saves the second far more."""
    nodes, big = [node("a", gpu=1, cpu=30)], VM | {"maxReplicas": 5}
    stability = {"window": "0s", "applyIdleSavings": True} | stability
    world = Idling(substrate(nodes=nodes, stability=stability), template(), source(22))
    world.apply(template("x", [big, ACCELERATED]), source(190, "x"))
    assert world.runs() == {"dpi@a": "accelerated"}
    return world


def test_a_service_gives_way_to_a_larger_saving_and_both_change_together():
    world = rivals(window="1m").idle()
    assert [world.status(name)["pending"]["changes"] for name in ("web", "x")] == [1, 1]
    assert ("saving" in world.status(), "saving" in world.status("x")) == (False, True)
    world.wait(minutes=1)
    assert (world.runs(), world.runs("x")) == (ON_A, {"dpi@a": "accelerated"})


@pytest.mark.parametrize("edit", [template(pinned=True), template("x", [VM | {"maxReplicas": 5}])])
def test_neither_changes_if_one_of_them_no_longer_can(edit):
    world = rivals(window="1m").idle().apply(edit)
    world.now += timedelta(minutes=1)
    assert (world.review().runs(), world.runs("x")) == ({"dpi@a": "accelerated"}, ON_A)


@pytest.mark.parametrize("mbps", [170, 195])
def test_the_instances_that_were_found_are_sized_for_the_rate_at_the_windows_end(mbps):
    world = rivals(window="1m").idle().apply(source(mbps, "x"))
    world.now += timedelta(minutes=1)
    assert world.review().runs("x") == {"dpi@a": "accelerated"}
    assert world.status("x")["servedMbps"] == mbps


def test_a_stateful_instance_stays():
    web = template(versions=[VM])
    web["spec"]["components"][1]["stateful"] = True
    assert crowded_out(network(), web).idle().runs() == ON_B


def test_a_protected_service_keeps_its_standby():
    nodes = [node("s", cpu=0), node("a", cpu=5.5), node("b", 4), node("c", 4)]
    links = [link("s", each) for each in "abc"]
    stability = {"window": "0s", "applyIdleSavings": True, "minGainPercent": 0}
    net = substrate(nodes=nodes, links=links, objective=[{"cost": 1}], stability=stability)
    x = template("x", [VM], delay=0, priority=1)
    web = template(versions=[VM], survives="NodeFailure")
    world = Idling(net, x, source(40, "x"), web, source(30, node="s")).apply(source(1, "x"))
    assert "dpi@a" not in world.runs()
    assert "dpi@a" in world.idle().runs()
    assert world.status()["unprotectedNodes"] == 0


def test_a_waiting_service_gets_the_room_that_it_frees():
    whole = {"name": "vm", "levels": [{"demand": {"cpu": {"base": 20}}}]}
    world = rivals(window="1m").idle().apply(template("late", [whole]), source(1, "late"))
    assert world.runs("late") == {}
    world.now += timedelta(minutes=1)
    world.review().now += timedelta(seconds=1)
    assert world.review().runs("late") == ON_A


def test_more_traffic_is_served_at_once_but_only_by_a_round_that_spares_changes():
    whole = {"name": "vm", "levels": [{"demand": {"cpu": {"base": 20}}}]}
    world = rivals(minGainPercent=1000).apply(template("late", [whole]), source(1, "late"))
    assert world.search().review().runs("late") == {}
    assert world.search().review().runs("late") == ON_A


def test_no_plan_is_made_whose_pods_fit_no_machine():
    big = {"name": "vm", "levels": [{"demand": {"cpu": {"base": 5}}}]}
    services = [each for n in ("web", "x", "y") for each in (template(n, [big]), source(1, n))]
    machines = machine("a1", zone="a"), machine("a2", zone="a"), machine("b1", zone="b", dear="yes")
    network = from_machines(groupBy="zone")
    network["spec"]["stability"] |= {"applyIdleSavings": True, "minGainPercent": 0}
    cluster = Cluster(network, *machines, *services).reconcile()
    before = dict(cluster.plan.answer.solution.overlays)
    cheap = next(each for each in before.values() if ("dpi", "a") in each.versions)
    findings = Findings(list(before), dict.fromkeys(before, cheap))  # Three fit a's 16 cpu.
    given = cluster.snapshot, "net", Options(iterations=4, is_operator=True, findings=findings)
    assert plan(*given, cluster.now).answer.review.made
    assert not plan(*given, cluster.now, cluster.inventory).answer.review.made


def test_a_large_substrate_is_searched_in_parts(monkeypatch):
    monkeypatch.setattr(search, "MOST_SERVICES", 1)
    world = crowded_out(network()).idle().wait(seconds=1)
    assert (world.runs(), world.rounds) == (ON_A, 4)
    assert world.restart().idle().rounds == 0


START = datetime(2030, 1, 1, tzinfo=UTC)


def lengths(agenda, *gains, starved=()):
    seconds = []
    while not agenda.is_resting and agenda.search_at <= START:
        seconds.append(agenda.begin_round(START)[1])
        found = Found(Findings(), len(seconds) in gains, False, 1, False, "input")
        agenda.end_round(found, START, was_starved=len(seconds) in starved)
    return seconds


def test_rounds_grow_and_the_longest_repeats_while_it_gains():
    short, middle, long = ROUND_SECONDS
    assert lengths(Agenda(START)) == [short, middle, long]
    assert lengths(Agenda(START), 3, 4) == [short, middle, long, long, long]
    assert lengths(Agenda(START), starved=[2]) == [short, middle, middle, long]


def test_rates_start_a_search_once_a_minute_and_a_failure_puts_it_off():
    lengths(agenda := Agenda(START))
    agenda.owe()
    assert agenda.search_at == START + timedelta(minutes=1)
    assert agenda.begin_review(START)[1].searched_for == ""
    agenda.begin_round(START)
    agenda.fail(START)
    agenda.end_round(None, START)
    assert agenda.search_at == START + timedelta(minutes=30)
    agenda.owe(at_once=START)
    assert agenda.search_at == START

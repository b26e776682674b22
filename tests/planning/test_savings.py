"""What re-optimising would save, in the status and in the commands."""

import json
from dataclasses import replace
from unittest.mock import Mock

import pytest

import spring_solver as solver
from spring_operator.controller.plans import incremental
from spring_operator.objects import KINDS
from spring_operator.planning.output.prospects import gap_percent
from spring_operator.snapshot.record import REOPTIMIZE
from tests.builders import VM, machine, node, source, substrate, template
from tests.planning.discovered import Cluster, from_machines
from tests.planning.idling import Idling
from tests.planning.simulation import Simulation
from tests.planning.world import Worker

SAVING = {"share": 0.2, "percent": "20.0%", "cost": 1, "changes": 2, "revision": 2}


def network(state="Ready", price=1, cpu=16):
    """The service costs 4 on a and 5 on b, which does not pay for a move."""
    nodes = [node("a", price, cpu=cpu, state=state), node("b", 1.25)]
    return substrate(nodes=nodes, objective=[{"cost": 1}])


def web(**spec):
    return template(versions=[VM], **spec)


@pytest.fixture
def maintained():
    world = Idling(network(), web(), source(30), mode=None)
    return world.apply(network("Draining")).apply(network()).idle()


def saving_in(world):
    return world.status().get("saving")


def test_after_a_maintenance_the_saving_shows_until_it_is_made(maintained):
    status = maintained.status()
    assert (status["solver"]["optimal"], status["solver"]["gapPercent"]) == (True, "0.0%")
    assert (status["cost"], status["saving"]) == (5, SAVING)
    asked = web()
    asked["metadata"]["annotations"] = {REOPTIMIZE: "1"}
    assert (maintained.apply(asked).status()["cost"], saving_in(maintained)) == (4, None)


@pytest.mark.parametrize("edit", [web(pinned=True), web(paused=True), network(price=1.245)])
def test_there_is_none_if_it_would_not_be_made_or_is_tiny(maintained, edit):
    assert saving_in(maintained.apply(edit)) is None
    assert saving_in(maintained.idle()) is None


@pytest.mark.parametrize("change", [source(35), source(10), network("Draining")])
def test_no_change_waits_for_a_look(monkeypatch, change):
    cluster = Simulation(network(), web(), source(30))
    monkeypatch.setattr(solver, "solve", Mock(wraps=solver.solve))
    cluster.apply(change)
    assert solver.solve.call_count == 1


def test_a_new_rate_keeps_the_figure_until_the_search_renews_it(maintained):
    assert saving_in(maintained.apply(source(10))) == SAVING
    assert saving_in(maintained.idle()) == SAVING | {"cost": 0.5, "revision": 3}


def test_a_plan_removes_a_doubtful_figure(maintained):
    assert saving_in(maintained.apply(template("x", [VM]), source(5, "x"))) == SAVING
    assert saving_in(maintained.apply(network(cpu=20))) is None
    assert saving_in(maintained.idle()) == SAVING


def test_a_delay_that_puts_the_cheap_node_out_of_reach_ends_the_saving(monkeypatch):
    def measured(state="Ready"):
        found = network(state)
        return found | {"spec": found["spec"] | {"delaysFrom": {"query": "x"}}}

    monkeypatch.setattr(incremental, "LEAST_BACKGROUND", 1)
    world = Idling(measured("Draining"), web(), source(30, node="b"))
    assert saving_in(world.apply(measured()).idle())
    delays = {"delayMs": {"a": {"b": 50}, "b": {"a": 50}}}
    world.edit(world.get("Substrate", "net"), "status", measuredDelays=delays)
    assert saving_in(world.apply().idle()) is None


def test_the_same_saving_is_not_written_again(maintained):
    maintained.written.clear()
    assert maintained.apply().idle().written == []


def test_without_an_idle_search_no_figure_stays(maintained):
    maintained.options = replace(maintained.options, findings=None)
    assert saving_in(maintained.settle()) is None


def test_an_earlier_releases_status_gains_both_figures(maintained):
    status, stored = maintained.status(), maintained.get("Substrate", "net")["status"]
    del status["saving"], status["solver"]["gapPercent"], stored["searchedFor"]
    maintained.worker = Worker()
    status = maintained.restart().idle().status()
    assert (status["saving"], status["solver"]["gapPercent"]) == (SAVING, "0.0%")


def test_no_saving_is_promised_that_fits_no_machine():
    big = {"name": "vm", "levels": [{"demand": {"cpu": {"base": 5}}}]}
    services = [each for n in ("web", "x", "y") for each in (template(n, [big]), source(1, n))]
    machines = machine("a1", zone="a"), machine("a2", zone="a"), machine("b1", zone="b", dear="yes")
    cluster = Cluster(from_machines(groupBy="zone"), *machines, *services)
    plan = cluster.reconcile().plan  # Three pods fit zone a's 16 cpu, but not its two machines.
    outcomes = plan.with_savings([each.service.name for each in plan.outcomes]).outcomes
    assert [each.manifest["status"].get("saving") for each in outcomes] == [None] * 3


def test_the_commands_work_it_out_afresh(springctl, maintained):
    objects = [each for kind in KINDS for each in maintained.store.all(kind).values()]
    maintained.status()["saving"] = {"percent": "damaged"}
    done = springctl("plan", objects=objects)
    headings, row = (line.split()[-2:] for line in done.stdout.splitlines()[:2])
    assert (headings, row) == (["SAVING", "GAP"], ["20.0%", "0.0%"])
    assert "would save 20.0% of its first tier (cost -1, churn 2)" in done.stderr
    assert "plus the price of changes" in done.stderr
    assert "Saving: re-optimising" in springctl("explain", "web", objects=objects).stdout
    assert json.loads(springctl("explain", "web", "-ojson", objects=objects).stdout)["saving"]
    assert "SAVING" not in springctl("plan", "--reoptimize", objects=objects).stdout


def test_only_a_proof_is_a_gap_of_0():
    assert list(map(gap_percent, (0, 0.0002, 0.3, 1))) == ["0.0%", "0.1%", "30.0%", "100.0%"]

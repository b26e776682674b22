"""An entry's second replica under `survives`, and what it means for the chain and for Protected."""

import json

import pytest

from spring_operator.snapshot.record import RECORD
from tests.builders import (
    VM,
    condition,
    machine,
    node,
    placement,
    source,
    substrate,
    template,
)
from tests.planning.simulation import Simulation
from tests.planning.test_entries import (
    APP,
    SURVIVES,
    entry,
    failed_on,
    note,
    pods,
    star,
    steered,
    verdict,
    zones,
)
from tests.planning.test_pods import is_settled, report, workload
from tests.workloads.builders import POD


def test_to_survive_the_second_replica_is_at_home_only_if_that_has_several_machines():
    run = Simulation(star(b=2, c=1), steered(**SURVIVES), source())
    assert (pods(run), condition(run.get(), "Protected")["status"]) == ({"a": 1, "c": 1}, "True")
    run.get("Substrate", "net")["status"]["withSeveralMachines"] = ["a", "c"]
    assert pods(run.reconcile()) == {"a": 2}
    assert pods(run.apply(star({"state": "Draining"}, b=2, c=1))) == {"b": 1, "c": 1}


def test_a_machine_that_takes_no_pod_is_no_second_machine():
    run = zones(machine("x", zone="a"), machine("y", zone="a"), machine("z", zone="b"))
    assert pods(run.apply(steered(**SURVIVES), source())) == {"a": 2}
    assert pods(run.apply(machine("y", zone="a", taints=["NoSchedule"]))) == {"a": 1, "b": 1}


def with_several_machines(run, *nodes):
    run.get("Substrate", "net")["status"]["withSeveralMachines"] = list(nodes)
    return run.reconcile()


def standbys(run):
    return [edge["path"][-1] for edge in run.get()["spec"]["edges"] if edge.get("standby")]


@pytest.mark.parametrize("spec", [{}, {"pinned": True}])
def test_instances_at_home_get_a_standby_once_the_entry_outlives_a_machine_there(spec):
    network = substrate(nodes=[node("a"), node("b", price=2)], window="1h")
    run = Simulation(network, steered(**SURVIVES, **spec), source())
    assert placement(run.get()) == {"dpi@a": "vm"}
    with_several_machines(run, "a")
    assert (set(placement(run.get())), standbys(run)) == ({"dpi@a", "dpi@b"}, ["b"])
    assert condition(run.get(), "Protected")["status"] == "True"
    assert is_settled(run)


def test_a_second_machine_is_a_cause_though_the_entry_keeps_its_pods():
    network = substrate(nodes=[node("a"), node("b", price=2)])
    run = Simulation(network, steered(**SURVIVES), source(600), deploys=True)
    report(run, setbacks=failed_on("b"))
    assert (pods(run), standbys(run)) == ({"a": 2}, [])
    with_several_machines(run, "a")
    assert (pods(run), standbys(run)) == ({"a": 2}, ["b"])
    assert run.get()["status"]["changes"][0]["cause"] == "its entries changed"


@pytest.mark.parametrize("web", [template(versions=[APP], **SURVIVES), steered()])
def test_several_machines_add_no_standby_without_steering_or_survives(web):
    run = Simulation(substrate(nodes=[node("a"), node("b", price=2)]), web, source(600))
    assert placement(with_several_machines(run, "a").get()) == {"dpi@a": "vm"}


def test_an_entry_on_two_machines_is_not_protected_while_its_chain_has_no_standby():
    run = zones(machine("x", zone="a"), machine("y", zone="a"), steered(**SURVIVES), source(10))
    (row,) = run.get()["status"]["unprotected"]
    assert (row["node"], row["rateMbps"], row["component"]) == ("a", 10, "dpi")
    assert "an entry on a outlives the loss of one machine" in row["message"]
    assert condition(run.get(), "Protected")["reason"] == "Unprotected"
    assert is_settled(run)
    assert condition(run.apply(machine("z", zone="b")).get(), "Protected")["status"] == "True"


def test_without_a_second_replica_it_is_protected_only_on_its_sources_only_machine():
    run = Simulation(star(b=11), steered(**SURVIVES), source())
    assert (pods(run), condition(run.get(), "Protected")["reason"]) == ({"a": 1}, "Protected")
    assert "a second replica has no place on another machine" in note(run)
    run = Simulation(star({"state": "Draining"}, b=1, c=11), steered(**SURVIVES), source())
    protected = condition(run.get(), "Protected")
    assert (pods(run), verdict(run)[0], protected["reason"]) == ({"b": 1}, "True", "Unprotected")
    assert is_settled(run)


def test_a_second_replica_costs_no_protection():
    """By way of b, no standby for the instance on b is within the bound."""
    network = star({"capacity": {"cpu": 0.1}}, b=3, c=3)
    run = Simulation(network, steered(delay=5, **SURVIVES), source())
    assert (pods(run), condition(run.get(), "Protected")["reason"]) == ({"a": 1}, "Protected")
    assert is_settled(run)


def test_a_second_replica_costs_no_traffic():
    """By way of b only b is within the bound, and one instance takes 40."""
    limited = steered(version=VM | {"podTemplate": POD}, delay=1, **SURVIVES)
    run = Simulation(star(b=1), limited, source(70))
    assert (pods(run), run.get()["status"]["served"]) == ({"a": 1}, "100%")
    assert is_settled(run)


@pytest.mark.parametrize(("replicas", "reason"), [("1/2", "NotRunning"), ("2/2", "Protected")])
def test_protection_needs_two_available_pods(replicas, reason):
    run = Simulation(star(b=1), steered(**SURVIVES), source(), deploys=True)
    running = [workload(site[-1]) for site in placement(run.get())]
    report(run, instances=[*running, entry(replicas=replicas)])
    assert condition(run.get(), "Protected")["reason"] == reason


def as_an_earlier_release_placed_it(run, place):
    annotations = run.get()["metadata"]["annotations"]
    record = json.loads(annotations[RECORD])
    del record["entriesVerified"]
    record["entryProxies"] = {"requests": {"cpu": 0.05}, "nodes": {"web": place}}
    annotations[RECORD] = json.dumps(record)


def test_an_earlier_releases_entry_stays_until_its_service_has_another_cause():
    """That release ran it on b, by way of which the instance on a is beyond the bound."""
    run = Simulation(star(b=6, c=1), steered(**SURVIVES), source(10))
    as_an_earlier_release_placed_it(run, "b")
    spec = run.get()["spec"]
    assert is_settled(run)
    assert (pods(run), run.get()["spec"]) == ({"b": 1}, spec)
    assert is_settled(with_several_machines(run, "a"))
    assert run.get()["spec"] == spec
    assert pods(with_several_machines(run).apply(source(11))) == {"a": 1, "c": 1}


def test_an_earlier_releases_entry_at_home_gets_its_second_replica_only_when_asked():
    run = Simulation(star(b=1), steered(), source(10))
    run.apply(steered(**SURVIVES))
    as_an_earlier_release_placed_it(run, "a")
    assert pods(run.apply(source(11), star(b=2))) == {"a": 1}
    assert pods(run.apply(steered(priority=1, **SURVIVES))) == {"a": 1, "b": 1}

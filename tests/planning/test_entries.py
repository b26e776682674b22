"""Where entries run, how many pods they have, and what the statuses say of them."""

import pytest

from spring_operator.machines.inventory import OwnPod
from tests.builders import (
    VM,
    condition,
    link,
    machine,
    node,
    placement,
    source,
    substrate,
    template,
)
from tests.planning.discovered import Cluster, from_machines
from tests.planning.simulation import Simulation
from tests.planning.test_pods import cordon, is_settled, report, setback, workload
from tests.workloads.builders import POD

SURVIVES = {"survives": "NodeFailure"}
HALF_A_CPU = {"resources": {"requests": {"cpu": 0.5}}}
APP = {"name": "vm", "levels": [{"demand": {"cpu": {"base": 1}}}], "podTemplate": POD}


def steered(name="web", version=APP, **spec):
    """users -> dpi, which takes 1.05 CPUs with its sidecar, within 10 ms or `delay`."""
    return template(name, [version], **{"steering": {}} | spec)


def star(home=None, **delays):
    """The other nodes surround a, each so many milliseconds away."""
    nodes = [node("a") | (home or {}), *map(node, delays)]
    return substrate(nodes=nodes, links=[link("a", name, ms=ms) for name, ms in delays.items()])


def pods(run, name="web", overlay=None):
    return run.record(overlay or name).entry_proxies.places(name, "a")


def note(run):
    return run.get()["status"]["entries"][0].get("message")


def verdict(run, name="web"):
    ready = condition(run.get("SourceInstance", name))
    return ready["status"], ready["reason"]


def entry(**fields):
    return workload("a", "", name="web-entry", component="users") | fields


def failed_on(*nodes):
    return [setback(name, "") | {"component": "web-entry"} for name in nodes]


def test_an_entry_runs_at_home_and_is_part_of_the_cost_but_not_of_the_churn():
    run = Simulation(substrate(nodes=[node("a", price=10)]), steered(), source())
    status = run.get()["status"]
    assert status["entries"] == [{"source": "web", "replicas": {"a": 1}}]
    assert (status["cost"], status["churn"]) == (10.5 + 0.5, 1)
    assert is_settled(run)


@pytest.mark.parametrize(
    ("home", "why"),
    [
        ({"state": "Draining"}, "it is Draining"),
        ({"state": "Cordoned"}, "it is Cordoned"),
        ({"capacity": {"cpu": 0.04}}, "it has too little cpu"),
    ],
)
def test_it_runs_on_the_nearest_node_while_its_home_takes_no_new_pod(home, why):
    run = Simulation(star(home, b=3, c=2), steered(), source())
    assert (pods(run), note(run)) == ({"c": 1}, f"a is ruled out: {why}")
    assert pods(run.apply(star(home, b=1, c=2))) == {"c": 1}
    assert pods(run.apply(star(b=1, c=2))) == {"a": 1}
    assert pods(run.apply(star({"state": "Cordoned"}, b=1, c=2))) == {"a": 1}


def test_it_is_never_behind_a_link_that_is_down():
    network = star({"state": "Draining"}, b=1, c=2)
    run = Simulation(network, steered(), source())
    assert pods(run) == {"b": 1}
    cut = substrate(
        nodes=network["spec"]["nodes"], links=[link("a", "b", down=True), link("a", "c", ms=2)]
    )
    assert pods(run.apply(cut)) == {"c": 1}


@pytest.mark.parametrize("near", [node("b"), node("b", cpu=0.5, labels={"app": "yes"})])
def test_it_passes_over_a_nearer_node_from_which_no_receiver_is_within_the_bound(near):
    nodes = [node("a", state="Draining"), near, node("c", labels={"app": "yes"})]
    network = substrate(nodes=nodes, links=[link("a", "b", ms=1), link("a", "c", ms=2)])
    choosy = steered(version=APP | {"nodeSelector": {"app": "yes"}}, delay=2)
    run = Simulation(network, choosy, source())
    assert (pods(run), placement(run.get())) == ({"c": 1}, {"dpi@c": "vm"})


def test_the_chain_keeps_the_bound_by_way_of_the_entry():
    def network(state):
        nodes = [node("a", state=state, price=5), node("b", price=3), node("c", cpu=1.05)]
        return substrate(nodes=nodes, links=[link("a", "b", ms=4), link("a", "c", ms=9)])

    run = Simulation(network("Ready"), steered(), source())
    assert placement(run.get()) == {"dpi@c": "vm"}
    run = Simulation(network("Draining"), steered(), source())
    assert (pods(run), placement(run.get())) == ({"b": 1}, {"dpi@b": "vm"})


def test_an_entry_that_must_move_prefers_a_node_that_leaves_the_chain_alone():
    def network(state):
        nodes = [node("a", state=state, price=5), node("b", price=3), node("c")]
        return substrate(nodes=nodes, links=[link("a", "b", ms=4), link("a", "c", ms=9)])

    run = Simulation(network("Ready"), steered(), source()).apply(network("Draining"))
    assert (pods(run), placement(run.get())) == ({"c": 1}, {"dpi@c": "vm"})


def test_it_leaves_a_cordoned_node_and_returns():
    run = cordon(Simulation(star(b=1), steered(), source(), deploys=True), "a")
    assert pods(run) == {"b": 1}
    assert pods(cordon(run)) == {"a": 1}
    assert pods(cordon(run, "a", "b")) == {"a": 1}
    assert "it should leave a" in note(run)
    assert pods(run.apply(source(name="late")), "late", "web") == {}


def test_setbacks_send_it_on_until_it_is_stranded():
    run = Simulation(star(b=1, c=2), steered(), source(), deploys=True)
    for failed, following in (("a", "b"), ("ab", "c"), ("abc", "c"), ("", "a")):
        assert pods(report(run, setbacks=failed_on(*failed))) == {following: 1}
        assert is_settled(run)


@pytest.mark.parametrize(
    ("home", "taken", "why"),
    [
        (machine("a", taints=["NoSchedule"]), {}, "the taint dedicated=db:NoSchedule"),
        (machine("a"), {"a": {"cpu": 8}}, "other pods leave too little cpu"),
        (machine("a", pods=3), {"a": {"pods": 3}}, "other pods take all pod slots"),
    ],
)
def test_taints_and_other_peoples_pods_count(home, taken, why):
    run = Cluster(from_machines(), home, machine("b"), steered(), source(), taken=taken)
    assert pods(run) == {"b": 1}
    assert why in note(run)
    assert pods(run.apply(machine("a")).neighbours(a={})) == {"a": 1}


@pytest.mark.parametrize(
    ("running", "place"), [([OwnPod("a", {"cpu": 0.05}, False)], "a"), ([], "b")]
)
def test_only_a_pod_that_runs_may_stay_under_a_new_taint(running, place):
    run = Cluster(from_machines(), machine("a"), machine("b"), steered(), source(), deploys=True)
    run.own_pods["default", "web-entry"] = running
    report(run, instances=[entry()]).apply(machine("a", taints=["NoSchedule"]))
    assert pods(run) == {place: 1}


def zones(*machines, **options):
    return Cluster(from_machines(groupBy="zone"), *machines, **options)


def test_entries_and_instances_share_the_machines_of_a_node():
    """Each machine of a takes one entry. Their sum would take three, or two and the instance."""
    small = [machine(name, cpu=1.9, zone="a") for name in "xy"]
    big = steered(steering={"resources": {"requests": {"cpu": 1}}}, version=APP | {"levels": [{}]})
    run = zones(*small, machine("z", zone="b", dear="yes"))
    run.apply(big, *(source(name=name) for name in "pqr"))
    assert [pods(run, name, "web") for name in "pqr"] == [{"a": 1}, {"a": 1}, {"b": 1}]
    assert placement(run.get()) == {"dpi@b": "vm"}


@pytest.mark.parametrize(
    ("fields", "place"),
    [({"priority": 0}, "b"), ({"priority": 5}, "a"), ({"priority": 5, "namespace": "other"}, "b")],
)
def test_a_new_entry_takes_room_only_from_services_that_it_outranks(fields, place):
    full = substrate(nodes=[node("a", cpu=4), node("b")])
    run = Simulation(full, template("first", [VM], delay=0), source(30, "first"))
    namespace = fields.get("namespace", "default")
    run.apply(steered(**fields), source(namespace=namespace))
    assert run.get(namespace=namespace)["status"]["entries"][0]["replicas"] == {place: 1}
    assert (run.get(name="first")["status"]["served"] == "100%") == (place == "b")


def test_a_new_entry_takes_room_from_its_own_instances_but_from_no_entry():
    network = substrate(nodes=[node("a", cpu=2), node("b", price=2)])
    run = Simulation(network, steered(steering=HALF_A_CPU), source())
    assert placement(run.get()) == {"dpi@a": "vm"}
    run.apply(*(source(name=name) for name in "xyz"))
    assert [pods(run, name, "web") for name in "xyz"] == [{"a": 1}] * 3
    assert placement(run.get()) == {"dpi@b": "vm"}
    assert pods(run.apply(steered("high", priority=9), source(1, "high")), "high") == {"b": 1}


def test_a_source_whose_entry_has_no_place_is_unserved_and_its_neighbour_is_not():
    def network(cpu):
        nodes = [node("a", cpu=cpu), node("b", cpu=1.5)]
        return substrate(nodes=nodes, links=[link("a", "b")])

    run = Simulation(network(0.5), steered(steering=HALF_A_CPU), source(10))
    run.apply(steered("other", steering=HALF_A_CPU, priority=-1), source(30, "other"))
    assert pods(run, "other") == {}
    assert verdict(run, "other") == ("False", "Unserved")
    assert "no node from which" in condition(run.get(name="other"))["message"]
    assert verdict(run) == ("True", "Served")
    assert is_settled(run)
    assert pods(run.apply(network(9)), "other") == {"a": 1}
    assert verdict(run, "other") == ("True", "Served")


def test_of_two_sources_on_a_node_only_the_one_with_an_entry_is_served():
    origin = {"name": "dpi", "role": "Fixed", "nodes": ["a"], "address": "origin:80"}
    parts = [{"name": "users", "role": "Source"}, origin]
    alone = substrate(nodes=[node("a", cpu=0.05)])
    run = Simulation(alone, steered(components=parts), source(10), source(30, name="z"))
    served = [run.get("SourceInstance", name)["status"]["servedMbps"] for name in ("web", "z")]
    assert (served, verdict(run), verdict(run, "z")[1]) == ([10, 0], ("True", "Served"), "Unserved")
    (unserved,) = run.get()["status"]["unserved"]
    assert (unserved["rateMbps"], unserved["limit"]) == (30, "Placement")


@pytest.mark.parametrize("rate", [0, 10])
def test_a_source_on_a_node_that_is_down_has_no_entry_and_is_unserved(rate):
    run = Simulation(star(b=1), steered(**SURVIVES), source(rate))
    run.apply(star({"state": "Down"}, b=1))
    assert (pods(run), verdict(run)) == ({}, ("False", "Unserved"))
    assert condition(run.get("SourceInstance"))["message"] == "node a is Down"
    assert [u["limit"] for u in run.get()["status"].get("unserved", ())] == ["NodeDown"] * bool(
        rate
    )
    assert pods(run.apply(star(b=1))) == {"a": 1, "b": 1}


def test_replicas_follow_the_rate_up_at_once_and_down_with_headroom():
    run = Simulation(star(b=1), steered(steering={"entryUpToMbps": 10}), source(10))
    counts = [pods(run.apply(source(rate)))["a"] for rate in (10, 11, 30, 19, 15, 14, 8, 7, 999)]
    assert counts == [1, 2, 3, 3, 3, 2, 2, 1, 32]


@pytest.mark.parametrize(("cpu", "count"), [(0.05, 3), (2, 2), (3, 1)])
def test_a_replica_takes_500_mbps_for_each_thread(cpu, count):
    steering = {"resources": {"requests": {"cpu": cpu}}}
    assert pods(Simulation(star(), steered(steering=steering), source(1001))) == {"a": count}


def test_replicas_that_do_not_fit_at_home_spread_evenly():
    busy = steered(steering=HALF_A_CPU | {"entryUpToMbps": 10})
    run = Simulation(star({"capacity": {"cpu": 1}}, b=1, c=2), busy, source(50))
    assert pods(run) == {"a": 2, "b": 3}
    assert pods(run.apply(source(60))) == {"a": 2, "b": 2, "c": 2}
    assert pods(run.apply(source(90))) == {"b": 9}  # Beside 2 on a, the others could take only 6.
    assert is_settled(run)


def test_an_entry_says_so_if_some_replicas_have_no_place():
    origin = {"name": "dpi", "role": "Fixed", "nodes": ["a"], "address": "origin:80"}
    busy = steered(components=[{"name": "users", "role": "Source"}, origin])
    run = Simulation(star({"capacity": {"cpu": 0.1}}), busy, source(1500))
    assert pods(run) == {"a": 2}
    assert note(run) == "only 2 of the 3 replicas that its rate needs have a place"


def test_a_source_is_ready_only_while_its_entry_and_a_chain_run():
    run = Simulation(star(), steered(), source(10), deploys=True)
    assert verdict(run) == ("False", "Deploying")
    pending = entry(available=False, state="Unschedulable")
    assert verdict(report(run, instances=[pending])) == ("False", "NotRunning")
    stuck = pending | {"stalled": True}
    assert verdict(report(run, instances=[stuck])) == ("False", "Unschedulable")
    assert verdict(report(run, instances=[entry(withoutChain=True)])) == ("False", "NotRunning")
    assert verdict(report(run, instances=[entry()])) == ("True", "Served")


def test_a_paused_service_keeps_its_entries_and_one_without_steering_has_none():
    run = Simulation(star(b=1), steered(), source())
    assert pods(run.apply(steered(paused=True), star({"state": "Draining"}, b=1))) == {"a": 1}
    assert pods(run.apply(template(versions=[APP]))) is None
    assert "entries" not in run.get()["status"]

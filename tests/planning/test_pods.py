"""What planning makes of the workloads' report, which these tests write as the deployer does."""

import re

import pytest

from tests.builders import VM, condition, node, placement, source, substrate, template
from tests.planning.simulation import Simulation
from tests.workloads.builders import POD, deployable

NO_ROOM = {"name": "huge", "levels": [{"demand": {"cpu": {"base": 99}}}]}


def report(cluster, name="web", instances=None, **fields):
    """By default, each planned instance runs and holds what it needs."""
    overlay = cluster.get(name=name)
    planned = [each for each in overlay["spec"]["instances"] if "version" in each]
    running = [workload(i["node"], i["version"], holds=i["resources"]) for i in planned]
    overlay["status"]["workloads"] = {
        "observedGeneration": 1,
        "template": cluster.record(name).template,
        "reason": "Deployed",
        "message": "as the test says",
        "available": "1/1",
        "instances": running if instances is None else instances,
    } | fields
    return cluster.reconcile()


def workload(node, version="vm", **fields):
    site = {"name": node, "component": "dpi", "node": node, "version": version}
    return site | {"available": True, "state": "Available", "resizable": True} | fields


def setback(node, version="vm"):
    site = {"component": "dpi", "node": node, "version": version, "attempt": 1}
    times = {"since": "2030-01-01T00:00:00Z", "until": "2030-01-01T01:00:00Z"}
    return site | times | {"reason": "Unschedulable", "message": ""}


def cordon(cluster, *nodes):
    cluster.get("Substrate", "net")["status"]["cordoned"] = list(nodes)
    return cluster.reconcile()


def running(*manifests):
    return report(Simulation(*manifests, deploys=True))


def is_settled(cluster):
    return all(service.settled for service in cluster.reconcile().plan.answer.problem.services)


def test_only_pods_leave_a_cordoned_node_and_neither_window_nor_pin_holds_them():
    plain = template("plain"), source(10, "plain")
    cluster = running(substrate(window="1h"), deployable(pinned=True), source(10), *plain)
    cordon(cluster, "a")
    assert placement(cluster.get()) == {"dpi@b": "vm"}
    assert placement(cluster.get(name="plain")) == {"dpi@a": "vm"}
    assert is_settled(cluster)


def test_each_instance_leaves_if_it_can_and_is_stranded_until_then():
    nodes = [node("a"), node("b"), node("c", price=9, cpu=5)]
    cluster = running(substrate(nodes=nodes), deployable(versions=[VM]), source(80))
    cordon(cluster, "a", "b")
    assert placement(cluster.get()) == {"dpi@b": "vm", "dpi@c": "vm"}
    assert cluster.record().stranded == [("dpi", "b", "vm")]
    assert is_settled(cluster)
    cluster.apply(substrate(nodes=[*nodes, node("d")]))
    assert placement(cluster.get()) == {"dpi@c": "vm", "dpi@d": "vm"}
    assert cluster.record().stranded == []


def test_a_priority_takes_no_traffic_from_others_to_make_its_move():
    nodes = [node("a", cpu=2), node("b", price=2, cpu=2)]
    cluster = running(substrate(nodes=nodes), deployable(priority=5), source(10))
    cordon(cluster.apply(deployable(name="low"), source(10, "low")), "a")
    assert [cluster.get(name=name)["status"]["served"] for name in ("web", "low")] == ["100%"] * 2
    assert cluster.record().stranded == [("dpi", "a", "vm")]


def test_no_new_pod_is_planned_for_a_cordoned_node():
    cluster = cordon(Simulation(substrate(nodes=[node("a")]), deploys=True), "a")
    assert cluster.apply(deployable(), source(10)).get()["status"]["served"] == "0%"
    assert cordon(cluster).get()["status"]["served"] == "100%"


def test_an_instance_that_failed_everywhere_stays_where_it_is_until_an_edit():
    eager = substrate(stability={"window": "0s", "minGainPercent": 0})
    cluster, failed = running(eager, deployable(versions=[VM]), source(10)), []
    for here, following in ("ab", "bc", "cc"):
        failed.append(setback(here))
        assert placement(report(cluster, setbacks=failed).get()) == {f"dpi@{following}": "vm"}
    assert placement(cluster.apply(source(11)).get()) == {"dpi@c": "vm"}
    mended = deployable(POD | {"metadata": {"labels": {"mended": "yes"}}}, versions=[VM])
    assert placement(cluster.apply(mended).get()) == {"dpi@a": "vm"}


def test_another_version_on_the_same_node_is_another_place():
    cluster = running(substrate(), deployable(), source(30))
    report(cluster, setbacks=[setback("a", "accelerated")])
    assert placement(cluster.get()) == {"dpi@a": "vm"}


@pytest.mark.parametrize(
    ("pod", "chosen"),
    [
        (workload("a", holds={"cpu": 4}), "a"),
        (workload("a", holds={"cpu": 4}, resizable=False), "b"),
        (workload("a", "old", holds={"cpu": 2}, state="Retiring"), "b"),
        (workload("a", "old", holds={"cpu": 2}, state="Retiring", available=False), "a"),
    ],
    ids=["shrinks in place", "cannot shrink", "retiring", "retiring and down"],
)
def test_a_new_instance_avoids_the_room_that_pods_still_hold(pod, chosen):
    nodes = [node("a", cpu=4), node("b", price=2)]
    cluster = report(running(substrate(nodes=nodes), deployable(), source(10)), instances=[pod])
    cluster.apply(deployable(name="new"), source(10, "new"))
    assert placement(cluster.get(name="new")) == {f"dpi@{chosen}": "vm"}


@pytest.mark.parametrize(
    ("fields", "reason", "abnormal"),
    [
        ({"reason": "Progressing"}, "Served", None),
        ({"reason": "BlocksDrain"}, "Served", None),
        ({"undeliveredMbps": 10, "waitingMbps": 10}, "Deploying", "Reconciling"),
        ({"undeliveredMbps": 4}, "NotRunning", "Reconciling"),
        ({"reason": "Unschedulable", "stalled": True}, "Unschedulable", "Stalled"),
    ],
)
def test_health_follows_the_pods_and_causes_no_new_plan(fields, reason, abnormal):
    cluster = running(substrate(), deployable(), source(10))
    report(cluster.apply(substrate(nodes=[node("a"), node("d", price=2)])), **fields)
    for found in (cluster.get(), cluster.get("ServiceTemplate")):
        assert condition(found)["reason"] == reason
        assert not abnormal or condition(found, abnormal)["status"] == "True"
    assert is_settled(cluster)


def test_a_paused_service_whose_pod_is_down_is_not_ready():
    cluster = running(substrate(), deployable(), source(10)).apply(deployable(paused=True))
    assert condition(cluster.get())["status"] == "True"
    assert condition(report(cluster, undeliveredMbps=10).get())["status"] == "False"


@pytest.mark.parametrize(
    "edit",
    [deployable(versions=[NO_ROOM]), deployable(substrate="far")],
    ids=["fits nowhere", "leaves its source behind"],
)
def test_an_edit_that_drops_traffic_waits_for_its_own_confirmation(edit):
    cluster = running(substrate(), substrate("far", [node("x")]), deployable(), source(10))
    before = cluster.get()["spec"]
    for _ in range(2):
        held = condition(cluster.apply(edit).get("ServiceTemplate"))
        assert (held["reason"], cluster.get()["spec"]) == ("WouldDropTraffic", before)
    name, value = re.search(r"(\S+)=(\w+)`", held["message"]).groups()
    for confirmation, is_kept in (("yes", True), (value, False)):
        cluster.apply(edit | {"metadata": edit["metadata"] | {"annotations": {name: confirmation}}})
        assert bool(placement(cluster.get())) == is_kept


def test_a_held_edit_outlasts_a_pod_that_is_down_and_goes_ahead_once_it_fits():
    cluster = running(substrate(), deployable(), source(10)).apply(deployable(versions=[NO_ROOM]))
    report(cluster, instances=[workload("a", available=False)], undeliveredMbps=10)
    assert placement(cluster.apply(source(11)).get()) == {"dpi@a": "vm"}
    cluster.apply(substrate(nodes=[node("a"), node("b", cpu=100)]))
    assert placement(cluster.get()) == {"dpi@b": "huge"}
    assert "heldEdit" not in cluster.get()["status"]


def test_no_edit_is_held_for_those_who_only_plan():
    cluster = Simulation(substrate(), deployable(), source(10))
    assert condition(cluster.apply(deployable(versions=[NO_ROOM])).get())["reason"] == "Unserved"


def container(**resources):
    return {"name": "some", "image": "x", "resources": resources}


@pytest.mark.parametrize(
    ("pod", "planned"),
    [
        ({"containers": [container(limits={"cpu": 8, "memory": "1Gi"})]}, {"cpu": 2}),
        ({"containers": [container(), container(requests={"cpu": "500m"})]}, {"cpu": 2.5}),
        (
            {"containers": [container(), container(limits={"nvidia.com/gpu": 1})]},
            {"cpu": 2, "gpu": 1},
        ),
        (
            {"initContainers": [container(limits={"cpu": 1}) | {"restartPolicy": "Always"}]},
            {"cpu": 3},
        ),
        ({"initContainers": [container(requests={"cpu": 0.5})]}, {"cpu": 2}),
        ({"initContainers": [container(requests={"cpu": 6})]}, {"cpu": 7}),
    ],
)
def test_what_a_pod_template_requests_is_planned(pod, planned):
    service = deployable({"spec": POD["spec"] | pod}, versions=[VM])
    overlay = Simulation(substrate(), service, source(10)).get()
    assert overlay["spec"]["instances"][1]["resources"] == planned


@pytest.mark.parametrize(
    ("pod", "field"),
    [
        ({"containers": [container(limits={"cpu": "lots"})]}, "containers[0].resources.limits.cpu"),
        ({"containers": [container(limits=["cpu"])]}, "containers[0].resources.limits"),
        ({"containers": [{"resources": 5}]}, "containers[0].resources"),
        ({"initContainers": ["setup"]}, "initContainers"),
        ({"terminationGracePeriodSeconds": "1m"}, "terminationGracePeriodSeconds"),
    ],
)
def test_a_bad_amount_in_a_pod_template_is_named(pod, field):
    cluster = Simulation(substrate(), deployable({"spec": POD["spec"] | pod}), source(10))
    assert f"podTemplate.spec.{field}:" in condition(cluster.get("ServiceTemplate"))["message"]


def test_a_sidecar_beyond_all_bounds_stops_no_other_service():
    pod = {"spec": {"containers": [container(), container(requests={"cpu": "1e30"})]}}
    cluster = Simulation(substrate(), deployable(pod), source(10), template("b"), source(5, "b"))
    assert "pod template's resources" in condition(cluster.get("ServiceTemplate"))["message"]
    assert placement(cluster.get(name="b")) == {"dpi@a": "vm"}

from datetime import UTC, datetime

from spring_operator.resources.schema.fields import timestamp
from testbed.processes import until
from tests.builders import ACCELERATED, condition, machine, manifest, source, template
from tests.cluster.checks import assert_writes_stop, converged, runs, says

ZONE = "topology.kubernetes.io/zone"
VALUES = {"nodes.enabled": True}


def heartbeat(status="True", changed="2020-01-01T00:00:00Z"):
    now = timestamp(datetime.now(UTC))
    return [
        {"type": "Ready", "status": status, "lastTransitionTime": changed, "lastHeartbeatTime": now}
    ]


def add_machine(plane, name, gpus=0, **labels):
    plane.create(machine(name, gpu=gpus, **labels))


def from_cluster(**nodes_from):
    return manifest("Substrate", "net", {"nodesFrom": nodes_from, "stability": {"window": "0s"}})


def discovered(plane):
    nodes = plane.get("Substrate", "net")["status"].get("discovered", {}).get("nodes", ())
    return {node["name"]: node for node in nodes}


def test_zones_become_nodes_with_capacity_less_a_reserve_and_prices_by_label(plane, start):
    start(values=VALUES)
    add_machine(plane, "m1", "2", pool="x", spot="yes", **{ZONE: "a"})
    add_machine(plane, "m2", pool="x", **{ZONE: "a"})
    add_machine(plane, "m3", pool="x", **{ZONE: "b"})
    add_machine(plane, "m4", pool="other", **{ZONE: "c"})
    prices = [{"matchLabels": {"spot": "yes"}, "cost": {"cpu": 1}}]
    network = from_cluster(
        matchLabels={"pool": "x"},
        groupBy=ZONE,
        reserve={"cpu": "500m"},
        cost={"cpu": 3},
        prices=prices,
    )
    plane.apply(network, template(), source(100, node="b"))
    runs(plane, {"dpi@a": "accelerated"})  # The default links join all zones.
    zones = discovered(plane)
    assert list(zones) == ["a", "b"]
    assert zones["a"]["capacity"] == {"cpu": 15, "memory": 2**35, "gpu": 2}
    assert (zones["a"]["cost"], zones["a"]["nodeSelector"]) == (
        {"cpu": 2},
        {"pool": "x", ZONE: "a"},
    )
    assert plane.get("Substrate", "net")["metadata"]["generation"] == 1


def test_heartbeats_cordons_grace_and_deletion(plane, start):
    operator = start(values=VALUES)
    for name in "abc":
        add_machine(plane, name, rank=name)
    prices = [
        {"matchLabels": {"rank": "a"}, "cost": {"cpu": 1}},
        {"matchLabels": {"rank": "b"}, "cost": {"cpu": 2}},
    ]
    plane.apply(
        from_cluster(cost={"cpu": 9}, prices=prices, notReadyGrace="1h"),
        template(),
        source(node="c"),
    )
    converged(plane)
    assert_writes_stop(plane, operator)
    solves, writes = operator.metric("spring_solve_duration_seconds_count"), operator.writes()
    plane.patch("Node", "b", status={"conditions": heartbeat()})
    plane.patch(
        "Node", "a", status={"conditions": heartbeat("False", timestamp(datetime.now(UTC)))}
    )
    assert_writes_stop(plane, operator)
    assert (operator.metric("spring_solve_duration_seconds_count"), operator.writes()) == (
        solves,
        writes,
    )

    plane.kubectl("cordon", "a")
    until(lambda: discovered(plane)["a"]["state"] == "Cordoned")
    runs(plane, {"dpi@a": "vm"})
    plane.patch("Substrate", "net", spec={"nodesFrom": {"notReadyGrace": "4s"}})
    runs(plane, {"dpi@b": "vm"})
    plane.delete("Node", "c")
    assert "c is Down" in condition(says(plane, "SourceInstance", "web", "Unserved"))["message"]


def test_without_the_part_the_substrate_says_what_to_enable(plane, start):
    start()
    plane.apply(from_cluster())
    assert "nodes.enabled" in condition(says(plane, "Substrate", "net", "NodesPending"))["message"]


def test_a_selector_that_matches_nothing_keeps_the_overlays(plane, start):
    start(values=VALUES)
    add_machine(plane, "a")
    plane.apply(from_cluster(), template(), source())
    converged(plane)
    plane.apply(from_cluster(matchLabels={"typo": "yes"}))
    assert (
        "matches no Node" in condition(says(plane, "Overlay", "web", "SubstrateInvalid"))["message"]
    )
    runs(plane, {"dpi@a": "vm"})


def test_overlays_are_suspended_while_most_nodes_are_unknown_and_across_a_restart(plane, start):
    operator = start(values=VALUES)
    for name in "abc":
        add_machine(plane, name, gpus=int(name == "b"))
    plane.apply(from_cluster(notReadyGrace="3s"), template(versions=[ACCELERATED]), source(100))
    converged(plane)
    before = plane.get("Overlay", "web")["spec"]
    silent = {"conditions": heartbeat("Unknown", timestamp(datetime.now(UTC)))}
    for name in "abc":
        plane.patch("Node", name, status=silent)
    says(plane, "Overlay", "web", "NodesUnknown")
    operator.stop()
    assert_writes_stop(plane, start(values=VALUES))
    assert "3 of 3 Nodes" in condition(says(plane, "Substrate", "net", "NodesUnknown"))["message"]

    for name in "abc":
        plane.patch("Node", name, status={"conditions": heartbeat()})
    converged(plane)
    assert plane.get("Overlay", "web")["spec"] == before

    plane.patch("Node", "b", status={"allocatable": {"nvidia.com/gpu": "0"}})
    until(lambda: "devicesMissingSince" in plane.get("Substrate", "net")["status"]["discovered"])
    assert discovered(plane)["b"]["capacity"]["gpu"] == 1
    says(plane, "Overlay", "web", "Unserved")

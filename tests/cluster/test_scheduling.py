"""Other people's pods and taints, as the operator and springctl read them from an API server."""

import json

import pytest

from spring_operator.workloads.labels import MANAGED
from testbed.processes import until
from tests.builders import VM, condition, machine, manifest, replicas, source, template
from tests.cluster.checks import assert_writes_stop, converged, runs, says, set_rate

SOLVES, RECONCILES = (f"spring_{name}_duration_seconds_count" for name in ("solve", "reconcile"))


def network(**nodes_from):
    prices = [{"matchLabels": {"dear": "yes"}, "cost": {"cpu": 2}}]
    spec = {"nodesFrom": {"cost": {"cpu": 1}, "prices": prices, **nodes_from}}
    return manifest("Substrate", "net", spec)


def add_pod(plane, name, node, cpu, labels=None):
    container = {"name": "main", "image": "none", "resources": {"requests": {"cpu": str(cpu)}}}
    spec = {"nodeName": node, "containers": [container], "terminationGracePeriodSeconds": 0}
    metadata = {"name": name, "namespace": "default", "labels": labels or {}}
    plane.create({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec})


@pytest.fixture(autouse=True)
def two_machines(plane):
    plane.create(machine("a"))
    plane.create(machine("b", dear="yes"))


def test_pods_that_come_and_go_matter_only_if_the_plan_or_unserved_traffic_is_touched(plane, start):
    operator = start(values={"nodes.enabled": True})
    add_pod(plane, "ours", "a", 8, MANAGED)
    add_pod(plane, "full", "b", 8)
    plane.apply(network(scheduling=True), template(versions=[VM]), source(10))
    runs(plane, {"dpi@a": "vm"})
    set_rate(plane, 60)
    says(plane, "SourceInstance", "web", "Unserved")
    assert_writes_stop(plane, operator)
    before = operator.writes(), operator.metric(SOLVES)
    for change in (lambda: add_pod(plane, "small", "a", 3), lambda: plane.delete("Pod", "small")):
        checks = operator.metric(RECONCILES)
        change()
        until(lambda: operator.metric(RECONCILES) > checks, "the plan to be checked")  # noqa: B023
    assert (operator.writes(), operator.metric(SOLVES)) == before

    plane.delete("Pod", "full")
    converged(plane)
    add_pod(plane, "large", "a", 8)
    runs(plane, {"dpi@b": "vm"})
    assert operator.metric(SOLVES) > before[1]


def test_it_is_on_by_default_only_with_workloads_and_explain_names_the_causes(
    plane, start, springctl
):
    plane.create(machine("c", taints=["NoSchedule"]))
    add_pod(plane, "full", "a", 7.5)
    operator = start(values={"nodes.enabled": True})
    plane.apply(network(), template(versions=[VM]), source(10))
    runs(plane, {"dpi@a": "vm"})
    operator.stop()
    start(values={"nodes.enabled": True, "workloads.enabled": True})
    runs(plane, {"dpi@b": "vm"})

    explain = "explain", "web", "--kubeconfig", plane.kubeconfig
    assert "dpi (vm) on a: other pods leave too little cpu" in springctl(*explain).stdout
    (reason,) = json.loads(springctl(*explain, "--node=c", "-ojson").stdout)["ruledOut"]
    assert reason["reason"] == "the taint dedicated=db:NoSchedule is not tolerated"
    assert springctl("diff", "--kubeconfig", plane.kubeconfig).stdout == ""
    assert "unserved" in springctl("diff", "--drain=b", *explain[2:], status=1).stdout

    plane.patch("Substrate", "net", spec={"nodesFrom": {"scheduling": False}})
    set_rate(plane, 120)
    runs(plane, {"dpi@a": "vm", "dpi@b": "vm", "dpi@c": "vm"})


def test_without_the_right_to_list_pods_nothing_is_planned_blindly(plane, start):
    values = {"nodes.enabled": True, "podLabels.mark": "blind"}  # The label forces a new release.
    before = set(plane.kubectl("get", "clusterrolebindings", "-oname").split())
    start(values=values).stop()
    (binding,) = set(plane.kubectl("get", "clusterrolebindings", "-oname").split()) - before
    role = binding.replace("clusterrolebinding", "clusterrole")
    rules = json.loads(plane.kubectl("get", role, "-ojson"))["rules"]

    def grant(kept):
        plane.kubectl("patch", role, "--type=merge", "-p", json.dumps({"rules": kept}))

    grant([rule | {"resources": [r for r in rule["resources"] if r != "pods"]} for rule in rules])
    add_pod(plane, "full", "a", 8)
    start(values=values)
    plane.apply(network(scheduling=True), template(versions=[VM]), source(10))
    message = condition(says(plane, "Substrate", "net", "PodsUnreadable"))["message"]
    assert "403" in message
    assert not plane.all("Overlay")
    grant(rules)
    runs(plane, {"dpi@b": "vm"})
    assert says(plane, "Overlay", "web", "Served")["status"]["revision"] == 1


def test_replicas_show_in_the_overlay_and_the_metrics(plane, start):
    operator = start(values={"nodes.enabled": True})
    for index in range(25):
        plane.create(machine(f"m{index}", cpu=6, zone="a"))
    plane.apply(
        network(groupBy="zone"), template(versions=[VM | {"maxReplicas": 99}]), source(1000)
    )
    converged(plane)
    assert replicas(plane.get("Overlay", "web")) == {"dpi@a": 25}
    assert " 25 " in plane.kubectl("get", "overlays", "-owide")
    set_rate(plane, 200)
    until(lambda: operator.metric("spring_overlay_pending_replicas") == 20)
    assert operator.metric("spring_overlay_replicas", version="vm") == 25
    assert operator.metric("spring_overlay_instances") == 1
    plane.patch("Substrate", "net", spec={"stability": {"window": "2s"}})
    until(lambda: operator.metric("spring_overlay_replicas") == 5)
    assert operator.metric("spring_overlay_changes_total") == 1

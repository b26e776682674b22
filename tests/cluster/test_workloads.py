import json

import pytest

from testbed.processes import ROOT, until
from tests.builders import VM, node, source, substrate, template
from tests.cluster.checks import assert_writes_stop, converged, says, set_rate
from tests.cluster.kubelet import (
    POD,
    deployable,
    hops_of,
    make_available,
    managed,
    report,
    workloads,
)

VALUES = {"workloads.enabled": True, "workloads.drainPeriod": 1}


def reaches(plane, reason, name="web"):
    until(lambda: workloads(plane, name).get("reason") == reason, f"the workloads to say {reason}")
    return workloads(plane, name)


def entry(plane):
    return hops_of(managed(plane, "ConfigMap")["users@a"])


@pytest.fixture
def running(plane, start):
    operator = start(values=VALUES)
    plane.apply(substrate(), deployable(), source(10))
    reaches(plane, "Progressing")
    assert entry(plane) == {}
    make_available(plane)
    reaches(plane, "Deployed")
    return operator


def test_make_before_break(plane, running):
    set_rate(plane, 100)
    converged(plane)
    assert reaches(plane, "Progressing")["available"] == "0/1"
    new = managed(plane, "Deployment")["dpi@a/accelerated"]
    pod = new["spec"]["template"]["spec"]
    assert pod["nodeSelector"] == {"kubernetes.io/hostname": "a"}
    assert pod["containers"][0]["resources"]["limits"] == {"nvidia.com/gpu": "1"}
    assert (
        new["metadata"]["ownerReferences"][0]["uid"]
        == plane.get("Overlay", "web")["metadata"]["uid"]
    )

    stalled = {"type": "Progressing", "status": "False", "message": "timed out"}
    report(plane, new, conditions=[stalled])
    states = {
        w["version"]: (w["state"], w["available"])
        for w in reaches(plane, "RolloutStalled")["instances"]
    }
    assert states == {"accelerated": ("RolloutStalled", False), "vm": ("Retiring", True)}
    assert entry(plane) == {"dpi@a/vm": 1}

    make_available(plane, new)
    until(lambda: "dpi@a/vm" not in managed(plane, "Deployment"), "the old instance to go")
    assert entry(plane) == {"dpi@a/accelerated": 1}
    plane.kubectl("wait", "--for=condition=Deployed", "overlay/web")
    until(lambda: len(workloads(plane)["instances"]) == 1)
    assert list(managed(plane, "Service")) == ["dpi@a/accelerated"]
    assert_writes_stop(plane, running)


def test_a_small_change_of_load_restarts_nothing_and_a_full_node_is_reported(plane, running):
    before = managed(plane, "Deployment")["dpi@a/vm"]
    set_rate(plane, 9)
    converged(plane)
    reaches(plane, "Deployed")
    assert managed(plane, "Deployment")["dpi@a/vm"]["spec"] == before["spec"]
    plane.apply(substrate(nodes=[node("a", cpu=4)]), source(25))
    assert "old keeps serving" in reaches(plane, "NoRoomToOverlap")["message"]
    assert entry(plane) == {"dpi@a/vm": 1}


def test_drift_is_corrected_and_a_restart_writes_nothing(plane, start, running):
    name = managed(plane, "Deployment")["dpi@a/vm"]["metadata"]["name"]

    def contents():
        found = (plane.get(kind, name) for kind in ("Deployment", "ConfigMap"))
        return [each and each.get("spec", each.get("data")) for each in found]

    good = contents()
    plane.patch("Deployment", name, spec={"template": {"spec": {"hostNetwork": True}}})
    plane.patch("ConfigMap", name, data={"next-hops.json": "{"}, metadata={"labels": None})
    plane.delete("Service", name)
    until(lambda: contents() == good and plane.get("Service", name), "the drift to be undone")
    make_available(plane)
    plane.kubectl("wait", "--for=condition=Deployed", "overlay/web")
    assert_writes_stop(plane, running)
    running.stop()
    successor = start(values=VALUES)
    assert_writes_stop(plane, successor)
    assert successor.writes() == 0


def test_an_object_of_someone_else_is_never_touched(plane, start, springctl):
    inputs = [substrate(), deployable(), source(10)]
    name = springctl("plan", "--workloads", objects=inputs).stdout.split()[-1]
    plane.kubectl("create", "configmap", name, "--from-literal=mine=yes")
    theirs = plane.get("ConfigMap", name)
    start(values=VALUES)
    plane.apply(*inputs)
    assert "belongs to someone else" in reaches(plane, "Refused")["message"]
    assert plane.get("ConfigMap", name) == theirs
    assert managed(plane, "Deployment") == {}


def test_a_template_that_asks_for_more_rights_is_refused_and_what_runs_stays(plane, running):
    before = managed(plane, "Deployment")
    plane.apply(deployable({"spec": POD["spec"] | {"serviceAccountName": "admin"}}))
    assert "podTemplate.spec.serviceAccountName" in reaches(plane, "Refused")["message"]
    half = VM | {"podTemplate": POD, "levels": [{"demand": {"gpu": {"base": 0.5}}}]}
    plane.apply(template(versions=[half]))
    assert "whole numbers" in str(says(plane, "ServiceTemplate", "web", "Invalid")["status"])
    assert managed(plane, "Deployment") == before


def test_the_example_deploys_as_plan_prints_it_and_passes_pod_security(plane, start, springctl):
    start(values=VALUES)
    plane.kubectl("apply", "-f", ROOT / "examples/workloads")
    assert reaches(plane, "Progressing")["available"] == "0/3"
    deployments = managed(plane, "Deployment")
    make_available(plane, deployments["proxy@east/container"], deployments["filter@east/container"])
    until(lambda: workloads(plane)["available"] == "2/3")
    assert hops_of(managed(plane, "ConfigMap")["users@east"]) == {}  # one filter is still missing
    make_available(plane)
    reaches(plane, "Deployed")
    printed = springctl("plan", "-f", "examples/workloads", "--workloads", "-oyaml").stdout
    plane.kubectl("label", "namespace", "default", "pod-security.kubernetes.io/warn=restricted")
    plane.kubectl(
        "apply",
        "--server-side",
        "--dry-run=server",
        "--force-conflicts",
        "--warnings-as-errors",
        "-f",
        "-",
        stdin=printed,
    )
    assert all(each["metadata"]["name"] in printed for each in deployments.values())


def test_a_renamed_source_and_a_new_port_still_make_before_they_break(plane, running):
    old = managed(plane, "Deployment")["dpi@a/vm"]
    edited = json.dumps(deployable()).replace('"users"', '"clients"').replace(": 80}", ": 8080}")
    plane.apply(json.loads(edited))
    states = [
        w["message"] for w in reaches(plane, "Progressing")["instances"] if w["state"] == "Retiring"
    ]
    assert states == ["serving"]
    assert plane.get("Service", old["metadata"]["name"])["spec"]["ports"][0]["port"] == 80
    make_available(
        plane,
        *(each for each in plane.all("Deployment") if each["metadata"]["namespace"] == "default"),
    )
    until(
        lambda: set(managed(plane, "ConfigMap")) == {"clients@a", "dpi@a/vm"}, "the old ones to go"
    )
    until(lambda: not plane.get("Deployment", old["metadata"]["name"]), "the old instance to go")


def test_a_silent_source_keeps_its_entry_and_a_paused_service_tells_the_truth(plane, running):
    plane.apply(substrate(window="1h"), source(0))
    converged(plane)
    reaches(plane, "Deployed")
    config_map = managed(plane, "ConfigMap")["users@a"]
    assert "unused-since" not in str(config_map["metadata"])
    assert hops_of(config_map) == {"dpi@a/vm": 1}
    plane.apply(deployable(paused=True))
    assert reaches(plane, "Frozen")["available"] == "1/1"
    report(plane, managed(plane, "Deployment")["dpi@a/vm"], readyReplicas=0, availableReplicas=0)
    until(lambda: workloads(plane)["available"] == "0/1")

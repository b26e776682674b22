"""The plan against the real scheduler, and against Nodes that fall silent."""

import json
import os
import random

import pytest

from spring_operator.resources.fields import parse_quantity
from spring_operator.resources.pod_requests import pod_requests
from spring_operator.workloads.policy import Policy
from testbed.chart import ZONES
from testbed.processes import until
from testbed.traffic import ZONE
from tests.builders import condition, replicas
from tests.pods.team import chain, discovered, forwarder, traffic, version

SEED, STEPS = (
    int(os.environ.get(f"SPRING_TEST_{n}", usual)) for n, usual in (("SEED", 0), ("STEPS", 8))
)
TAINT = "spring-test=yes:NoSchedule"


class Neighbourhood:
    """Other people's pods and taints, which come and go at random."""

    def __init__(self, team, rng):
        self._team, self._rng, self._pods, self._tainted = team, rng, {}, set()

    def toggle_pod(self, zone):
        team = self._team
        if name := self._pods.pop(zone, None):
            team.kubectl("delete", "pod", name, "--grace-period=1")
            return
        millicores = int(1000 * team.free_cpu(zone) * self._rng.uniform(0.5, 1))
        main = forwarder(resources={"requests": {"cpu": f"{millicores}m"}})
        spec = Policy().hardened({"containers": [main]}) | {"nodeName": team.machine[zone]}
        name = self._pods[zone] = f"neighbour-{self._rng.randrange(10**6)}"
        team.apply({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec})

    def toggle_taint(self, zone):
        self._tainted ^= {zone}
        command = ["taint", "node", self._team.machine[zone]]
        if zone in self._tainted:
            clear = ["patch", "node", command[-1], "--type=merge", '-p={"spec":{"taints":null}}']
            self._team.change_cluster([*command, TAINT], undo=clear)
        else:
            self._team.cluster.kubectl(*command, f"{TAINT}-")


def runs_as_planned(team):
    """Whether each planned replica has a machine and its size, and no other pod is left."""
    overlay, source = team.get("Overlay"), team.get("SourceInstance")
    if source["status"]["observedGeneration"] != source["metadata"]["generation"]:
        return False
    pods = [pod for pod in team.pods() if "deletionTimestamp" not in pod["metadata"]]
    planned = sum(i.get("resources", {}).get("cpu", 0) for i in overlay["spec"]["instances"])
    return (
        condition(overlay, "Deployed").get("status") == "True"
        and len(pods) == sum(replicas(overlay).values())
        and all(pod["status"]["phase"] == "Running" for pod in pods)
        and sum(pod_requests(pod["spec"])["cpu"] for pod in pods) >= planned - 0.001 * len(pods)
    )


@pytest.mark.parametrize("group_by", [ZONE, "pool"], ids=["machines", "one group"])
def test_whatever_is_planned_the_scheduler_places(team, group_by):
    rng = random.Random(f"{SEED} {group_by}")
    team.pool()
    node = "all" if group_by == "pool" else "east"
    cpu = parse_quantity(
        team.cluster.get("Node", team.machine["east"])["status"]["allocatable"]["cpu"]
    )
    service = chain(
        proxy=version(up_to=100, replicas=4, cpu={"base": 0.1 * cpu, "perMbps": 0.001 * cpu}),
        dpi=version(up_to=100, replicas=4, cpu={"base": 0.35 * cpu}),
    )
    team.apply(discovered(groupBy=group_by, window="0s"), service, traffic(100, node=node))
    others, served = Neighbourhood(team, rng), set()
    for _ in range(STEPS):
        until(lambda: team.get("Overlay") and runs_as_planned(team), "the plan to run")
        zone, mbps = rng.choice(ZONES), rng.randrange(50, 450)
        rng.choice([others.toggle_pod, others.toggle_pod, others.toggle_taint])(zone)
        team.apply(traffic(mbps, node=node))
        until(lambda: runs_as_planned(team), "the plan to run")
        status = team.get("Overlay")["status"]
        print(zone, mbps, status["served"], replicas(team.get("Overlay")))
        assert "setbacks" not in status["workloads"]
        served.add(status["served"])
    print(
        len(team.events("FailedScheduling")), "times a pod waited:", team.events("FailedScheduling")
    )
    assert "100%" in served
    assert len(served) > 1, "the cluster was never too small"


def test_pods_stay_while_most_nodes_are_unknown(team):
    """The kubelets run on, but the API server refuses to hear that they are Ready."""
    team.apply(discovered(groupBy=ZONE, notReadyGrace="3s"), chain(dpi=version()), traffic(50))
    team.is_deployed()
    before = team.containers(), team.get("Overlay")["spec"]
    silent = [team.machine[zone] for zone in ("east", "west")]
    is_ready = "object.status.conditions.exists(c, c.type == 'Ready' && c.status == 'True')"
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["UPDATE"]}
    rule |= {"resources": ["nodes/status"], "resourceNames": silent}
    policy = {
        "matchConstraints": {"resourceRules": [rule]},
        "validations": [{"expression": f"!{is_ready}"}],
    }
    common = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": team.namespace}}
    binding = {"policyName": team.namespace, "validationActions": ["Deny"]}
    team.apply(
        common | {"kind": "ValidatingAdmissionPolicy", "spec": policy},
        common | {"kind": "ValidatingAdmissionPolicyBinding", "spec": binding},
    )

    def fall_silent():
        now = team.cluster.get("Lease", silent[0], "kube-node-lease")["spec"]["renewTime"]
        unknown = {"type": "Ready", "status": "Unknown", "lastTransitionTime": now[:19] + "Z"}
        body = json.dumps({"status": {"conditions": [unknown]}})
        for name in silent:
            team.cluster.kubectl("patch", "node", name, "--subresource=status", "-p", body)

    fall_silent()
    assert "2 of 3 Nodes" in condition(team.says("Overlay", "NodesUnknown"))["message"]
    until(lambda: team.workloads()["available"] == "0/1", "its pod to be taken for unready")
    assert team.workloads()["reason"] == "Frozen"

    team.cluster.kubectl("delete", "validatingadmissionpolicybinding", team.namespace)
    team.cluster.kubectl("wait", "--for=condition=Ready", "node", *silent, "--timeout=90s")
    team.says("Overlay", "Served")
    team.is_deployed()
    assert (team.containers(), team.get("Overlay")["spec"]) == before

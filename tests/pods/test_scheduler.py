"""The plan against the real scheduler, and against Nodes that fall silent."""

import os
import random
from datetime import UTC, datetime, timedelta

import pytest

from spring_operator.resources.builtin.pod_requests import pod_requests
from spring_operator.resources.schema.fields import parse_quantity
from spring_operator.resources.workloads import State
from spring_operator.workloads.policy import Policy
from testbed.chart import ZONES
from testbed.processes import until
from testbed.traffic import ZONE
from tests.builders import condition, replicas
from tests.pods.team import chain, discovered, forwarder, sites, traffic, version

SEED, STEPS = (
    int(os.environ.get(f"SPRING_TEST_{n}", usual)) for n, usual in (("SEED", 0), ("STEPS", 5))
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
        millicores = int(1000 * max(0.0, team.free_cpu(zone)) * self._rng.uniform(0.5, 1))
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
    """Tells whether each planned replica runs at its size, and no other pod is left."""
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


@pytest.mark.parametrize("group_by", [ZONE, "group"], ids=["machines", "one group"])
def test_whatever_is_planned_the_scheduler_places(team, group_by):
    rng = random.Random(f"{SEED} {group_by}")
    team.group_nodes()
    node = "all" if group_by == "group" else "east"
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
        served.add(status["served"])
    print(len(team.events("FailedScheduling")), "times a pod had to wait for another to make room")
    # A fault posts an Event only once it has lasted.
    assert [event for state in State for event in team.events(state)] == []
    assert "100%" in served
    assert len(served) > 1, "the cluster was never too small"


def silence(team, nodes):
    """Refuses their kubelets' reports, but lets the control plane mark Nodes and pods unready."""
    updates = {"apiGroups": ["*"], "apiVersions": ["*"], "operations": ["UPDATE"]}
    of_nodes = updates | {"resources": ["nodes/status", "leases"], "resourceNames": nodes}
    of_pods = updates | {"resources": ["pods/status"]}
    is_elsewhere = f"request.kind.kind == 'Pod' && !(object.spec.nodeName in {nodes})"
    is_ready = "object.status.conditions.exists(c, c.type == 'Ready' && c.status == 'True')"
    marks_unready = f"request.kind.kind != 'Lease' && !{is_ready}"
    policy = {
        "matchConstraints": {"resourceRules": [of_nodes, of_pods]},
        "validations": [{"expression": f"{is_elsewhere} || {marks_unready}"}],
    }
    common = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": team.namespace}}
    binding = {"policyName": team.namespace, "validationActions": ["Deny"]}
    team.apply(
        common | {"kind": "ValidatingAdmissionPolicy", "spec": policy},
        common | {"kind": "ValidatingAdmissionPolicyBinding", "spec": binding},
    )


# This is the chart's default. A kubelet that is heard again takes up to 10 s to report a ready pod.
@pytest.mark.parametrize("team", [{"workloads.failureGrace": 20}], indirect=True)
def test_pods_stay_while_the_control_plane_hears_nothing_of_most_nodes(team):
    # The grace outlasts startTimeout plus failureGrace, after which an unready pod would move.
    names, grace = ("web", "declared"), timedelta(seconds=40)
    team.apply(discovered(groupBy=ZONE, notReadyGrace=f"{grace.seconds}s"), sites(name="declared"))
    team.apply(chain(dpi=version()), traffic(50), traffic(50, "declared"))
    team.apply(chain("declared", spec={"substrate": "declared"}, dpi=version()))

    def deployed():
        for name in names:
            team.is_deployed(name)
        return [(team.containers(name), team.get("Overlay", name)["spec"]) for name in names]

    before, silent = deployed(), [team.machine[zone] for zone in ("east", "west")]
    silence(team, silent)
    assert "2 of 3 Nodes" in condition(team.says("Overlay", "NodesUnknown"))["message"]
    grace_ends = datetime.now(UTC) + grace
    until(lambda: team.workloads()["available"] == "0/1", "its pod to be taken for unready")
    until(lambda: "2 Nodes turned Unknown" in team.reports("Frozen", "declared"))
    until(lambda: datetime.now(UTC) > grace_ends, "the grace period to end")

    team.cluster.kubectl("delete", "validatingadmissionpolicybinding", team.namespace)
    team.cluster.kubectl("wait", "--for=condition=Ready", "node", *silent, "--timeout=90s")
    team.says("Overlay", "Served")
    assert deployed() == before

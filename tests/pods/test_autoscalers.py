"""The tests play the autoscaler, with its taints and Events. No real one runs."""

import pytest

from testbed.cluster import CommandError
from testbed.processes import until
from tests.pods.team import chain, forwarder, sites, traffic, version


def test_a_drain_under_karpenters_taint_is_blocked_until_there_is_a_place_and_then_ends(team):
    team.start(sites("east"), chain(dpi=version()), traffic(50), passing=["dpi@east"])
    taint, key = ["taint", "node", team.machine["east"]], "karpenter.sh/disrupted"
    team.change_cluster([*taint, f"{key}:NoSchedule"], undo=[*taint, f"{key}-"])
    assert f"blocks the drain of Node {team.machine['east']}" in team.reports("BlocksDrain")
    with pytest.raises(CommandError, match="disruption budget"):
        team.evict(*team.pods())
    team.apply(sites("east", "west"))
    team.settles("dpi@west")
    assert [pod["spec"]["nodeName"] for pod in team.pods()] == [team.machine["west"]]
    assert team.failures() == []


def test_a_pod_waits_for_its_node_and_then_starts_as_slowly_as_its_probe_allows(team):
    team.add_neighbour("east", leaving_cpu=0)
    # The probe passes at its 22nd try, which is after `startTimeout` and `failureGrace` together.
    loaded = {"command": ["sh", "-c", "echo >>/tmp/tries; test $(wc -l </tmp/tries) -ge 22"]}
    probe = {"exec": loaded, "periodSeconds": 1, "failureThreshold": 60}
    team.apply(sites(), chain(dpi=version(forwarder(startupProbe=probe))), traffic(50))
    (pod,) = until(team.pods)
    subject = {"kind": "Pod", "namespace": team.namespace, "name": pod["metadata"]["name"]}
    event = {
        "apiVersion": "v1",
        "kind": "Event",
        "metadata": {"name": "scale-up", "namespace": team.namespace},
        "involvedObject": subject,
        "source": {"component": "cluster-autoscaler"},
        "reason": "TriggeredScaleUp",
        "message": "pod triggered scale-up",
    }
    team.cluster.create(event)
    assert event["message"] in team.reports("WaitingForNode")
    team.kubectl("delete", "pod", "neighbour-east", "--now")  # This makes room, as a Node would.
    team.is_deployed()
    assert [each["metadata"]["uid"] for each in team.pods()] == [pod["metadata"]["uid"]]
    assert "setbacks" not in team.workloads()

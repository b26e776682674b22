"""Nodes are cordoned and drained under traffic."""

import json

import pytest

from testbed.chart import ZONES
from testbed.cluster import CommandError
from testbed.processes import until
from testbed.traffic import ZONE
from tests.builders import condition, placement
from tests.pods.team import GPU, chain, discovered, sites, traffic, version


def test_each_node_is_drained_in_turn(team):
    two = chain(proxy=version(), filter=version(up_to=75))
    team.start(sites(), two, traffic(100), passing=["proxy@east", "filter@east", "filter@west"])
    for zone in ZONES:
        assert any(key.endswith(zone) for key in placement(team.get("Overlay")))
        team.drain(zone)
        assert team.machine[zone] not in {pod["spec"].get("nodeName") for pod in team.pods()}
        team.stream.passes(*placement(team.get("Overlay")))
        if zone != ZONES[-1]:
            # Pinning keeps the chain from going back to the cheaper Node.
            team.kubectl("patch", "stpl/web", "--type=merge", '-p={"spec": {"pinned": true}}')
            team.cluster.kubectl("uncordon", team.machine[zone])
    assert team.failures() == []


def test_a_node_of_a_discovered_substrate_is_drained(team):
    substrate = discovered(
        groupBy=ZONE, prices=[{"matchLabels": {ZONE: "north"}, "cost": {"cpu": 2}}]
    )
    team.start(substrate, chain(dpi=version()), traffic(50), passing=["dpi@east"])
    team.drain("east")
    team.settles("dpi@west")
    assert team.failures() == []


def test_an_instance_with_nowhere_to_go_blocks_the_drain_until_there_is_a_place(team, release):
    full = {"capacity": {}}
    team.start(
        sites("east", "west", west=full), chain(dpi=version()), traffic(50), passing=["dpi@east"]
    )
    before = team.containers()
    team.apply(sites("east", "west", east={"state": "Cordoned"}))
    team.says("Substrate", "Planned", "sites")
    until(lambda: team.get("Substrate", "sites")["status"]["readyNodes"] == 1)
    team.settles("dpi@east")  # `state: Cordoned` in a Substrate moves nothing.

    team.apply(sites("east", "west", west=full))
    until(lambda: team.get("Substrate", "sites")["status"]["readyNodes"] == 2)
    team.cordon("east")
    assert f"blocks the drain of Node {team.machine['east']}" in team.reports("BlocksDrain")
    with pytest.raises(CommandError, match="disruption budget"):
        team.evict(*team.pods())
    until(lambda: release.metric("spring_overlay_rollout_stuck", namespace=team.namespace))
    assert condition(team.get("Overlay"))["status"] == "True"
    team.stream.passes("dpi@east")
    assert team.containers() == before

    team.apply(chain(dpi=version(), spec={"paused": True}))
    until(lambda: "not being planned" in team.reports("BlocksDrain"), "the pause to be blamed")
    team.apply(sites("east", "west"), chain(dpi=version()))
    team.settles("dpi@west")
    assert team.failures() == []


def test_within_a_group_the_pod_changes_machine_once_one_has_its_gpu(team):
    def add_gpu(zone):
        def patch(amount):
            status = {"capacity": {GPU: amount}, "allocatable": {GPU: amount}}
            body = json.dumps({"status": status})
            return ["patch", "node", team.machine[zone], "--subresource=status", "-p", body]

        team.change_cluster(patch("1"), undo=patch(None))

    team.group_nodes()
    add_gpu("east")
    service = chain(dpi=version(gpu={"base": 1}))
    team.start(discovered(groupBy="group"), service, traffic(50, node="all"), passing=["dpi@all"])
    before = team.containers()
    team.cordon("east")
    assert f"Insufficient {GPU}" in team.reports("BlocksDrain")
    team.stream.passes("dpi@all")
    assert team.containers() == before

    add_gpu("west")
    team.drain("east")
    team.settles("dpi@all")
    assert [pod["spec"]["nodeName"] for pod in team.pods()] == [team.machine["west"]]
    assert team.get("Overlay")["status"]["revision"] == 1
    assert team.failures() == []

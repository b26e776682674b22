from collections import Counter

from testbed.processes import until
from tests.builders import replicas
from tests.pods.team import chain, discovered, forwarder, traffic, version


def machines(team):
    return Counter(pod["spec"]["nodeName"] for pod in team.pods())


def test_replicas_spread_follow_the_load_and_outlast_a_drain_and_an_update(team):
    def service(*containers):
        return chain(dpi=version(*containers, up_to=40, replicas=9))

    team.pool()
    network = discovered(groupBy="pool", window="8s")
    team.start(network, service(), traffic(30, node="all"), passing=["dpi@all"])
    first = team.containers()
    team.apply(traffic(120, node="all"))
    team.settles("dpi@all")
    assert machines(team) == dict.fromkeys(team.machine.values(), 1)
    assert first < team.containers()
    assert team.workloads()["instances"][0]["replicas"] == "3/3"

    team.drain("west")
    team.settles("dpi@all")
    assert team.machine["west"] not in machines(team)
    before = team.containers()
    team.apply(service(forwarder(port=8080, workingDir="/")))
    team.settles("dpi@all")
    assert before.isdisjoint(team.containers())

    updated = team.containers()
    team.apply(traffic(50, node="all"))
    until(lambda: "pendingReplicas" in team.get("Overlay")["status"], "a replica to be unneeded")
    assert team.containers() == updated
    until(lambda: replicas(team.get("Overlay")) == {"dpi@all": 2}, "the window to pass")
    team.settles("dpi@all")
    assert team.containers() < updated
    assert len(team.get("Overlay")["status"]["changes"]) == 1
    assert team.failures() == []

"""Instances with several replicas."""

from collections import Counter

from testbed.processes import until
from tests.builders import replicas
from tests.pods.team import chain, discovered, forwarder, sites, traffic, version


def machines(team):
    return Counter(pod["spec"]["nodeName"] for pod in team.pods())


def test_replicas_spread_follow_the_load_and_outlast_a_drain_and_an_update(team):
    def service(*containers):
        return chain(dpi=version(*containers, up_to=40, replicas=9))

    team.group_nodes()
    network = discovered(groupBy="group", window="8s")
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


def test_on_a_full_node_they_are_replaced_one_by_one_and_go_only_once_traffic_has(team):
    def service(cpu, mbps):
        main = forwarder(terminationMessagePath=f"/dev/up-to-{mbps}")  # Each edit then rolls.
        return chain(dpi=version(main, up_to=mbps, replicas=4, cpu={"base": cpu}))

    team.add_neighbour("east", leaving_cpu=0.8)
    team.start(sites("east", cpu=0.8), service(0.4, 40), traffic(80), passing=["dpi@east"])
    before = team.containers()
    team.apply(service(0.2, 20))
    team.settles("dpi@east")
    assert (team.cpus(), before & team.containers()) == ([0.2] * 4, set())

    team.apply(sites("east", "west", cpu=0.8, east={"capacity": {"cpu": 0.4}}))

    def has_shifted():
        east = next(d for d in team.objects("Deployment") if "-east-" in d["metadata"]["name"])
        hops = team.source_hops()[1]
        assert east["spec"]["replicas"] == 4 or "west" in hops
        return "west" in hops

    until(has_shifted)
    team.settles("dpi@east", "dpi@west")
    assert team.failures() == []

"""How an entry's pods are run. `tests/planning` shows where they are planned."""

from datetime import timedelta

import pytest

from spring_operator.resources.schema.fields import timestamp
from spring_operator.workloads import labels
from tests.builders import condition, source
from tests.workloads.builders import direct, network, table
from tests.workloads.memory import Cluster, deployed, named


def machines(cluster):
    return sorted(pod["spec"].get("nodeName", "") for pod in cluster.pods("web-entry"))


def stop_delays(cluster):
    pods = (cluster.pods(name)[0]["spec"] for name in ("web-entry", "server@a"))
    hooks = (pod["containers"][0].get("lifecycle") for pod in pods)
    return [hook and hook["preStop"]["sleep"]["seconds"] for hook in hooks]


@table(
    ("steering", "settings", "delays"),
    {
        "by default": ({}, {}, [30, 20]),
        "with a drain time": ({"drainTime": "1m"}, {}, [75, 65]),
        "without the hook": ({}, {"stop_delay": 0}, [None, None]),
    },
)
def test_a_steered_pod_outlives_the_requests_that_it_has_taken(steering, settings, delays):
    cluster = deployed(network(cpu=8), direct(steering=steering), source(5), **settings)
    assert stop_delays(cluster) == delays


def test_more_traffic_adds_replicas_and_restarts_none():
    cluster = deployed(network(cpu=8), direct(steering={"entryUpToMbps": 3}), source(2))
    writes = cluster.apply(source(8)).run(10)
    assert [each for each in writes if "web-entry" in each] == ["0: scale web-entry to 3"]


def test_with_survives_two_replicas_are_on_different_machines():
    template = direct(survives="NodeFailure")
    assert machines(deployed(network(cpu=8), template, source(5))) == ["a", "b"]
    grouped = network("ac", cpu=8, a={"nodeSelector": {"site": "a"}})
    cluster = Cluster(named("a", site="a"), named("b", site="a"), grouped, template, source(5))
    cluster.run(60)
    assert cluster.get("Substrate", "net")["status"]["withSeveralMachines"] == ["a"]
    assert (machines(cluster), cluster.record().entry_proxies.places("web", "a")) == (
        ["a", "b"],
        {"a": 2},
    )


@pytest.mark.parametrize(
    ("spec", "full", "after"), [({}, "a", ["b"]), ({"survives": "NodeFailure"}, "b", ["a", "c"])]
)
def test_an_entry_that_cannot_be_scheduled_moves_on(spec, full, after):
    cluster = Cluster(network(cpu=8), direct(**spec), source(5))
    cluster.add_neighbour(full, 8)
    cluster.run(5)
    assert "" in machines(cluster)
    assert spec or condition(cluster.get("SourceInstance"))["status"] == "False"
    cluster.run(200)
    assert machines(cluster) == after
    assert condition(cluster.get("SourceInstance"))["status"] == "True"


def test_the_entry_of_a_node_that_is_down_keeps_its_service_and_has_no_pod():
    cluster = deployed(network(cpu=8), direct(), source(5))
    service = cluster.stored("Service", "web-entry")
    cluster.apply(network(cpu=8, a={"state": "Down"})).run(200)
    assert (machines(cluster), cluster.stored("Service", "web-entry")) == ([], service)
    cluster.apply(network(cpu=8)).run(200)
    assert (machines(cluster), cluster.summary()) == (["a"], ("Deployed", False, 0))


def test_pods_are_labelled_with_their_component_node_and_version():
    template = direct()
    template["spec"]["components"][1]["versions"][0]["name"] = "GPU (large)"
    cluster = deployed(network(cpu=8), template, source(5))
    entry, server = (
        [
            pod["metadata"]["labels"].get(each)
            for each in (labels.COMPONENT, labels.NODE, labels.VERSION)
        ]
        for name in ("web-entry", "server@a/GPU (large)")
        for pod in cluster.pods(name)
    )
    assert (entry, server[:2]) == (["users", "a", None], ["server", "a"])
    assert server[2].startswith("gpu-large-")


def test_a_cluster_may_choose_the_proxies_user_and_istio_sees_plain_tcp():
    cluster = deployed(network(cpu=8), direct(), source(5), proxy_user=0)
    (entry,), (server,) = cluster.pods("web-entry"), cluster.pods("server@a")
    for proxy in (*entry["spec"]["containers"], *server["spec"]["initContainers"]):
        assert "runAsUser" not in proxy["securityContext"]
    ports = cluster.stored("Service", "server@a")["spec"]["ports"]
    assert ports[0]["name"] == "tcp-8080"
    assert {port["appProtocol"] for port in ports} == {"tcp"}


def test_an_old_instance_stays_until_the_stopping_entry_that_still_sends_to_it_has_ended():
    cluster = deployed(network(cpu=8), direct(), source(5), drain_period=timedelta(seconds=1))
    (old,) = cluster.pods("web-entry")
    old["metadata"]["deletionTimestamp"] = timestamp(cluster.now + timedelta(seconds=30))
    dearer = network(cpu=8, a={"cost": {"cpu": 1000}})
    assert "30: delete server@a" in cluster.apply(dearer).run(60)


def test_only_the_entry_that_cannot_be_scheduled_moves():
    cluster = deployed(network(cpu=8), direct(), source(5))
    cluster.add_neighbour(
        "a", 8 - sum(cluster.reported()[n]["holds"]["cpu"] for n in ("web-entry", "server@a"))
    )
    writes = cluster.apply(source(0, name="late")).run(200)
    assert [pod["spec"]["nodeName"] for pod in cluster.pods("late-entry")] == ["b"]
    assert not any("roll web-entry" in each for each in writes)


def test_replicas_for_the_rate_may_share_the_only_machine_within_the_bound():
    template = direct(steering={"entryUpToMbps": 2}, survives="NodeFailure")
    template["spec"]["arcs"][0]["maxDelayMs"] = 0
    assert machines(deployed(network(cpu=8), template, source(5))) == ["a"] * 3


def test_only_the_source_whose_chain_is_down_is_not_ready():
    template = direct()
    template["spec"]["arcs"][0]["maxDelayMs"] = 0
    cluster = deployed(network(cpu=8), template, source(5), source(5, name="other", node="b"))
    cluster.make_unready("server@b")
    cluster.run(5)
    verdicts = [condition(cluster.get("SourceInstance", name)) for name in ("web", "other")]
    assert [each["reason"] for each in verdicts] == ["Served", "NotRunning"]


def test_an_entry_without_pods_holds_up_no_rollout():
    down = network(cpu=8, c={"state": "Down"})
    cluster = Cluster(down, direct(), source(5), source(5, name="other", node="c"))
    cluster.run(10)
    cluster.kubernetes.quota["pods"] = len(cluster.kubernetes.all("Pod"))
    template = direct()
    template["spec"]["components"][1]["versions"][0]["podTemplate"]["spec"]["containers"][0][
        "image"
    ] = "next"
    cluster.apply(template).run(300)
    assert [pod["spec"]["containers"][0]["image"] for pod in cluster.pods("server@a")] == ["next"]


def test_an_entry_with_nowhere_to_go_blocks_the_drain():
    cluster = deployed(network("a", cpu=8), direct(), source(5))
    cluster.apply(named("a", cordoned=True)).run(60)
    assert cluster.states()["web-entry"] == "BlocksDrain"


def test_an_entry_that_tries_a_full_node_again_never_stops_its_last_pod():
    cluster = Cluster(network(cpu=8), direct(survives="NodeFailure"), source(5))
    cluster.add_neighbour("a", 8)
    writes = cluster.run(400) + cluster.run(3600)
    assert sum("roll web-entry" in each for each in writes) >= 3
    assert not any("let 2 of web-entry" in each for each in writes)

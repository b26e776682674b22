"""The traffic that pods which do not run fail to deliver."""

from tests.builders import condition, source
from tests.workloads.builders import chain, dpi, network, steered, table, version
from tests.workloads.memory import Cluster, deployed

SPLIT = [chain(proxy=version(), dpi=version(up_to=40)), source(60)]
REPLICAS = [network("a"), dpi(up_to=40, replicas=9), source(120)]
STEERED = [network(cpu=4), steered(), source(100)]


@table(
    ("running", "down", "seconds", "undelivered"),
    {
        "one of two instances loses its share": (SPLIT, ["dpi@b"], 0, 20),
        "the first function loses all": (SPLIT, ["proxy@a"], 0, 60),
        "a replica that may be starting loses nothing": (REPLICAS, ["dpi@a"], 0, 0),
        "a replica that stays down loses its share": (REPLICAS, ["dpi@a"], 200, 40),
        "a proxy goes round a dead hop": (STEERED, ["server@a"], 0, 0),
        "a proxy with only dead hops loses all": (STEERED, ["server@a", "server@b"], 0, 100),
        "a dead entry loses all": (STEERED, ["web-entry"], 0, 100),
    },
)
def test_undelivered_traffic_is_counted(running, down, seconds, undelivered):
    cluster = deployed(*running)
    for instance in down:
        cluster.make_unready(instance, count=1)
    assert cluster.run(seconds, plans=False) == []
    assert cluster.summary()[2] == undelivered
    assert "waitingMbps" not in cluster.workloads()


def test_a_source_without_a_chain_waits():
    cluster = Cluster(network(), dpi(image="slow"), source(50))
    cluster.run(10)
    assert (cluster.workloads()["waitingMbps"], cluster.routes("users@a")) == (50, "nothing")
    assert condition(cluster.get())["reason"] == "Deploying"


def test_all_traffic_waits_if_a_template_is_paused_before_its_first_rollout():
    cluster = Cluster(network(), dpi(), source(50))
    cluster.step()
    assert cluster.apply(dpi(spec={"paused": True})).run(10) == []
    assert (cluster.summary(), cluster.workloads()["waitingMbps"]) == (("Frozen", False, 50), 50)


def test_an_instance_that_is_down_gets_no_larger_share():
    cluster = deployed(*SPLIT)
    cluster.make_unready("dpi@a")
    cluster.run(1)
    cluster.apply(source(30)).run(100)
    assert cluster.routes("proxy@a") == "67% dpi@a, 33% dpi@b"
    assert cluster.states()["dpi@b"] == "Retiring"

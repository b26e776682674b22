"""Pods that cannot be resized in place, by the kubelet's word or by their own resizePolicy."""

from tests.builders import source
from tests.workloads.builders import chain, dpi, network, table, version
from tests.workloads.memory import deployed, named


def with_static_cpus(*manifests):
    cluster = deployed(*manifests)
    cluster.kubernetes.can_resize = False
    cluster.run()
    return cluster


def restarting_for(resource):
    return [{"resourceName": resource, "restartPolicy": "RestartContainer"}]


def cpus(cluster):
    assert cluster.states() == {"dpi@a": "Available"}
    assert cluster.events == []
    containers = (pod["spec"]["containers"][0] for pod in cluster.pods("dpi@a"))
    return [each["resources"]["requests"]["cpu"] for each in containers]


@table(("before", "after", "cpu"), {"growing": (50, 200, "500m"), "shrinking": (200, 10, "100m")})
def test_an_infeasible_resize_is_rolled_on_the_same_node(before, after, cpu):
    cluster = with_static_cpus(source(before)).apply(source(after))
    assert cluster.run(300) == [f"0: resize dpi@a to {cpu}", "0: roll dpi@a"]
    assert cpus(cluster) == [cpu]


def test_so_is_one_back_to_the_size_that_the_template_still_has():
    cluster = deployed(source(10))
    assert cluster.apply(source(200)).run(10) == ["0: resize dpi@a to 500m"]
    cluster.kubernetes.can_resize = False
    cluster.run()
    assert cluster.apply(source(10)).run(300) == ["0: resize dpi@a to 100m", "0: roll dpi@a"]
    assert cpus(cluster) == ["100m"]


def test_replicas_are_rolled_once_for_all_their_infeasible_resizes():
    cluster = with_static_cpus(dpi(up_to=200, replicas=2), source(210), network("a", cpu=4))
    writes = cluster.apply(source(400)).run(300)
    assert writes == [*["0: resize dpi@a to 450m"] * 2, "0: roll dpi@a"]
    assert cpus(cluster) == ["450m"] * 2


def test_a_pod_that_cannot_shrink_and_has_no_room_to_roll_stays_and_says_what_it_holds():
    cluster = with_static_cpus(network(cpu=0.55), named("a", cpu=0.55), source(200))
    assert cluster.apply(source(10)).run(300) == ["0: resize dpi@a to 100m"]
    found = cluster.reported()["dpi@a"]
    assert (found["state"], found["holds"], found["resizable"]) == (
        "Available",
        {"cpu": 0.5},
        False,
    )


@table(
    ("resource", "writes"),
    {"cpu": ("cpu", ["0: roll dpi@a"]), "memory": ("memory", ["0: resize dpi@a to 500m"])},
)
def test_only_a_resize_that_would_restart_the_container_is_rolled(resource, writes):
    cluster = deployed(dpi(resizePolicy=restarting_for(resource)))
    assert cluster.apply(source(200)).run(300) == writes
    assert cpus(cluster) == ["500m"]


def test_a_paused_pod_is_not_restarted_for_its_rounding():
    sensitive = version(resizePolicy=restarting_for("cpu"))
    cluster = deployed(
        network("a", cpu=0.6), named("a", cpu=0.6), chain(dpi=sensitive), source(200)
    )
    cluster.apply(chain(dpi=sensitive, spec={"paused": True}))
    cluster.apply(chain("zoo", dpi=version()), source(50, "zoo"))
    assert cluster.run(10) == ["0: create dpi@a"]

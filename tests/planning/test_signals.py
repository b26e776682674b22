"""Bad news about machines needs good evidence."""

import pytest

from spring_operator.resources.schema.fields import timestamp
from tests.builders import ACCELERATED, VM, condition, machine, placement, source, template
from tests.planning.discovered import Cluster, from_machines


def five(**nodes_from):
    """The service runs on b, the only cheap one."""
    machines = [machine(name, dear="yes") for name in "acde"]
    network = from_machines(**nodes_from)
    return Cluster(network, machine("b"), *machines, template(versions=[VM]), source())


def report(cluster, names, status="Unknown"):
    ready = status, timestamp(cluster.now)
    labels = {name: cluster.machines[name].labels for name in names}
    return cluster.apply(*(machine(name, ready=ready, **labels[name]) for name in names))


@pytest.mark.parametrize("names", ["abcde", "bcd"])
def test_many_nodes_that_fall_silent_at_once_are_not_believed(names):
    cluster = five()
    before = cluster.get()["spec"]
    for name in names:
        report(cluster, name).wait(seconds=10)
    assert cluster.wait(days=1).get()["spec"] == before
    for kind, name in (("Substrate", "net"), ("Overlay", "web")):
        said = condition(cluster.get(kind, name))
        assert (said["status"], said["reason"]) == ("False", "NodesUnknown")
        assert f"{len(names)} of 5 Nodes" in said["message"]


def test_after_a_hold_the_last_nodes_have_a_grace_period_of_their_own():
    cluster = report(report(five(), "abcde").wait(hours=1), "acde", "True")
    assert condition(cluster.get())["reason"] == "Served"
    assert placement(cluster.wait(seconds=119).get()) == {"dpi@b": "vm"}
    assert placement(cluster.wait(seconds=1).get()) == {"dpi@a": "vm"}


def test_a_minority_a_slow_decay_and_nodes_own_word_are_believed():
    slowly = five()
    for name in "dcb":
        report(slowly, name).wait(minutes=5)
    for cluster in (
        report(five(), "bc"),
        slowly,
        report(five(), "bcde", "False"),
        report(five(holdAbovePercent=100), "bcde"),
    ):
        assert placement(cluster.wait(minutes=2).get()) == {"dpi@a": "vm"}


def test_no_new_pod_is_planned_on_a_node_in_its_grace_period():
    cluster = report(five(), "b").apply(template("new", [VM]), source(10, "new"))
    assert placement(cluster.get()) == {"dpi@b": "vm"}
    assert placement(cluster.get(name="new")) == {"dpi@a": "vm"}


@pytest.mark.parametrize("scheduling", [True, False])
@pytest.mark.parametrize("none", [0, None])
def test_gpus_that_vanish_for_a_moment_get_the_grace_period(scheduling, none):
    service = template(versions=[ACCELERATED]), source(100)
    cluster = Cluster(from_machines(scheduling=scheduling), machine("a", gpu=1), *service)
    before = cluster.get()
    for _ in range(2):
        assert cluster.apply(machine("a", gpu=none)).wait(seconds=119).get() == before
        assert cluster.apply(machine("a", gpu=1)).get() == before
    assert cluster.apply(machine("a", gpu=none)).wait(seconds=120).served() == 0


def test_no_new_pod_counts_on_a_missing_gpu():
    cluster = Cluster(from_machines(), machine("a", gpu=1), machine("b", gpu=1))
    cluster.apply(machine("a", gpu=0)).apply(template(versions=[ACCELERATED]), source(100))
    assert placement(cluster.get()) == {"dpi@b": "accelerated"}
    cluster.apply(template("new", [VM]), source(10, "new"))
    assert placement(cluster.get(name="new")) == {"dpi@a": "vm"}

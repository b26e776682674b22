"""Plans on a discovered Substrate keep to what the scheduler would say."""

import random

import pytest

from spring_operator.machines.inventory import OwnPod
from tests.builders import (
    ACCELERATED,
    VM,
    condition,
    machine,
    placement,
    replicas,
    source,
    template,
)
from tests.planning.discovered import Cluster, from_machines

DEAR = {"dear": "yes"}
MANY = VM | {"maxReplicas": 100}
TOLERANT = [{"key": "dedicated", "operator": "Exists"}]


def two(*manifests, version=VM, mbps=10, **options):
    """At 10 Mbit/s the service needs 2 CPUs, and a is the cheaper machine."""
    usual = from_machines(), machine("a"), machine("b", **DEAR)
    return Cluster(*usual, *manifests, template(versions=[version]), source(mbps), **options)


def with_pod(version=VM, **spec):
    return version | {"podTemplate": {"spec": {"containers": [{"name": "main"}], **spec}}}


def sized(cpu, **fields):
    """Each replica takes 10 Mbit/s."""
    level = {"upToMbps": 10, "demand": {"cpu": {"base": cpu}}}
    return {"name": "vm", "maxReplicas": 100, "levels": [level], **fields}


def zone(*cpus, **fields):
    machines = [machine(f"m{index}", cpu, zone="a") for index, cpu in enumerate(cpus)]
    return from_machines(groupBy="zone", **fields), *machines


def report(cluster, state, **machines):
    """Says, as the workloads part would, where the pods of dpi@a are."""
    instance = {"name": "x", "component": "dpi", "node": "a", "version": "vm", "available": True}
    cluster.get()["status"]["workloads"] = {
        "observedGeneration": 1,
        "template": cluster.record().template,
        "reason": state,
        "message": "",
        "available": "1/1",
        "instances": [instance | {"state": state}],
    }
    pods = [OwnPod(name, {"cpu": cpu}, False) for name, cpus in machines.items() for cpu in cpus]
    cluster.own_pods["default", "x"] = pods
    return cluster.reconcile()


@pytest.mark.parametrize(
    ("taken", "where"),
    [({"cpu": 6}, "a"), ({"cpu": 7.1}, "b"), ({"pods": 109}, "a"), ({"pods": 110}, "b")],
)
def test_other_pods_take_resources_and_slots(taken, where):
    assert placement(two(taken={"a": taken}).get()) == {f"dpi@{where}": "vm"}
    assert placement(two(from_machines(scheduling=False), taken={"a": taken}).get()) == {
        "dpi@a": "vm"
    }


def test_services_share_a_machines_last_slots():
    services = [each for name in "uvwx" for each in (template(name, [VM]), source(1, name))]
    cluster = two(*services, mbps=1, taken={"a": {"pods": 108}})
    places = [where for name in ("web", *"uvwx") for where in placement(cluster.get(name=name))]
    assert sorted(places) == ["dpi@a"] * 2 + ["dpi@b"] * 3


def test_neighbours_change_nothing_until_the_plan_stops_fitting():
    cluster = two()
    before = cluster.get()
    for cpu in (1, 6, 0):
        assert cluster.neighbours(a={"cpu": cpu}, b={"cpu": 8 - cpu}).get() == before
        assert not cluster.has_solved
    assert placement(cluster.neighbours(a={"cpu": 7.5}, b={}).get()) == {"dpi@b": "vm"}
    assert "machines" in cluster.get()["status"]["changes"][0]["cause"]
    assert placement(cluster.neighbours(a={}).get()) == {"dpi@b": "vm"}


def test_unserved_traffic_is_tried_again_only_when_enough_of_it_fits():
    cluster = two(mbps=40, taken={"a": {"cpu": 5}, "b": {"cpu": 8}})
    assert cluster.served() == 20
    for taken in ({"b": {"cpu": 7.5}}, {"a": {"cpu": 4.99}}):
        assert (cluster.neighbours(**taken).served(), cluster.has_solved) == (20, False)
    assert cluster.neighbours(b={"cpu": 4}).served() == 40


@pytest.mark.parametrize(
    ("version", "effect", "where"),
    [
        (VM, "NoSchedule", "b"),
        (VM, "NoExecute", "b"),
        (VM, "PreferNoSchedule", "a"),
        (VM | {"tolerations": TOLERANT}, "NoSchedule", "a"),
        (with_pod(), "NoSchedule", "b"),
        (with_pod(tolerations=[{"operator": "Exists"}]), "NoExecute", "a"),
        (with_pod(tolerations=[{"key": "dedicated", "value": "db"}]), "NoSchedule", "a"),
        (with_pod(tolerations=[{"key": "dedicated", "value": "web"}]), "NoSchedule", "b"),
        (with_pod(tolerations=[TOLERANT[0] | {"effect": "NoSchedule"}]), "NoExecute", "b"),
    ],
)
def test_taints_keep_out_what_does_not_tolerate_them(version, effect, where):
    cluster = two(machine("a", taints=[effect]), version=version)
    assert placement(cluster.get()) == {f"dpi@{where}": "vm"}


def test_no_schedule_leaves_what_runs_but_adds_no_replica_and_no_execute_moves_it():
    cluster = two(version=sized(1), mbps=20)
    before = cluster.get()
    assert cluster.apply(machine("a", taints=["NoSchedule"])).get() == before
    assert replicas(cluster.apply(source(30)).get()) == {"dpi@a": 2, "dpi@b": 1}
    assert replicas(cluster.apply(machine("a", taints=["NoExecute"])).get()) == {"dpi@b": 3}


def required(*terms):
    rule = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": list(terms)}}
    return {"affinity": {"nodeAffinity": rule}}


def expression(key, operator, *values):
    return {"matchExpressions": [{"key": key, "operator": operator, "values": list(values)}]}


@pytest.mark.parametrize(
    ("spec", "where"),
    [
        ({"nodeSelector": DEAR}, "b"),
        (required(expression("dear", "In", "yes", "very")), "b"),
        (required(expression("dear", "NotIn", "yes")), "a"),
        (required(expression("dear", "Exists")), "b"),
        (required(expression("cores", "DoesNotExist")), "b"),
        (required(expression("cores", "Gt", "8"), expression("dear", "Exists")), "b"),
        (required(expression("cores", "Lt", "10"), expression("dear", "Exists")), "a"),
        (
            required({"matchFields": expression("metadata.name", "In", "b")["matchExpressions"]}),
            "b",
        ),
        (required({}), None),
        (
            {"affinity": {"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": []}}},
            "a",
        ),
    ],
)
def test_a_pod_templates_selector_and_required_affinity_choose_machines(spec, where):
    cluster = two(machine("a", cores="8"), from_machines(copyLabels=[]), version=with_pod(**spec))
    assert placement(cluster.get()) == ({f"dpi@{where}": "vm"} if where else {})


@pytest.mark.parametrize(
    ("version", "words"),
    [
        (with_pod(**required(expression("a", "Near"))), "matchExpressions[0].operator: must be"),
        (with_pod(tolerations=[{"efect": "NoSchedule"}]), "did you mean 'effect'"),
        (with_pod(VM | {"tolerations": TOLERANT}), "move them to podTemplate"),
    ],
)
def test_rules_that_cannot_be_followed_are_named(version, words):
    assert words in condition(two(version=version).get("ServiceTemplate"))["message"]


@pytest.mark.parametrize("scheduling", [True, False])
def test_each_replica_fits_on_one_machine_of_a_group(scheduling):
    network = zone(5, 5, 2, scheduling=scheduling)
    cluster = Cluster(*network, template(versions=[sized(3)]), source(40))
    assert (replicas(cluster.get()), cluster.served()) == ({"dpi@a": 2}, 20)


def test_a_zone_of_fifty_machines_serves_a_gigabit():
    cluster = Cluster(*zone(*[6] * 50), template(versions=[MANY]), source(1000))
    assert replicas(cluster.get()) == {"dpi@a": 25}
    assert cluster.get()["status"]["solver"]["optimal"]


def test_a_group_offers_a_version_only_the_machines_that_it_tolerates():
    tainted = machine("big", 64, taints=["NoSchedule"], zone="a")
    cluster = Cluster(*zone(2), tainted, template(versions=[sized(1)]), source(50))
    cluster.apply(template("db", [sized(1, tolerations=TOLERANT)]), source(500, "db"))
    assert (cluster.served(), cluster.served("db")) == (20, 500)


def test_the_components_of_a_chain_share_a_groups_machines():
    """Each fits twice by itself, and all four fit in the sum."""
    chain = template(versions=[sized(3)])
    chain["spec"]["components"].append({"name": "nat", "versions": [sized(3)]})
    chain["spec"]["arcs"].append({"from": "dpi", "to": "nat"})
    cluster = Cluster(*zone(5, 5, 2), chain, source(20))
    assert replicas(cluster.get()) == {"dpi@a": 1, "nat@a": 1}
    assert not cluster.get()["status"]["solver"]["optimal"]
    assert not cluster.reconcile().has_solved
    assert cluster.apply(machine("m2", 6, zone="a")).served() == 20


def test_new_pods_are_fitted_around_those_that_run():
    for places, mbps in [({"m0": [2], "m1": [2]}, 0), ({"m0": [2, 2]}, 10)]:
        cluster = Cluster(*zone(4, 4), template(versions=[sized(2)]), source(20), deploys=True)
        report(cluster, "Available", **places).apply(template("big", [sized(4)]), source(10, "big"))
        assert (cluster.served(), cluster.served("big")) == (20, mbps)


def test_a_replica_that_the_scheduler_cannot_place_leaves_the_plan():
    """It fits only if the other service's two pods share a machine."""
    cluster = Cluster(*zone(4, 4), template(versions=[sized(3)]), source(10), deploys=True)
    cluster.apply(template("b", [sized(2)]), source(20, "b"))
    assert (cluster.served(), cluster.served("b")) == (10, 20)
    assert (report(cluster, "Unschedulable").served(), cluster.served("b")) == (0, 20)


def test_neighbours_that_fill_the_reserve_push_out_no_running_pod():
    cluster = report(two(from_machines(reserve={"cpu": 2}), deploys=True), "Available", a=[2])
    assert placement(cluster.neighbours(a={"cpu": 6}).get()) == {"dpi@a": "vm"}
    assert not cluster.has_solved
    cluster.apply(template("new", [VM]), source(1, "new")).neighbours(a={"cpu": 4})
    assert placement(cluster.get(name="new")) == {"dpi@b": "vm"}


@pytest.mark.parametrize("scheduling", [True, False])
def test_a_cordoned_member_keeps_its_gpu_instance_and_gets_no_other(scheduling):
    with_gpus = machine("gpu", gpu=2, zone="a")
    service = template(versions=[ACCELERATED]), source(100)
    cluster = Cluster(*zone(8, scheduling=scheduling), with_gpus, *service)
    before = cluster.get()
    assert cluster.apply(machine("gpu", gpu=2, cordoned=True, zone="a")).get() == before
    cluster.apply(template("new", [ACCELERATED]), source(100, "new"))
    assert (cluster.served(), cluster.served("new")) == (100, 0)
    assert cluster.apply(with_gpus).served("new") == 100


@pytest.mark.parametrize("change", [{"taints": ["NoExecute"]}, {"cpu": 2}])
def test_when_a_group_no_longer_holds_all_the_lower_priority_gives_way(change):
    """Each fits by itself, and both fit in the sum."""
    low = template("low", [sized(3)], priority=-1), source(10, "low")
    cluster = Cluster(*zone(4, 4, 2), template(versions=[sized(3)]), source(10), *low)
    cluster.apply(machine("m0", **{"cpu": 4} | change, zone="a"))
    assert (cluster.served(), cluster.served("low")) == (10, 0)
    assert not cluster.reconcile().has_solved


@pytest.mark.parametrize("seed", [3, 19, 24, 118, 140])
def test_without_a_change_a_solve_serves_more_and_takes_from_nobody(seed):
    rng = random.Random(seed)
    sloped = VM | {"maxReplicas": 5}
    templates = [
        template(name, [rng.choice([sloped, sized(rng.choice([1, 2.5, 3]))])]) for name in "xyz"
    ]
    cluster = Cluster(*zone(8, 8, 8, 8), *templates, *(source(20, name) for name in "xyz"))
    solves = 0
    for _ in range(15):
        name = f"m{rng.randrange(4)}"
        match rng.randrange(3):
            case 0:
                cluster.neighbours(**{name: {"cpu": rng.uniform(0, 8)}})
            case 1:
                taints = rng.choice([[], [], ["NoSchedule"], ["NoExecute"]])
                cluster.apply(machine(name, taints=taints, zone="a"))
            case 2:
                cluster.apply(source(rng.randrange(5, 90), rng.choice("xyz")))
        # The pods' places are guessed anew at each look, which may show room for more.
        looks = [[cluster.served(name) for name in "xyz"]]
        while cluster.reconcile().has_solved:
            looks.append([cluster.served(name) for name in "xyz"])
            assert sum(looks[-1]) > sum(looks[-2])
            assert all(after >= before for before, after in zip(*looks[-2:], strict=True))
            solves += 1
    assert solves

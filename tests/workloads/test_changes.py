"""How a running service follows a change. Each row has what runs, the change, and every write.

A pod is available 3 s after it is created, and an unused instance is drained for 90 s. The drain
gets one second more, as its start is stored without a fraction.
"""

from spring_operator.workloads import labels
from tests.builders import source
from tests.workloads.builders import DRAINING, chain, dpi, network, steered, table, version
from tests.workloads.memory import Cluster, deployed, named

MOVE_TO_B = ["0: create dpi@b", "3: route users@a to dpi@b", "3: drain dpi@a", "94: delete dpi@a"]
SURVIVES = {"survives": "NodeFailure"}
FIXED_CPU = {"base": 0.4}


def replicated(**fields):
    return dpi(up_to=40, replicas=9, **fields)


def on_host_port(image):
    return dpi(image=image, ports=[{"containerPort": 80, "hostPort": 80, "protocol": "TCP"}])


def pool(**fields):
    """The machines a, b and c as one node."""
    machines = [named(name, pool="all", **fields) for name in "abc"]
    return [network("a", a={"nodeSelector": {"pool": "all"}}), *machines]


def check(cluster, change, writes, interruptions=0):
    assert cluster.apply(*change).run(300) == writes
    assert set(cluster.states().values()) == {"Available"}
    assert cluster.workloads()["reason"] == "Deployed"
    assert cluster.events == ["Interrupted"] * interruptions
    cluster.restart_operator()
    assert cluster.step() == []


def test_a_first_rollout_starts_downstream_and_opens_the_source_last():
    service = chain(proxy=version(), dpi=version(up_to=75))
    assert Cluster(network(), service, source(100)).run(10) == [
        "0: create dpi@b",
        "0: create dpi@a",
        "0: route proxy@a to 75% dpi@a, 25% dpi@b",
        "0: create proxy@a",
        "3: route users@a to proxy@a",
    ]


@table(
    ("running", "change", "writes"),
    {
        "nothing has changed": ([], [], []),
        "a new node is made before the old one is broken": ([], [network(a=DRAINING)], MOVE_TO_B),
        "a new version is a new instance": (
            [],
            [dpi("other")],
            [
                "0: create dpi@a/other",
                "3: route users@a to dpi@a/other",
                "3: drain dpi@a",
                "94: delete dpi@a",
            ],
        ),
        "a new port is a new instance": (
            [],
            [dpi(ports=[{"containerPort": 90}])],
            ["0: create dpi@a", "3: route users@a to dpi@a", "3: drain dpi@a", "94: delete dpi@a"],
        ),
        "new weights only change the sender's file": (
            [dpi(up_to=75, cpu=FIXED_CPU), source(100)],
            [source(150)],
            ["0: route users@a to 50% dpi@a, 50% dpi@b"],
        ),
        "a second instance gets its share once it is available": (
            [dpi(up_to=75, cpu=FIXED_CPU)],
            [source(100)],
            ["0: create dpi@b", "3: route users@a to 75% dpi@a, 25% dpi@b"],
        ),
        "an instance that is no longer needed is drained": (
            [dpi(up_to=75, cpu=FIXED_CPU), source(100)],
            [source(50)],
            ["0: route users@a to dpi@a", "0: drain dpi@b", "91: delete dpi@b"],
        ),
        "a function is put into the chain once it can forward": (
            [],
            [chain(proxy=version(), dpi=version())],
            ["0: route proxy@a to dpi@a", "0: create proxy@a", "3: route users@a to proxy@a"],
        ),
        "a renamed source gets its file before the old one goes": (
            [],
            [chain(source="clients", dpi=version())],
            ["0: route clients@a to dpi@a", "0: drain users@a"],
        ),
        "a silent source keeps its way in": (
            [network(window="1h"), dpi(cpu=FIXED_CPU)],
            [source(0)],
            [],
        ),
        "a standby is listed as a later choice": (
            [chain(dpi=version(), spec=SURVIVES)],
            [network(a=DRAINING)],
            [
                "0: create dpi@c",
                "0: create dpi@b",
                "3: route users@a to dpi@b, else dpi@c",
                "3: drain dpi@a",
                "94: delete dpi@a",
            ],
        ),
        "an old standby stays listed until the new one is available": (
            [network("abcd", a=DRAINING), named("d"), chain(dpi=version(), spec=SURVIVES)],
            [network("abcd", a=DRAINING, c=DRAINING)],
            [
                "0: create dpi@d",
                "0: route users@a to dpi@b, else dpi@d, else dpi@c",
                "3: route users@a to dpi@b, else dpi@d",
                "3: drain dpi@c",
                "94: delete dpi@c",
            ],
        ),
        "a higher rate resizes the pod in place": ([], [source(200)], ["0: resize dpi@a to 500m"]),
        "a request stays while it is at most twice what is needed": ([], [source(10)], []),
        "a much lower rate resizes it too": (
            [source(200)],
            [source(10)],
            ["0: resize dpi@a to 100m"],
        ),
        "a new pod template is a rolling update": ([], [dpi(image="new")], ["0: roll dpi@a"]),
        "replicas are added after the resize, and then resized themselves": (
            [replicated(), source(30)],
            [source(120)],
            [
                "0: resize dpi@a to 130m",
                "0: scale dpi@a to 3",
                "0: resize dpi@a to 130m",
                "0: resize dpi@a to 130m",
            ],
        ),
        "replicas that are not needed go": (
            [replicated(), source(120)],
            [source(30)],
            ["0: scale dpi@a to 1"],
        ),
        "replicas go only after their traffic has": (
            [replicated(cpu=FIXED_CPU), source(80)],
            [network(a={"capacity": {"cpu": 0.4}})],
            ["0: create dpi@b", "3: route users@a to 50% dpi@a, 50% dpi@b", "3: scale dpi@a to 1"],
        ),
        "replicas on a full machine are replaced one by one": (
            [network("a"), named("a", cpu=0.8), replicated(cpu=FIXED_CPU), source(80)],
            [replicated(cpu=FIXED_CPU, image="new")],
            ["0: roll dpi@a", "0: let 1 of dpi@a stop first"],
        ),
        "a cordon moves the instance to another node": ([], [named("a", cordoned=True)], MOVE_TO_B),
        "within a node, a cordon rolls the pod to another machine": (
            pool(),
            [named("a", pool="all", cordoned=True)],
            ["0: roll dpi@a"],
        ),
        "replicas on a cordoned machine are left to the drain": (
            [*pool(), replicated(), source(120)],
            [named("a", pool="all", cordoned=True)],
            [],
        ),
        "an update that needs its own host port goes by way of another node": (
            [on_host_port("old")],
            [on_host_port("new")],
            [
                "0: roll dpi@a",
                *MOVE_TO_B,
                "99: create dpi@a",
                "102: route users@a to dpi@a",
                "102: drain dpi@b",
                "193: delete dpi@b",
            ],
        ),
    },
)
def test_a_change_interrupts_nothing(running, change, writes):
    check(deployed(*running), change, writes)


@table(
    ("running", "quota", "change", "writes"),
    {
        "the old pod has the host port": (
            [network("a"), on_host_port("old")],
            {},
            [on_host_port("new")],
            ["0: roll dpi@a", "0: let 1 of dpi@a stop first"],
        ),
        "the old version has the room": (
            [network("a"), named("a", cpu=0.5), dpi("one", cpu=FIXED_CPU)],
            {},
            [dpi("two", cpu=FIXED_CPU)],
            [
                "0: create dpi@a/two",
                "0: delete dpi@a/one",
                "8: route users@a to dpi@a/two",
                "8: drain dpi@a/one",
            ],
        ),
        "a quota has no room for an update's pod": (
            [],
            {"pods": 1},
            [dpi(image="new")],
            ["0: roll dpi@a", "0: let 1 of dpi@a stop first"],
        ),
        "a quota of Services is handed over only once the new pod runs": (
            [],
            {"services": 1},
            [network(a=DRAINING)],
            ["0: create dpi@b", "3: delete dpi@a", "3: route users@a to dpi@b"],
        ),
        "a quota of pods stops only one of two": (
            [dpi(up_to=30)],
            {"pods": 2},
            [dpi("large")],
            [
                "0: create dpi@a/large",
                "0: delete dpi@a",
                "8: route users@a to dpi@a/large",
                "8: drain dpi@b",
                "99: delete dpi@b",
            ],
        ),
    },
)
def test_an_old_pod_stops_first_if_there_is_no_other_way(running, quota, change, writes):
    cluster = deployed(*running)
    cluster.kubernetes.quota = quota
    check(cluster, change, writes, interruptions=1)


@table(
    ("in_place", "refusal", "writes"),
    {
        "the cluster cannot resize": (False, None, ["0: roll dpi@a"]),
        "the API server refuses the resize": (True, "changes the QoS class", ["0: roll dpi@a"]),
    },
)
def test_a_pod_that_cannot_be_resized_is_rolled(in_place, refusal, writes):
    cluster = deployed(resize_in_place=in_place)
    cluster.kubernetes.refused["resize"] = refusal
    check(cluster, [source(200)], writes)
    assert requests(cluster.pods("dpi@a")[0]) == {"cpu": "500m"}


def requests(pod):
    return pod["spec"]["containers"][0]["resources"]["requests"]


def test_a_resize_leaves_the_template_behind_until_the_next_update():
    cluster = deployed().apply(source(200))
    cluster.run(10)
    assert requests(cluster.stored("Deployment", "dpi@a")["spec"]["template"]) == {"cpu": "150m"}
    cluster.kubernetes.stop(*cluster.pods("dpi@a"))
    assert cluster.run(10) == ["0: resize dpi@a to 500m"]
    assert cluster.apply(dpi(image="new")).run(10) == ["0: roll dpi@a"]
    assert requests(cluster.stored("Deployment", "dpi@a")["spec"]["template"]) == {"cpu": "500m"}


def test_a_pod_with_no_room_to_roll_stays_too_large():
    cluster = deployed(network("a", cpu=0.55), source(200), resize_in_place=False)
    check(cluster, [source(10)], [])


def test_a_pod_that_cannot_grow_drops_its_rounding_and_then_moves():
    cluster = deployed()
    cluster.add_neighbour("a", cpu=7.85)
    writes = [
        "0: resize dpi@a to 500m",
        "0: resize dpi@a to 450m",
        "20: create dpi@b",
        "23: route users@a to dpi@b",
        "23: drain dpi@a",
        "114: delete dpi@a",
    ]
    check(cluster, [source(200)], writes)


def test_within_a_node_a_pod_that_cannot_grow_changes_machine():
    cluster = deployed(*pool(), dpi(cpu={"perMbps": 0.002}))
    cluster.add_neighbour("a", cpu=7.9)
    check(cluster, [source(200)], ["0: resize dpi@a to 400m", "20: roll dpi@a"])


@table(
    ("paused", "writes"),
    {
        "running": (False, ["0: resize dpi@a to 450m", "0: create dpi@a"]),
        "paused": (True, ["0: create dpi@a", "0: resize dpi@a to 450m"]),
    },
)
def test_rounding_is_given_back_when_another_service_needs_the_room(paused, writes):
    cluster = deployed(network("a", cpu=0.6), named("a", cpu=0.6), source(200))
    cluster.apply(chain(dpi=version(), spec={"paused": paused}))
    cluster.apply(chain("zoo", dpi=version()), source(50, "zoo"))
    assert cluster.run(10) == [*writes, "3: route users@a to dpi@a"]
    assert cluster.states("zoo") == {"dpi@a": "Available"}


def test_a_paused_service_without_rounding_has_nothing_to_give_back():
    cluster = deployed(network("a"), named("a", cpu=0.5), dpi(cpu=FIXED_CPU))
    cluster.apply(chain(dpi=version(cpu=FIXED_CPU), spec={"paused": True}))
    assert cluster.apply(chain("zoo", dpi=version()), source(50, "zoo")).run(10) == [
        "0: create dpi@a"
    ]
    assert cluster.states("zoo") == {"dpi@a": "Unschedulable"}


def test_two_services_that_wait_for_each_others_room_lose_only_one_pod():
    def pinned(name, to):
        return chain(
            name, dpi=version(name, cpu={"base": 0.8, "perMbps": 0}) | {"nodeSelector": {"is": to}}
        )

    nodes = network("ab", a={"labels": {"is": "a"}}, b={"labels": {"is": "b"}})
    full = nodes, named("a", cpu=1), named("b", cpu=1)
    cluster = deployed(*full, pinned("web", "a"), pinned("zoo", "b"), source(5, "zoo"))
    writes = cluster.apply(pinned("web", "b"), pinned("zoo", "a")).run(300)
    assert [write for write in writes if "delete" in write] == [
        "0: delete dpi@b/zoo",
        "99: delete dpi@a/web",
    ]
    assert (cluster.states(), cluster.states("zoo")) == (
        {"dpi@b/web": "Available"},
        {"dpi@a/zoo": "Available"},
    )
    assert cluster.events == ["Interrupted"]


def test_a_pod_that_would_stop_at_once_leaves_its_service_first():
    writes = ["0: roll dpi@a", "0: select the new pod of dpi@a", "3: select all pods of dpi@a"]
    check(deployed(stop_delay=0), [dpi(image="new")], writes)


def test_an_instance_that_is_planned_again_while_it_drains_is_kept():
    cluster = deployed().apply(network(a=DRAINING))
    cluster.run(10)
    writes = ["0: keep dpi@a", "0: route users@a to dpi@a", "0: drain dpi@b", "91: delete dpi@b"]
    check(cluster, [network(b=DRAINING)], writes)


def test_a_pod_is_told_of_a_new_file_twice_and_only_then_relied_on():
    cluster = deployed(chain(proxy=version(), dpi=version())).apply(network(a=DRAINING))
    cluster.run(2)
    (pod,) = cluster.pods("proxy@b")
    confirmed = pod["metadata"]["annotations"].pop(labels.NEXT_HOPS)
    assert cluster.run(0.5) == []
    assert pod["metadata"]["annotations"][labels.NEXT_HOPS].startswith(f"{confirmed} ")
    del pod["metadata"]["annotations"][labels.NEXT_HOPS]
    assert cluster.run(1)[:1] == ["1: route users@a to proxy@b"]
    assert pod["metadata"]["annotations"][labels.NEXT_HOPS] == confirmed


def test_a_steered_chain_moves_behind_the_same_entry():
    cluster = deployed(network(cpu=4), steered(), source(10))
    service = cluster.stored("Service", "web-entry")
    writes = cluster.apply(network(cpu=4, a=DRAINING)).run(300)
    assert [write for write in writes if "web-entry" in write] == [
        "0: roll web-entry",
        "3: route web-entry to relay@b",
    ]
    assert writes[-2:] == ["94: delete relay@a", "94: delete server@a"]
    assert cluster.stored("Service", "web-entry")["spec"] == service["spec"]

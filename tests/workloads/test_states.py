"""What the status says of pods that do not run as planned, and what follows from it."""

import json

from spring_operator.machines.inventory import OwnPod
from spring_operator.resources.workloads import State
from spring_operator.workloads.labels import LAUNCH, NEXT_HOPS, UNUSED_SINCE
from spring_operator.workloads.observed.pods import Pod
from spring_operator.workloads.observed.running import RunningInstance
from spring_operator.workloads.rollout.context import Context
from spring_operator.workloads.rollout.setbacks import Setbacks
from spring_operator.workloads.rollout.states import Cure, Diagnosis
from tests.builders import condition, source
from tests.workloads.builders import chain, network, steered, table, version
from tests.workloads.memory import Cluster, deployed, named

DRAINING = {"state": "Draining"}
QUOTA = (
    "exceeded quota: q, requested: requests.cpu=1, used: requests.cpu=1, limited: requests.cpu=1"
)
WITHOUT_POD = {"name": "plain", "levels": version()["levels"]}
NO_SIZE = '{"size": {"requests": {"cpu": NaN}, "limits": {}}, "stop_delay": 5}'
SILENT = "Unknown", "2030-01-01T00:00:00Z"


def dpi(spec=None, **fields):
    return chain(dpi=version(**fields), spec=spec)


def applying(*manifests):
    return lambda cluster: cluster.apply(*manifests)


def refusing(what, message, *manifests):
    def change(cluster):
        cluster.kubernetes.refused[what] = message
        cluster.apply(*manifests)

    return change


def unready(cluster):
    cluster.make_unready("dpi@a")


def crowded(*manifests):
    def change(cluster):
        cluster.add_neighbour("a", cpu=7.85)
        cluster.apply(*manifests)

    return change


def summary(cluster):
    found = cluster.workloads()
    return found["reason"], found.get("stalled", False), found.get("undeliveredMbps", 0)


# There is one node, so planning can move nothing. After the change and so many seconds come the
# state, words of its message, whether it is stalled, and the undelivered Mbit/s.
@table(
    ("change", "seconds", "state", "words", "stalled", "undelivered"),
    {
        "a rolling update": (applying(dpi(image="new")), 1, "Progressing", "its pod", False, 0),
        "a slow start": (applying(dpi(image="slow")), 179, "Progressing", "readiness", False, 0),
        "too slow a start": (applying(dpi(image="slow")), 180, "RolloutStalled", "probe", False, 0),
        "a new crash": (
            applying(dpi(image="crashing")),
            19,
            "RolloutStalled",
            "status 7",
            False,
            0,
        ),
        "a lasting crash": (
            applying(dpi(image="crashing")),
            20,
            "RolloutStalled",
            "Error",
            True,
            0,
        ),
        "no image": (applying(dpi(image="missing")), 20, "RolloutStalled", "ErrImage", True, 0),
        "a pod that turns unready": (unready, 0, "Progressing", "readiness probe", False, 50),
        "a pod that stays unready": (unready, 200, "RolloutStalled", "readiness probe", True, 50),
        "a taint": (
            applying(named("a", taints=["NoSchedule"]), dpi(image="new")),
            20,
            *("Unschedulable", "untolerated taint", True, 0),
        ),
        "a refused pod": (
            refusing("Pod", "must specify limits", dpi(image="new")),
            20,
            *("Refused", "must specify limits", True, 0),
        ),
        "a refused Deployment": (
            refusing("Deployment", "denied by a webhook", dpi(image="new")),
            20,
            *("Refused", "denied by a webhook", True, 0),
        ),
        "a resize that waits for room": (crowded(source(200)), 20, "Resizing", "Deferred", True, 0),
        "a resize beyond a quota": (
            refusing("resize", QUOTA, source(200)),
            20,
            *("Resizing", "exceeded quota", True, 0),
        ),
        "a resize beyond the machine": (
            refusing("resize", "node didn't have enough allocatable resources", source(200)),
            20,
            *("Resizing", "enough allocatable", True, 0),
        ),
        "a cordon with nowhere to go": (
            applying(named("a", cordoned=True)),
            300,
            *("BlocksDrain", "nowhere to go, and blocks the drain of Node a", False, 0),
        ),
        "a cordon while it is paused": (
            applying(named("a", cordoned=True), dpi({"paused": True})),
            300,
            *("BlocksDrain", "not being planned", False, 0),
        ),
    },
)
def test_each_fault_has_a_state_and_the_old_pod_stays(
    change, seconds, state, words, stalled, undelivered
):
    cluster = deployed(network("a"))
    (pod,) = cluster.pods("dpi@a")
    change(cluster)
    cluster.run(seconds)
    assert cluster.states() == {"dpi@a": state}
    assert summary(cluster) == (state, stalled, undelivered)
    assert words in cluster.workloads()["message"]
    assert cluster.pods("dpi@a")[0]["metadata"]["name"] == pod["metadata"]["name"]
    assert "deletionTimestamp" not in cluster.pods("dpi@a")[0]["metadata"]


def test_a_pod_that_may_not_shrink_is_available():
    cluster = deployed(source(200))
    refusing("resize", QUOTA, source(10))(cluster)
    assert cluster.run(60) == []
    assert cluster.observe().resize_refusals
    assert summary(cluster) == ("Deployed", False, 0)


def waiting(reason):
    return {"containerStatuses": [{"name": "main", "state": {"waiting": {"reason": reason}}}]}


def restarted(count):
    last = {"terminated": {"reason": "OOMKilled", "exitCode": 137}}
    status = {"name": "main", "state": {"running": {}}, "lastState": last, "restartCount": count}
    return {"containerStatuses": [status]}


def ready_and(**other):
    return {"conditions": [{"type": "Ready", "status": "True"}, other]}


@table(
    ("status", "state", "words"),
    {
        "being created": (waiting("ContainerCreating"), "Progressing", "starting on Node a"),
        "a bad reference": (waiting("CreateContainerConfigError"), "RolloutStalled", "ConfigError"),
        "one restart": (restarted(1), "Progressing", "has not passed its startup probe"),
        "two restarts": (restarted(2), "RolloutStalled", "OOMKilled, status 137"),
        "turned away by the kubelet": (
            {"phase": "Failed", "reason": "OutOfcpu", "message": "Pod was rejected: no cpu"},
            *("Refused", "OutOfcpu: Pod was rejected"),
        ),
        "being resized": (ready_and(type="PodResizeInProgress"), "Resizing", "resized in place"),
    },
)
def test_a_pods_status_is_read(status, state, words):
    cluster = deployed()
    cluster.pods("dpi@a")[0]["status"] = status
    assert cluster.step() == []
    assert cluster.states() == {"dpi@a": state}
    assert words in cluster.workloads()["message"]


def test_a_deployment_that_gives_up_without_a_pod_is_stalled():
    cluster = Cluster(network(), dpi(), source(50))
    cluster.step()
    gave_up = {"type": "Progressing", "status": "False", "message": "timed out"}
    cluster.stored("Deployment", "dpi@a")["status"] = {"conditions": [gave_up]}
    cluster.step()
    assert cluster.states() == {"dpi@a": "RolloutStalled"}
    assert cluster.workloads()["message"].endswith("timed out")


@table(
    ("kind", "reason", "words"),
    {
        "ConfigMap": ("ConfigMap", "Refused", "web-users-a"),
        "Service": ("Service", "Refused", "denied"),
        "PodDisruptionBudget": ("PodDisruptionBudget", "Deployed", "a drain will interrupt it"),
    },
)
def test_only_a_budget_may_be_refused_without_harm(kind, reason, words):
    cluster = Cluster(network(), dpi(), source(50))
    cluster.kubernetes.refused[kind] = "denied"
    writes = cluster.run(10)
    assert cluster.workloads()["reason"] == reason
    assert words in json.dumps(cluster.workloads())
    assert ("3: route users@a to dpi@a" in writes) == (reason == "Deployed")


def test_a_move_is_reported_at_each_stage():
    cluster = deployed().apply(named("a", cordoned=True))

    def stages():
        return {name: (w["state"], w.get("message")) for name, w in cluster.reported().items()}

    cluster.run(plans=False)
    assert stages() == {"dpi@a": ("Evacuating", "it is leaving the cordoned Node a")}
    cluster.run(2)
    assert stages() == {
        "dpi@b": ("Progressing", "waiting for its pod"),
        "dpi@a": ("Retiring", "serving"),
    }
    assert condition(cluster.get())["status"] == "True"
    cluster.run(2)
    assert stages() == {"dpi@b": ("Available", None), "dpi@a": ("Retiring", "draining")}
    assert [each["holds"] for each in cluster.reported().values()] == [{"cpu": 0.15}] * 2


def test_a_replacement_that_fails_is_blamed_for_the_blocked_drain():
    cluster = deployed(network("ab"))
    cluster.apply(named("a", cordoned=True), named("b", taints=["NoSchedule"])).run(1)
    cluster.run(20, plans=False)
    assert "the instance it replaces blocks the drain of Node a" in cluster.workloads()["message"]


def test_an_update_that_needs_the_old_pods_room_names_it():
    large = {"cpu": {"base": 0.8}}
    cluster = deployed(named("a", cpu=1), dpi(**large)).apply(dpi(image="new", **large))
    assert cluster.run(10, plans=False) == ["0: roll dpi@a"]
    assert cluster.states() == {"dpi@a": "NoRoomToOverlap"}
    (setback,) = cluster.workloads()["setbacks"]
    assert setback["obstacle"] == cluster.pods("dpi@a")[0]["metadata"]["name"]


def test_an_old_pod_is_not_blamed_for_room_on_a_machine_that_takes_no_pods():
    large = {"cpu": {"base": 0.8}}
    machines = named("a", cpu=1, pool="all"), named("b", cpu=0.5, pool="all")
    cluster = deployed(network("a", a={"nodeSelector": {"pool": "all"}}), *machines, dpi(**large))
    cluster.add_neighbour("b", cpu=0.1)
    cluster.apply(named("a", cpu=1, pool="all", cordoned=True))
    assert cluster.run(10, plans=False) == ["0: roll dpi@a"]
    assert "leaving the cordoned Node a (1 Insufficient cpu)" in cluster.workloads()["message"]


def test_a_pod_takes_room_from_when_it_is_scheduled_until_it_has_ended():
    (manifest,) = deployed().pods("dpi@a")
    unscheduled = manifest | {"spec": manifest["spec"] | {"nodeName": ""}}
    ended = manifest | {"status": {"phase": "Failed"}}
    found = [Pod(each).on_its_machine() for each in (manifest, unscheduled, ended)]
    assert found == [OwnPod("a", {"cpu": 0.15}, False), None, None]


def test_an_old_pod_that_serves_nothing_gives_way_without_an_interruption():
    large = {"cpu": {"base": 0.8}}
    cluster = deployed(network("a"), named("a", cpu=1), dpi(**large))
    cluster.make_unready("dpi@a")
    cluster.run(10)
    writes = cluster.apply(dpi(image="new", **large)).run(60)
    assert [write.partition(": ")[2] for write in writes] == [
        "roll dpi@a",
        "let 1 of dpi@a stop first",
    ]
    assert (cluster.states(), cluster.events) == ({"dpi@a": "Available"}, [])


# Setbacks


def setbacks(cluster):
    found = cluster.workloads().get("setbacks", ())
    return [(each["node"], each["reason"], each["attempt"]) for each in found]


def test_an_unschedulable_pod_goes_elsewhere_after_the_grace_period_and_may_return_in_an_hour():
    cluster = Cluster(network(), named("a", taints=["NoSchedule"]), dpi(), source(50))
    assert cluster.run(3619) == [
        "0: create dpi@a",
        "20: create dpi@b",
        "20: delete dpi@a",
        "23: route users@a to dpi@b",
    ]
    assert setbacks(cluster) == [("a", "Unschedulable", 1)]
    cluster.run(1, plans=False)
    assert setbacks(cluster) == []


def test_each_further_place_is_tried_four_times_as_long_until_the_template_is_edited():
    cluster = Cluster(network("abcd"), named("d"), dpi(image="missing"), source(50))
    created = [write for write in cluster.run(1000) if "create" in write]
    assert created == [
        "0: create dpi@a",
        "20: create dpi@b",
        "100: create dpi@c",
        "420: create dpi@d",
    ]
    assert setbacks(cluster) == [(node, "RolloutStalled", n) for n, node in enumerate("abc", 1)]
    cluster.apply(dpi()).run(200)
    assert (setbacks(cluster), cluster.workloads()["reason"]) == ([], "Deployed")


def test_a_fault_of_an_instance_without_a_deployment_is_a_first_attempt():
    cluster = deployed()
    setbacks = Setbacks([], Context(cluster.observe(), cluster.settings, cluster.now))
    fault = Diagnosis(State.REFUSED, "no", Cure.ELSEWHERE)
    for node in "ab":
        setbacks.note(("dpi", node, "plain"), RunningInstance(node, {}, ()), fault, is_lasting=True)
    assert [(each.node, each.attempt) for each in setbacks.current.values()] == [("a", 1), ("b", 1)]


def test_a_failed_update_moves_nothing_and_is_undone_without_a_restart():
    cluster = deployed()
    (before,) = (pod["metadata"]["name"] for pod in cluster.pods("dpi@a"))
    assert cluster.apply(dpi(image="crashing")).run(600) == ["0: roll dpi@a"]
    assert setbacks(cluster) == []
    assert cluster.apply(dpi()).run(10) == ["0: roll dpi@a"]
    assert [pod["metadata"]["name"] for pod in cluster.pods("dpi@a")] == [before]


def test_a_pod_that_stays_unready_is_replaced_elsewhere_and_not_drained():
    cluster = deployed()
    cluster.make_unready("dpi@a")
    writes = ["200: create dpi@b", "203: route users@a to dpi@b", "203: delete dpi@a"]
    assert cluster.run(300) == writes


# Undelivered traffic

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
    assert summary(cluster)[2] == undelivered
    assert "waitingMbps" not in cluster.workloads()


def test_a_source_without_a_chain_waits():
    cluster = Cluster(network(), dpi(image="slow"), source(50))
    cluster.run(10)
    assert (cluster.workloads()["waitingMbps"], cluster.routes("users@a")) == (50, "nothing")
    assert condition(cluster.get())["reason"] == "Deploying"


def test_all_traffic_waits_if_a_template_is_paused_before_its_first_rollout():
    cluster = Cluster(network(), dpi(), source(50))
    cluster.step()
    assert cluster.apply(dpi({"paused": True})).run(10) == []
    assert (summary(cluster), cluster.workloads()["waitingMbps"]) == (("Frozen", False, 50), 50)


def test_an_instance_that_is_down_gets_no_larger_share():
    cluster = deployed(*SPLIT)
    cluster.make_unready("dpi@a")
    cluster.run(1)
    cluster.apply(source(30)).run(100)
    assert cluster.routes("proxy@a") == "67% dpi@a, 33% dpi@b"
    assert cluster.states()["dpi@b"] == "Retiring"


# Frozen designs and damage


def without(kind, name):
    return lambda cluster: cluster.delete(kind, name)


PRIORITISED = dpi()
PRIORITISED["spec"]["components"][1]["versions"][0]["podTemplate"]["spec"]["priorityClassName"] = (
    "x"
)


@table(
    ("change", "reason", "words"),
    {
        "paused": (applying(dpi({"paused": True}, image="new")), "Frozen", "its template"),
        "invalid": (applying(dpi({"priority": "high"})), "Frozen", "its template"),
        "beyond the policy": (applying(PRIORITISED), "Refused", "allow 'scheduling'"),
        "without a Substrate": (without("Substrate", "net"), "Frozen", "its Substrate"),
        "most Nodes are Unknown": (
            applying(named("a", ready=SILENT), named("b", ready=SILENT)),
            *("Frozen", "2 Nodes turned Unknown"),
        ),
    },
)
def test_a_frozen_design_touches_nothing(change, reason, words):
    cluster = deployed()
    change(cluster)
    assert cluster.run(300) == []
    assert all(step.wanted + step.obsolete == [] for step in cluster.steps)
    assert summary(cluster) == (reason, reason == "Refused", 0)
    assert words in cluster.workloads()["message"]
    cluster.make_unready("dpi@a")
    cluster.run()
    assert (cluster.states(), summary(cluster)[2]) == ({"dpi@a": "Progressing"}, 50)


@table(
    "damage",
    {
        "no JSON": lambda text: text[:-5],
        "a list": lambda text: "[]",
        "no outputs": lambda text: text.replace('"outputs"', '"other"'),
        "a hop without a name": lambda text: text.replace('"name": "web-dpi', '"x": "web-dpi'),
        "a weight in words": lambda text: text.replace('"weight": 1', '"weight": "all", "x": 1'),
        "no load": lambda text: text.replace('"loadMbps"', '"other"'),
    },
)
def test_a_damaged_next_hop_file_is_written_anew(damage):
    cluster = deployed()
    files = cluster.stored("ConfigMap", "users@a")["data"]
    before = dict(files)
    files["next-hops.json"] = damage(files["next-hops.json"])
    assert files != before
    cluster.run(1)
    assert cluster.stored("ConfigMap", "users@a")["data"] == before
    assert (cluster.events, cluster.workloads()["reason"]) == (["DriftReverted"], "Deployed")


@table(
    ("kind", "instance", "annotation", "text"),
    {
        "a drain in the year 9999": ("ConfigMap", "dpi@a", UNUSED_SINCE, "9999-12-31T23:59:59Z"),
        "a drain before the year 1": ("ConfigMap", "dpi@a", UNUSED_SINCE, "0001-01-01T00:00+09:00"),
        "a size that is no number": ("Deployment", "dpi@b", LAUNCH, NO_SIZE),
        "a notice without a time": ("Pod", "dpi@b", NEXT_HOPS, "{} \N{SUPERSCRIPT TWO}"),
        "a notice from the far future": ("Pod", "dpi@b", NEXT_HOPS, "{} " + "9" * 400),
    },
)
def test_a_damaged_annotation_does_not_stop_the_rollout(kind, instance, annotation, text):
    cluster = deployed().apply(network(a=DRAINING))
    cluster.run(3)
    edited = cluster.pods(instance)[0] if kind == "Pod" else cluster.stored(kind, instance)
    notes = edited["metadata"]["annotations"]
    notes[annotation] = text.replace("{} ", f"{notes[annotation]} ")
    assert cluster.run(100)[-1] == "91: delete dpi@a"
    assert cluster.states() == {"dpi@b": "Available"}


def test_an_instance_that_loses_its_pod_template_keeps_only_its_file():
    """Its name stays the same, as its pod had no ports."""
    cluster = deployed(chain(proxy=version(), dpi=version(ports=[])))
    name = cluster.stored("Deployment", "dpi@a")["metadata"]["name"]
    assert cluster.apply(chain(proxy=version(), dpi=WITHOUT_POD)).run(300) == ["91: delete dpi@a"]
    assert [key.kind for key in cluster.kubernetes.objects if key.name == name] == ["ConfigMap"]
    assert cluster.routes("proxy@a") == "dpi@a"


def test_a_template_that_loses_all_its_pod_templates_leaves_nothing_behind():
    cluster = deployed()
    cluster.apply(chain(dpi=WITHOUT_POD)).run(300)
    assert {key.kind for key in cluster.kubernetes.objects} == {"Node"}
    assert cluster.workloads() == {}

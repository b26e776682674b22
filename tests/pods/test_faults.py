"""Pods that do not run: the status tells why, and another place is tried."""

from datetime import datetime

from testbed.processes import until
from tests.builders import condition, placement
from tests.pods.team import VALUES, chain, forwarder, sites, traffic, version

MISSING = forwarder(image="spring-missing:none", imagePullPolicy="Never")
BREAKABLE = forwarder(
    readinessProbe={
        "exec": {"command": ["sh", "-c", "! rm /tmp/broken-once && test ! -e /tmp/broken"]},
        "periodSeconds": 1,
        "failureThreshold": 1,
    }
)


def oldest_first(pods):
    return sorted(pods, key=lambda pod: pod["metadata"]["creationTimestamp"])


def test_an_unschedulable_pod_goes_elsewhere(team):
    node = team.machine["east"]
    team.change_cluster(
        ["taint", "node", node, "test=:NoSchedule"], ["taint", "node", node, "test-"]
    )
    team.apply(sites(), chain(dpi=version()), traffic(50))
    for kind in ("Overlay", "ServiceTemplate"):
        assert condition(team.says(kind, "Deploying"), "Reconciling")["status"] == "True"
    team.reports("Unschedulable")
    assert team.source_hops()[1] == [], "nothing is sent to a chain that does not run"
    team.start(passing=["dpi@west"])
    (setback,) = team.workloads()["setbacks"]
    assert (setback["node"], setback["reason"]) == ("east", "Unschedulable")
    assert "untolerated taint" in setback["message"]
    assert team.failures() == []


def test_a_bad_image_is_tried_ever_more_slowly_and_a_bad_update_leaves_the_old_pod(team, release):
    team.apply(sites(), chain(dpi=version(MISSING)), traffic(50))
    stalled = condition(team.says("ServiceTemplate", "RolloutStalled"), "Stalled")
    assert "ErrImageNeverPull" in stalled["message"]
    until(lambda: release.metric("spring_overlay_undelivered_mbps", namespace=team.namespace) == 50)
    until(lambda: "dpi@north" in placement(team.get("Overlay")), "a third place")
    first, second = team.workloads()["setbacks"]
    waited = datetime.fromisoformat(second["since"]) - datetime.fromisoformat(first["since"])
    assert (first["attempt"], second["attempt"]) == (1, 2)
    assert waited.total_seconds() >= 4 * VALUES["workloads.failureGrace"]

    team.start(chain(dpi=version(BREAKABLE)), passing=["dpi@east"])
    before, revision = team.containers(), team.get("Overlay")["status"]["revision"]
    team.apply(chain(dpi=version(forwarder(command=["python3", "-c", "exit(7)"]))))
    assert "status 7" in condition(team.says("Overlay", "RolloutStalled"))["message"]
    team.stream.passes("dpi@east")
    assert team.get("Overlay")["status"]["revision"] == revision
    assert team.failures() == []
    name, ready = next((p["metadata"]["name"], condition(p)) for p in oldest_first(team.pods()))
    team.kubectl("exec", name, "--", "touch", "/tmp/broken-once")

    def is_ready_again():
        now = condition(team.get("Pod", name))
        return now["status"] == "True" and now != ready

    until(is_ready_again)
    team.apply(chain(dpi=version(BREAKABLE)))
    team.settles("dpi@east")
    assert team.containers() == before, "a moment's unreadiness must not end the old pod"


def test_a_pod_that_turns_unready_shows_at_once_and_is_replaced_elsewhere(team, release):
    service = chain(proxy=version(), dpi=version(BREAKABLE, up_to=40))
    team.start(sites(), service, traffic(60), passing=["proxy@east", "dpi@east", "dpi@west"])
    (name,) = (p["metadata"]["name"] for p in team.pods() if "dpi-east" in p["metadata"]["name"])
    team.kubectl("exec", name, "--", "touch", "/tmp/broken")
    for kind in ("Overlay", "ServiceTemplate"):
        assert "40 Mbit/s" in condition(team.says(kind, "NotRunning"))["message"]
    assert release.metric("spring_overlay_undelivered_mbps", namespace=team.namespace) == 40
    team.apply(traffic(30))  # The plan now sends everything to the pod that is down.
    until(lambda: team.get("Overlay")["status"]["servedMbps"] == 30, "a new plan")
    survivor = {
        pod["metadata"]["uid"] for pod in team.pods() if "dpi-west" in pod["metadata"]["name"]
    }
    team.settles("proxy@east", "dpi@west")
    assert survivor < {pod["metadata"]["uid"] for pod in team.pods()}
    assert "has not passed its readiness probe" in team.workloads()["setbacks"][0]["message"]
    assert release.metric("spring_overlay_undelivered_mbps", namespace=team.namespace) == 0


def test_a_quota_refuses_pods_until_the_template_gives_limits(team):
    team.kubectl("create", "quota", "memory", "--hard=limits.memory=1Gi")
    team.apply(sites("east"), chain(dpi=version()), traffic(50))
    assert "must specify limits.memory" in condition(team.says("Overlay", "Refused"))["message"]
    limits = {"limits": {"memory": "64Mi"}}
    main = forwarder(resources=limits)
    sidecar = forwarder(9090, name="side", resources=limits | {"requests": {"cpu": "100m"}})
    team.start(chain(dpi=version(main, sidecar)), passing=["dpi@east"])
    assert team.get("Overlay")["spec"]["instances"][1]["resources"] == {"cpu": 0.25}
    assert team.cpus() == [0.1, 0.15]

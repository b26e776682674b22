"""The chart's values and its own pods."""

import pytest

from testbed.chart import NAME
from testbed.operator import NAMESPACE
from testbed.processes import until
from tests.builders import condition
from tests.cluster.test_memory import too_large_to_prove
from tests.pods.team import SLOWER_STOP, VALUES, chain, sites, traffic, version


@pytest.mark.parametrize(
    "team", [{"workloads.resizeInPlace": False}], indirect=True, ids=["rolled"]
)
def test_without_resizing_in_place(team):
    unit = 0.25
    team.add_neighbour("east", leaving_cpu=4 * unit)
    service = chain(dpi=version(cpu={"perMbps": unit / 100}))
    team.start(sites("east", cpu=4 * unit), service, traffic(50), passing=["dpi@east"])
    before = team.containers()
    team.apply(traffic(260))
    team.settles("dpi@east")
    assert team.containers().isdisjoint(before)

    before, large = team.containers(), team.cpus()
    team.apply(traffic(110))
    team.settles("dpi@east")
    assert team.containers() == before, "there is no room to roll, and nobody needs the surplus"
    assert team.failures() == []

    team.apply(chain("new", dpi=version(cpu={"base": 2 * unit})), traffic(1, "new"))
    team.is_deployed("new")
    team.settles("dpi@east")
    assert team.cpus() < large
    assert len(team.events("Interrupted")) == 1


@pytest.mark.parametrize("team", [SLOWER_STOP], indirect=True, ids=["two replicas"])
def test_losing_the_leader_another_uid_and_an_upgrade_disturb_nothing(team, release, cluster):
    team.start(sites(), chain(dpi=version()), traffic(50), passing=["dpi@east"])
    before = team.containers()

    def follows(mbps):
        team.apply(traffic(mbps))
        until(lambda: team.get("Overlay")["status"]["servedMbps"] == mbps, "a new plan")
        team.settles("dpi@east")
        statuses = [pod["status"].get("containerStatuses", [{}])[0] for pod in release.pods()]
        assert not any(status.get("restartCount") for status in statuses)

    def run_as(uid):
        spec = {"template": {"spec": {"securityContext": {"runAsUser": uid, "runAsGroup": uid}}}}
        cluster.patch("Deployment", NAME, NAMESPACE, spec=spec)

    cluster.kubectl("delete", "pod", release.leader(), "-n", NAMESPACE, "--force")
    follows(100)
    run_as(1000650000)
    release.wait_until_rolled_out()
    follows(200)
    run_as(None)
    release.set(VALUES)
    follows(20)
    assert team.containers() == before
    assert condition(team.get("ServiceTemplate"))["status"] == "True"
    assert team.failures() == []


@pytest.mark.parametrize(
    "team",
    [{"resources": {"requests": {"memory": "256Mi"}, "limits": {"memory": "256Mi"}}}],
    indirect=True,
    ids=["256Mi"],
)
def test_greedy_answers_before_the_container_is_killed(team, release):
    team.apply(*too_large_to_prove())
    solver = until(lambda: (team.get("Overlay", "s0") or {}).get("status", {}).get("solver"))
    assert (solver["mode"], "ran out of memory" in solver["note"]) == ("Greedy", True)
    restarts = [pod["status"]["containerStatuses"][0]["restartCount"] for pod in release.pods()]
    assert restarts == [0, 0]


def test_the_image_has_the_search_compiled(team, release, cluster):
    """The root is read-only, so each worker would otherwise compile it anew."""
    load = "python3 -m spring_solver.search.annealing 2>&1 && echo loaded"
    leader = "-n", NAMESPACE, release.leader()
    assert cluster.kubectl("exec", *leader, "--", "sh", "-c", load).strip() == "loaded"

"""An earlier release deploys services, and `helm upgrade` replaces it under traffic."""

import json

import pytest
import yaml

from testbed import outage
from testbed.chart import EXAMPLE, NAME
from testbed.operator import CHART, NAMESPACE
from testbed.pods import releases
from testbed.pods.layout import CONTEXT
from testbed.processes import ROOT, MissingToolError, until
from testbed.traffic import Stream
from tests.builders import condition, placement
from tests.pods.team import SLOWER_STOP, VALUES, traffic

PLAIN = "proxy@east", "filter@east", "filter@west"
STEERED = "gateway@north", "server@east"

# Today's operator must not see the services before the upgrade.
pytestmark = pytest.mark.parametrize("team", [{"replicas": 0}], indirect=True, ids=["upgrade"])


@pytest.fixture
def install(team, release, tmp_path):
    """Gives a function that installs a release from its own chart, with its own CRDs."""
    if team.cluster.context != CONTEXT:
        raise MissingToolError("only the clusters of `make test-pods` have the releases' images")

    def install(commit):
        chart = CHART.relative_to(ROOT)
        releases.extract(commit, tmp_path, chart)
        values = {
            "fullnameOverride": NAME,
            "image": {"repository": releases.image_repository(commit), "tag": releases.IMAGE_TAG},
            "workloads": {"enabled": True, "drainPeriod": VALUES["workloads.drainPeriod"]},
        }
        (file := tmp_path / "values.json").write_text(json.dumps(values))
        team.cluster.helm("upgrade", NAME, tmp_path / chart, "-n", NAMESPACE, f"--values={file}")
        release.wait_until_rolled_out()

    return install


def start_the_example(team):
    team.apply(*yaml.safe_load_all((EXAMPLE / "all.yaml").read_text()))
    team.stream = Stream(team.cluster, team.namespace)
    until(lambda: condition(team.get("Overlay"), "Deployed").get("status") == "True", "the pods")
    team.stream.passes(*PLAIN)


def upgrade(team, release, *names):
    """Checks that the new operator takes these services over as they are."""

    def state(name):
        overlay = team.get("Overlay", name)
        templates = [each["spec"]["template"] for each in team.objects("Deployment", name)]
        revisions = overlay["metadata"]["generation"], overlay["status"]["revision"]
        return revisions, templates, team.containers(name)

    before = [state(name) for name in names]
    release.set(VALUES | SLOWER_STOP)
    until(lambda: release.metric("spring_reconcile_duration_seconds_count"), "a first plan")
    for name in names:
        team.is_deployed(name)
    team.settles(*PLAIN)
    assert [state(name) for name in names] == before


def resize_the_example(team):
    sizes = team.cpus()
    team.kubectl("patch", "src/web-east", "--type=merge", '-p={"spec": {"rateMbps": 140}}')
    until(lambda: sum(team.cpus()) > sum(sizes), "a resize")
    team.settles(*PLAIN)


def test_the_first_release_is_taken_over(team, release, install):
    install(releases.FIRST)
    start_the_example(team)
    before = team.containers()
    assert team.objects("PodDisruptionBudget") == []

    upgrade(team, release, "web")
    assert len(team.objects("PodDisruptionBudget")) == 3
    resize_the_example(team)
    assert team.containers() == before

    # These pods have no stop delay, so each must leave its Service within three seconds of its
    # successor's start. They restart in turn, as all Nodes share this machine's processors.
    for deployment in team.kubectl("get", "deployments", "-oname").split():
        team.kubectl("rollout", "restart", deployment)
        team.kubectl("rollout", "status", deployment)
    team.settles(*PLAIN)
    assert team.containers().isdisjoint(before)
    assert team.failures() == []


def test_the_second_release_is_taken_over_with_its_proxies_and_standbys(team, release, install):
    install(releases.SECOND)
    start_the_example(team)
    template = outage.steered_example(survives="NodeFailure")[1]
    team.apply(template | {"metadata": {"name": "steered"}}, traffic(1, "steered", node="north"))
    until(lambda: condition(team.get("Overlay", "steered"), "Deployed").get("status") == "True")
    assert set(placement(team.get("Overlay", "steered"))) > set(STEERED), "it must have standbys"
    steered = Stream(team.cluster, team.namespace, "steered", address="steered-entry")
    steered.passes(*STEERED)
    before = team.containers() | team.containers("steered")

    upgrade(team, release, "web", "steered")
    resize_the_example(team)
    team.apply(traffic(2, "steered", node="north"))
    until(lambda: team.get("Overlay", "steered")["status"]["servedMbps"] == 2, "a new plan")
    team.is_deployed("steered")
    steered.passes(*STEERED)
    assert condition(team.get("Overlay", "steered"), "Protected")["status"] == "True"
    assert team.containers() | team.containers("steered") == before
    assert [result for result in steered.results() if result.error] == []
    assert team.failures() == []

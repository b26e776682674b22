"""One cluster and one release for all tests, which run in turn: a drain affects everything."""

import itertools
import secrets

import pytest

from testbed.chart import ChartRelease, machines
from testbed.cluster import named_cluster
from testbed.operator import NAMESPACE
from tests.pods.team import PREFIX, VALUES, Team

_numbers, _run = itertools.count(), secrets.token_hex(2)
_requests = {}


@pytest.fixture(scope="session")
def cluster():
    return named_cluster()


@pytest.fixture(scope="session")
def machine(cluster):
    return machines(cluster)


@pytest.fixture(scope="session")
def release(cluster, machine):
    release = ChartRelease(cluster)
    yield release
    release.uninstall()


@pytest.fixture
def team(request, cluster, release, machine):
    """Parametrise it indirectly for other values of the chart."""
    release.set(VALUES | getattr(request, "param", {}))
    team = Team(cluster, machine, f"{PREFIX}{_run}-{next(_numbers)}")
    yield team
    try:
        print(team.kubectl("get", "overlays,pods", "-owide"), team.kubectl("events"))
        print(team.kubectl("get", "overlays", "-ojsonpath={..status.workloads}"))
        for pod in release.pods():
            print(cluster.kubectl("logs", "-n", NAMESPACE, pod["metadata"]["name"], "--tail=40"))
        if team.stream:
            _requests[request.node.name] = len(team.stream.results()), len(team.failures())
    finally:
        team.leave()


def pytest_terminal_summary(terminalreporter):
    if _requests:
        terminalreporter.section("requests sent and failed")
    for name, (sent, failed) in _requests.items():
        terminalreporter.line(f"{sent:6} {failed:4}  {name}")

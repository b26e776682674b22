"""From a broken program, through the real Envoy and Prometheus, to the status and the alerts.

The operator deploys nothing here. The proxies run on loopback, from what `plan` prints.
"""

import contextlib
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from spring_operator.resources.steering import METRICS_PORT
from testbed.processes import until
from testbed.prometheus import Prometheus
from tests.builders import condition, source, substrate
from tests.cluster.checks import assert_writes_stop, converged, events, rules, says
from tests.workloads.builders import planned, steered
from tests.workloads.loopback import Pods

INPUTS = substrate(), steered(), source(10), source(10, name="web2")
FAILING = "RequestsFailing"


@pytest.fixture
def pods(springctl, tmp_path):
    pods = Pods(planned(springctl, *INPUTS), tmp_path, "HTTP")
    try:
        pods.start()
        yield pods
    finally:
        pods.stop()


@contextlib.contextmanager
def traffic(pods):
    done = threading.Event()

    def send():
        while not done.wait(0.02):
            pods.ask()

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        try:
            yield
        finally:
            done.set()
        sending.result()


def failing(plane):
    return plane.get("Overlay", "web")["status"].get("failing", {})


def firing(prometheus):
    found = prometheus.query('ALERTS{alertstate="firing",namespace="default",overlay="web"}')
    return {each["metric"]["alertname"] for each in found}


def assert_all_blame_the_server(plane, springctl, busy):
    blame = "% from relay on a to server"
    until(lambda: [a["receiver"] for a in failing(plane).get("arcs", ())] == ["server", "relay"])
    for kind, name in (("Overlay", "web"), ("ServiceTemplate", "web"), ("SourceInstance", busy)):
        until(lambda: blame in condition(says(plane, kind, name, FAILING))["message"])  # noqa: B023
        assert condition(plane.get(kind, name))["status"] == "False"
    (idle,) = {"web", "web2"} - {busy}
    says(plane, "SourceInstance", idle, "Served")
    stored = [*INPUTS, plane.get("Overlay", "web")]
    assert blame in springctl("explain", "web", objects=stored).stdout


def test_a_broken_program_shows_in_the_status_for_as_long_as_it_lasts(
    plane, start, pods, springctl, tmp_path
):
    hasty = [f"{n}Failing.{field}" for n in ("requests", "arc") for field in ("range=2s", "for=0s")]
    alerts = rules(plane, *hasty, "entryWithoutHealthyHop.for=0s")
    server, hosts = pods.at["server@a"], [pod.ip for pod in pods.every]
    with Prometheus(tmp_path, METRICS_PORT, alerts, hosts=hosts) as prometheus, traffic(pods):
        chart = {"enabled": True, "prometheus.url": prometheus.url, "errorWindow": 2}
        operator = start(values={f"rates.{name}": value for name, value in chart.items()})
        plane.apply(*INPUTS)
        converged(plane)
        before = plane.get("Overlay", "web")["metadata"]

        server.program.is_broken = True
        assert_all_blame_the_server(plane, springctl, pods.entry.name.removesuffix("-entry"))
        until(lambda: firing(prometheus) == {"SpringRequestsFailing", "SpringArcFailing"})
        until(lambda: failing(plane)["percent"] > 90)
        assert_writes_stop(plane, operator)
        warned = sorted(each["involvedObject"]["kind"] for each in events(plane, FAILING))
        assert warned == ["Overlay", "ServiceTemplate"]

        server.program.is_broken = False
        until(lambda: not failing(plane) and not firing(prometheus), "the recovery")
        converged(plane)
        after = plane.get("Overlay", "web")["metadata"]
        assert all(after[field] == before[field] for field in ("generation", "annotations"))

        server.stop()
        until(lambda: failing(plane) and "SpringEntryWithoutHealthyHop" in firing(prometheus))
        stale = failing(plane)
        prometheus.kill()
        until(lambda: "Cannot tell whether requests fail" in operator.log.read_text())
        assert failing(plane), "a short outage changes nothing"
        until(lambda: not failing(plane), "a long outage to clear it")
        converged(plane)

    operator.stop()
    patch = json.dumps({"status": {"failing": stale}})
    plane.kubectl("patch", "overlay", "web", "--subresource=status", "--type=merge", "-p", patch)
    start()
    until(lambda: not failing(plane), "an operator without a Prometheus to clear it")
    converged(plane)

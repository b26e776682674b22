"""The operator as a local process, with the chart's own ServiceAccount and arguments."""

import itertools
import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import requests
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from testbed.cluster import Cluster
from testbed.control_plane import ControlPlane
from testbed.forks import Fork, can_fork
from testbed.processes import ROOT, Process, free_port, until

CHART = ROOT / "deploy/helm/spring-operator"
NAMESPACE = "spring-system"

_numbers = itertools.count()


@dataclass(frozen=True)
class Release:
    arguments: Sequence[str]
    token: str


def helm_install(cluster: Cluster, name: str, values: Mapping[str, object]) -> None:
    """Installs or upgrades, and waits for the CRDs. The idle search is off unless `values` says
    otherwise, as its writes come at no certain time."""
    values = {"idleCpu": 0, **values}
    settings = [f"--set-json={key}={json.dumps(value)}" for key, value in values.items()]
    where = "-n", NAMESPACE, "--create-namespace", f"--set=fullnameOverride={name}"
    cluster.helm("upgrade", "--install", name, CHART, *where, *settings)
    if values.get("crds.install", True):
        cluster.kubectl("wait", "--for=condition=Established", "crd", "--all")


def install(plane: ControlPlane, name: str, values: Mapping[str, object]) -> Release:
    helm_install(plane, name, values)
    deployment = plane.get("Deployment", name, NAMESPACE)
    assert deployment
    pod = deployment["spec"]["template"]["spec"]
    path = f"/api/v1/namespaces/{NAMESPACE}/serviceaccounts/{pod['serviceAccountName']}/token"
    answer = plane.request("POST", path, {"spec": {"expirationSeconds": 24 * 3600}})
    answer.raise_for_status()
    return Release(pod["containers"][0]["args"], answer.json()["status"]["token"])


class Operator(Process):
    def __init__(
        self,
        plane: ControlPlane,
        release: Release,
        *arguments: str,
        url: str | None = None,
        forked: bool = False,
    ) -> None:
        """`url` is that of a proxy in front of the API server. See forks.py for `forked`."""
        name, self.port = f"operator-{next(_numbers)}", free_port()
        local = [
            f"--kubeconfig={plane.write_kubeconfig(name, release.token, url)}",
            "--metrics-host=127.0.0.1",
            f"--metrics-port={self.port}",
        ]
        self._arguments, self._forked = [*release.arguments, *local, *arguments], forked
        command = [sys.executable, "-m", "spring_operator", *self._arguments]
        super().__init__(command, plane.folder / f"{name}.log")
        self._http = requests.Session()
        self._http.trust_env = False

    def start(self) -> None:
        if self._forked and can_fork():
            self.popen = Fork(self._arguments, self.log, self._env)
        else:
            super().start()

    def fetch(self, path: str) -> requests.Response:
        self.check_running()
        return self._http.get(f"http://127.0.0.1:{self.port}{path}", timeout=30)

    def samples(self, name: str) -> list[Sample]:
        lines = (line for line in self.fetch("/metrics").text.splitlines() if line.startswith(name))
        families = text_string_to_metric_families("\n".join(lines))
        return [sample for family in families for sample in family.samples if sample.name == name]

    def metric(self, name: str, **labels: str) -> float:
        return sum(s.value for s in self.samples(name) if labels.items() <= s.labels.items())

    def writes(self) -> float:
        """Counts the writes to the API server, except those to the Lease."""
        samples = self.samples("spring_api_writes_total")
        return sum(sample.value for sample in samples if sample.labels["kind"] != "Lease")

    def wait_until_leading(self) -> "Operator":
        until(lambda: self.metric("spring_leader"), "the operator to lead")
        return self

    def worker_ids(self) -> list[int]:
        tasks = Path(f"/proc/{self.popen.pid}/task").glob("*/children")
        return [int(child) for task in tasks for child in task.read_text().split()]

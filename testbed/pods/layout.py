"""The names, addresses and files that the parts of the cluster agree on.

Each cluster has a network of its own, so all can use the same addresses.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

CONTEXT = "spring-pods"
PAUSE_IMAGE = "spring-pause:testbed"
DOMAIN = "cluster.local"
STATIC_CPUS = "example.com/static-cpus"  # A Node with this label runs the static CPU manager.

HUB_ADDRESS = "10.200.0.1"
POD_RANGE = "10.201.0.0/16"
SERVICE_RANGE = "10.202.0.0/20"
API_PORT = 6443

# These plugins of containerd would change the machine: by a folder in /opt, and a kernel module.
DISABLED_PLUGINS = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]


@dataclass(frozen=True)
class Node:
    name: str
    address: str
    pod_range: str

    @property
    def has_static_cpus(self) -> bool:
        """Its kubelet calls each new CPU size of a Guaranteed pod Infeasible."""
        return self.name == "north"


NODES = {
    name: Node(name, f"10.200.0.{10 + number}", f"10.201.{number}.0/24")
    for number, name in enumerate(("east", "west", "north"), start=1)
}


class Timing(NamedTuple):
    """These are seconds. The defaults are Kubernetes' own, which the benchmarks need."""

    node_grace: int = 50  # A silent Node turns Unknown after this long.
    proxy_pause: int = 1  # kube-proxy waits this long between two changes of its rules.


class Files:
    """One cluster's folder. Only `logs` outlives a failure."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.logs = folder / "logs"
        self.state = folder / "state"
        self.enter = folder / "enter"
        self.ready = self.state / "ready"
        self._timing = self.state / "timing.json"
        self.certificate = self.state / "apiserver.crt"
        self.kubeconfig = self.state / "admin.kubeconfig"
        self.node_kubeconfig = self.state / "node.kubeconfig"

    def write_timing(self, timing: Timing) -> None:
        self._timing.write_text(json.dumps(timing))

    def timing(self) -> Timing:
        return Timing(*json.loads(self._timing.read_text()))

    def home(self, node: Node) -> Path:
        return self.state / node.name

    def image_list(self, node: Node) -> Path:
        """This file names the archives whose images the node has."""
        return self.home(node) / "images"

    def runtime_socket(self, node: Node) -> Path:
        return self.home(node) / "containerd.sock"

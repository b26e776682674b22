"""`make bench-neighbours`: the operator among many Nodes and others' pods, on a real API server.

No kubelet runs, so the pods are bound and stay Pending, and no Node sends heartbeats.
"""

import argparse
import itertools
import random
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from benchmarks import cases, services
from benchmarks.rig import Rig, in_parallel, placed, row
from spring_operator.objects import API_VERSION, SUBSTRATE, Manifest
from testbed.control_plane import ControlPlane

_ZONE_LABEL = "topology.kubernetes.io/zone"
_ZONES = [f"zone-{index}" for index in range(10)]
_NAMESPACE = "others"
_PODS_PER_SECOND = 20  # come, and as many go
_PASSING = 100  # pods that are there at a time


def zoned_case(count: int) -> cases.Case:
    rng = random.Random(0)
    nodes = {"groupBy": _ZONE_LABEL, "scheduling": True, "cost": {"cpu": 1, "gpu": 50}}
    network = {"metadata": {"name": "net"}, "spec": {"nodesFrom": nodes}}
    case: cases.Case = [{"apiVersion": API_VERSION, "kind": SUBSTRATE, **network}]
    for index in range(count):
        rates = {zone: rng.randint(2, 15) for zone in rng.sample(_ZONES, 5)}
        case += cases.service(f"s{index}", services.t2() if index % 2 else services.t1(), rates)
    return case


def machine(index: int) -> Manifest:
    name, zone = f"machine-{index}", _ZONES[index % len(_ZONES)]
    labels = {"kubernetes.io/hostname": name, "kubernetes.io/os": "linux", _ZONE_LABEL: zone}
    has = {"cpu": "32", "memory": "128Gi", "ephemeral-storage": "500Gi", "pods": "110"}
    has |= {"nvidia.com/gpu": "8"} if index // len(_ZONES) % 4 == 0 else {}
    images = [{"names": [f"image-{n}@sha256:{n:064x}"], "sizeBytes": 10**8} for n in range(30)]
    ready = {"type": "Ready", "status": "True", "reason": "KubeletReady"}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": labels},
        "status": {"capacity": has, "allocatable": has, "conditions": [ready], "images": images},
    }


def pod(name: str, machine_index: int, cpu: str) -> Manifest:
    """An application with a proxy and an init container: about 8 KB as the server returns it."""
    probe = {"httpGet": {"path": "/healthz", "port": 8080}, "periodSeconds": 10}
    mounts = [{"name": each, "mountPath": f"/etc/{each}"} for each in ("settings", "scratch")]

    def container(role: str, cpu: str, settings: int) -> Manifest:
        return {
            "name": role,
            "image": f"{role}@sha256:{settings:064x}",
            "args": [f"--{role}-option-{n}=value-{n}" for n in range(4)],
            "env": [{"name": f"SETTING_{n}", "value": f"{name}-{n}"} for n in range(settings)],
            "resources": {"requests": {"cpu": cpu, "memory": "64Mi"}, "limits": {"memory": "1Gi"}},
            "volumeMounts": mounts,
            "securityContext": {"runAsNonRoot": True, "capabilities": {"drop": ["ALL"]}},
        }

    app = container("app", cpu, 16) | {"livenessProbe": probe, "readinessProbe": probe}
    labels = {f"app.kubernetes.io/{each}": name for each in ("name", "instance", "part-of")}
    annotations = {"checksum/settings": f"{machine_index:064x}", "prometheus.io/scrape": "true"}
    metadata = {"name": name, "namespace": _NAMESPACE, "labels": labels, "annotations": annotations}
    spec = {
        "nodeName": f"machine-{machine_index}",
        "initContainers": [container("prepare", "10m", 2)],
        "containers": [app, container("proxy", "10m", 8)],
        "volumes": [
            {"name": "settings", "configMap": {"name": name}},
            {"name": "scratch", "emptyDir": {}},
        ],
        "terminationGracePeriodSeconds": 0,  # nothing would confirm a deletion
    }
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


def populate(plane: ControlPlane, machines: int, pods: int) -> None:
    def join(index: int) -> None:
        name = plane.create(machine(index))["metadata"]["name"]
        plane.patch("Node", name, spec={"taints": None})  # as the node controller does once Ready

    plane.kubectl("create", "namespace", _NAMESPACE)
    in_parallel(join, range(machines))
    in_parallel(lambda n: plane.create(pod(f"resident-{n}", n % machines, "500m")), range(pods))


@contextmanager
def pods_passing(plane: ControlPlane, machines: int) -> Iterator[None]:
    stop, rng = threading.Event(), random.Random(0)

    def come_and_go() -> float:
        started, present = time.monotonic(), deque[str]()
        for count in itertools.count():
            if stop.wait(started + count / _PODS_PER_SECOND - time.monotonic()):
                break
            present.append(f"passing-{count}")
            plane.create(pod(present[-1], rng.randrange(machines), "10m"))
            if len(present) > _PASSING:
                plane.delete("Pod", present.popleft(), _NAMESPACE)
        return count / (time.monotonic() - started)

    with ThreadPoolExecutor(1) as pool:
        rate = pool.submit(come_and_go)
        try:
            yield
        finally:
            stop.set()
    row("pods that came and went, per second", f"{rate.result():.1f}")


def watch(rig: Rig, seconds: int) -> None:
    writes, solves, cpu = rig.operator.writes(), rig.solves(), rig.cpu_seconds()
    time.sleep(seconds)
    spent, during = rig.cpu_seconds() - cpu, f"in {seconds} s of passing pods"
    row(f"writes {during}, the Lease aside", f"{rig.operator.writes() - writes:.0f}")
    row(f"solves {during}", f"{rig.solves() - solves:.0f}")
    row(f"CPU seconds {during}", f"{spent:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.neighbours", description=__doc__)
    parser.add_argument("--nodes", type=int, default=1000, help="Kubernetes Nodes, in ten zones")
    parser.add_argument("--pods", type=int, default=30_000, help="of others, that stay")
    parser.add_argument("--services", type=int, default=200, help="with five sources each")
    parser.add_argument("--seconds", type=int, default=60, help="in which only pods come and go")
    parser.add_argument("--timed", type=int, default=50, help="changes that are timed after that")
    given = parser.parse_args()

    def prepare(plane: ControlPlane) -> None:
        populate(plane, given.nodes, given.pods)

    with (
        placed(zoned_case(given.services), {"nodes.enabled": True}, prepare) as rig,
        pods_passing(rig.plane, given.nodes),
    ):
        watch(rig, given.seconds)
        rig.time_changes(given.timed, " among passing pods")


if __name__ == "__main__":
    main()

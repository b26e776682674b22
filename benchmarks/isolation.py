"""`make bench-isolation`: how quickly one service scales while other tenants are in trouble."""

import itertools
import random
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks import cases
from benchmarks.rig import in_parallel, row
from benchmarks.services import USERS, arc, function, version
from spring_operator.objects import SOURCE, Manifest
from testbed.control_plane import ControlPlane
from testbed.operator import Operator, install
from testbed.processes import until
from testbed.webhook import NAME, SilentWebhook

_CHANGES = 20
_NODES = [f"n{index}" for index in range(8)]
_POD = {"spec": {"containers": [{"name": "main", "image": "any"}]}}
_ON_CPU = version("vm", 0.1, (100, 1, 0.01)) | {"podTemplate": _POD}
_ON_GPU = version("accelerated", 0.01, (100, 1, 0.01, 1))


def ring() -> Manifest:
    """Eight nodes with one GPU each."""
    nodes = [
        {"name": name, "capacity": {"cpu": 64, "gpu": 1}, "cost": {"cpu": 1 + n / 10, "gpu": 10}}
        for n, name in enumerate(_NODES)
    ]
    pairs = itertools.pairwise([*_NODES, _NODES[0]])
    links = [{"from": a, "to": b, "bandwidthMbps": 10_000, "delayMs": 1} for a, b in pairs]
    return cases.manifest("Substrate", "net", {"nodes": nodes, "links": links})


def one_function(name: str, only_version: Manifest, node: str = "n0") -> cases.Case:
    shape = {"components": [USERS, function("f", only_version)], "arcs": [arc("users", "f")]}
    return cases.service(name, shape, {node: 10})


def stages(count: int) -> cases.Case:
    """Each stage chooses between two functions, so there are 2 ** count ways through."""
    components, arcs, tails = [USERS], [], ["users"]
    for n in range(count):
        choice, ends = f"choice{n}", [f"light{n}", f"heavy{n}"]
        components += [
            {"name": choice, "role": "Ingress"},
            function(ends[0], version("vm", 0.01, (100, 0.1, 0.01))),
            function(ends[1], version("vm", 0.01, (100, 0.2, 0.005))),
        ]
        arcs += [*(arc(tail, choice) for tail in tails), *(arc(choice, end) for end in ends)]
        tails = ends
    return cases.service("stages", {"components": components, "arcs": arcs}, {"n1": 30})


@contextmanager
def running(values: dict[str, object]) -> Iterator[ControlPlane]:
    with tempfile.TemporaryDirectory() as folder, ControlPlane(Path(folder)) as plane:
        operator = Operator(plane, install(plane, "spring-operator", values))
        try:
            plane.apply(ring(), *one_function("web", _ON_CPU))
            until(lambda: served(plane, "web") == 10)
            yield plane
        finally:
            operator.stop()


@contextmanager
def meanwhile(change: Callable[[], object], pause: float) -> Iterator[None]:
    def keep_changing() -> None:
        while not is_over.wait(pause):
            change()

    is_over, thread = threading.Event(), threading.Thread(target=keep_changing)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def served(plane: ControlPlane, name: str) -> float:
    return float((plane.get("Overlay", name) or {}).get("status", {}).get("servedMbps", 0))


def seconds_until(condition: Callable[[], object]) -> float:
    started = time.monotonic()
    until(condition, timeout=600)
    return time.monotonic() - started


def time_changes(plane: ControlPlane, beside: str, count: int = _CHANGES) -> None:
    """Every other change needs a second instance."""
    seconds = []
    for mbps in (20 + n + 100 * (n % 2) for n in range(count)):
        plane.patch(SOURCE, "web-n0", spec={"rateMbps": mbps})
        seconds.append(seconds_until(lambda: served(plane, "web") == mbps))  # noqa: B023
        time.sleep(random.random())
    row(beside, f"median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s")


def beside_tenants_that_wait() -> None:
    template, first = one_function("gpu", _ON_GPU)
    tenants = [
        cases.manifest(SOURCE, f"t{n}", first["spec"] | {"tenant": f"t{n}", "node": _NODES[n % 8]})
        for n in range(208)
    ]
    with running({}) as plane:
        in_parallel(plane.create, [*tenants, template])
        until(lambda: len(plane.all("Overlay")) == 209, timeout=600)
        until(lambda: "PlanningUnfinished" not in plane.kubectl("get", "overlays"), timeout=600)
        for whose, names in (
            ("a waiting tenant's", [f"t{n}" for n in range(208) if not served(plane, f"gpu.t{n}")]),
            ("a GPU holder's", [f"t{n}" for n in range(208) if served(plane, f"gpu.t{n}")]),
        ):
            with meanwhile(partial(change_a_rate, plane, names), 0.5):
                time_changes(plane, f"200 tenants wait for 8 GPUs, and {whose} rate moves")


def change_a_rate(plane: ControlPlane, names: list[str], namespace: str = "default") -> None:
    rate = round(random.uniform(5, 90), 1)
    plane.patch(SOURCE, random.choice(names), namespace, spec={"rateMbps": rate})


def beside_a_silent_webhook() -> None:
    with running({"workloads.enabled": True}) as plane:
        plane.kubectl("create", "namespace", "red")
        for each in one_function("red", _ON_CPU, "n4"):
            plane.create(each | {"metadata": each["metadata"] | {"namespace": "red"}})
        until(lambda: plane.all("Deployment", "red"))
        webhook = SilentWebhook(plane)
        webhook.guard("red", ["overlays", "deployments"], timeout=10)
        with meanwhile(partial(change_a_rate, plane, ["red-n4"], "red"), 0.5):
            seconds = seconds_until(lambda: NAME in str(plane.get("Substrate", "net")))
            time_changes(plane, "a webhook times out after 10 s in another namespace")
        row("until the Substrate's status quotes that webhook", f"{seconds:.1f} s")
        webhook.close()


def beside_many_stages() -> None:
    with running({}) as plane:
        plane.apply(*stages(20))
        time_changes(plane, "a template of 20 stages has just been applied", count=1)
        until(lambda: served(plane, "stages") == 30)
        time_changes(plane, "that template is served")


def main() -> None:
    random.seed(0)
    print("| meanwhile | from a new rate to the Overlay that serves it |\n| --- | --- |")
    beside_tenants_that_wait()
    beside_a_silent_webhook()
    beside_many_stages()


if __name__ == "__main__":
    main()

"""`make demo-cluster` and `make cluster`: the video example on a real API server."""

import contextlib
import shlex
import signal
import sys
import tempfile
from pathlib import Path

from testbed.cluster import Cluster
from testbed.control_plane import ControlPlane
from testbed.demos import run_demo
from testbed.operator import Operator, install
from testbed.processes import ROOT


def show(plane: Cluster, command: str) -> None:
    print(f"\n$ kubectl {command}", flush=True)
    with contextlib.chdir(ROOT):
        print(plane.kubectl(*shlex.split(command)), end="", flush=True)


def tour(plane: ControlPlane) -> None:
    wait = "wait --for=condition=Ready sourceinstances --all --timeout=120s"
    show(plane, "apply -f examples/video-streaming/")
    show(plane, wait)
    show(plane, "get overlays")
    show(plane, """patch src video-chicago --type=merge -p '{"spec": {"rateMbps": 130}}'""")
    show(plane, wait)
    show(plane, "get overlays")
    show(plane, "events --for overlay/video")


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting etcd, kube-apiserver and the operator on loopback...", flush=True)
    with tempfile.TemporaryDirectory() as folder, ControlPlane(Path(folder)) as plane:
        values = {"nodes.enabled": True, "idleCpu": "500m"}
        operator = Operator(plane, install(plane, "spring-operator", values))
        try:
            operator.wait_until_leading()
            tour(plane)
            if "--stay" in sys.argv:
                print(
                    f"\nIn another shell:\n\n  export KUBECONFIG={plane.kubeconfig}\n"
                    f'  export PATH="{ROOT}/bin:{ROOT}/.venv/bin:$PATH"\n  kubectl get spring\n\n'
                    f"Metrics: http://127.0.0.1:{operator.port}/metrics\nLog: {operator.log}\n"
                    "Ctrl-C stops everything.",
                    flush=True,
                )
                operator.popen.wait()
        finally:
            operator.stop()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        run_demo(main)

"""`make demo-pods`: the workloads example in real pods, under a steady stream of requests."""

import sys

from testbed.chart import machines, room_for_example
from testbed.cluster import Cluster, named_cluster
from testbed.demo import show
from testbed.processes import MissingToolError
from testbed.traffic import Stream

NAMESPACE = "spring-demo"


def tour(cluster: Cluster, east: str) -> None:
    stream = Stream(cluster, NAMESPACE)

    def kubectl(command: str) -> None:
        show(cluster, f"-n {NAMESPACE} {command}")

    def look(*instances: str) -> None:
        kubectl("wait --for=condition=Ready sourceinstance/web-east --timeout=120s")
        kubectl("wait --for=condition=Deployed overlay/web --timeout=120s")
        kubectl("get overlays")
        kubectl(f"get pods -l spring-operator.dev/overlay=web -o custom-columns={_COLUMNS}")
        stream.passes(*instances, count=100)
        results = stream.results()
        print(
            f"\n{len(results)} requests so far, {sum(bool(r.error) for r in results)} failed. Now:"
        )
        for route, share in stream.shares(100).items():
            print(f"  {share:4.0%}  {route}", flush=True)

    kubectl("apply -f examples/workloads/")
    look("proxy@east", "filter@east", "filter@west")
    print("\nMore traffic resizes the pods in place.")
    kubectl("""patch src web-east --type=merge -p '{"spec": {"rateMbps": 140}}'""")
    look("proxy@east", "filter@east", "filter@west")
    print("\nA drain waits until other pods have taken the traffic.")
    kubectl(f"drain {east} --ignore-daemonsets --delete-emptydir-data")
    look("proxy@west", "filter@west", "filter@north")
    kubectl("events --for overlay/web")


_COLUMNS = (
    "NAME:.metadata.name,NODE:.spec.nodeName,CPU:.spec.containers[0].resources.requests.cpu,"
    "RESTARTS:.status.containerStatuses[0].restartCount"
)


def main() -> None:
    cluster = named_cluster()
    east = machines(cluster)["east"]
    print("$ helm install spring-operator ... --set workloads.enabled=true", flush=True)
    values = {"workloads.enabled": True, "workloads.drainPeriod": 5}
    with room_for_example(cluster, NAMESPACE, values):
        try:
            tour(cluster, east)
        finally:
            cluster.kubectl("uncordon", east)


if __name__ == "__main__":
    try:
        main()
    except MissingToolError as error:
        sys.exit(str(error))

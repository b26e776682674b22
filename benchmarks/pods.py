"""`make bench-pods`: how soon a changed rate shifts real requests, on the workloads example.

Two filters share the traffic. A very low rate leaves the one in the west idle, and a high one
gives it half, so the first request to pass it shows when the proxy has its new weights.
"""

import argparse
import statistics
import time

from testbed.chart import EXAMPLE, room_for_example
from testbed.cluster import Cluster, named_cluster
from testbed.processes import until
from testbed.traffic import Stream

NAMESPACE = "spring-bench"
LOW, HIGH = 60, 150


def shift(cluster: Cluster, stream: Stream) -> tuple[float, float]:
    """Seconds to the first request on the new route: from the new rate, and from the new file."""

    def proxy_leads_west() -> bool:
        files = (each.get("data", {}) for each in cluster.all("ConfigMap", NAMESPACE))
        texts = (file.get("next-hops.json", "") for file in files)
        return any('"component": "proxy"' in t[:200] and "filter-west" in t for t in texts)

    cluster.patch("SourceInstance", "web-east", NAMESPACE, spec={"rateMbps": LOW})
    until(lambda: not proxy_leads_west(), "the proxy's file to change")
    stream.passes("proxy@east", "filter@east")
    started = time.time()
    cluster.patch("SourceInstance", "web-east", NAMESPACE, spec={"rateMbps": HIGH})
    until(proxy_leads_west, "the proxy's file to change")
    written = time.time()

    def shifted() -> list[float]:
        return [r.time for r in stream.results(60) if r.time > started and "filter@west" in r.route]

    first = min(until(shifted, "a request to take the new route"))
    return first - started, first - written


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--changes", type=int, default=30)
    changes, cluster = parser.parse_args().changes, named_cluster()
    with room_for_example(cluster, NAMESPACE, {"workloads.enabled": True}):
        stream = Stream(cluster, NAMESPACE)
        cluster.kubectl("apply", "-n", NAMESPACE, "-f", EXAMPLE)
        stream.passes("proxy@east", "filter@east", "filter@west")
        pods = {pod["metadata"]["uid"] for pod in cluster.all("Pod", NAMESPACE)}
        from_rate, from_file = zip(*(shift(cluster, stream) for _ in range(changes)), strict=True)
        started = {pod["metadata"]["uid"] for pod in cluster.all("Pod", NAMESPACE)} - pods
        results = stream.results()
    print(f"| measure, over {changes} changes | result |\n| --- | --- |")
    for name, seconds in (("a new next-hop file", from_file), ("a changed rate", from_rate)):
        spread = f"median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s"
        print(f"| from {name} to shifted traffic | {spread} |")
    print(f"| requests, and failed ones | {len(results)}, {sum(bool(r.error) for r in results)} |")
    print(f"| pods started | {len(started)} |")


if __name__ == "__main__":
    main()

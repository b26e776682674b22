"""Cuts a node or the DNS off under load, and times how long requests fail."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import yaml

from spring_operator.objects import Manifest
from testbed.chart import STEERING_EXAMPLE
from testbed.cluster import Cluster
from testbed.pods.layout import CONTEXT
from testbed.processes import MissingToolError, run, until
from testbed.traffic import ZONE, Stream

# The client and the operator are in the north, and the source in the east. The west is cut off.
VALUES = {"workloads.enabled": True, "nodes.enabled": True, "nodeSelector": {ZONE: "north"}}
_CPU_PRICES = {"west": 1, "north": 2, "east": 100}


def steered_example(**spec: object) -> list[Manifest]:
    """Returns the example's Substrate, template and source. `spec` is added to the template."""
    network, template, source = yaml.safe_load_all((STEERING_EXAMPLE / "service.yaml").read_text())
    return [network, template | {"spec": template["spec"] | spec}, source]


def chain_in_the_west(**spec: object) -> list[Manifest]:
    network, template, source = steered_example(**spec)
    prices = [{"matchLabels": {ZONE: zone}, "cost": {"cpu": n}} for zone, n in _CPU_PRICES.items()]
    network["spec"] = {"nodesFrom": {"groupBy": ZONE, "prices": prices, "notReadyGrace": "0s"}}
    source["spec"] = {"template": "web", "node": "east", "rateMbps": 1}
    return [network, template, source]


def require_own_network(cluster: Cluster) -> None:
    if cluster.context != CONTEXT:
        raise MissingToolError("links can be cut only in the cluster that `make test-pods` starts")


@contextmanager
def link_cut(cluster: Cluster, node: str) -> Iterator[float]:
    """Drops a Node's packets silently, as when a site loses power. Yields the time of the cut."""
    require_own_network(cluster)
    run("ip", "link", "set", node, "nomaster")
    try:
        yield time.time()
    finally:
        run("ip", "link", "set", node, "master", "hub")
        until(lambda: not cluster.get("Node", node)["spec"].get("taints"), f"{node} to be back")


@contextmanager
def dns_down(cluster: Cluster) -> Iterator[None]:
    """Drops all queries. The cluster's DNS server runs in the namespace that this runs in."""
    require_own_network(cluster)
    rules = "type filter hook input priority 0; meta l4proto { tcp, udp } th dport 53 drop;"
    run("nft", f"table inet outage {{ chain dns {{ {rules} }}; }}")
    try:
        yield
    finally:
        run("nft", "delete table inet outage")


def seconds_until_recovered(stream: Stream, cut: float, *instances: str) -> float:
    """Waits until requests pass these instances, and returns how long the outage lasted.

    The outage ends with the first answer to a request that was sent after the last failed one.
    """
    # 120 requests take longer to send than one takes to time out, so no failure is still to come.
    stream.passes(*instances, count=120, timeout=180)
    after = sorted(result for result in stream.results() if result.time > cut)
    last_failure = max((result.time for result in after if result.error), default=cut)
    return min(r.time + r.seconds for r in after if r.time > last_failure) - cut

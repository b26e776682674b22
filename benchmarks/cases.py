"""Seeded cases on TopoHub's topologies."""

import math
import random
import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import networkx as nx

from benchmarks import services as templates
from spring_operator.importing.networks.substrate import substrate_spec
from spring_operator.importing.options import ReadOptions
from spring_operator.importing.readers.node_link import read_topohub
from spring_operator.objects import (
    API_VERSION,
    OVERLAY,
    SOURCE,
    SUBSTRATE,
    TEMPLATE,
    Manifest,
)

Case = list[Manifest]

BACKBONES = {
    "sndlib/nobel-us": 2,
    "sndlib/janos-us": 4,
    "sndlib/cost266": 6,
    "topozoo/Uninett2010": 8,
}
LARGE = "backbone/eurasia_nosc"
_AMPLE_MBPS = (700, 1400, 2800)
_PAPER_POLICY = {
    "objective": [{"cost": 1, "time": 1}, {"traffic": 1}, {"churn": 1}],
    "stability": {"minGainPercent": 0},
}


def backbone(
    topology: str,
    services: int,
    seed: int,
    sources: int = 3,
    bandwidths: Sequence[float] = (200, 400, 800),
) -> Case:
    """Services, each with so many sources, that compete for scarce accelerators and tight links."""
    rng = random.Random(f"{topology}/{seed}")
    spec = _network(topology, ReadOptions())
    for node in spec["nodes"]:
        node["capacity"] = {"cpu": rng.choice([24, 40, 64, 96])}
        node["cost"] = {"cpu": round(rng.uniform(0.7, 1.6), 2)}
        for device, odds, counts in (("gpu", 0.3, [1, 2, 4]), ("fpga", 0.12, [1])):
            if rng.random() < odds:
                node["capacity"][device] = rng.choice(counts)
                node["cost"][device] = round(rng.uniform(13, 23), 1)
    for link in spec["links"]:
        link["bandwidthMbps"] = rng.choice(bandwidths)
    bound = round(2.2 * statistics.median(link["delayMs"] for link in spec["links"]), 2)
    names = [node["name"] for node in spec["nodes"]]
    case = [manifest(SUBSTRATE, "net", spec | {"stability": {"minGainPercent": 0}})]
    for index in range(services):
        shape = (
            templates.security(bound)
            if index % 2
            else templates.streaming(bound, rng.sample(names, 2))
        )
        rates = {name: rng.randint(20, 140) for name in rng.sample(names, sources)}
        case += service(f"s{index}", shape, rates)
    return case


def wide(nodes: int, services: int, sources: int, seed: int) -> Case:
    """Few services, each with sources all over the network."""
    return backbone(f"gabriel/{nodes}/2", services, seed, sources, _AMPLE_MBPS)


def crowded(nodes: int, services: int, seed: int) -> Case:
    """Many services, and accelerators for only some of them."""
    return backbone(f"gabriel/{nodes}/3", services, seed, 4, _AMPLE_MBPS)


def overfull(topology: str, services: int, seed: int) -> Case:
    """With enough services, more traffic than fits."""
    return backbone(topology, services, seed, sources=5)


def with_link_prices(case: Case, seed: int) -> Case:
    """Longer links are dearer. A usual hop costs about a tenth of what processing does."""
    rng, spec = random.Random(f"prices/{seed}"), case[0]["spec"]
    per_ms = 0.04 / statistics.median(link["delayMs"] for link in spec["links"])
    links = [
        link | {"costPerMbps": round(per_ms * link["delayMs"] * rng.uniform(0.4, 1.6), 4)}
        for link in spec["links"]
    ]
    return [case[0] | {"spec": spec | {"links": links}}, *case[1:]]


def repair(case: Case, overlays: Case) -> Case:
    """The case with these Overlays, its busiest node down, and churn as the first tier."""
    sources = {m["spec"]["node"] for m in case if m["kind"] == SOURCE}
    hosts = Counter(i["node"] for o in overlays for i in o["spec"]["instances"] if "version" in i)
    victim = next(node for node, _ in hosts.most_common() if node not in sources)
    spec = case[0]["spec"]
    nodes = [node | {"state": "Down"} if node["name"] == victim else node for node in spec["nodes"]]
    tiers = [{"churn": 1}, {"cost": 1, "time": 1}, {"traffic": 1}]
    previous = [manifest(OVERLAY, o["metadata"]["name"], o["spec"]) for o in overlays]
    return [case[0] | {"spec": spec | {"nodes": nodes, "objective": tiers}}, *case[1:], *previous]


def paper_network(topology: str) -> Manifest:
    """Uniform nodes and links, with the paper's ratios of capacity and price."""
    capacity, cost = {"cpu": 100, "gpu": 20}, {"cpu": 1, "gpu": 50}
    uniform = ReadOptions(capacity=capacity, cost=cost, mbps=100, delay_ms=20, override=True)
    return manifest(SUBSTRATE, "net", _network(topology, uniform) | _PAPER_POLICY)


def first_experiment(mbps: float, shape: Manifest) -> Case:
    network = paper_network("gabriel/20/0")
    graph = _graph(network)
    # As in the paper, seven nodes are within reach of the source.
    node = min(graph, key=lambda n: (abs(len(nx.ego_graph(graph, n, 2)) - 7), n))
    return [network, *service("t1", shape, {node: mbps})]


def second_experiment(nodes: int, mbps: float) -> Case:
    """Four sources, each as far as can be from those before it."""
    network = paper_network(f"gabriel/{nodes}/0")
    graph = _graph(network)
    sources = [min(nx.periphery(graph))]
    while len(sources) < 4:
        hops = nx.multi_source_dijkstra_path_length(graph, set(sources))
        sources.append(max(sorted(hops), key=hops.get))
    return [network, *service("t2", templates.t2(), dict.fromkeys(sources, mbps))]


def scale(services: int, seed: int) -> Case:
    rng, case = random.Random(seed), [paper_network(LARGE)]
    names = [node["name"] for node in case[0]["spec"]["nodes"]]
    for index in range(services):
        rates = {name: rng.randint(2, 15) for name in rng.sample(names, 5)}
        case += service(f"s{index}", templates.t2() if index % 2 else templates.t1(), rates)
    return case


def day(seed: int, steps: int = 48) -> Iterator[Case]:
    """One service whose five sources follow a daily wave, with noise."""
    rng, network = random.Random(seed), backbone("sndlib/nobel-us", 0, seed)[0]
    del network["spec"]["stability"]
    names = rng.sample([node["name"] for node in network["spec"]["nodes"]], 5)
    waves = {name: (rng.uniform(25, 80), rng.uniform(0, 1)) for name in names}
    for step in range(steps):
        rates = {
            name: round(
                mean
                * (1 + 0.4 * math.sin(2 * math.pi * step / steps + phase))
                * rng.gauss(1, 0.08),
                1,
            )
            for name, (mean, phase) in waves.items()
        }
        yield [network, *service("gateway", templates.security(10), rates)]


def service(name: str, shape: Manifest, rates: Mapping[str, float]) -> Case:
    sources = [
        manifest(SOURCE, f"{name}-{node}", {"template": name, "node": node, "rateMbps": mbps})
        for node, mbps in rates.items()
    ]
    return [manifest(TEMPLATE, name, {"substrate": "net", **shape}), *sources]


def manifest(kind: str, name: str, spec: Manifest) -> Manifest:
    metadata = {"name": name} | ({} if kind == SUBSTRATE else {"namespace": "default"})
    return {"apiVersion": API_VERSION, "kind": kind, "metadata": metadata, "spec": spec}


def _network(topology: str, options: ReadOptions) -> Manifest:
    return substrate_spec(read_topohub(topology).topology(), options)


def _graph(network: Manifest) -> "nx.Graph[str]":
    return nx.Graph([(link["from"], link["to"]) for link in network["spec"]["links"]])

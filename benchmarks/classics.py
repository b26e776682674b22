"""Seeded covering, location and p-median problems, and each as a case with the same optimum."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

from benchmarks.cases import Case, manifest, service
from benchmarks.services import USERS, arc, function
from spring_operator.objects import SUBSTRATE, Manifest

_ELEMENT_MBPS = 8


@dataclass(frozen=True)
class Covering:
    """Choose the cheapest sets that together hold every element."""

    costs: Sequence[float]  # by set
    covers: Sequence[Sequence[int]]  # by element, the sets that hold it


@dataclass(frozen=True)
class Location:
    """Open sites and split each customer's demand over them, at the least cost for both."""

    opening_costs: Sequence[float]  # by site
    capacity: float  # of each site
    demands: Sequence[float]  # by customer
    prices: Sequence[Sequence[float]]  # per unit of demand, by customer and site


@dataclass(frozen=True)
class Median:
    """Choose so many `sites` among the nodes, with the least sum of all nodes' prices to one."""

    nodes: int
    links: Mapping[tuple[int, int], int]  # the price of each, in both directions
    sites: int


Classic = Covering | Location | Median


def covering(elements: int, sets: int, density: float, seed: int) -> Covering:
    """No set is empty, and each element is in at least two."""
    rng = random.Random(f"covering/{elements}/{sets}/{seed}")
    covers = [set(rng.sample(range(sets), 2)) for _ in range(elements)]
    for index in range(sets):
        rng.choice(covers).add(index)
    for _ in range(round(density * elements * sets) - sum(map(len, covers))):
        rng.choice(covers).add(rng.randrange(sets))
    return Covering([rng.randint(1, 100) for _ in range(sets)], [sorted(c) for c in covers])


def location(customers: int, sites: int, capacity_ratio: float, seed: int) -> Location:
    """Points in a square, priced by distance. All sites hold `capacity_ratio` times the demand."""
    rng = random.Random(f"location/{customers}/{sites}/{seed}")
    homes = [(rng.random(), rng.random()) for _ in range(customers)]
    places = [(rng.random(), rng.random()) for _ in range(sites)]
    demands = [math.ceil(rng.lognormvariate(6, 1.1)) for _ in homes]  # a few are very large
    return Location(
        opening_costs=[rng.randrange(18_000, 36_000, 100) for _ in places],
        capacity=math.ceil(capacity_ratio * sum(demands) / sites),
        demands=demands,
        prices=[[round(100 * math.dist(home, place), 2) for place in places] for home in homes],
    )


def dense(size: int, seed: int) -> Location:
    """No geography and no capacity. A site that is cheap to open is dear to use, so many choices
    are nearly the best."""
    rng = random.Random(f"dense/{size}/{seed}")
    prices = [
        [round(rng.uniform(2, 10) * weight, 3) for _ in range(size)]
        for weight in rng.choices(range(1, 6), k=size)
    ]
    totals = [sum(column) for column in zip(*prices, strict=True)]
    least, spread = min(totals), max(totals) - min(totals)
    costs = [round(300 - 250 * (total - least) / spread, 2) for total in totals]
    return Location(costs, size, [1] * size, prices)


def median(nodes: int, links: int, sites: int, seed: int) -> Median:
    """A random tree with further random links, each at a price from 1 to 100."""
    rng = random.Random(f"median/{nodes}/{links}/{seed}")
    pairs = {(rng.randrange(node), node) for node in range(1, nodes)}
    others = [pair for pair in combinations(range(nodes), 2) if pair not in pairs]
    pairs.update(rng.sample(others, links - len(pairs)))
    return Median(nodes, {pair: rng.randint(1, 100) for pair in sorted(pairs)}, sites)


def covering_case(data: Covering) -> Case:
    """An element is a source, one link away from the node of each set that holds it."""
    links = [
        _link(f"user{element}", f"site{index}", _ELEMENT_MBPS)
        for element, sets in enumerate(data.covers)
        for index in sets
    ]
    return _case(_sites(data.costs), links, [_ELEMENT_MBPS] * len(data.covers), [_server()])


def location_case(data: Location) -> Case:
    """A customer is a source, with a priced link to each site."""
    links = [
        _link(f"user{customer}", f"site{site}", demand) | {"costPerMbps": price}
        for customer, demand in enumerate(data.demands)
        for site, price in enumerate(data.prices[customer])
    ]
    return _case(_sites(data.opening_costs), links, data.demands, [_server(data.capacity)])


def toll_case(data: Location) -> Case:
    """The same with free links: a node between each customer and site charges the price."""
    nodes, links = _sites(data.opening_costs), []
    for customer, demand in enumerate(data.demands):
        for site, price in enumerate(data.prices[customer]):
            booth = f"toll{customer}-{site}"
            nodes.append({"name": booth, "capacity": {"toll": 2 * demand}, "cost": {"toll": price}})
            links += _link(f"user{customer}", booth, demand), _link(booth, f"site{site}", demand)
    toll = function("toll", {"name": "vm", "levels": [{"demand": {"toll": {"perMbps": 1}}}]})
    return _case(nodes, links, data.demands, [toll, _server(data.capacity)])


def two_stage_case(customers: int, seed: int) -> Case:
    """Customers use depots, which use plants. Each has its own capacity and prices."""
    rng = random.Random(f"two-stage/{customers}/{seed}")
    demands = [rng.randint(10, 20) for _ in range(customers)]
    nodes, links, senders = [], [], [f"user{index}" for index in range(customers)]
    for kind, count in (("depot", customers // 2), ("plant", customers // 4)):
        names = [f"{kind}{index}" for index in range(count)]
        for name in names:
            mbps = round(rng.uniform(4, 12) * sum(demands) / count)
            costs = {kind: rng.randint(10_000, 25_000)}
            nodes.append({"name": name, "capacity": {kind: 1, f"{kind}-mbps": mbps}, "cost": costs})
        for tail in senders:
            for head in rng.sample(names, customers // 4):
                links.append(
                    _link(tail, head, sum(demands)) | {"costPerMbps": rng.randint(50, 150)}
                )
        senders = names
    needs = (
        (kind, {kind: {"base": 1}, f"{kind}-mbps": {"perMbps": 1}}) for kind in ("depot", "plant")
    )
    stages = [function(kind, {"name": "vm", "levels": [{"demand": need}]}) for kind, need in needs]
    return _case(nodes, links, demands, stages)


def median_case(data: Median) -> Case:
    """Every node is a source and may run the server. Only links have a price."""
    names = [f"n{index}" for index in range(data.nodes)]
    links = [
        _link(names[tail], names[head], data.nodes) | {"bidirectional": True, "costPerMbps": price}
        for (tail, head), price in data.links.items()
    ]
    spec = {"nodes": [{"name": name, "capacity": {"cpu": 1}} for name in names], "links": links}
    template = {
        "components": [USERS, _server() | {"maxInstances": data.sites}],
        "arcs": [{"from": USERS["name"], "to": "server"}],
    }
    return [
        manifest(SUBSTRATE, "net", spec),
        *service("classic", template, dict.fromkeys(names, 1)),
    ]


def _sites(costs: Sequence[float]) -> list[Manifest]:
    return [
        {"name": f"site{index}", "capacity": {"cpu": 1}, "cost": {"cpu": cost}}
        for index, cost in enumerate(costs)
    ]


def _link(tail: str, head: str, mbps: float) -> Manifest:
    """One way, and with room to spare for `mbps`."""
    ends = {"from": tail, "to": head, "bidirectional": False}
    return ends | {"bandwidthMbps": 100 * mbps, "delayMs": 1}


def _server(capacity: float | None = None) -> Manifest:
    limit = {} if capacity is None else {"upToMbps": capacity}
    return function("server", {"name": "vm", "levels": [limit | {"demand": {"cpu": {"base": 1}}}]})


def _case(
    hosts: list[Manifest], links: list[Manifest], rates: Sequence[float], chain: list[Manifest]
) -> Case:
    """Each function of the chain is at most one link after the one before it."""
    sources = {f"user{index}": mbps for index, mbps in enumerate(rates)}
    components = [USERS, *chain]
    arcs = [arc(tail["name"], head["name"], ms=1) for tail, head in pairwise(components)]
    spec = {"nodes": [*hosts, *({"name": name} for name in sources)], "links": links}
    return [
        manifest(SUBSTRATE, "net", spec),
        *service("classic", {"components": components, "arcs": arcs}, sources),
    ]

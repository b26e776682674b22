"""The answer for one service: its instances and the paths between them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Literal

Site = tuple[str, str]  # component, node
VersionedSite = tuple[str, str, str]  # component, node, version
ArcKey = tuple[str, str, str]  # tail, head, input
Outlet = tuple[ArcKey, str]  # an arc, at the node where it starts
Path = tuple[str, ...]
Asset = tuple[Literal["node", "link"], str, str]  # ("node", name, resource), ("link", tail, head)


@dataclass(frozen=True, slots=True)
class Instance:
    """Sources, Fixed components and placeholders have no version and no resources.

    Its `replicas` share the load evenly, and `resources` is their sum.
    """

    component: str
    node: str
    load_mbps: float
    version: str | None = None
    resources: Mapping[str, float] = field(default_factory=dict)
    replicas: int = 1


@dataclass(frozen=True, slots=True)
class Edge:
    tail: str
    head: str
    input: str
    rate_mbps: float
    path: Path

    @property
    def outlet(self) -> Outlet:
        return (self.tail, self.head, self.input), self.path[0]


@dataclass(frozen=True)
class Overlay:
    instances: Sequence[Instance] = ()
    edges: Sequence[Edge] = ()

    @cached_property
    def versions(self) -> Mapping[Site, str]:
        """The version of every instance that is deployed."""
        return {(i.component, i.node): i.version for i in self.instances if i.version}

    @cached_property
    def replicas(self) -> Mapping[Site, int]:
        """Of every instance that is deployed."""
        return {(i.component, i.node): i.replicas for i in self.instances if i.version}

    @property
    def inputs(self) -> Mapping[Site, Mapping[str, float]]:
        """What arrives at each instance that has incoming edges, by input."""
        inputs: dict[Site, dict[str, float]] = {}
        for edge in self.edges:
            rates = inputs.setdefault((edge.head, edge.path[-1]), {})
            rates[edge.input] = rates.get(edge.input, 0.0) + edge.rate_mbps
        return inputs

    @cached_property
    def splits(self) -> Mapping[Outlet, Mapping[str, float]]:
        """What each sender sends on each arc, by the node of its next hop."""
        splits: dict[Outlet, dict[str, float]] = {}
        for edge in self.edges:
            if edge.rate_mbps:
                rates = splits.setdefault(edge.outlet, {})
                rates[edge.path[-1]] = rates.get(edge.path[-1], 0.0) + edge.rate_mbps
        return splits

    @cached_property
    def versioned_sites(self) -> frozenset[VersionedSite]:
        return frozenset((*site, version) for site, version in self.versions.items())

    @cached_property
    def usage(self) -> Mapping[Asset, float]:
        """What this takes of each node resource and link direction."""
        usage: defaultdict[Asset, float] = defaultdict(float)
        for instance in self.instances:
            for resource, amount in instance.resources.items():
                usage["node", instance.node, resource] += amount
        for edge in self.edges:
            for tail, head in pairwise(edge.path):
                usage["link", tail, head] += edge.rate_mbps
        return dict(usage)

    @cached_property
    def entering(self) -> Mapping[str, float]:
        """The traffic that is served, by the node of its source."""
        fed = {edge.head for edge in self.edges}
        roots = (i for i in self.instances if not i.version and i.component not in fed)
        return {instance.node: instance.load_mbps for instance in roots if instance.load_mbps}

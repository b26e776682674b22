"""Substrate: a network of nodes and links, and the policy for planning on it."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from spring_operator.resources.clusters import (
    OWN_LABEL_VALUE,
    CertificatesStatus,
    Cluster,
    Gateways,
    GatewayStatus,
    MemberStatus,
)
from spring_operator.resources.delays_from import DelaysFrom, MeasuredDelays
from spring_operator.resources.discovery import Discovered, NodesFrom
from spring_operator.resources.network import Link, Node
from spring_operator.resources.schema import limits
from spring_operator.resources.schema.fields import (
    Duration,
    Label,
    Model,
    Name,
    Number,
    Percent,
    Rule,
    Text,
    keyed_by,
    rules,
    seconds,
)
from spring_operator.resources.schema.status import Status

_HAS_NODES = Rule("has(self.nodes) || has(self.nodesFrom)", "give nodes or nodesFrom")
_TEN_MINUTES = Rule("duration(self) <= duration('10m')", "must be 10m or less")


class Tier(Model):
    cost: Number | None = None
    """Weight of resources and link traffic times their prices."""
    time: Number | None = None
    """Weight of all replicas' processing times, summed. That is no latency."""
    traffic: Number | None = None
    """Weight of the sum over edges of rate times links."""
    churn: Number | None = None
    """Weight of the instances that are added, removed or switched."""
    latency: Number | None = None
    """Weight of each service's latency in milliseconds, averaged over its traffic."""


class Solver(Model):
    mode: Literal["Auto", "Greedy", "Exact"] = "Auto"
    """Greedy is the paper's heuristic, Exact seeks a proof, Auto improves on Greedy in time."""
    time_limit: Duration = Field("5s", json_schema_extra=rules(_TEN_MINUTES))
    """How long all solves of one plan may take together, up to 10m. The next plan places what
    this one leaves unplaced."""
    gap_tolerance_percent: Percent | None = None
    """The search ends once a better plan is proven to save at most this much. 0 if left out."""

    @field_validator("time_limit")
    @classmethod
    def _at_most_ten_minutes(cls, limit: str) -> str:
        if seconds(limit) > 600:
            raise ValueError(_TEN_MINUTES.message)
        return limit


class Stability(Model):
    min_gain_percent: Number = 25
    """The price of one change, in percent of the service's average instance in the first tier."""
    window: Duration = "5m"
    """How long a change that only saves must have been worthwhile before it is made."""
    churn_budget_per_hour: int | None = Field(None, ge=0)
    """How many changes that only save each Overlay may make in any hour. No limit if left out."""
    apply_idle_savings: bool | None = None
    """Whether the savings that the operator finds while it is idle are made, under the rules above.
    If this is left out, they are only shown."""


class Access(Model):
    namespaces: list[Label] | None = None
    """The namespaces whose templates may use this Substrate. All if left out."""
    priority_namespaces: list[Label] | None = None
    """The only namespaces that may set a priority above 0; theirs counts against all namespaces.
    If left out, any may set one, and it takes traffic away only within its own namespace."""


class SubstrateSpec(Model, json_schema_extra=rules(_HAS_NODES)):
    """The network, and how to plan on it."""

    nodes: list[Node] = Field([], max_length=limits.NODES)
    """The sites where instances can run or traffic can pass."""
    nodes_from: NodesFrom | None = None
    """Adds the Nodes of each cluster. An entry of `nodes` replaces one of the same name."""
    clusters: list[Cluster] | None = Field(
        None, max_length=limits.CLUSTERS, json_schema_extra=keyed_by("name")
    )
    """Other clusters that nodes may be in. The chart's clusters.enabled must be set."""
    cluster_grace: Duration | None = None
    """How long a cluster may be silent before its instances are replaced. 5m if left out."""
    gateways: Gateways | None = None
    """How the traffic of steered services gets from one cluster to another."""
    resource_names: dict[Text, Name] = {"gpu": "nvidia.com/gpu"}
    """What Kubernetes calls each resource, where that differs."""
    links: list[Link] = Field([], max_length=limits.LINKS)
    """At most one link per pair of nodes and direction."""
    delays_from: DelaysFrom | None = None
    """Takes the links' delays from Prometheus. A link without a result keeps its own."""
    objective: list[Tier] = Field(
        [Tier(cost=1, time=1), Tier(churn=1), Tier(traffic=1)],
        min_length=1,
        max_length=limits.TIERS,
    )
    """Tiers in strict order, each a weighted sum. Serving traffic comes before all of them."""
    solver: Solver = Solver()
    """Which solver plans, and for how long."""
    stability: Stability = Stability()
    """How much a change must save, and for how long, to be made."""
    access: Access = Access()
    """Which namespaces may use this Substrate, and with what priority."""

    @model_validator(mode="after")
    def _has_nodes(self) -> Self:
        if not {"nodes", "nodes_from"} & self.model_fields_set:
            raise ValueError(_HAS_NODES.message)
        return self

    @property
    def gateways_in_use(self) -> Gateways | None:
        gateways = self.gateways or Gateways()
        return gateways if self.clusters and gateways.enabled else None

    @property
    def cluster_of(self) -> dict[str, str]:
        """By node, the value of its CLUSTER_LABEL. It is empty without other clusters."""
        nodes = self.nodes if self.clusters else ()
        return {node.name: node.cluster or OWN_LABEL_VALUE for node in nodes}

    def kubernetes_name(self, resource: str) -> str:
        return self.resource_names.get(resource, resource)

    def in_own_names(self, amounts: Mapping[str, float]) -> dict[str, float]:
        ours = {theirs: own for own, theirs in self.resource_names.items()}
        return {ours.get(name, name): amount for name, amount in amounts.items()}


class SubstrateStatus(Status):
    """What the operator found."""

    nodes: int | None = None
    """How many nodes there are."""
    ready_nodes: int | None = None
    """How many of them are Ready."""
    links: int | None = None
    """How many links there are."""
    overlays: int | None = None
    """How many Overlays are on this Substrate."""
    planned_for: list[str] | None = None
    """Digests of the input that all Overlays were last checked against."""
    planned_delays: str | None = None
    """The links' delays in that input, in their order. They tell whom a new delay concerns."""
    searched_for: str | None = None
    """A digest of the input for which the idle search has come to rest."""
    measured_delays: MeasuredDelays | None = None
    """What delaysFrom found."""
    discovered: Discovered | None = None
    """What nodesFrom found."""
    clusters: list[MemberStatus] | None = None
    """The state of each other cluster."""
    gateways: list[GatewayStatus] | None = None
    """The gateway of each cluster that has one."""
    certificates: CertificatesStatus | None = None
    """The CA of the proxies and gateways, and its rotation."""
    restored: str | None = None
    """Why nothing is deleted in other clusters, while the operator's own looks restored."""
    with_several_machines: list[str] | None = None
    """With workloads, the declared nodes on which more than one Node takes pods."""
    cordoned: list[str] | None = None
    """The nodes whose Kubernetes Nodes are cordoned, if the operator deploys workloads."""
    warnings: list[str] | None = None
    """What is valid but likely a mistake, each with its cure. Also the namespaces whose writes
    fail, and the templates that are set aside because the solver failed on them."""

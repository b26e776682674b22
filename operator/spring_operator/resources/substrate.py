"""Substrate: a network of nodes and links, and the policy for planning on it."""

from typing import Literal

from pydantic import Field, field_validator

from spring_operator.resources import limits
from spring_operator.resources.fields import (
    Amount,
    Duration,
    Label,
    Model,
    Name,
    Number,
    Text,
    rule,
    seconds,
)
from spring_operator.resources.status import Status


class Position(Model):
    longitude: float
    """Degrees east, or any horizontal coordinate."""
    latitude: float
    """Degrees north, or any vertical coordinate."""


class Node(Model):
    name: Name
    """Unique within the Substrate."""
    capacity: dict[Text, Amount] = {}
    """Amounts by resource, such as cpu: 64 or memory: 4Gi. What is not listed is not there."""
    cost: dict[Text, Number] = {}
    """Price per unit, or per GiB for memory, ephemeral-storage and hugepages-*. 0 if left out."""
    labels: dict[Text, Text] = {}
    """Matched by a version's nodeSelector."""
    state: Literal["Ready", "Cordoned", "Draining", "Down"] = "Ready"
    """Cordoned: no new instance. Draining: no instance, but it forwards. Down: neither."""
    position: Position | None = None
    """Where the node is drawn. Planning does not use it."""


class Link(Model):
    from_: Name = Field(alias="from")
    """The node where the link starts."""
    to: Name
    """The node where the link ends."""
    bandwidth_mbps: Number
    """Mbit/s, in each direction."""
    delay_ms: Number
    """One-way delay in milliseconds."""
    bidirectional: bool = True
    """Whether it also carries traffic the other way, with the full bandwidth."""
    down: bool = False
    """A link that is down carries nothing."""


class Tier(Model):
    cost: Number | None = None
    """Weight of resources times their prices."""
    time: Number | None = None
    """Weight of the instances' summed processing times."""
    traffic: Number | None = None
    """Weight of the sum over edges of rate times links."""
    churn: Number | None = None
    """Weight of the instances that are added, removed or switched."""


class Solver(Model):
    mode: Literal["Auto", "Greedy", "Exact"] = "Auto"
    """Greedy is the paper's heuristic, Exact seeks a proof, Auto improves on Greedy in time."""
    time_limit: Duration = Field(
        "5s", json_schema_extra=rule("duration(self) <= duration('10m')", "must be 10m or less")
    )
    """How long Auto and Exact may search, up to 10m."""

    @field_validator("time_limit")
    @classmethod
    def _at_most_ten_minutes(cls, limit: str) -> str:
        if seconds(limit) > 600:
            raise ValueError("must be 10m or less")
        return limit


class Stability(Model):
    min_gain_percent: Number = 25
    """The price of one change, in percent of the service's average instance in the first tier."""
    window: Duration = "5m"
    """How long a change that only saves must have been worthwhile before it is made."""
    churn_budget_per_hour: int | None = Field(None, ge=0)
    """How many changes that only save each Overlay may make in any hour. No limit if left out."""


class Access(Model):
    namespaces: list[Label] | None = None
    """The namespaces whose templates may use this Substrate. All if left out."""
    priority_namespaces: list[Label] | None = None
    """The only namespaces that may set a priority above 0; theirs counts against all namespaces.
    If left out, any may set one, and it takes traffic away only within its own namespace."""


class SubstrateSpec(Model):
    """The network, and how to plan on it."""

    nodes: list[Node] = Field(max_length=limits.NODES)
    """The sites where instances can run or traffic can pass."""
    links: list[Link] = Field([], max_length=limits.LINKS)
    """At most one link per pair of nodes and direction."""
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

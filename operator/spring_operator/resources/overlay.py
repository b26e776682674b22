"""Overlay: the operator's decision for one template and tenant."""

from typing import Literal

from pydantic import Field

from spring_operator.resources.deviation import Deviation
from spring_operator.resources.failing import Failing
from spring_operator.resources.history import CostChange
from spring_operator.resources.latency import OverlayLatency
from spring_operator.resources.schema.fields import (
    Amount,
    Label,
    Model,
    Name,
    Number,
    ObjectName,
    Replicas,
    Rule,
    Text,
    Time,
    rules,
)
from spring_operator.resources.schema.status import Status
from spring_operator.resources.workloads import Workloads


class Instance(Model):
    component: Name
    """The template's component."""
    node: Name
    """The substrate node."""
    version: Name | None = None
    """Absent on sources, Fixed components and placeholders, which are not deployed."""
    load_mbps: Number
    """The sum of the incoming edges. For a source, the rate that is served."""
    resources: dict[Text, Amount] | None = None
    """What the instance needs at this load, or at reservedMbps, summed over its replicas."""
    replicas: Replicas | None = None
    """How many equal copies share the load. 1 if left out."""
    reserved_mbps: Number | None = None
    """The load that it is sized for, to take over after a failure. Its load if left out."""


class Edge(Model):
    from_: Name = Field(alias="from")
    """The sending component. Its instance is on the path's first node."""
    to: Name
    """The receiving component. Its instance is on the path's last node."""
    input: Name | None = None
    """The receiver's input."""
    rate_mbps: Number
    """The rate on this path."""
    path: list[Name] = Field(min_length=1)
    """The substrate nodes in order. One node alone is a local edge."""
    standby: bool | None = None
    """True if it carries nothing until the sender's other edges on this arc have all failed."""
    reply_mbps: Number | None = None
    """The rate of the replies, which take the path backwards. 0 if left out."""


_SAME_SERVICE = Rule(
    "self.template == oldSelf.template && "
    "(has(self.tenant) ? has(oldSelf.tenant) && self.tenant == oldSelf.tenant "
    ": !has(oldSelf.tenant))",
    "template and tenant cannot change",
)


class OverlaySpec(Model, json_schema_extra=rules(_SAME_SERVICE)):
    """The decision. The operator writes it; it is in spec so that backups keep it."""

    substrate: ObjectName
    """The Substrate whose capacity this takes."""
    template: ObjectName
    """The ServiceTemplate that this embeds."""
    tenant: Label | None = None
    """The tenant of its sources, if any."""
    instances: list[Instance] = []
    """At most one per component and node."""
    edges: list[Edge] = []
    """One per path. Several may join the same two instances."""


class Placement(Model):
    component: str
    """The component."""
    version: str
    """Its version."""
    nodes: list[str]
    """Where it runs in that version."""
    replicas: list[int] | None = None
    """How many replicas are on each of those nodes, unless that is 1 everywhere."""


class Entry(Model):
    source: str
    """The SourceInstance."""
    replicas: dict[str, int]
    """Its entry's pods, by node. An entry without a place has none."""
    message: str | None = None
    """Why it is not on its source's node, or lacks a replica."""


class Unserved(Model):
    node: str
    """The source's node."""
    rate_mbps: float
    """How much is not served."""
    rate_rps: float | None = None
    """The same in requests a second, if the template has requestBytes."""
    component: str
    """The component that the traffic cannot get to."""
    limit: str
    """What is short: Resource, Link, Delay, Level, Instances, State, Placement, NodeDown,
    or Time for planning."""
    message: str
    """Which resource, link or bound."""


class Unprotected(Model):
    node: str
    """The node whose failure the service would not survive."""
    rate_mbps: float
    """How much would be cut off, or be more than instances are sized for."""
    rate_rps: float | None = None
    """The same in requests a second, if the template has requestBytes."""
    component: str
    """The component that lacks a standby or a reserve."""
    limit: str
    """What is short: Resource, Link, Delay, Level, Instances, State, Placement, NodeDown,
    or Time for planning."""
    message: str
    """Which resource or bound."""


class Change(Model):
    revision: int
    """The revision that made the change."""
    time: Time
    """When it was made."""
    change: Literal["added", "removed", "switched"]
    """What happened to the instance."""
    component: str
    """Its component, or the name of an entry."""
    node: str
    """Its node."""
    version: str
    """Its version: the new one if switched. An entry's is empty."""
    cause: str
    """Why."""


class Pending(Model):
    reason: Literal["Window", "ChurnBudget"]
    """What holds the changes back."""
    changes: int
    """How many instances would be added, removed or switched."""
    instances: int
    """How many instances there would be."""
    since: Time
    """Since when they have been worthwhile."""
    until: Time
    """When they are looked at again."""


class PendingReplicas(Model):
    replicas: int
    """How many are not needed now."""
    until: Time
    """When the next of them go."""


class SolverRun(Model):
    mode: str
    """Auto, Greedy or Exact."""
    seconds: float
    """How long it took, for all services of the Substrate."""
    optimal: bool
    """Whether every tier is proven optimal over all routings, with the price of changes."""
    bound: float | None = None
    """A proven lower bound on the Substrate's first tier plus the price of changes, if known."""
    gap: float | None = None
    """The share of that sum that a better answer of this run could have saved at most, if known.
    It does not say what re-optimising would save: see `saving`."""
    gap_percent: str | None = None
    """The same as a percentage, rounded up."""
    least_unserved_mbps: float | None = None
    """A proven lower bound on the traffic that all services of the Substrate leave unserved, in
    any plan that is as good, if one above 0 is known."""
    note: str | None = None
    """Why the solver fell back, if it did, and what to do about a wide gap."""


class Saving(Model):
    share: float
    """The share of this service's first tier that it would save. A longer search may find more."""
    percent: str
    """The same as a percentage."""
    cost: float
    """By how much its cost would fall; negative if it would pay more to save on another term."""
    changes: int
    """How many instances would be added, removed or switched."""
    revision: int
    """The revision that this was worked out for."""


class HeldEdit(Model):
    input: str
    """A digest of the input that it was tried with, so that it is not solved again."""
    dropped_mbps: float
    """The traffic that is being served, and would not be."""
    message: str
    """Why."""


class AwaitedRelease(Model):
    component: str
    """The stateful component."""
    node: str
    """The node of its instance."""
    reason: str
    """NodeDown, NoRoom, Drain, CannotRun, Selector, Unused, Traffic, Latency or Saving."""
    message: str
    """What waits, and the command that releases the instance."""


class OverlayStatus(OverlayLatency, Status):
    """A summary of the decision, and how it came about."""

    revision: int | None = None
    """Counts the decisions, from 1."""
    instances: int | None = None
    """How many instances are deployed."""
    replicas: int | None = None
    """How many replicas they have together, unless each has one."""
    placement: list[Placement] | None = None
    """Per component and version: the nodes."""
    entries: list[Entry] | None = None
    """With steering, where each source's entry runs; up to 100, those with a message first."""
    versions: dict[str, int] | None = None
    """Instances per version."""
    version_summary: str | None = None
    """The same in one line, such as vm=6,accelerated=1."""
    cost: float | None = None
    """Resources times their nodes' prices, plus rates times their links' prices. Entries count."""
    time: float | None = None
    """All replicas' processing times, summed, in milliseconds. For a latency, see latencyMs."""
    traffic: float | None = None
    """The sum over edges of rate times links."""
    churn: int | None = None
    """Instances that this revision added, removed or switched."""
    moved_mbps: float | None = None
    """The traffic that this revision sent to another next hop, if any."""
    requested_mbps: float | None = None
    """What the sources ask."""
    served_mbps: float | None = None
    """What is served."""
    requested_rps: float | None = None
    """What the sources ask in requests a second, if the template has requestBytes."""
    served_rps: float | None = None
    """What is served of that."""
    served: str | None = None
    """The same as a percentage, rounded down."""
    unserved: list[Unserved] | None = None
    """What is not served, and why; the 20 largest."""
    unprotected_nodes: int | None = None
    """With `survives`, how many nodes there are whose failure it would not survive."""
    unprotected: list[Unprotected] | None = None
    """Which, and why; the 20 worst."""
    changes: list[Change] | None = None
    """The last 20 changes, newest first."""
    history: list[CostChange] | None = None
    """The changes of the cost, newest first; up to 16 entries."""
    pending: Pending | None = None
    """Changes that would save, and are held back."""
    pending_replicas: PendingReplicas | None = None
    """Replicas that stay until they have been unneeded for the stability window."""
    held_edit: HeldEdit | None = None
    """An edit of the template that waits to be mended or confirmed."""
    awaited_releases: list[AwaitedRelease] | None = None
    """What waits for the user to release a stateful instance; up to 20."""
    solver: SolverRun | None = None
    """The run that made this revision, or re-optimised it."""
    saving: Saving | None = None
    """What re-optimising would bring, if 1% or more was found. To ask for it, give the template or
    the Substrate a new value of the annotation spring-operator.dev/reoptimize."""
    workloads: Workloads | None = None
    """The Deployments, if the operator makes them."""
    failing: Failing | None = None
    """With steering and a Prometheus, where 5% of the requests or more fail."""
    deviation: Deviation | None = None
    """With a Prometheus, where measurement and plan disagree."""

"""SourceInstance: traffic that enters a service at a node."""

from spring_operator.resources.fields import Label, Model, Name, Number, ObjectName
from spring_operator.resources.status import Status


class SourceSpec(Model):
    """Where traffic starts, and how much. Sources on one node add up."""

    template: ObjectName
    """The ServiceTemplate, in this namespace."""
    tenant: Label | None = None
    """Each tenant gets an Overlay of its own, named TEMPLATE.TENANT."""
    node: Name
    """The substrate node where the traffic enters."""
    rate_mbps: Number
    """The rate in Mbit/s."""


class SourceStatus(Status):
    """How much of this source is served."""

    overlay: str | None = None
    """The Overlay that carries it."""
    requested_mbps: float | None = None
    """The rate that was planned for."""
    served_mbps: float | None = None
    """The rate that is served. Sources on one node share a shortfall in proportion."""

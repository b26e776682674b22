"""SourceInstance: traffic that enters a service at a node."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator

from spring_operator.resources.fields import (
    Duration,
    Label,
    Model,
    Name,
    Number,
    ObjectName,
    Text,
    Time,
    rule,
)
from spring_operator.resources.status import Status

_ONE_RATE = "give either rateMbps or rateFrom"
_BOUNDS_IN_ORDER = "minMbps must not be above maxMbps"


class RateFrom(Model):
    model_config = ConfigDict(
        json_schema_extra=rule(
            "!has(self.maxMbps) || double(self.minMbps) <= double(self.maxMbps)", _BOUNDS_IN_ORDER
        )
    )

    query: Text = Field(min_length=1, max_length=4096)
    """PromQL that gives one number, in Mbit/s. The installer sets which Prometheus is asked."""
    interval: Duration = "30s"
    """How often to ask; at most once a second."""
    headroom_percent: Number = 0
    """Added to the result."""
    tolerance_percent: Number = 10
    """The rate is left alone while the result stays within this of it."""
    min_mbps: Number = 0
    """The lowest rate, and the rate until there is a result."""
    max_mbps: Number | None = None
    """The highest rate. No limit if left out."""

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.max_mbps is not None and self.min_mbps > self.max_mbps:
            raise ValueError(_BOUNDS_IN_ORDER)
        return self

    def bounded(self, mbps: float) -> float:
        return max(self.min_mbps, mbps if self.max_mbps is None else min(mbps, self.max_mbps))


class Measured(Model):
    rate_mbps: float | None = None
    """The last good rate, with headroom. It is held while the query fails."""
    at_least_mbps: float | None = None
    """Until there is a rate, the highest result that came with warnings."""
    time: Time | None = None
    """When that rate was adopted."""
    observed_generation: int | None = None
    """The generation whose query gave it."""
    failure: str | None = None
    """Why it is not fresh: Empty, NotANumber, Negative, MultipleSeries, Partial or QueryFailed."""
    message: str | None = None
    """The failure in words."""


class SourceSpec(Model):
    """Where traffic starts, and how much. Sources on one node add up."""

    model_config = ConfigDict(
        json_schema_extra=rule("has(self.rateMbps) != has(self.rateFrom)", _ONE_RATE)
    )

    template: ObjectName
    """The ServiceTemplate, in this namespace."""
    tenant: Label | None = None
    """Each tenant gets an Overlay of its own, named TEMPLATE.TENANT."""
    node: Name
    """The substrate node where the traffic enters."""
    rate_mbps: Number | None = None
    """The rate in Mbit/s."""
    rate_from: RateFrom | None = None
    """Takes the rate from Prometheus instead."""

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if (self.rate_mbps is None) == (self.rate_from is None):
            raise ValueError(_ONE_RATE)
        return self


class SourceStatus(Status):
    """How much of this source is served."""

    overlay: str | None = None
    """The Overlay that carries it."""
    requested_mbps: float | None = None
    """The rate that was planned for."""
    served_mbps: float | None = None
    """The rate that is served. Sources on one node share a shortfall in proportion."""
    measured: Measured | None = None
    """What rateFrom found."""

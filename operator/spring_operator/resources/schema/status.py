"""What the status of every kind has in common. Conditions follow kstatus."""

from typing import Literal

from pydantic import Field

from spring_operator.resources.schema.fields import Model, Time, keyed_by


class Condition(Model):
    type: str
    """Ready is always present. Stalled (needs a change) and Reconciling (waits) only while true."""
    status: Literal["True", "False", "Unknown"]
    """Whether the condition holds."""
    reason: str
    """The cause, as one CamelCase word."""
    message: str
    """The cause and the cure, in words."""
    observed_generation: int | None = None
    """The generation that the condition speaks of."""
    last_transition_time: Time
    """When the status last changed."""


class Status(Model):
    observed_generation: int = -1
    """The generation that the operator last acted on; -1 before it has."""
    conditions: list[Condition] | None = Field(None, json_schema_extra=keyed_by("type"))
    """The state of the object, for people and for `kubectl wait`."""

"""What the status of every kind has in common. Conditions follow kstatus."""

from typing import Annotated, Literal

from pydantic import Field

from spring_operator.resources.schema.fields import Manifest, Model, Time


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
    conditions: (
        Annotated[
            list[Condition],
            Field(
                json_schema_extra={
                    "x-kubernetes-list-type": "map",
                    "x-kubernetes-list-map-keys": ["type"],
                }
            ),
        ]
        | None
    ) = None
    """The state of the object, for people and for `kubectl wait`."""


def condition_of(manifest: Manifest, kind: str) -> Manifest:
    """Of an object that the API server has checked. Empty if it has none of this type."""
    conditions = manifest.get("status", {}).get("conditions", ())
    return next((each for each in conditions if each["type"] == kind), {})

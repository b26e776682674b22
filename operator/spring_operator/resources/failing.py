"""The part of an Overlay's status that says where its requests fail."""

from spring_operator.resources.schema.fields import Model

LISTED_SOURCES, LISTED_ARCS = 100, 20


class FailingSource(Model):
    name: str
    """The SourceInstance."""
    percent: float
    """The share of its requests that fail."""


class FailingArc(Model):
    sender: str
    """The sending component."""
    node: str
    """The sender's node."""
    receiver: str
    """The receiving component."""
    percent: float
    """The share of its requests, connections or datagrams that fail."""


class Failing(Model):
    percent: float
    """The share of the requests at all entries that fail."""
    sources: list[FailingSource] | None = None
    """The sources whose requests fail; the 100 worst. With any, the Overlay is not Ready."""
    arcs: list[FailingArc] | None = None
    """The arcs on which they fail; up to 20, the last of each failing chain first."""

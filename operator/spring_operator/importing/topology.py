"""A network as a file describes it, gaps and repeats included."""

from dataclasses import dataclass, field
from enum import Enum, auto

from spring_operator.errors import InputError
from spring_operator.resources.schema import limits


class Coordinates(Enum):
    DEGREES = auto()
    PLANE = auto()
    UNSTATED = auto()


@dataclass
class Site:
    label: str
    position: tuple[float, float] | None = None  # longitude, latitude
    coordinates: Coordinates = Coordinates.UNSTATED
    capacity: dict[str, float] = field(default_factory=dict)
    cost: dict[str, float] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    state: str | None = None
    own_id: str = ""  # in a table, whose rows need none


@dataclass
class Span:
    tail: str
    head: str
    is_directed: bool | None = None  # None if the file does not say
    mbps: float | None = None
    delay_ms: float | None = None
    km: float | None = None
    cost_per_mbps: float | None = None
    likely_mbps: float | None = None  # a guess, to which an option is preferred


@dataclass
class Topology:
    name: str
    sites: dict[str, Site] = field(default_factory=dict)  # by the id that spans use
    spans: list[Span] = field(default_factory=list)
    named_values: int = 0  # how many matrices or columns took their heading from the user
    notes: list[str] = field(default_factory=list)  # what was assumed or ignored
    warnings: list[str] = field(default_factory=list)  # what is likely to go wrong


def check_node_count(count: int, name: str) -> None:
    if count > limits.NODES:
        raise InputError(f"{name}: has over {limits.NODES:,} nodes, the limit of a Substrate")


def check_link_count(count: int, name: str) -> None:
    if count > limits.LINKS:
        raise InputError(f"{name}: has over {limits.LINKS:,} links, the limit of a Substrate")

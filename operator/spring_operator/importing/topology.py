"""A network as a file describes it, gaps and repeats included."""

from dataclasses import dataclass, field, replace
from typing import Any

from spring_operator.errors import InputError
from spring_operator.resources.schema import limits


@dataclass
class Site:
    label: str
    position: tuple[float, float] | None = None  # longitude, latitude
    in_degrees: bool | None = None  # None if the file does not say what its x and y are
    capacity: dict[str, float] = field(default_factory=dict)
    cost: dict[str, float] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    state: str | None = None
    own_id: str = ""  # from a table's id column, if it has one


@dataclass
class Link:
    tail: str
    head: str
    is_directed: bool | None = None  # None if the file does not say
    mbps: float | None = None
    delay_ms: float | None = None
    km: float | None = None
    cost_per_mbps: float | None = None
    likely_mbps: float | None = None  # a guess, which --bandwidth overrules

    @property
    def pair(self) -> frozenset[str]:
        return frozenset((self.tail, self.head))

    def split(self, figure: str, forth: Any, back: Any) -> list["Link"]:
        """Returns one link for each direction, each with its own value for this field."""
        there = replace(self, is_directed=True, **{figure: forth})
        return [there, replace(there, tail=self.head, head=self.tail, **{figure: back})]


@dataclass
class Topology:
    name: str
    sites: dict[str, Site] = field(default_factory=dict)  # by the id that links use
    links: list[Link] = field(default_factory=list)
    named_values: int = 0  # how many matrices or columns took their heading from the user
    notes: list[str] = field(default_factory=list)  # what was assumed or ignored
    warnings: list[str] = field(default_factory=list)  # what is likely to go wrong


def check_node_count(count: int, name: str) -> None:
    if count > limits.NODES:
        raise InputError(f"{name}: has over {limits.NODES:,} nodes, the limit of a Substrate")


def check_link_count(count: int, name: str) -> None:
    if count > limits.LINKS:
        raise InputError(f"{name}: has over {limits.LINKS:,} links, the limit of a Substrate")

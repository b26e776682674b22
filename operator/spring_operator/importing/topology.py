"""A network as a file describes it, gaps and repeats included."""

import re
from dataclasses import dataclass, field

from anyascii import anyascii


@dataclass
class Site:
    label: str
    position: tuple[float, float] | None = None  # longitude, latitude
    capacity: dict[str, float] = field(default_factory=dict)
    cost: dict[str, float] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    state: str | None = None


@dataclass
class Span:
    tail: str
    head: str
    is_directed: bool = False
    mbps: float | None = None
    delay_ms: float | None = None
    km: float | None = None
    cost_per_mbps: float | None = None


@dataclass
class Topology:
    sites: dict[str, Site] = field(default_factory=dict)  # by the id that spans use
    spans: list[Span] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed


def slug(label: str) -> str:
    """`São Paulo` as `sao-paulo`: easy to type, and valid in names and labels."""
    return re.sub(r"[^a-z0-9]+", "-", anyascii(label).lower()).strip("-")[:56].rstrip("-")


def assumed_price_note(name: str) -> str:
    return (
        f"read the links' {name!r} as a price per Mbit/s; "
        "if it is something else, give --link-cost 0 --override"
    )


def some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")

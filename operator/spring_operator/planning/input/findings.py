"""What the idle search hands to a plan. It may be older than the plan's other input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import spring_solver as solver

Proposal = Mapping[str, solver.Overlay]  # by name, for the services that it would change


@dataclass(frozen=True)
class Findings:
    names: Sequence[str] = ()  # the services that were searched together
    cheapest: Proposal = field(default_factory=dict)  # the best if changes had no price
    paying: Proposal = field(default_factory=dict)  # the best that pays for its changes
    searched_for: str = ""  # the digest of the input, if nothing else is left to search or review
    follows_changes: bool = False  # Their last review changed Overlays, and may have freed room.

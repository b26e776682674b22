"""Why a service is not planned.

A suspended service keeps its stored Overlay and that Overlay's capacity. So its trouble disturbs
neither its own last good state nor any other service.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from spring_operator.resources.overlay import HeldEdit
from spring_operator.snapshot.readiness import Health, Readiness
from spring_solver.internals import CapacityKey


class Kind(Enum):
    # These follow from the service's own objects.
    BAD_INPUT = auto()  # Its template or its Substrate is missing or invalid.
    NO_OVERLAY = auto()  # Its Overlay's name is taken, or it has too many sources.
    PAUSED = auto()
    # A plan finds these.
    RESTORING = auto()
    OVERSIZED = auto()
    HARMFUL_EDIT = auto()
    # The operator reports these in the options.
    WRITE_PENDING = auto()
    WRITE_FAILED = auto()
    SOLVER_FAILED = auto()


@dataclass(frozen=True)
class Suspension:
    kind: Kind
    readiness: Readiness
    until: datetime | None = None  # when it ends with time alone
    oversized: str = ""  # the digest of the input that gave an oversized Overlay
    edit: HeldEdit | None = None  # what a harmful edit would do
    reserved: Mapping[CapacityKey, float] = field(default_factory=dict)  # for a pending write

    @property
    def is_lasting(self) -> bool:
        """Whether it stays until one of the service's own objects changes."""
        return self.kind in (Kind.BAD_INPUT, Kind.NO_OVERLAY, Kind.PAUSED)


def too_large(finding: str, limit: float) -> Readiness:
    message = f"the Overlay {finding}, and the limit is {limit:.10g}; split it over tenants"
    return Readiness(Health.STALLED, "TooLarge", message)

"""How the caller wants a Substrate planned."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import spring_solver as solver
from spring_operator.resources.kinds import Key


@dataclass(frozen=True)
class Options:
    """Overrides of the Substrate's solver settings. `live` is the operator: changes are paced."""

    mode: solver.Mode | None = None
    time_limit: float | None = None
    iterations: int | None = None
    seed: int = 0
    reoptimize: bool = False
    live: bool = False
    note: str = ""  # why the mode is overridden
    refused: Mapping[Key, str] = field(default_factory=dict)  # Overlays that cannot be written
    gap_tolerance_percent: float | None = None

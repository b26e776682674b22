"""How the caller wants a Substrate planned."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import spring_solver as solver
from spring_operator.objects import Key
from spring_operator.planning.input.findings import Findings
from spring_operator.planning.input.suspension import Suspension


@dataclass(frozen=True)
class Options:
    """A solver setting that is None is taken from the Substrate."""

    mode: solver.Mode | None = None
    time_limit: float | None = None
    iterations: int | None = None
    seed: int = 0
    reoptimize: bool = False
    gap_tolerance_percent: float | None = None
    is_operator: bool = False  # Only the operator plans again later, so only it puts savings off.
    deploys: bool = False  # Whether to heed what the statuses say of pods.
    solve: Callable[..., solver.Solution] | None = None  # in place of the solver's own
    note: str = ""  # why the mode is overridden
    suspensions: Mapping[Key, Suspension] = field(default_factory=dict)  # by Overlay
    greedy_for: Mapping[Key, str] = field(default_factory=dict)  # a note, by Overlay
    warnings: Sequence[str] = ()  # for the Substrate's status
    findings: Findings | None = None  # None without an idle search; empty if it has no news

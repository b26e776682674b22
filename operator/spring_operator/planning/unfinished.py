"""Plans that the time limit cut short. They are valid, and the next plan goes on from them."""

from collections.abc import Iterable

import spring_solver as solver
from spring_operator.snapshot.readiness import Health, Readiness

UNFINISHED = "PlanningUnfinished"  # the reason in conditions


def is_cut_short(lacks: Iterable[solver.Shortfall | solver.Exposure]) -> bool:
    return any(lack.limit == solver.Limit.TIME for lack in lacks)


def unfinished(missing_mbps: float, requested_mbps: float, is_live: bool) -> Readiness:
    """Only the operator, which is live, makes a next plan by itself."""
    state = f"{missing_mbps:g} of {requested_mbps:g} Mbit/s are not served yet"
    outlook = "planning goes on" if is_live else "raise --time-limit or solver.timeLimit"
    return Readiness(Health.WAITING, UNFINISHED, f"{state}: the time limit came first; {outlook}")

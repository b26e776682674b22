"""Sums up the plans at one scale of the traffic."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from spring_operator.planning.output.overlays import Outcome
from spring_operator.planning.reasons import UNFINISHED
from spring_operator.snapshot.conversion import round_figure

_SUMMED = ("requestedMbps", "servedMbps", "cost", "time", "traffic")


@dataclass(frozen=True)
class Point:
    factor: float
    figures: Mapping[str, float]
    versions: Mapping[str, int]
    placed: frozenset[tuple[str, str]]  # component, version
    obstacle: str | None
    is_cut_short: bool  # the time limit ended a plan before all traffic was placed

    @property
    def requested_mbps(self) -> float:
        return self.figures["requestedMbps"]


def point_of(factor: float, outcomes: Iterable[Outcome], everyone: Sequence[Outcome]) -> Point:
    """Sums up the swept `outcomes`. The network counts as full if any of `everyone` goes short."""
    short = (o for o in everyone if o.readiness.reason == "Unserved")
    present = [outcome for outcome in outcomes if outcome.manifest]
    statuses = [outcome.manifest["status"] for outcome in present if outcome.manifest]
    figures = {name: round_figure(sum(s.get(name, 0) for s in statuses)) for name in _SUMMED}
    deployed = [item for outcome in present for item in outcome.decision.versions.items()]
    return Point(
        factor,
        figures,
        Counter(version for _, version in deployed),
        frozenset((component, version) for (component, _), version in deployed),
        next((f"{o.service.key}: {o.readiness.message}" for o in short), None),
        any(outcome.readiness.reason == UNFINISHED for outcome in everyone),
    )

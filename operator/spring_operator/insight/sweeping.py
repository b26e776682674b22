"""Scales the traffic, and sums up what the plans at each scale come to."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from spring_operator.planning.overlays import Outcome, round_figure
from spring_operator.planning.rates import rate_of
from spring_operator.planning.snapshot import Source
from spring_operator.planning.unfinished import UNFINISHED
from spring_operator.resources.fields import Manifest

_SUMMED = ("requestedMbps", "servedMbps", "cost", "time", "traffic")


@dataclass(frozen=True)
class Point:
    factor: float
    figures: Mapping[str, float]
    versions: Mapping[str, int]
    placed: frozenset[tuple[str, str]]  # component, version
    obstacle: str | None
    is_cut_short: bool  # by the time limit


def scaled(source: Source, factor: float) -> Manifest:
    spec = {name: value for name, value in source.manifest["spec"].items() if name != "rateFrom"}
    return source.manifest | {"spec": spec | {"rateMbps": rate_of(source) * factor}}


def point_of(factor: float, outcomes: Iterable[Outcome], everyone: Sequence[Outcome]) -> Point:
    """The network is also full when it is another service that goes short."""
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
        next((f"{o.entry.key}: {o.readiness.message}" for o in short), None),
        any(outcome.readiness.reason == UNFINISHED for outcome in everyone),
    )


def turning_points(points: Sequence[Point]) -> Iterator[str]:
    seen: set[tuple[str, str]] = set()
    is_full = False
    for point in points:
        where = f"{point.factor:g}x ({point.figures['requestedMbps']:g} Mbit/s)"
        if seen and (new := sorted(point.placed - seen)):
            listed = ", ".join(f"{name} ({version})" for name, version in new)
            yield f"First used at {where}: {listed}"
        seen |= point.placed
        if point.is_cut_short:
            yield f"Not finished at {where}: the time limit came first; raise --time-limit"
        if point.obstacle and not is_full:
            is_full = True
            yield f"Full at {where}: {point.obstacle}"
    if not is_full and not any(point.is_cut_short for point in points):
        yield "All traffic is served over the whole range"

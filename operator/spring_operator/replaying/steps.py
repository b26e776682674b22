"""What the services come to after one plan of a replay."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

from spring_operator.planning.overlays import Outcome
from spring_operator.planning.unfinished import UNFINISHED
from spring_operator.resources.kinds import Key
from spring_operator.snapshot.conversion import round_figure

SAMPLE = "sample"


@dataclass(frozen=True)
class Step:
    """Its state lasts until the next step. Changes and moved traffic are its own."""

    offset: float  # in seconds since the first sample
    events: Sequence[str]  # why the clock stopped here
    requested_mbps: float
    served_mbps: float
    cost: float
    time: float
    versions: Mapping[str, int]
    replicas: int
    churn: int  # a first placement is none
    held_back: int
    moved_mbps: float
    sent_mbps: float  # by all senders together
    changes: Mapping[Key, Mapping[str, int]]  # by Overlay and kind, as the metric counts them
    created: Set[Key]  # the Overlays that it placed for the first time
    is_cut_short: bool  # by the time limit

    @property
    def is_short(self) -> bool:
        return self.served_mbps < self.requested_mbps * (1 - 1e-6)


def step_of(offset: float, events: Sequence[str], outcomes: Sequence[Outcome]) -> Step:
    statuses = [outcome.manifest["status"] for outcome in outcomes if outcome.manifest]
    decisions = [outcome.decision for outcome in outcomes]
    return Step(
        offset,
        events,
        requested_mbps=round_figure(sum(sum(o.entry.rates.values()) for o in outcomes)),
        served_mbps=round_figure(sum(map(_served_mbps, outcomes))),
        cost=round_figure(sum(status.get("cost", 0) for status in statuses)),
        time=round_figure(sum(status.get("time", 0) for status in statuses)),
        versions=Counter(version for each in decisions for version in each.versions.values()),
        replicas=sum(sum(each.replicas.values()) for each in decisions),
        churn=sum(len(outcome.changes) for outcome in outcomes if outcome.entry.stored),
        held_back=sum(status.get("pending", {}).get("changes", 0) for status in statuses),
        moved_mbps=round_figure(sum(outcome.moved_mbps for outcome in outcomes)),
        sent_mbps=sum(edge.rate_mbps for each in decisions for edge in each.edges),
        changes={
            outcome.entry.key: Counter(str(change.change) for change in outcome.changes)
            for outcome in outcomes
            if outcome.manifest and (outcome.changes or not outcome.entry.stored)
        },
        created={o.entry.key for o in outcomes if o.manifest and not o.entry.stored},
        is_cut_short=any(outcome.readiness.reason == UNFINISHED for outcome in outcomes),
    )


def _served_mbps(outcome: Outcome) -> float:
    """A paused Overlay may be sized for more than is asked."""
    entering = outcome.decision.entering
    return sum(min(mbps, entering.get(node, 0.0)) for node, mbps in outcome.entry.rates.items())

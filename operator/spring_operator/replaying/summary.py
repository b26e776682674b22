"""Sums up one replay. Means are over time, so a step counts for as long as it lasts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from spring_operator.replaying.alert import Firing
from spring_operator.replaying.steps import SAMPLE, Step


@dataclass(frozen=True)
class Run:
    setting: str
    steps: Sequence[Step]
    end: float
    alerts: Sequence[Firing] = ()

    @property
    def changes(self) -> int:
        return sum(step.churn for step in self.steps)

    @property
    def moved_mbps(self) -> float:
        return sum(step.moved_mbps for step in self.steps)

    @property
    def moved_share_per_sample(self) -> float:
        """Of all that is sent. The first sample has nothing to move from."""
        moved = sum(step.moved_mbps / step.sent_mbps for step in self.steps if step.sent_mbps)
        return moved / max(1, sum(SAMPLE in step.events for step in self.steps) - 1)

    @property
    def mean_cost(self) -> float:
        return self._integral(lambda step: step.cost) / self.end

    @property
    def mean_time(self) -> float:
        return self._integral(lambda step: step.time) / self.end

    @property
    def served_share(self) -> float:
        requested = self._integral(lambda step: step.requested_mbps)
        return self._integral(lambda step: step.served_mbps) / requested if requested else 1.0

    @property
    def seconds_short(self) -> float:
        return self._integral(lambda step: step.is_short)

    @property
    def versions(self) -> set[str]:
        return {version for step in self.steps for version in step.versions}

    def alerts_firing_at(self, offset: float) -> int:
        return sum(a.start <= offset < (self.end if a.end is None else a.end) for a in self.alerts)

    @cached_property
    def edges(self) -> list[float]:
        """Where each step begins, and where the last one ends."""
        return [*(step.offset for step in self.steps), self.end]

    def _integral(self, figure: Callable[[Step], float]) -> float:
        spans = zip(self.steps, pairwise(self.edges), strict=True)
        return sum(figure(step) * (end - start) for step, (start, end) in spans)


def percent(share: float) -> str:
    """Rounded down, so that only all of it reads as 100%."""
    return f"{math.floor(share * 10_000 + 0.01) / 100:g}%"

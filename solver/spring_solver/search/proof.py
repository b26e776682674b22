"""What is known about the optimum."""

from collections.abc import Sequence
from dataclasses import dataclass

from spring_solver.objective import SAME


@dataclass(frozen=True)
class Proof:
    """No valid answer scores below `bounds` in lexicographic order. They may stop short."""

    bounds: Sequence[float] = ()
    note: str = ""

    def holds_for(self, score: Sequence[float]) -> bool:
        return self._tiers_met(score) == len(score)

    def bound_on(self, tier: int, score: Sequence[float]) -> float | None:
        """A bound on one tier says something only where the tiers before it are at theirs."""
        if self._tiers_met(score) > tier:
            return score[tier]
        is_known = self._tiers_met(score) == tier < len(self.bounds) and self.bounds[tier] >= 0
        return min(self.bounds[tier], score[tier]) if is_known else None

    def _tiers_met(self, score: Sequence[float]) -> int:
        met = 0
        for bound, value in zip(self.bounds, score, strict=False):
            if not abs(value - bound) <= 5 * SAME * value + 1e-9:
                break
            met += 1
        return met

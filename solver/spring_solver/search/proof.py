"""What is known about the optimum."""

from dataclasses import dataclass, field

from spring_solver.objective import SAME
from spring_solver.score import FIRST_TIER, Score


@dataclass(frozen=True)
class Proof:
    """No valid answer scores below `bounds` in lexicographic order. They may stop short."""

    bounds: Score = field(default_factory=Score)
    note: str = ""

    def holds_for(self, score: Score) -> bool:
        return all(
            goal in self.bounds and abs(value - self.bounds[goal]) <= 5 * SAME * value + 1e-9
            for goal, value in score.items()
        )

    def bound_for(self, score: Score) -> float | None:
        """On the first tier. It says something only where the goals before it are at theirs."""
        if self.holds_for(score.through(FIRST_TIER)):
            return score[FIRST_TIER]
        bound = self.bounds.get(FIRST_TIER, 0.0)
        is_known = bound > 0 and self.holds_for(score.before(FIRST_TIER))
        return min(bound, score[FIRST_TIER]) if is_known else None

    def is_stronger_than(self, other: "Proof") -> bool:
        difference = self.bounds.first_difference(other.bounds)
        return difference[1] > 0 if difference else len(self.bounds) > len(other.bounds)

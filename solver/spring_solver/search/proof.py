"""What is known about the optimum."""

from dataclasses import dataclass, field

from spring_solver.scoring.objective import SAME
from spring_solver.scoring.score import FIRST_TIER, Score

_REFUTED = 1.001


def gap_between(bound: float, first_tier: float) -> float:
    """The share of the first tier that a better answer could save at most."""
    return max(0.0, 1 - bound / first_tier) if first_tier else 0.0


@dataclass(frozen=True)
class Proof:
    """No valid answer scores below `bounds`, which may cover only the first few goals.

    No answer that serves all traffic has a first tier below `if_all_served`.
    """

    bounds: Score = field(default_factory=Score)
    note: str = ""
    if_all_served: float = 0.0
    least_unserved_mbps: float = 0.0

    def holds_for(self, score: Score) -> bool:
        return all(
            goal in self.bounds and abs(value - self.bounds[goal]) <= 5 * SAME * value + 1e-9
            for goal, value in score.items()
        )

    def bound_for(self, score: Score) -> float | None:
        """A lower bound on the first tier, for answers that match `score` in the earlier goals."""
        if self.holds_for(score.through(FIRST_TIER)):
            return score[FIRST_TIER]
        is_known = self.holds_for(score.before(FIRST_TIER))
        # HiGHS can err, and an answer far below its bound shows that it has.
        is_known &= self.bounds.get(FIRST_TIER, 0.0) <= score[FIRST_TIER] * _REFUTED
        bound = max(
            self.bounds.get(FIRST_TIER, 0.0) if is_known else 0.0,
            0.0 if score.unserved_mbps else self.if_all_served,
        )
        return min(bound, score[FIRST_TIER]) if bound > 0 else None

    def unserved_for(self, score: Score) -> float | None:
        """A lower bound on the unserved traffic, for answers as good as `score`."""
        least_mbps = self.least_unserved_mbps
        serving = [goal for goal in score if goal.name == "unserved"]
        is_reached = least_mbps >= score.unserved_mbps * (1 - SAME)
        if is_reached or self.holds_for(score.through(serving[-1])):
            least_mbps = score.unserved_mbps
        return least_mbps or None

    def is_stronger_than(self, other: "Proof") -> bool:
        difference = self.bounds.compared_to(other.bounds)
        return difference > 0 if difference else len(self.bounds) > len(other.bounds)

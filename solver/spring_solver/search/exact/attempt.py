"""The program for the whole problem, which alone can prove anything.

With every path it is exact, but may be large. Without link capacity it needs one path per pair of
nodes and gives a lower bound, which is the optimum whenever a valid answer reaches it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

from spring_solver.mip.formulation import Formulation
from spring_solver.mip.program import Effort, TooLargeError
from spring_solver.mip.restriction import Everything
from spring_solver.model import Overlay, Service
from spring_solver.scoring.objective import SAME
from spring_solver.scoring.score import FIRST_TIER, Score
from spring_solver.search.proof import Proof
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

_SMALL = 2_000  # With fewer variables than this, leaving link capacity out saves nothing.


def may_fit(incumbent: Incumbent, services: Sequence[Service], max_variables: int) -> bool:
    """Counts the placement variables alone, to rule out a large program before it is built."""
    counts = (
        len(incumbent.reach(service)[component.name]) * len(version.levels)
        for service in services
        for component in service.template.components
        for version in component.versions
    )
    return all(total <= max_variables for total in accumulate(counts))


@dataclass
class Attempt:
    """`proof` is about the score of these services, while all others stay as they are."""

    services: Sequence[Service]
    max_variables: int
    seconds_per_tier: float
    answers: list[dict[str, Overlay]] = field(default_factory=list)
    proof: Proof = field(default_factory=Proof)
    is_too_large: bool = True  # until a program has been built

    def solve(self, incumbent: Incumbent, effort: Effort) -> "Attempt":
        """Works on `incumbent`, which must be a fork."""
        stop, large = Stop().after(effort.seconds), self.max_variables
        for limits_links, size in ((True, _SMALL), (False, large), (True, large)):
            try:
                restriction = Everything(incumbent.network, limits_links)
                formulation = Formulation(incumbent, self.services, restriction, size)
            except TooLargeError:
                if limits_links:
                    continue
                break
            self.is_too_large = False
            links_bind = self._run(formulation, incumbent, effort, stop)
            if limits_links or not links_bind or stop.is_due:
                break
        return self

    def _run(
        self, formulation: Formulation, incumbent: Incumbent, effort: Effort, stop: Stop
    ) -> bool:
        """Minimises each goal with the earlier ones at their optimum, until one is not proven.

        Returns whether the last answer was invalid, as one that ignores link capacity may be.
        """
        hint, bounds = formulation.hint(), Score()
        values: Sequence[float] | None = None
        is_valid = True
        for goal, objective in formulation.goals.items():
            best = formulation.start[goal] if values is None else objective.value(values)
            noise = 1e-9 * max(map(abs, objective.terms.values()), default=1.0)
            if objective.terms and best > noise:  # No goal can be negative.
                if (seconds := min(self.seconds_per_tier, stop.seconds_left)) <= 0:
                    break
                gap = effort.gap if goal == FIRST_TIER else Effort.gap
                limits = replace(effort, seconds=seconds, gap=gap)
                result = formulation.program.minimize(objective, limits, hint)
                if result.values and objective.value(result.values) < best * (1 - SAME / 10):
                    values, best = result.values, objective.value(result.values)
                    hint, overlays = dict(enumerate(values)), formulation.overlays(values)
                    is_valid = incumbent.is_valid(overlays)
                    if incumbent.offer(overlays):
                        self.answers.append(overlays)
                is_proven = result.is_proven and result.bound <= best * (1 + SAME) + noise
                if not is_proven or (gap > SAME and result.bound < best * (1 - SAME)):
                    bounds[goal] = result.bound if result.bound <= best * (1 + SAME) else -math.inf
                    break
            bounds[goal] = best
            formulation.cap(objective, best)
        if formulation.is_complete and Proof(bounds).is_stronger_than(self.proof):
            self.proof = Proof(bounds)
        return not is_valid

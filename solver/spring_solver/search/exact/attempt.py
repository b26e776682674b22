"""The program for the whole problem, which alone can prove anything.

With every path it is exact, but may be large. Without link capacity it needs one path per pair of
nodes and gives a lower bound, which is the optimum whenever a valid answer reaches it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from spring_solver.mip.formulation import Formulation
from spring_solver.mip.program import Effort, TooLargeError
from spring_solver.mip.restriction import Everything
from spring_solver.model import Service
from spring_solver.model.overlay import Overlay
from spring_solver.scoring.objective import SAME
from spring_solver.scoring.score import FIRST_TIER, Score
from spring_solver.search.proof import Proof
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

_SMALL = 2_000  # With fewer variables than this, leaving link capacity out saves nothing.


@dataclass
class Findings:
    """`proof` is about the score of these services, while all others stay as they are."""

    answers: list[dict[str, Overlay]] = field(default_factory=list)
    proof: Proof = field(default_factory=Proof)
    is_too_large: bool = False


@dataclass(frozen=True)
class Exact:
    services: Sequence[Service]
    max_variables: int
    seconds_per_tier: float

    def may_fit(self, incumbent: Incumbent) -> bool:
        """Counts the placement variables alone, to rule out a large program before it is built."""
        count = 0
        for service in self.services:
            reach = incumbent.reach(service)
            for component in service.template.components:
                count += len(reach[component.name]) * sum(len(v.levels) for v in component.versions)
            if count > self.max_variables:
                return False
        return True

    def solve(self, incumbent: Incumbent, effort: Effort) -> Findings:
        """Works on `incumbent`, which must be a fork."""
        stop = Stop().after(effort.seconds)
        findings = Findings(is_too_large=True)
        large = self.max_variables
        for limits_links, size in ((True, _SMALL), (False, large), (True, large)):
            try:
                restriction = Everything(incumbent.network, limits_links)
                formulation = Formulation(incumbent, self.services, restriction, size)
            except TooLargeError:
                if limits_links:
                    continue
                break
            findings.is_too_large = False
            remaining = replace(effort, seconds=stop.seconds_left)
            links_bind = self._run(formulation, incumbent, remaining, findings)
            if limits_links or not links_bind or stop.is_due:
                break
        return findings

    def _run(
        self, formulation: Formulation, incumbent: Incumbent, effort: Effort, findings: Findings
    ) -> bool:
        """Minimises each goal with the earlier ones at their optimum, until one is not proven.

        Returns whether the last answer was invalid, as one that ignores link capacity may be.
        """
        stop, hint, bounds = Stop().after(effort.seconds), formulation.hint(), Score()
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
                        findings.answers.append(overlays)
                is_proven = result.is_proven and result.bound <= best * (1 + SAME) + noise
                if not is_proven or (gap > SAME and result.bound < best * (1 - SAME)):
                    bounds[goal] = result.bound if result.bound <= best * (1 + SAME) else -math.inf
                    break
            bounds[goal] = best
            formulation.cap(objective, best)
        if formulation.is_complete and Proof(bounds).is_stronger_than(findings.proof):
            findings.proof = Proof(bounds)
        return not is_valid

"""Recombination: picks the best overlays that fit together, of those that several runs found.

Scarce capacity passes between three or four services only in a chain of moves, each of which loses.
Runs that began differently have shared it out differently, and each has polished other services.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from spring_solver.mip.program import Effort, Program, Sum
from spring_solver.model import CapacityKey, Overlay
from spring_solver.scoring.score import FIRST_TIER
from spring_solver.state.incumbent import Incumbent

_EFFORT = Effort(seconds=0.2, gap=1e-5, is_hasty=True)


def best_mix(incumbent: Incumbent, pool: Sequence[Mapping[str, Overlay]]) -> dict[str, Overlay]:
    """Each service gets an overlay that serves as much as its present one."""
    program, first_tier, hint = Program(), Sum(), {}
    usage: defaultdict[CapacityKey, Sum] = defaultdict(Sum)
    choices, names = {}, dict.fromkeys(name for solution in pool for name in solution)
    for name in names:
        serving, one = incumbent.score_of([name]).before(FIRST_TIER), Sum()
        for overlay in (incumbent.overlays[name], *(each[name] for each in pool if name in each)):
            score = incumbent.score({name: overlay})
            if not score.compared_to(serving):
                choices[chosen := program.binary()] = name, overlay
                hint[chosen] = float(not one.terms)
                one.add(chosen)
                first_tier.add(chosen, score[FIRST_TIER])
                for key, amount in overlay.usage.items():
                    usage[key].add(chosen, amount)
        program.require(1.0, one, 1.0)
    residual = incumbent.residual_without(names)
    for key, used in usage.items():
        if capacity := incumbent.network.capacity.get(key):
            program.at_most(used, residual[key] + 1e-6 * capacity, capacity)
    values = program.minimize(first_tier, _EFFORT, hint).values
    return dict(choices[chosen] for chosen in choices if values and values[chosen] > 0.5)

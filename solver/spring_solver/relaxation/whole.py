"""A bound on the first tier in which large instances, such as those with a GPU, are whole.

The relaxation lets a service pay for a fraction of a GPU, and that is most of its gap. Under its
prices the services no longer compete, so each can be solved by itself as a small MIP.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

from spring_solver.mip.formulation import Formulation
from spring_solver.mip.program import Effort, Sum, TooLargeError
from spring_solver.mip.restriction import Everything
from spring_solver.model import CapacityKey
from spring_solver.scoring.score import FIRST_TIER, Goal
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

_LEAST_SECONDS = 0.1  # With less for each service, it would not beat the relaxation.
_SOLVING = 0.8  # The rest of a service's time is for building its program.
_MOST_VARIABLES, _MOST_NODES, _GAP = 20_000, 200, 0.005
_VARIABLES_PER_SECOND = 20_000  # HiGHS would overrun its time on a larger program.
_LARGE_SHARE = 0.2  # An instance is large if it needs this share of a node's resource when idle.


def whole_bound(incumbent: Incumbent, prices: Mapping[CapacityKey, float], stop: Stop) -> float:
    """No plan that serves all traffic has a lower first tier. This may run on any thread."""
    empty = Incumbent(incumbent.problem)
    prices = {key: price for key, price in prices.items() if key[0] == "node" and price > 0}
    bound = -sum(price * max(0.0, empty.free.get(key, 0.0)) for key, price in prices.items())
    for done, service in enumerate(empty.services.values()):
        seconds = stop.seconds_left / (len(empty.services) - done)
        if seconds <= (0.0 if done else _LEAST_SECONDS) or bound == -math.inf:
            return 0.0
        size = min(_MOST_VARIABLES, _VARIABLES_PER_SECOND * seconds)
        try:
            alone = Formulation(empty, [service], Everything(empty.network, False), size)
        except TooLargeError:
            return 0.0
        if not alone.is_complete:
            return 0.0
        (model,), program, objective = alone.models, alone.program, alone.goals[FIRST_TIER]
        alone.cap(alone.goals[Goal("unserved", service.priority)], 0.0)
        for key, usage in model.totals.usage.items():
            objective.add_sum(usage, prices.get(key, 0.0))
        counts = defaultdict[tuple[str, str], Sum](Sum)
        for (component, node), level, chosen in model.options():
            for name, demand in level.demand.items():
                if demand.base > _LARGE_SHARE * empty.network.capacity.get(("node", node, name), 0):
                    counts[component, name].add(chosen)
        # Branching on their number closes the gap far sooner than on one node at a time.
        for count in counts.values():
            program.require(0.0, count.add(program.variable(integral=True), -1.0), 0.0)
        with program.altered(integral={each for count in counts.values() for each in count.terms}):
            effort = Effort(_SOLVING * seconds, _MOST_NODES, _GAP, is_hasty=True, is_for_bound=True)
            bound += program.minimize(objective, effort, {}).bound
    return max(0.0, bound)

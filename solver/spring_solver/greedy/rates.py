"""Lowers rates that are far beyond what the network could serve.

Rounding is judged relative to a rate. Beside 1e12 Mbit/s, all that fits would count as rounding.
"""

from dataclasses import replace

from spring_solver.greedy.proposals import embedded
from spring_solver.model import Problem, Service
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

_ORDINARY_MBPS = 1e5  # No rate is lowered below this.
_SHARE = 0.1  # After this share of the time, a rate of which anything fits stays as it is.


def with_workable_rates(problem: Problem, stop: Stop) -> Problem:
    """A lowered rate is still ten times what greedy can serve of it with the network to itself."""
    if all(mbps <= _ORDINARY_MBPS for s in problem.services for mbps in s.sources.values()):
        return problem
    empty, stop = Incumbent(problem), stop.part(_SHARE)

    def workable(service: Service, node: str, mbps: float) -> float:
        before = service.previous.entering.get(node, 0.0) if service.previous else 0.0
        while mbps > max(_ORDINARY_MBPS, 100 * before):
            alone = replace(service, sources={node: mbps})
            served = embedded(empty, alone, None, alone.sources, stop=stop).entering.get(node)
            if served and (served >= mbps / 100 or stop.is_due):
                break
            mbps = max(mbps / 10, _ORDINARY_MBPS)
        return mbps

    services = [
        replace(s, sources={node: workable(s, node, mbps) for node, mbps in s.sources.items()})
        for s in problem.services
    ]
    return replace(problem, services=services)

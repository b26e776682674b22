"""Once the instances are chosen, keeps each sender's split unless a new one saves enough.

This is a step of its own. A new instance saves for as long as it runs, and would rarely come if it
also had to pay at once for all the traffic that it attracts.
"""

from collections.abc import Mapping

from spring_solver.greedy.proposals import along
from spring_solver.model import Overlay, Service
from spring_solver.scoring.objective import price_of_moving
from spring_solver.scoring.score import FIRST_TIER
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.splits import in_the_same_shares, moved_mbps
from spring_solver.stop import Stop

_LEAST_SECONDS = 0.2
_NODES = 50  # This limits branch and bound in a repeatable run.


def steady_splits(incumbent: Incumbent, names: set[str], stop: Stop, may_search: bool) -> None:
    """Tries each service's former shares, and with `may_search` and time left also a MIP."""
    stop = stop.at_least(_LEAST_SECONDS)
    # Protection weighs the splits of its services itself.
    plain = (s for s in incumbent.services.values() if not s.survives_node_failure)
    for service in (each for each in plain if each.name in names):
        if not moved_mbps(service.previous, incumbent.overlays[service.name]):
            continue
        name, trial = service.name, incumbent.fork()
        versions = incumbent.overlays[name].versions
        has_churn = versions != service.previous_versions
        price = price_of_moving(incumbent.problem, service, has_churn)
        if not price or not service.previous:
            continue
        trial.prices_of_moving = {name: price}
        if not has_churn:
            scaled = along(trial, service, in_the_same_shares(service, service.previous))
            if scaled.versions == versions:
                trial.offer({name: scaled})
        if may_search and not stop.is_due:
            reroute(trial, service, stop)
        incumbent.put({name: trial.overlays[name]})


def reroute(trial: Incumbent, service: Service, stop: Stop) -> None:
    if overlays := best_routing(trial, service, stop):
        trial.offer(overlays)


def best_routing(trial: Incumbent, service: Service, stop: Stop) -> Mapping[str, Overlay] | None:
    """Sizes the service's present instances, and routes its traffic over them."""
    from spring_solver.mip.program import Effort  # OR-Tools loads only when it is needed.
    from spring_solver.search.neighbourhood.moves import Move

    effort = Effort(stop.seconds_left, _NODES if stop.is_repeatable else None, 1e-4, is_hasty=True)
    move = Move([service], {service.name: set()}, FIRST_TIER)
    return move.solve(trial, effort, stop).overlays

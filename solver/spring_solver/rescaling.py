"""Short ways to an answer when only rates have changed."""

from dataclasses import replace

from spring_solver.model import Instance, Overlay, Problem, Service
from spring_solver.scoring.latency import ON_TIME, Timing
from spring_solver.scoring.objective import price_of_moving, shortage
from spring_solver.state.incumbent import Incumbent
from spring_solver.steadying import best_routing, reroute
from spring_solver.stop import Stop


def on_present_instances(problem: Problem, stop: Stop) -> dict[str, Overlay] | None:
    """The answer that a search would give if no change of instances paid. It is None unless the
    previous instances serve all traffic, and no later than before."""
    incumbent = Incumbent(problem)
    incumbent.put({each.name: each.previous or Overlay() for each in problem.services})
    for name in sorted(incumbent.open):
        service, trial = incumbent.services[name], incumbent.fork()
        if not service.previous or service.survives_node_failure:
            return None
        # The start is not valid. It gives the program its paths, and the rates that it must serve.
        rates, source = incumbent.network.sending(service), service.template.source.name
        instances = [Instance(source, node, mbps) for node, mbps in rates.items()]
        instances += [each for each in service.previous.instances if each.component != source]
        trial.put({name: replace(service.previous, instances=tuple(instances))})
        trial.guaranteed = {name: rates}
        trial.prices_of_moving = {name: price_of_moving(problem, service)}
        if not (found := best_routing(trial, service, stop)) or not incumbent.is_valid(found):
            return None
        incumbent.put(found)
        is_short = shortage(rates, found[name].entering)
        has_churn = found[name].versions != service.previous_versions
        if is_short or has_churn or _is_later(incumbent, service, service.previous):
            return None
    return incumbent.overlays


def is_only_rescaled(incumbent: Incumbent) -> bool:
    """Whether greedy has scaled the routing of timed services, and tried the placements nearby.
    A search would take the whole time limit, and rarely find a saving that pays for its churn."""
    services = [incumbent.services[name] for name in incumbent.open]
    return bool(services) and all(_is_rescaled(incumbent, service) for service in services)


def rebalance(incumbent: Incumbent, stop: Stop) -> None:
    """Shifts traffic between the present instances, where that spares a replica or a link."""
    for service in map(incumbent.services.__getitem__, sorted(incumbent.open)):
        if not (service.survives_node_failure or stop.is_due):  # The MIP would drop reserves.
            reroute(incumbent, service, stop)


def _is_rescaled(incumbent: Incumbent, service: Service) -> bool:
    """Whether a timed service's new rates are all served, with no sign of any other change."""
    previous, network = service.previous, incumbent.network
    if not previous or service.name not in network.timed or incumbent.can_grow(service):
        return False
    now = incumbent.overlays[service.name]
    has_lost_a_node = any(node not in network.graph for _, node in previous.versions)
    if has_lost_a_node or now.entering == previous.entering:
        return False
    if now.versions != previous.versions and Timing(network.substrate, service, previous).late:
        return False  # Greedy could mend some lateness, so the budget or a link may be new too.
    return not _is_later(incumbent, service, previous)


def _is_later(incumbent: Incumbent, service: Service, previous: Overlay) -> bool:
    if service.name not in incumbent.network.timed:
        return False
    both = incumbent.overlays[service.name], previous
    now, before = (Timing(incumbent.network.substrate, service, each).late for each in both)
    return any(ms > before.get(node, 0.0) * ON_TIME for node, ms in now.items())

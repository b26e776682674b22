"""Lets the ordinary search run without harm to reserves, which it would take for waste.

The search plans a service that is to survive only where its changes have no price. That plan has
no reserves, and is the start for protecting it.
"""

from collections.abc import Callable
from itertools import pairwise

from spring_solver.greedy.proposals import along
from spring_solver.model import Service, Template
from spring_solver.protection.protector import Protector
from spring_solver.scoring.objective import shortage
from spring_solver.scoring.score import EXCESS_CHURN
from spring_solver.search.proof import Proof
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

Search = Callable[[Incumbent, Stop], Proof]

_SHARE_FOR_PROTECTING = 0.85  # Protection gets this share of the time if all open services want it.
_SHARE_WHEN_SHORT = 0.4  # It gets less while traffic is unserved, as serving comes first.
_SHARE_FOR_EXPOSED = 0.5  # What the search has left exposed gets this share of the rest.
_NOTE = "protection against failures is planned by a search, which proves no optimum"


def search_beside_reserves(
    incumbent: Incumbent, stop: Stop, search: Search, protector: Protector
) -> Proof:
    """Improves a plan that the `protector` has finished, and leaves it protected again."""
    surviving = [s for s in incumbent.services.values() if s.survives_node_failure]
    if not surviving:
        return search(incumbent, stop)
    share = sum(service.name in incumbent.open for service in surviving) / len(incumbent.open)
    is_short = any(incumbent.can_grow(incumbent.services[name]) for name in incumbent.open)
    share *= _SHARE_WHEN_SHORT if is_short else _SHARE_FOR_PROTECTING
    first, part = incumbent.fork(), stop.part(1 - share)
    kept = [service for service in surviving if _stays_as_it_is(incumbent, service)]
    if kept and is_short:
        _serve_from_reserves(incumbent, kept, part.part(0.5), search)
    bound = _search_beside(incumbent, kept, part, search)
    protector.protect(_SHARE_FOR_EXPOSED)
    if _is_better_but_for_price(first, incumbent):  # The savings took room that standbys need.
        incumbent.adopt(first)
        protector.unfinished.clear()
        _search_beside(incumbent, surviving, stop.part(1 - share), search)
    return Proof(note=_NOTE, if_all_served=bound)


def _search_beside(incumbent: Incumbent, kept: list[Service], stop: Stop, search: Search) -> float:
    """Plans all other services without reserves. Returns a bound on the first tier, or 0."""
    others = incumbent.without({service.name for service in kept})
    if not others.open:
        return 0.0
    surviving = [s for s in others.services.values() if s.survives_node_failure]
    _drop_reserves(others, surviving)
    proof = search(others, stop)
    incumbent.adopt(others)
    score = others.score(others.overlays)
    # No protected plan is cheaper than the best one without, unless a reserve lowers a demand.
    has_bound = not kept and not score.unserved_mbps and not score[EXCESS_CHURN]
    has_bound &= all(_demands_rise(service.template) for service in surviving)
    return (proof.bound_for(score) or 0.0) * has_bound


def _is_better_but_for_price(ours: Incumbent, theirs: Incumbent, protecting: bool = True) -> bool:
    names = ours.open | theirs.open
    own, other = (each.score_of(sorted(names), protecting) for each in (ours, theirs))
    return own.before(EXCESS_CHURN).compared_to(other) < 0


def _stays_as_it_is(incumbent: Incumbent, service: Service) -> bool:
    has_price = incumbent.tiers(service)[0].churn or service.max_churn is not None
    is_held = (service.previous_versions and has_price) or incumbent.takeover(service)
    return service.name not in incumbent.open or bool(is_held)


def _serve_from_reserves(
    incumbent: Incumbent, kept: list[Service], stop: Stop, search: Search
) -> None:
    """Searches without the reserves, and keeps the result if it serves more traffic."""
    trial = incumbent.fork()
    _drop_reserves(trial, kept)
    search(trial, stop)
    if _is_better_but_for_price(trial, incumbent, protecting=False):
        incumbent.adopt(trial)


def _drop_reserves(incumbent: Incumbent, services: list[Service]) -> None:
    for service in services:
        if (overlay := incumbent.overlays[service.name]).has_reserves:
            bare = along(incumbent, service, overlay)
            serves_less = shortage(overlay.entering, bare.entering)
            if not serves_less and incumbent.is_valid({service.name: bare}):
                incumbent.put({service.name: bare})


def _demands_rise(template: Template) -> bool:
    """Whether no level needs less of anything than the one before it does at its top."""
    versions = (version for component in template.components for version in component.versions)
    for lower, upper in (pair for version in versions for pair in pairwise(version.levels)):
        for name, demand in lower.demand.items():
            then, top = upper.demand.get(name), lower.up_to_mbps
            flattest = min([then.per_mbps, *then.per_mbps_of.values()]) if then else 0.0
            if (then.base if then else 0.0) + flattest * top < demand.base + demand.steepest * top:
                return False
    return True

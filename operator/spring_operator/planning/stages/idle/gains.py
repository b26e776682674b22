"""Finds the part of a proposal that is valid for the present input, fits, and is worth making."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import networkx as nx

import spring_solver as solver
from spring_operator.planning.input.findings import Proposal
from spring_operator.planning.stages.rounds import Answer, served_mbps, standing_of
from spring_operator.planning.stages.savings import LEAST_SECONDS, first_tier, look
from spring_solver.internals import (
    CapacityKey,
    Verifier,
    book,
    capacities,
    churn_between,
    moved_mbps,
    price_of_moving,
    shortage,
    tiers_of,
)

LEAST_GAIN = 0.001  # of the first tier. Without it, a search with free changes would never rest.
_LEAST_MORE_TRAFFIC = 0.01  # of the service's traffic
_OVERDRAFT = 4e-6  # This share of a capacity is above the solver's rounding.


class Move(NamedTuple):
    """One service's way from the answer to its overlay in `solution`."""

    service: solver.Service
    solution: solver.Solution
    churn: int
    first_tier: float  # before it
    gain: float  # in the first tier; negative if it gives way to another service
    is_needed: bool  # It serves more, makes a source on time, or protects more.
    growth: Mapping[CapacityKey, float]

    @property
    def overlay(self) -> solver.Overlay:
        return self.solution.overlays[self.service.name]


Moves = Mapping[str, Move]  # by service


def worth(moves: Moves) -> tuple[int, float]:
    return sum(m.is_needed for m in moves.values()), sum(m.gain for m in moves.values())


def movable(answer: Answer, names: Iterable[str]) -> list[solver.Service]:
    """Those of the named services that are settled, and neither pinned nor on their way out."""
    wanted, overlays = set(names), answer.solution.overlays
    return [
        each
        for each in answer.problem.services
        if each.name in wanted and each.settled and each.sources and each.max_churn is None
        if overlays[each.name] == each.previous
    ]


def refitted(answer: Answer, proposal: Proposal) -> solver.Solution | None:
    """The proposed instances at the present rates."""
    services = []
    for each in movable(answer, proposal):
        overlay = proposal[each.name]
        is_enough = not shortage(answer.solution.overlays[each.name].entering, overlay.entering)
        services.append(replace(each, previous=overlay, settled=is_enough, max_churn=0))
    stop = answer.context.budget.stop.after(2 * LEAST_SECONDS)
    return look(answer, services, solver.Mode.GREEDY, stop)


def has_prices(answer: Answer) -> bool:
    stability = answer.context.network.spec.stability
    return bool(stability.min_gain_percent) or stability.churn_budget_per_hour is not None


def best_moves(
    answer: Answer,
    cheapest: solver.Solution | None,
    paying: solver.Solution | None,
    is_priced: bool,
) -> Moves:
    """What is worth making of the solution that brings more."""
    free, sparing = (_moves(answer, each, is_priced) if each else {} for each in (cheapest, paying))
    if is_priced and has_prices(answer):
        # It was found with no regard for churn, so a need that it meets does not excuse the rest.
        free = {name: move._replace(is_needed=False) for name, move in free.items()}
    return max(worthwhile(answer, sparing), worthwhile(answer, free), key=worth)


def worthwhile(answer: Answer, moves: Moves) -> Moves:
    """Leaves out the moves that lack room, and those that do not pay. Moves that take and free the
    same scarce capacity pay or fail together."""
    capacity = capacities(answer.problem.substrate)
    free = {key: amount * (1 + _OVERDRAFT) for key, amount in capacity.items()}
    for overlay in (*answer.solution.overlays.values(), *answer.problem.reserved):
        book(free, overlay)
    moves = _fitting(moves, free)
    tied: nx.Graph[str] = nx.Graph()
    tied.add_nodes_from(moves)
    for key, growth in _growth_by_capacity(moves).items():
        if sum(amount for amount in growth.values() if amount > 0) > free.get(key, 0.0):
            nx.add_path(tied, growth)
    groups = ({name: moves[name] for name in sorted(g)} for g in nx.connected_components(tied))
    return {name: move for group in groups if _pays(group) for name, move in group.items()}


def _pays(moves: Moves) -> bool:
    needed, gain = worth(moves)
    return bool(needed) or gain > LEAST_GAIN * sum(move.first_tier for move in moves.values())


def _fitting(moves: Moves, free: Mapping[CapacityKey, float]) -> Moves:
    """Where a capacity is overdrawn, the move that brings least goes, and with it what it frees."""
    left, by_capacity = dict(moves), _growth_by_capacity(moves)
    unchecked = list(by_capacity)
    while unchecked:
        key = unchecked.pop()
        growth = {name: amount for name, amount in by_capacity[key].items() if name in left}
        if sum(growth.values()) > max(0.0, free.get(key, 0.0)):
            takers = (name for name, amount in growth.items() if amount > 0)
            least = min(takers, key=lambda name: (left[name].is_needed, left[name].gain))
            unchecked += left.pop(least).growth
    return left


def _growth_by_capacity(moves: Moves) -> dict[CapacityKey, dict[str, float]]:
    found: defaultdict[CapacityKey, dict[str, float]] = defaultdict(dict)
    for name, move in moves.items():
        for key, amount in move.growth.items():
            found[key][name] = amount
    return found


def _moves(answer: Answer, solution: solver.Solution, is_priced: bool) -> Moves:
    """The solution may have started from other overlays than the stored ones, so its rules are
    checked again. A node may have been cordoned since, for example."""
    verifier, moves = Verifier(answer.problem), {}
    for service in answer.problem.services:
        name = service.name
        before, after = answer.solution.overlays[name], solution.overlays.get(name)
        if after is None or after == before or _does_harm(service, answer.solution, solution):
            continue
        churn = churn_between(before.versions, after.versions)
        if is_priced and not may_be_made(answer, service, churn):
            continue
        if verifier.service_violations(service, after):
            continue
        dear, cheap = (first_tier(answer, service, each) for each in (before, after))
        gain = dear - cheap - (_price(answer, service, after, churn) if is_priced else 0.0)
        growth = dict(after.usage)
        book(growth, before)
        growth = {key: amount for key, amount in sorted(growth.items()) if amount}
        is_needed = _meets_more_needs(service, answer.solution, solution)
        moves[name] = Move(service, solution, churn, dear, gain, is_needed, growth)
    return moves


def may_be_made(answer: Answer, service: solver.Service, churn: int = 0) -> bool:
    """A service that waits for a window of its own makes that saving first."""
    record = answer.context.inputs.planned[service.name].record
    budget = answer.context.network.spec.stability.churn_budget_per_hour
    return not (record.pending or record.needs) and (budget is None or churn <= budget)


def _price(answer: Answer, service: solver.Service, overlay: solver.Overlay, churn: int) -> float:
    """As in any plan, instances pay for their changes, and new splits alone for moved traffic."""
    if churn:
        return churn * tiers_of(answer.problem, service)[0].churn
    return price_of_moving(answer.problem, service) * moved_mbps(service.previous, overlay)


def _does_harm(service: solver.Service, before: solver.Solution, after: solver.Solution) -> bool:
    """No gain makes up for less traffic, a later source, less protection or lost state."""
    old, new = (each.overlays[service.name] for each in (before, after))
    was, now = (standing_of(each, service) for each in (before, after))
    return bool(
        shortage(old.entering, new.entering)
        or now.lateness > was.lateness * (1 + 1e-5)
        or now.exposures > was.exposures
        or service.kept_instances.keys() & old.versions.keys() - new.versions.keys()
    )


def _meets_more_needs(
    service: solver.Service, before: solver.Solution, after: solver.Solution
) -> bool:
    name = service.name
    more = served_mbps(after.overlays[name]) - served_mbps(before.overlays[name])
    return (
        more > _LEAST_MORE_TRAFFIC * sum(service.sources.values())
        or len(after.lateness.get(name, ())) < len(before.lateness.get(name, ()))
        or len(after.exposures.get(name, ())) < len(before.exposures.get(name, ()))
    )

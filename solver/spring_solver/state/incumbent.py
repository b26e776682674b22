"""The best overlays so far, and the one place that decides whether a change is better."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace

from spring_solver.model import Overlay, Problem, Service, Terms
from spring_solver.scoring.latency import Timing
from spring_solver.scoring.objective import (
    is_timed,
    measure,
    outranks,
    price_of_moving,
    shortage,
    tiers_of,
    weigh,
)
from spring_solver.scoring.score import (
    DEPARTURES,
    EXCESS_CHURN,
    FIRST_TIER,
    MISSING,
    Goal,
    Score,
    goals_of,
)
from spring_solver.state.network import Network, Residual
from spring_solver.state.splits import moved_mbps
from spring_solver.state.stateful import missing_instances
from spring_solver.state.takeover import Takeover
from spring_solver.verification.failover import unprotected
from spring_solver.verification.verifier import Verifier

OVERDRAFT = 3e-6  # This share of a capacity is above HiGHS's rounding, and below the verifier's.


class Incumbent:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        timed = {service.name for service in problem.services if is_timed(problem, service)}
        self.network = Network(problem.substrate, timed)
        self.verifier = Verifier(problem)
        self.services = {service.name: service for service in problem.services}
        self.goals = goals_of(problem)
        self.overlays = dict.fromkeys(self.services, Overlay())
        self.open = {s.name for s in problem.services if not (s.settled and s.previous)}
        self.guaranteed: dict[str, Mapping[str, float]] = {}  # Only priority may take this traffic.
        self.prices_of_moving: Mapping[str, float] = {}  # per Mbit/s, in the first tier
        self.free: Residual = dict(self.network.capacity)
        self._tiers: dict[str, list[Terms]] = {}
        self._reaches: dict[str, dict[str, set[str]]] = {}
        self._takeovers: dict[str, Takeover] = {}
        for overlay in problem.reserved:
            book(self.free, overlay)

    def fork(self) -> Incumbent:
        """A copy to try things on."""
        twin = copy.copy(self)
        twin.overlays, twin.free, twin.open = dict(self.overlays), dict(self.free), set(self.open)
        return twin

    def without(self, names: Set[str]) -> Incumbent:
        """A fork in which these services only take up capacity."""
        twin = self.fork()
        twin.services = {name: s for name, s in self.services.items() if name not in names}
        reserved = [*self.problem.reserved, *map(twin.overlays.pop, sorted(names))]
        twin.problem = replace(self.problem, services=[*twin.services.values()], reserved=reserved)
        twin.goals = goals_of(twin.problem)
        twin.open -= names
        return twin

    def adopt(self, fork: Incumbent) -> None:
        changes = {n: new for n, new in fork.overlays.items() if new is not self.overlays[n]}
        self.put(changes)
        self.open.update(changes)

    def tiers(self, service: Service) -> list[Terms]:
        if service.name not in self._tiers:
            self._tiers[service.name] = tiers_of(self.problem, service)
        return self._tiers[service.name]

    def reach(self, service: Service) -> dict[str, set[str]]:
        if service.name not in self._reaches:
            self._reaches[service.name] = self.network.reach(service)
        return self._reaches[service.name]

    def takeover(self, service: Service) -> Takeover:
        if service.name not in self._takeovers:
            self._takeovers[service.name] = Takeover(self.network, service)
        return self._takeovers[service.name]

    def served(self, service: Service) -> Mapping[str, float]:
        return self.overlays[service.name].entering

    def unserved(self, service: Service) -> dict[str, float]:
        return shortage(service.sources, self.served(service))

    def can_grow(self, service: Service) -> bool:
        return any(node in self.network.graph for node in self.unserved(service))

    def residual_without(self, names: Iterable[str]) -> Residual:
        """What would be free without these services."""
        residual = dict(self.free)
        for name in names:
            book(residual, self.overlays[name], -1)
        return residual

    def score(self, overlays: Mapping[str, Overlay], protecting: bool = False) -> Score:
        """Only protection counts exposure, as the other searches cannot add standbys."""
        score = Score(dict.fromkeys(self.goals, 0.0))
        for name, overlay in overlays.items():
            service, served = self.services[name], overlay.entering
            priority, guaranteed = service.priority, self.guaranteed.get(name, {})
            score[Goal("lost", priority)] += sum(shortage(guaranteed, served).values())
            score[Goal("unserved", priority)] += sum(shortage(service.sources, served).values())
            if service.kept_instances:
                score[MISSING] += len(missing_instances(service, overlay, self.network.graph))
            if takeover := self.takeover(service):
                score[DEPARTURES] += takeover.departures(overlay.splits, overlay.versions)
            substrate, tiers = self.problem.substrate, self.tiers(service)
            if service.template.max_latency_ms < math.inf:
                score[Goal("late", priority)] += Timing(substrate, service, overlay).lateness
            terms = measure(substrate, service, overlay, any(tier.latency for tier in tiers))
            if service.max_churn is not None:
                score[EXCESS_CHURN] += max(0.0, terms.churn - service.max_churn)
            for index, weights in enumerate(tiers):
                score[Goal("tier", index)] += weigh(weights, terms)
            price = self.prices_of_moving.get(name)
            if protecting and service.survives_node_failure:
                score[Goal("exposed", priority)] += sum(unprotected(service, overlay).values())
                price = price_of_moving(self.problem, service, has_churn=terms.churn > 0)
            if price:
                score[FIRST_TIER] += price * moved_mbps(service.previous, overlay)
        return score

    def score_of(self, names: Iterable[str], protecting: bool = False) -> Score:
        return self.score({name: self.overlays[name] for name in names}, protecting)

    def is_valid(self, changes: Mapping[str, Overlay]) -> bool:
        touched = [a for new in changes.values() for a, amount in new.usage.items() if amount]
        residual = {key: self.free.get(key, 0.0) for key in touched}
        for name, overlay in changes.items():
            book(residual, self.overlays[name], -1)
            book(residual, overlay)
        capacity = self.network.capacity
        fits = all(residual[key] >= -OVERDRAFT * capacity.get(key, 0.0) for key in touched)
        return fits and not any(
            self.verifier.service_violations(self.services[name], overlay)
            for name, overlay in changes.items()
        )

    def put(self, changes: Mapping[str, Overlay]) -> None:
        for name, overlay in changes.items():
            book(self.free, self.overlays[name], -1)
            book(self.free, overlay)
            self.overlays[name] = overlay

    def offer(self, overlays: Mapping[str, Overlay], protecting: bool = False) -> bool:
        """Takes these overlays if together they are valid and better."""
        changes = {name: new for name, new in overlays.items() if new != self.overlays[name]}
        if changes.keys() <= self.open:
            return self._take(changes, self.goals[-1], protecting)
        # Settled services move only for a gain that the open ones cannot make alone, and never
        # for a tie-break.
        alone = self.offer({name: new for name, new in changes.items() if name in self.open})
        return self._take(changes, FIRST_TIER, protecting) or alone

    def _take(self, changes: Mapping[str, Overlay], last_goal: Goal, protecting: bool) -> bool:
        if protecting and not self.is_valid(changes):  # Only a valid overlay has an exposure.
            return False
        both = changes, {name: self.overlays[name] for name in changes}
        ours, theirs = (self.score(each, protecting).through(last_goal) for each in both)
        if difference := ours.compared_to(theirs):
            is_better = difference < 0
        else:
            is_better = changes.keys() <= self.open and self._tie(changes) < self._tie(both[1])
        if not is_better or self._preempts_without_right(changes) or not self.is_valid(changes):
            return False
        self.put(changes)
        self.open.update(changes)
        return True

    def _tie(self, overlays: Mapping[str, Overlay]) -> tuple[int, int]:
        """Breaks a tie, so that free replicas go, and no overlay is rewritten for nothing."""
        more = sum(each.replicas - 1 for overlay in overlays.values() for each in overlay.instances)
        return more, sum(new is not self.services[name].previous for name, new in overlays.items())

    def _preempts_without_right(self, changes: Mapping[str, Overlay]) -> bool:
        """Whether a service loses guaranteed traffic without a gain to one that outranks it."""
        winners, losers = [], []
        for name, overlay in changes.items():
            service = self.services[name]
            served = overlay.entering
            if shortage(served, self.served(service)):
                winners.append(service)
            if shortage(self.floor(service), served):
                losers.append(service)
        return not all(any(outranks(winner, loser) for winner in winners) for loser in losers)

    def floor(self, service: Service) -> dict[str, float]:
        """The guaranteed traffic that is served now."""
        guaranteed = self.guaranteed.get(service.name, {})
        return {n: min(rate, guaranteed.get(n, 0.0)) for n, rate in self.served(service).items()}


def book(residual: Residual, overlay: Overlay, times: int = 1) -> None:
    for key, amount in overlay.usage.items():
        residual[key] = residual.get(key, 0.0) - times * amount

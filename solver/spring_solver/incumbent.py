"""The best overlays so far, and the one place that decides whether a change is an improvement.

A score is a list of numbers to minimise in order: for each priority from the top, the traffic taken
away and the traffic unserved; then churn above `max_churn`; then the objective's tiers. Of two
answers with one score, that with fewer replicas is better.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping

from spring_solver.model import Problem, Service, Terms
from spring_solver.network import Network, Room
from spring_solver.objective import first_difference, measure, outranks, shortage, tiers_of, weigh
from spring_solver.overlay import Overlay
from spring_solver.verification import Verifier

_OVERDRAFT = 3e-6  # of a capacity: above a MIP solver's rounding, below the verifier's tolerance


class Incumbent:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.network = Network(problem.substrate)
        self.verifier = Verifier(problem)
        self.services = {service.name: service for service in problem.services}
        self.priorities = sorted({s.priority for s in problem.services}, reverse=True)
        self.first_tier = 2 * len(self.priorities) + 1  # where the objective starts in a score
        self._last_tier = self.first_tier + len(problem.objective)
        self.overlays = dict.fromkeys(self.services, Overlay())
        self.open = {s.name for s in problem.services if not (s.settled and s.previous)}
        self.protected: dict[str, Mapping[str, float]] = {}  # served traffic that may not be taken
        self.free: Room = dict(self.network.capacity)
        self._tiers: dict[str, list[Terms]] = {}
        self._reaches: dict[str, dict[str, set[str]]] = {}
        for overlay in problem.reserved:
            book(self.free, overlay)

    def fork(self) -> Incumbent:
        """A copy to try things on."""
        twin = copy.copy(self)
        twin.overlays, twin.free, twin.open = dict(self.overlays), dict(self.free), set(self.open)
        return twin

    def tiers(self, service: Service) -> list[Terms]:
        if service.name not in self._tiers:
            self._tiers[service.name] = tiers_of(self.problem, service)
        return self._tiers[service.name]

    def reach(self, service: Service) -> dict[str, set[str]]:
        if service.name not in self._reaches:
            self._reaches[service.name] = self.network.reach(service)
        return self._reaches[service.name]

    def served(self, service: Service) -> Mapping[str, float]:
        return self.overlays[service.name].entering

    def unserved(self, service: Service) -> dict[str, float]:
        return shortage(service.sources, self.served(service))

    def can_grow(self, service: Service) -> bool:
        return any(node in self.network.graph for node in self.unserved(service))

    def room_for(self, names: Iterable[str]) -> Room:
        """What would be free without these services."""
        room = dict(self.free)
        for name in names:
            book(room, self.overlays[name], -1)
        return room

    def score(self, overlays: Mapping[str, Overlay]) -> list[float]:
        score = [0.0] * (self.first_tier + len(self.problem.objective))
        for name, overlay in overlays.items():
            service = self.services[name]
            served = overlay.entering
            rank = 2 * self.priorities.index(service.priority)
            score[rank] += sum(shortage(self.protected.get(name, {}), served).values())
            score[rank + 1] += sum(shortage(service.sources, served).values())
            terms = measure(self.problem.substrate, service, overlay)
            if service.max_churn is not None:
                score[self.first_tier - 1] += max(0.0, terms.churn - service.max_churn)
            for index, tier in enumerate(self.tiers(service), start=self.first_tier):
                score[index] += weigh(tier, terms)
        return score

    def is_valid(self, changes: Mapping[str, Overlay]) -> bool:
        touched = [a for new in changes.values() for a, amount in new.usage.items() if amount]
        room = {asset: self.free.get(asset, 0.0) for asset in touched}
        for name, overlay in changes.items():
            book(room, self.overlays[name], -1)
            book(room, overlay)
        capacity = self.network.capacity
        fits = all(room[asset] >= -_OVERDRAFT * capacity.get(asset, 0.0) for asset in touched)
        return fits and not any(
            self.verifier.service_violations(self.services[name], overlay)
            for name, overlay in changes.items()
        )

    def put(self, changes: Mapping[str, Overlay]) -> None:
        for name, overlay in changes.items():
            book(self.free, self.overlays[name], -1)
            book(self.free, overlay)
            self.overlays[name] = overlay

    def offer(self, overlays: Mapping[str, Overlay]) -> bool:
        """Take these overlays if together they are valid and better."""
        changes = {name: new for name, new in overlays.items() if new != self.overlays[name]}
        if changes.keys() <= self.open:
            return self._take(changes, last_tier=self._last_tier)
        # Settled services move only for a gain that the open ones cannot make alone, and never
        # for a tie-break.
        alone = self.offer({name: new for name, new in changes.items() if name in self.open})
        return self._take(changes, last_tier=self.first_tier) or alone

    def _take(self, changes: Mapping[str, Overlay], last_tier: int) -> bool:
        current = {name: self.overlays[name] for name in changes}
        difference = first_difference(self.score(changes), self.score(current))
        # Replicas that cost nothing would otherwise never go.
        difference = difference or (self._last_tier, _replicas(changes) - _replicas(current))
        if difference[0] > last_tier or difference[1] >= 0:
            return False
        if self._robs(changes) or not self.is_valid(changes):
            return False
        self.put(changes)
        self.open.update(changes)
        return True

    def _robs(self, changes: Mapping[str, Overlay]) -> bool:
        """Whether a service loses protected traffic without a gain to one that outranks it."""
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
        """The protected traffic that is served now."""
        protected = self.protected.get(service.name, {})
        return {n: min(rate, protected.get(n, 0.0)) for n, rate in self.served(service).items()}


def _replicas(overlays: Mapping[str, Overlay]) -> int:
    """Those beyond each instance's first."""
    return sum(each.replicas - 1 for overlay in overlays.values() for each in overlay.instances)


def book(room: Room, overlay: Overlay, times: int = 1) -> None:
    for asset, amount in overlay.usage.items():
        room[asset] = room.get(asset, 0.0) - times * amount

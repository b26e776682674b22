"""Protects the services that are to survive a failure, in order of precedence."""

import itertools
import math
import random
from collections.abc import Iterator, Sequence

from spring_solver.greedy.proposals import along
from spring_solver.greedy.room import by_precedence, move_aside
from spring_solver.model import Overlay, Service
from spring_solver.protection.assessment import Assessment, Assessor
from spring_solver.protection.improvement import Moves
from spring_solver.protection.repair import Repair
from spring_solver.protection.routing import Routing, routing_of, with_standbys_of
from spring_solver.scoring.objective import shortage
from spring_solver.scoring.score import EXCESS_CHURN
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.rivalry import chief_rivals
from spring_solver.stop import Stop
from spring_solver.verification.failover import unprotected

_LEAST_SECONDS = 0.5  # Protection gets this long, however short the limit is.
_LATE_TRIES = 8  # Once time is up, a service gets so many tries at a first step to more safety.
_MOVES_WHEN_EXPOSED = 60  # A service that stays exposed gets these even in greedy mode.
_SHARE_FOR_SAVING = 0.5  # Saving ends after this share of the time, so that exposure gets a turn.
_SHARE_FOR_NARROWING = 0.2  # Ending splits comes before any safety, so it gets little of that.
_PASSES = 6  # In each later pass, a service can take what another has given up.
_MOVES_PER_ITERATION = 5  # in each pass
_MOVES_PER_OUTLET = 50  # More moves in one pass rarely gain anything.
_ALLOWANCE = 0.01  # At the start of a pass, a move may raise the price by this share.
_PRUNABLE = 0.1  # A start that gets dearer than the best by this share is given up.


class Protector:
    def __init__(self, incumbent: Incumbent, seed: int, stop: Stop) -> None:
        self.unfinished: set[str] = set()
        self._incumbent, self._rng, self._stop = incumbent, random.Random(seed), stop
        self._has_gained = False
        self._before_renewal: dict[str, Overlay] = {}
        self._safe: dict[str, Overlay] = {}

    def renew(self, service: Service) -> None:
        """Gives a running service its reserves back, before another service can take them."""
        if service.survives_node_failure and service.previous and service.previous.has_reserves:
            incumbent = self._incumbent
            self._before_renewal[service.name] = incumbent.overlays[service.name]
            repair = self._repair_for(incumbent, service, is_thrifty=True)
            found = next(self._starts(incumbent, repair, self._stop), None)
            _offer(incumbent, service, service.previous, found.overlay() if found else None)

    def protect(self, share_for_exposed: float = 1.0) -> None:
        """Protects all open services, but for those that an earlier call has left safe."""
        whole = self._stop = self._stop.at_least(_LEAST_SECONDS)
        saving, overlays = whole.part(_SHARE_FOR_SAVING), self._incumbent.overlays
        for service in self._open():
            is_done = overlays[service.name] is self._safe.get(service.name)
            if not is_done and not self._protect(self._incumbent, service, saving):
                self.unfinished.add(service.name)
        if not self.unfinished:
            self._help_exposed(whole.part(share_for_exposed))
        self._safe = {s.name: overlays[s.name] for s in self._open() if not self._is_exposed(s)}

    def improve(self, stop: Stop) -> None:
        """Searches for cheaper protection. The services take turns, and larger ones get longer."""
        incumbent, repairs = self._incumbent, dict[str, Repair]()
        services = [] if self.unfinished else self._open()
        turns = _PASSES * [(s, len(incumbent.overlays[s.name].leaving) + 1) for s in services]
        left = sum(size for _, size in turns)
        for service, size in turns:
            part, left, name = stop.part(size / left), left - size, service.name
            if stop.is_due:
                return
            if name not in repairs:
                repairs[name] = self._repair_for(incumbent, service, service.max_churn == 0)
            self._improve(repairs[name], part)

    def _help_exposed(self, stop: Stop) -> None:
        exposed = list(filter(self._is_exposed, self._open()))
        for index, service in enumerate(exposed):
            part = stop.part(1 / (len(exposed) - index))
            self._reroute(service, part.part(0.5))
            if not stop.is_due and self._is_exposed(service):
                self._make_room(service, part)

    def _is_exposed(self, service: Service) -> bool:
        return bool(unprotected(service, self._incumbent.overlays[service.name]))

    def _open(self) -> list[Service]:
        services = (self._incumbent.services[name] for name in self._incumbent.open)
        return by_precedence(s for s in services if s.survives_node_failure)

    def _is_late(self) -> bool:
        """Time is never up before a first gain in safety, so solving again comes to an end."""
        return self._has_gained and self._stop.is_due

    def _protect(self, incumbent: Incumbent, service: Service, saving: Stop) -> bool:
        """Adds standbys and reserves, and returns False if the time ran out before it was done.

        Work that can only lower the price ends earlier, with `saving`.
        """
        repair = self._repair_for(incumbent, service, is_thrifty=service.max_churn is not None)
        best, is_cut_short = None, False
        for found in self._starts(incumbent, repair, saving):
            for safer in repair.steps(found):
                found, self._has_gained = safer, True
            if not best:  # Later starts are only tried for a better price.
                is_cut_short = bool(found.exposed_mbps) and self._is_late()
            found = repair.pruned(found, saving)
            best = found if not best or found.beats(best) else best
            repair.ceiling = best.ceiling(_PRUNABLE)
            if self._is_late() or (saving.is_due and not best.exposed_mbps):
                break
        _offer(incumbent, service, service.previous, best.overlay() if best else None)
        return not is_cut_short

    def _starts(self, incumbent: Incumbent, repair: Repair, saving: Stop) -> Iterator[Assessment]:
        """Yields routings to start from: the one that the proxies have failed over to, the previous
        one, that one resized, and a new one."""
        service = repair.assessor.service

        def routings() -> Iterator[Routing]:
            network, current = incumbent.network, incumbent.overlays[service.name]
            former = routing_of(service, network, service.previous or Overlay())
            if takeover := incumbent.takeover(service):
                guide = takeover.guide(repair.assessor.pricing.residual)
                yield with_standbys_of(former, serving := routing_of(service, network, guide))
                yield serving
            if service.previous and former:
                yield former
                refilled = along(incumbent, service, service.previous)
                yield with_standbys_of(former, routing_of(service, network, refilled))
            if plain := not current.has_reserves and repair.routed(repair.assessor.present):
                yield repair.narrowed(plain, saving.part(_SHARE_FOR_NARROWING)).routing
            for overlay in (current, self._before_renewal.get(service.name, current)):
                own = routing_of(service, network, overlay)
                yield own if overlay.has_reserves else with_standbys_of(former, own)
            if takeover:  # Greedy has kept to its hops, which may be impossible to protect.
                yield routing_of(service, network, along(incumbent, service, Overlay()))

        seen = []
        for routing in routings():
            if routing not in seen and (found := repair.routed(routing)):
                yield found
            seen.append(routing)

    def _reroute(self, service: Service, stop: Stop) -> None:
        """Tries random moves on a service that stays exposed, as its hops may be in the way."""
        incumbent = self._incumbent
        repair = self._repair_for(incumbent, service, is_thrifty=service.max_churn is not None)
        best = repair.routed(repair.assessor.present)
        moves = Moves(repair)
        for _ in range(_MOVES_WHEN_EXPOSED):
            if best and best.exposed_mbps and not stop.is_due:
                best = moves.neighbour(best, allowance=-1e-9) or best
        _offer(incumbent, service, best.overlay() if best else None)

    def _improve(self, repair: Repair, stop: Stop) -> None:
        incumbent, service, budget = self._incumbent, repair.assessor.service, stop.seconds_left
        repair.assessor.catch_up(incumbent)
        if budget <= 0 or not (best := repair.routed(repair.assessor.present)):
            return
        count = _MOVES_PER_OUTLET * len(best.routing)
        if stop.iterations is not None:
            count = min(count, _MOVES_PER_ITERATION * stop.iterations)
        moves, current = Moves(repair), best
        for step in range(count):
            left = min(1 - step / count, 1.0 if budget == math.inf else stop.seconds_left / budget)
            if left <= 0:
                break
            current = moves.neighbour(current, _ALLOWANCE * left * self._rng.random()) or current
            best = current if current.beats(best) else best
        best = repair.pruned(best, self._stop)
        _offer(incumbent, service, best.overlay())

    def _make_room(self, service: Service, stop: Stop) -> None:
        """Moves rivals aside. Those that this would harm stay, and the rest are tried again."""
        incumbent = self._incumbent

        def gets_safer(trial: Incumbent) -> bool:
            self._protect(trial, service, stop)
            return _is_safer(trial, incumbent, [service])

        rivals = by_precedence(chief_rivals(incumbent, service))
        while rivals and (trial := move_aside(incumbent, rivals, gets_safer)):
            moved = [r for r in rivals if trial.overlays[r.name] is not incumbent.overlays[r.name]]
            for rival in moved:
                if rival.survives_node_failure:
                    self._protect(trial, rival, stop)
            harmed = [rival for rival in moved if _is_harmed(rival, trial, incumbent)]
            if not harmed and _is_safer(trial, incumbent, [service, *rivals]):
                incumbent.adopt(trial)
                return
            if not moved or self._is_late():
                return
            rivals = [rival for rival in rivals if rival not in (harmed or moved)]

    def _repair_for(self, incumbent: Incumbent, service: Service, is_thrifty: bool) -> Repair:
        tries = itertools.count(1)

        def gives_up() -> bool:
            return self._stop.is_due and (self._has_gained or next(tries) > _LATE_TRIES)

        return Repair(Assessor(incumbent, service, is_thrifty), self._rng, gives_up)


def _offer(incumbent: Incumbent, service: Service, *overlays: Overlay | None) -> None:
    for overlay in filter(None, overlays):
        incumbent.offer({service.name: overlay}, protecting=True)


def _is_safer(trial: Incumbent, incumbent: Incumbent, services: Sequence[Service]) -> bool:
    names = [service.name for service in services]
    after, before = (each.score_of(names, protecting=True) for each in (trial, incumbent))
    return after.before(EXCESS_CHURN).compared_to(before) < 0


def _is_harmed(rival: Service, trial: Incumbent, incumbent: Incumbent) -> bool:
    """Whether the rival serves less in the trial, or goes further beyond its `max_churn`."""
    after, before = (each.score_of([rival.name])[EXCESS_CHURN] for each in (trial, incumbent))
    return after > before or bool(shortage(incumbent.served(rival), trial.served(rival)))

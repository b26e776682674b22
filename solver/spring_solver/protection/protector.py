"""Protects the services that are to survive a failure, in order of precedence."""

import itertools
import math
import random
from collections.abc import Iterator, Sequence

from spring_solver.greedy.schedule import along, by_precedence, restore
from spring_solver.model import Service
from spring_solver.model.overlay import Overlay
from spring_solver.protection.assessment import Assessment, Assessor
from spring_solver.protection.improvement import Moves
from spring_solver.protection.repair import Repair
from spring_solver.protection.routes import Routes
from spring_solver.protection.routing import Routing, routing_of, with_standbys_of
from spring_solver.scoring.objective import first_difference, price_of_moving, shortage
from spring_solver.scoring.score import EXCESS_CHURN
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.rivalry import chief_rivals
from spring_solver.stop import Stop
from spring_solver.verification.failover import unprotected

_LEAST_SECONDS = 0.5  # for protecting, however short the limit
_LATE_TRIES = 8  # for a first step to more safety, once time is up
_MOVES_WHEN_EXPOSED = 60  # in greedy mode too
_SHARE_FOR_SAVING = 0.5  # of the time, before what stays exposed has had its turn
_SHARE_FOR_EXPOSED = 0.5  # of the time that is left, if a search follows
_PASSES = 3  # over all services, so that one can take what another has given up
_MOVES_PER_ITERATION = 10
_MOVES_PER_OUTLET = 100  # in one pass; after that, more time rarely gains
_ALLOWANCE = 0.005  # the share by which a move may raise the price, at the start of a pass


class Protector:
    def __init__(self, incumbent: Incumbent, seed: int, stop: Stop) -> None:
        self.unfinished: set[str] = set()
        self._incumbent, self._rng, self._stop = incumbent, random.Random(seed), stop
        self._has_gained = False
        self._before_renewal: dict[str, Overlay] = {}

    def renew(self, service: Service) -> None:
        """For one that runs: takes its reserves back before another service wants them."""
        if service.survives_node_failure and service.previous and service.previous.has_reserves:
            incumbent = self._incumbent
            self._before_renewal[service.name] = incumbent.overlays[service.name]
            repair = self._repair_for(incumbent, service, is_thrifty=True)
            found = next(self._starts(incumbent, service, repair), None)
            _offer(incumbent, service, [service.previous, found.overlay() if found else None])

    def finish(self, stop: Stop | None) -> None:
        """Protects all that may change and, with a `stop`, makes that cheaper until then."""
        whole = self._stop = self._stop.at_least(_LEAST_SECONDS)
        saving = whole.part(_SHARE_FOR_SAVING)
        for service in self._open():
            if not self._protect(self._incumbent, service, saving):
                self.unfinished.add(service.name)
        if self.unfinished:
            return
        self._help_exposed(whole.part(_SHARE_FOR_EXPOSED if stop else 1.0))
        if stop:
            turns = _PASSES * self._open()
            for index, service in enumerate(turns):
                self._improve(service, stop.part(1 / (len(turns) - index)))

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
        """Never before the first step to more safety, so that solving again comes to an end."""
        return self._has_gained and self._stop.is_due

    def _protect(self, incumbent: Incumbent, service: Service, saving: Stop) -> bool:
        """Returns whether there was time to try all that it takes. What can only lower the price
        ends with `saving`."""
        repair = self._repair_for(incumbent, service, is_thrifty=service.max_churn is not None)
        best, is_cut_short = None, False
        for found in self._starts(incumbent, service, repair):
            for safer in repair.steps(found):
                found, self._has_gained = safer, True
            if not best:  # later starts are only tried for a better price
                is_cut_short = bool(found.exposed_mbps) and self._is_late()
            found = repair.pruned(found, saving)
            best = found if not best or found.beats(best) else best
            if self._is_late() or (saving.is_due and not best.exposed_mbps):
                break
        _offer(incumbent, service, [service.previous, best.overlay() if best else None])
        return not is_cut_short

    def _starts(
        self, incumbent: Incumbent, service: Service, repair: Repair
    ) -> Iterator[Assessment]:
        """The calmest first: as it was, grown or shrunk along that, and as it is planned anew."""

        def routings() -> Iterator[Routing]:
            network, current = incumbent.network, incumbent.overlays[service.name]
            former = routing_of(service, network, service.previous or Overlay())
            if service.previous and former:
                yield former
                refilled = along(incumbent, service, service.previous)
                yield with_standbys_of(former, routing_of(service, network, refilled))
            for overlay in (current, self._before_renewal.get(service.name, current)):
                own = routing_of(service, network, overlay)
                yield own if overlay.has_reserves else with_standbys_of(former, own)

        seen = []
        for routing in routings():
            if routing not in seen and (found := repair.routed(routing)):
                yield found
            seen.append(routing)

    def _reroute(self, service: Service, stop: Stop) -> None:
        """For one that stays exposed, as its active hops may be in the way."""
        incumbent = self._incumbent
        repair = self._repair_for(incumbent, service, is_thrifty=service.max_churn is not None)
        best = repair.routed(
            routing_of(service, incumbent.network, incumbent.overlays[service.name])
        )
        moves = Moves(repair)
        for _ in range(_MOVES_WHEN_EXPOSED):
            if best and best.exposed_mbps and not stop.is_due:
                best = moves.neighbour(best, allowance=-1e-9) or best
        _offer(incumbent, service, [best.overlay() if best else None])

    def _improve(self, service: Service, stop: Stop) -> None:
        incumbent, budget = self._incumbent, stop.seconds_left
        if budget <= 0:
            return
        repair = self._repair_for(incumbent, service, is_thrifty=service.max_churn == 0)
        overlay = incumbent.overlays[service.name]
        if not (best := repair.routed(routing_of(service, incumbent.network, overlay))):
            return
        count = _MOVES_PER_OUTLET * len(best.routing)
        count = min(count, _MOVES_PER_ITERATION * (stop.iterations or count))
        moves, current = Moves(repair), best
        for step in range(count):
            left = min(1 - step / count, 1.0 if budget == math.inf else stop.seconds_left / budget)
            if left <= 0:
                break
            current = moves.neighbour(current, _ALLOWANCE * left * self._rng.random()) or current
            best = current if current.beats(best) else best
        best = repair.pruned(best, self._stop)
        _offer(incumbent, service, [best.overlay()])

    def _make_room(self, service: Service, stop: Stop) -> None:
        """Moves rivals aside. Those that this would harm stay, and the rest are tried again."""
        incumbent = self._incumbent
        rivals = by_precedence(chief_rivals(incumbent, service))
        while rivals and (trial := self._put_first(service, rivals, stop)):
            involved = [service, *rivals]
            is_safer = _is_less(_exposure(trial, involved), _exposure(incumbent, involved))
            harmed = [rival for rival in rivals if _is_harmed(rival, trial, incumbent)]
            if is_safer and not harmed:
                incumbent.adopt(trial)
                return
            staying = harmed or [rival for rival in rivals if _is_moved(rival, trial, incumbent)]
            if not staying or self._is_late():
                return
            rivals = [rival for rival in rivals if rival not in staying]

    def _put_first(self, service: Service, rivals: list[Service], stop: Stop) -> Incumbent | None:
        """A trial in which it is protected before its rivals come back, if that helps it."""
        incumbent, trial = self._incumbent, self._incumbent.fork()
        trial.put({rival.name: Overlay() for rival in rivals})
        self._protect(trial, service, stop)
        if not _is_less(_exposure(trial, [service]), _exposure(incumbent, [service])):
            return None
        restore(trial, rivals, incumbent.overlays)
        for rival in rivals:
            if rival.survives_node_failure and _is_moved(rival, trial, incumbent):
                self._protect(trial, rival, stop)
        return trial

    def _repair_for(self, incumbent: Incumbent, service: Service, is_thrifty: bool) -> Repair:
        assessor = Assessor(incumbent, service, is_thrifty)
        pricing = assessor.pricing
        routes = Routes(service, incumbent.network, pricing.weights, pricing.residual)
        tries = itertools.count(1)

        def gives_up() -> bool:
            return self._stop.is_due and (self._has_gained or next(tries) > _LATE_TRIES)

        return Repair(assessor, routes, self._rng, gives_up)


def _offer(incumbent: Incumbent, service: Service, overlays: Sequence[Overlay | None]) -> None:
    """Takes each that serves as much, and is less exposed or else better."""

    def standing(overlay: Overlay) -> list[float]:
        trial = incumbent.fork()
        has_churn = overlay.versions != service.previous_versions
        trial.prices_of_moving = {name: price_of_moving(incumbent.problem, service, has_churn)}
        score = trial.score({name: overlay})
        exposed = sum(unprotected(service, overlay).values())
        return [exposed, score[EXCESS_CHURN], *score.tiers, sum(overlay.replicas.values())]

    name = service.name
    for overlay in filter(None, overlays):
        current = incumbent.overlays[name]
        if overlay is current or shortage(current.entering, overlay.entering):
            continue
        if incumbent.is_valid({name: overlay}):
            ours, theirs = standing(overlay), standing(current)
            # The previous one wins a tie, so that nothing is rewritten for nothing.
            wins_tie = overlay is service.previous
            if _is_less(ours, theirs) or (wins_tie and not _is_less(theirs, ours)):
                incumbent.put({name: overlay})


def _exposure(incumbent: Incumbent, services: Sequence[Service]) -> list[float]:
    """In Mbit/s, by falling priority."""
    totals = dict.fromkeys(sorted({s.priority for s in services}, reverse=True), 0.0)
    for service in (each for each in services if each.survives_node_failure):
        at_risk = unprotected(service, incumbent.overlays[service.name])
        totals[service.priority] += sum(at_risk.values())
    return list(totals.values())


def _is_moved(rival: Service, trial: Incumbent, incumbent: Incumbent) -> bool:
    return trial.overlays[rival.name] is not incumbent.overlays[rival.name]


def _is_harmed(rival: Service, trial: Incumbent, incumbent: Incumbent) -> bool:
    """Whether it serves less, or goes further beyond the churn that it is allowed."""
    after, before = (each.score_of([rival.name])[EXCESS_CHURN] for each in (trial, incumbent))
    return after > before or bool(shortage(incumbent.served(rival), trial.served(rival)))


def _is_less(ours: Sequence[float], theirs: Sequence[float]) -> bool:
    difference = first_difference(ours, theirs)
    return difference is not None and difference[1] < 0

"""The steps of the search by small MIPs. Unlike the annealing, it may move settled services."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from functools import partial

from spring_solver.mip.program import Effort
from spring_solver.model import InstanceKey, Service
from spring_solver.scoring.score import FIRST_TIER
from spring_solver.search.job import Job
from spring_solver.search.neighbourhood.moves import Move, OpenKeys, Outcome
from spring_solver.search.neighbourhood.selection import Chooser, Shape
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.rivalry import beneficiaries
from spring_solver.stop import Stop

_MOVE_SECONDS = 0.4
_MOVE_NODES = 50  # This limits branch and bound in a repeatable run.
_MOVE_GAP = 2e-3
_SHARE_FOR_CORE = 0.8
_TIDYING_SHARE = 0.03


class NeighbourhoodSearch:
    def __init__(self, incumbent: Incumbent, stop: Stop, seed: int) -> None:
        self.moves = 0
        self.beneficiaries = beneficiaries(incumbent)
        self._incumbent, self._stop, self._seed = incumbent, stop, seed
        self._budget = stop.seconds_left
        self._chooser = Chooser(incumbent, seed)
        self._busy: Counter[str] = Counter()  # services in the moves that run now
        self._untidy: list[str] = []
        self._rerouted: dict[str, Mapping[InstanceKey, str]] = {}

    def next_job(self) -> Job:
        incumbent, stop, busy = self._incumbent, self._stop, +self._busy
        self.moves += 1
        untidy = [name for name in self._untidy if name not in busy]
        shape = None
        if untidy and stop.seconds_left < _TIDYING_SHARE * self._budget:
            # Moves stop within a gap that hides the last tier, which is mostly a matter of routing.
            self._untidy.remove(name := untidy[0])
            move = Move([incumbent.services[name]], {name: set()}, incumbent.goals[-1])
        elif service := self._newly_placed(busy):
            move = Move([service], {service.name: set()}, FIRST_TIER)
        else:
            shape, move = self._chooser.choose(incumbent.open | self.beneficiaries, busy)
        # Longer runs afford longer moves, but more of them too.
        seconds = _MOVE_SECONDS * len(move.services) ** 0.7 * max(1.0, self._budget / 10) ** 0.5
        effort = Effort(
            seconds=math.inf if stop.is_repeatable else min(seconds, stop.seconds_left),
            nodes=_MOVE_NODES if stop.is_repeatable else None,
            gap=_MOVE_GAP,
            seed=self._seed + self.moves,
            is_hasty=True,
        )
        self._busy.update(service.name for service in move.services)
        work = partial(move.solve, incumbent.fork(), effort, stop)
        return Job(work, partial(self._finish, shape, move))

    def core_job(self, keys: OpenKeys) -> Job:
        """Chooses the best of these instances for their services together."""
        incumbent, stop = self._incumbent, self._stop.part(_SHARE_FOR_CORE)
        move = Move([incumbent.services[name] for name in keys], keys, FIRST_TIER)
        effort = Effort(stop.seconds_left, gap=_MOVE_GAP, seed=self._seed, is_hasty=True)
        self._busy.update(keys.keys())
        work = partial(move.solve, incumbent.fork(), effort, stop)
        return Job(work, partial(self._finish, None, move), is_awaited=False)

    def _newly_placed(self, busy: Collection[str]) -> Service | None:
        """A timed service with new instances. A placement splits no traffic, which may pay."""
        incumbent = self._incumbent
        for name in sorted((incumbent.open & incumbent.network.timed).difference(busy)):
            if self._rerouted.get(name) != (versions := incumbent.overlays[name].versions):
                self._rerouted[name] = versions
                return incumbent.services[name]
        return None

    def _finish(self, shape: Shape | None, move: Move, outcome: Outcome) -> None:
        incumbent = self._incumbent
        before = {service.name: incumbent.overlays[service.name] for service in move.services}
        self._busy.subtract(before.keys())
        has_gained = False
        if outcome.overlays and incumbent.offer(outcome.overlays):
            after = incumbent.score_of(before)
            has_gained = after[move.focus] < incumbent.score(before)[move.focus] * (1 - _MOVE_GAP)
            self.beneficiaries |= beneficiaries(incumbent)
            if shape:
                self._untidy += [n for n in before if n in incumbent.open and n not in self._untidy]
        if shape:
            self._chooser.learn(shape, move, outcome.was_easy, has_gained)

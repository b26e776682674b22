"""Runs the solves on two threads (HiGHS releases the GIL) and takes what is better.

Only the calling thread touches the incumbent. A solve works on a fork of it; if the incumbent has
changed by the end, its own checks decide whether the result still fits and still pays.
"""

import math
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from spring_solver.crowd import crowd_of
from spring_solver.incumbent import Incumbent
from spring_solver.mip.program import Effort
from spring_solver.rivalry import beneficiaries, require_rivals, rivals_of
from spring_solver.score import FIRST_TIER
from spring_solver.search.exact import Exact, Findings
from spring_solver.search.moves import Move, Outcome
from spring_solver.search.neighbourhoods import Chooser, Shape
from spring_solver.search.proof import Proof
from spring_solver.stop import Stop

_LANES = 2
_EXACT_VARIABLES = 100_000
_AUTO_VARIABLES = 4_000  # a larger program is rarely closed in seconds, and would idle a core
_HEAD_START = 0.03  # seconds in which a tiny problem is proven before any search begins
_MOVE_SECONDS = 0.4
_MOVE_GAP = 2e-3
_TIDYING_SHARE = 0.03
_OVERRUN = 0.25  # seconds after which a solve that ignores its limit is left behind
_NODES = {"move": 50, "auto": 100, "exact": 100_000}  # in place of seconds, when repeatable


@dataclass(frozen=True)
class _Task:
    future: Future[Any]
    finish: Callable[[Any], None]
    names: Collection[str] = ()


class Search:
    def __init__(self, incumbent: Incumbent, stop: Stop, seed: int, insist_on_proof: bool) -> None:
        require_rivals(incumbent)
        self._incumbent, self._stop, self._seed = incumbent, stop, seed
        self._count = len(incumbent.services) + len(crowd_of(incumbent.problem).services)
        self._insist = insist_on_proof
        self._budget = stop.seconds_left
        self._chooser = Chooser(incumbent, seed)
        self._pool = ThreadPoolExecutor(_LANES)
        self._tasks: list[_Task] = []
        self._steps = 0
        self._beneficiaries = beneficiaries(incumbent)
        self._untidy: list[str] = []
        self._proven: Collection[str] = ()  # the services that `_proof` is about
        self._proof = Proof()

    def run(self) -> Proof:
        try:
            self._start_exact()
            while not self._is_proven():
                has_answer = any(task.future.done() for task in self._tasks)
                if self._stop.is_repeatable or not has_answer:
                    while len(self._tasks) < _LANES and self._stop.allows(self._steps):
                        self._start_move()
                if not (task := self._next_finished()):
                    break
                self._tasks.remove(task)
                task.finish(task.future.result())
        finally:
            self._pool.shutdown(wait=False)
        is_whole = len(self._proven) == self._count
        return self._proof if is_whole else Proof(note=self._proof.note)

    def _next_finished(self) -> _Task | None:
        if self._stop.is_repeatable or not self._tasks:
            return next(iter(self._tasks), None)
        patience = max(0.0, self._stop.seconds_left + _OVERRUN)
        wait([task.future for task in self._tasks], min(patience, 1e6), FIRST_COMPLETED)
        return next((task for task in self._tasks if task.future.done()), None)

    def _is_proven(self) -> bool:
        incumbent = self._incumbent
        if not self._proof.bounds:
            return False
        score = incumbent.score_of(self._proven)
        # Settled services do not move for a tie-break, so only the tiers before count then.
        is_all_open = incumbent.open >= set(self._proven)
        return self._proof.holds_for(score if is_all_open else score.through(FIRST_TIER))

    def _start_exact(self) -> None:
        incumbent = self._incumbent
        size = _EXACT_VARIABLES if self._insist else _AUTO_VARIABLES
        if self._stop.is_repeatable and not self._insist:
            size = _AUTO_VARIABLES // 4  # no clock will cut its root node short
        seconds_per_tier = self._budget * (1 if self._insist else 0.3)
        services = list(incumbent.services.values())
        changed = [service for service in services if service.name in incumbent.open]
        # A few changed services that meet no others are a problem of their own.
        if not self._insist and not self._beneficiaries and len(changed) * 2 < self._count:
            few = Exact(changed, size, seconds_per_tier)
            if few.may_fit(incumbent) and not any(rivals_of(incumbent, s) for s in changed):
                services = changed
        exact = Exact(services, size, seconds_per_tier)
        if not exact.may_fit(incumbent):
            self._finish_exact(exact, Findings(is_too_large=True))
            return
        nodes = _NODES["exact" if self._insist else "auto"] if self._stop.is_repeatable else None
        effort = Effort(0.97 * self._stop.seconds_left, nodes, seed=self._seed)
        future = self._pool.submit(exact.solve, incumbent.fork(), effort)
        self._tasks.append(_Task(future, partial(self._finish_exact, exact)))
        wait([future], _HEAD_START)

    def _finish_exact(self, exact: Exact, findings: Findings) -> None:
        for overlays in findings.candidates:
            self._incumbent.offer(overlays)
        names = [service.name for service in exact.services]
        is_whole = len(names) == len(self._incumbent.services)
        if is_whole or not beneficiaries(self._incumbent):
            self._proven, self._proof = names, findings.proof
        if findings.is_too_large and self._insist:
            limit = f"over {_EXACT_VARIABLES:,} variables"
            self._proof = Proof(note=f"too large for exact ({limit}), so auto's search answered")

    def _start_move(self) -> None:
        incumbent, stop = self._incumbent, self._stop
        self._steps += 1
        busy = {name for task in self._tasks for name in task.names}
        untidy = [name for name in self._untidy if name not in busy]
        shape = None
        if untidy and stop.seconds_left < _TIDYING_SHARE * self._budget:
            # Moves stop within a gap that hides the last tier, which is mostly a matter of routing.
            self._untidy.remove(name := untidy[0])
            move = Move([incumbent.services[name]], {name: set()}, incumbent.goals[-1])
        else:
            shape, move = self._chooser.choose(incumbent.open | self._beneficiaries, busy)
        # Longer runs afford longer moves, but more of them too.
        seconds = _MOVE_SECONDS * len(move.services) ** 0.7 * max(1.0, self._budget / 10) ** 0.5
        effort = Effort(
            seconds=math.inf if stop.is_repeatable else min(seconds, stop.seconds_left),
            nodes=_NODES["move"] if stop.is_repeatable else None,
            gap=_MOVE_GAP,
            seed=self._seed + self._steps,
            is_hasty=True,
        )
        future = self._pool.submit(move.solve, incumbent.fork(), effort, stop.deadline)
        names = [service.name for service in move.services]
        self._tasks.append(_Task(future, partial(self._finish_move, shape, move), names))

    def _finish_move(self, shape: Shape | None, move: Move, outcome: Outcome) -> None:
        incumbent = self._incumbent
        before = {service.name: incumbent.overlays[service.name] for service in move.services}
        has_gained = False
        if outcome.overlays and incumbent.offer(outcome.overlays):
            after = incumbent.score_of(before)
            has_gained = after[move.focus] < incumbent.score(before)[move.focus] * (1 - _MOVE_GAP)
            self._beneficiaries |= beneficiaries(incumbent)
            if shape:
                self._untidy += [n for n in before if n in incumbent.open and n not in self._untidy]
        if shape:
            self._chooser.learn(shape, move, outcome.was_easy, has_gained)

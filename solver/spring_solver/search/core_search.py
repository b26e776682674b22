"""The steps of the search on the core: relax once, then build a core and anneal it, in rounds."""

import gc
import math
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from spring_solver.core.annealing import Annealing
from spring_solver.core.point import Point
from spring_solver.core.program import CoreProgram
from spring_solver.core.scope import Core
from spring_solver.core.shapes import Shapes
from spring_solver.incumbent import Incumbent
from spring_solver.mip.program import TooLargeError
from spring_solver.relaxation.floor import floor_of
from spring_solver.relaxation.relaxing import Relaxation, relax
from spring_solver.search.job import Job
from spring_solver.stop import Stop

_VARIABLES_PER_SECOND, _MOST_VARIABLES = 7_000, 120_000
_REPEATABLE_SECONDS, _REPEATABLE_MOVES = 4.0, 30  # what a round stands for, without a clock
_MOST_ROUNDS = 6
_BATCH_PER_RELAXATION = 4  # a batch takes at least so many times as long as its relaxation
_ANNEALING_PER_BUILD = 8  # a round takes at least so many times as long as building its core
_READING_PER_BUILD = 0.35  # the same for turning its answer into verified overlays


class CoreSearch:
    """Improves the open services, with all others as they are.

    If they are too many for one relaxation, it takes them in batches. `bound` is for all of them.
    """

    def __init__(self, incumbent: Incumbent, stop: Stop, seed: int) -> None:
        self.rounds = 0
        self.is_over = False
        self.enough_gain = math.inf  # in the first tier; it ends a round early
        self._incumbent, self._stop, self._random = incumbent, stop, random.Random(seed)
        self._waiting = [s for s in incumbent.services.values() if s.name in incumbent.open]
        network = incumbent.network
        self._floors = {s.name: floor_of(network, s, incumbent.tiers(s)[0]) for s in self._waiting}
        self.bound = sum(self._floors.values())
        self._budget = _REPEATABLE_SECONDS if stop.is_repeatable else stop.seconds_left
        self._relaxation: Relaxation | None = None
        self._shapes = Shapes(1)
        self._annealing: Annealing | None = None
        self._jobs = 0  # that run now
        self._began = self._round_ends = self._last_round_ends = self._batch_ends = math.inf

    def next_job(self) -> Job | None:
        """None while it waits for the jobs that run. Only annealing can take several threads."""
        if annealing := self._annealing:
            if self._jobs and (self._stop.is_repeatable or self._is_round_over(annealing)):
                return None
            return self._job(partial(self._anneal, annealing, self._seed()), self._annealed)
        if self._jobs:
            return None
        incumbent = self._incumbent.fork()
        if self._relaxation:
            build = partial(self._build, incumbent, self._relaxation, self._seed())
            return self._job(build, partial(self._built, time.monotonic()))
        work = partial(relax, incumbent, self._waiting, self._stop.seconds_left)
        return self._job(work, partial(self._relaxed, time.monotonic()))

    def end(self) -> None:
        """Stops the threads, and takes what they have found."""
        self.is_over = True
        self._collect()

    def _job(self, work: Callable[[], Any], then: Callable[[Any], None]) -> Job:
        def finish(result: object) -> None:
            self._jobs -= 1
            then(result)

        self._jobs += 1
        return Job(work, finish)

    def _seed(self) -> int:
        return self._random.getrandbits(32)

    def _relaxed(self, started: float, relaxation: Relaxation) -> None:
        batch, now = relaxation.promise, time.monotonic()
        length = self._stop.seconds_left * (len(batch) or 1) / len(self._waiting)
        self._batch_ends = self._stop.deadline
        if _BATCH_PER_RELAXATION * (now - started) < self._stop.seconds_left / 2:
            self._batch_ends = now + max(length, _BATCH_PER_RELAXATION * (now - started))
        if len(self._waiting) == len(self._floors):  # later batches have less room than is free
            self.bound += max(0.0, relaxation.bound - sum(self._floors[name] for name in batch))
        self._waiting = [service for service in self._waiting if service.name not in batch]
        self._relaxation, self._shapes, self._began = relaxation, Shapes(len(batch)), math.inf
        self.is_over |= not batch

    def _build(self, incumbent: Incumbent, relaxation: Relaxation, seed: int) -> Annealing | None:
        variables = min(_MOST_VARIABLES, _VARIABLES_PER_SECOND * self._budget)
        with _no_garbage_collection():
            core = Core(incumbent, relaxation, variables, random.Random(seed))
            try:
                program = CoreProgram(incumbent, relaxation, core, 2 * variables)
            except TooLargeError:
                return None
        start = Point.current(program)
        return Annealing(start, self._shapes) if start else None

    def _built(self, started: float, annealing: Annealing | None) -> None:
        now = time.monotonic()
        took, self._began = now - started, min(self._began, now)
        self._last_round_ends = self._batch_ends - _READING_PER_BUILD * took
        length = max(self._budget / _MOST_ROUNDS, _ANNEALING_PER_BUILD * took)
        is_last = now + 1.6 * length > self._last_round_ends
        self._round_ends = self._last_round_ends if is_last else now + length
        self.is_over |= annealing is None
        self._annealing = None if self.is_over else annealing

    def _anneal(self, annealing: Annealing, seed: int) -> None:
        annealing.run(self._schedule(annealing), self._round_ends, seed)

    def _schedule(self, annealing: Annealing) -> Iterator[float]:
        if self._stop.is_repeatable:
            yield from (move / _REPEATABLE_MOVES for move in range(_REPEATABLE_MOVES))
            return
        while not self._is_round_over(annealing):
            yield min(1.0, (time.monotonic() - self._began) / (self._last_round_ends - self._began))

    def _is_round_over(self, annealing: Annealing) -> bool:
        gain = annealing.program.start_first_tier - annealing.best.first_tier
        is_late = time.monotonic() >= self._round_ends
        return self.is_over or is_late or gain >= self.enough_gain

    def _annealed(self, _: None) -> None:
        if not self._jobs:
            self._collect()
            self.rounds += 1
            if time.monotonic() >= self._last_round_ends:
                self._relaxation = None
                self.is_over |= not self._waiting or self._stop.seconds_left < self._budget / 20

    def _collect(self) -> None:
        annealing, self._annealing = self._annealing, None
        if annealing:
            overlays = annealing.program.overlays(annealing.best.values)
            if not self._incumbent.offer(overlays):  # rounding may have spoilt just one
                for name, overlay in overlays.items():
                    self._incumbent.offer({name: overlay})


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Building makes many objects and no cycles. Looking for those takes a fifth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

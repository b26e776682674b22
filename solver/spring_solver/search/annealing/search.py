"""The steps of the annealing: prepare a batch of services, and then cool it, in rounds."""

from __future__ import annotations

import math
import random
import sys
import threading
from functools import partial
from typing import TYPE_CHECKING

from spring_solver.model import CapacityKey, InstanceKey, Service
from spring_solver.search.job import Job
from spring_solver.state.floor import floor_of
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

if TYPE_CHECKING:
    from spring_solver.search.annealing.batch import Batch
    from spring_solver.search.annealing.chain import Chain

LEAST_SECONDS = 0.3  # A shorter search does not pay for loading and preparing.
_SECONDS_PER_FLOW = 0.002  # A round gains little from more time than this.
_EXPLORING = 0.2  # Rounds that begin after this share of the time start from the best plan.
_REHEATING = 0.15  # They skip this share of the way from hot to cold.
_FEW_FLOWS = 150  # With more, one long round beats several short ones.
_ROUNDS_FOR_CORE = 4  # A problem that gets fewer rounds is too large for a MIP of its core.
_LONGEST_BATCH = 120.0  # After so many seconds the neighbourhoods take over, even with no limit.
_FIRST_ROUND = 0.1  # With a gap tolerance, the first round takes at most so many seconds.
_MOST_ROUNDS = 24  # Each thread has at most so many, and so longer ones in a long search.
_READING_PER_FLOW = 8e-5  # So many seconds go to turning a plan into verified overlays.
_BATCH_PER_PREPARATION = 4  # A batch is annealed for so many times as long as it took to prepare.
_MOVES_PER_FLOW = 150  # A repeatable round makes so many moves.


def is_loaded() -> bool:
    return "spring_solver.search.annealing.batch" in sys.modules


def load() -> None:
    """Loads the compiled code. The time for that counts against no time limit."""
    with Stop.paused():
        from spring_solver.search.annealing import batch

        batch.load()


def is_movable(incumbent: Incumbent, service: Service) -> bool:
    """Whether its rules are all local to an instance or a hop, as the annealing needs."""
    has_budget = service.max_churn is not None and bool(service.previous_versions)
    is_timed = service.name in incumbent.network.timed
    return not (is_timed or service.template.divisible or has_budget or incumbent.takeover(service))


class AnnealingSearch:
    """Improves the open services, with all others as they are.

    If they are too many for one expansion, it takes them in batches. `bound` is for all of them,
    and `tolls` are the relaxation's if that has seen them all.
    """

    def __init__(self, incumbent: Incumbent, stop: Stop, seed: int) -> None:
        self.rounds, self._stop = 0, stop
        self.tolls: dict[CapacityKey, float] = {}
        self.placed: set[str] = set()  # the services for which a round's plan was taken
        self._incumbent, self._random = incumbent, random.Random(seed)
        services = [s for s in incumbent.services.values() if s.name in incumbent.open]
        self.movable = {service.name for service in services if is_movable(incumbent, service)}
        self._waiting = sorted(services, key=lambda service: service.name not in self.movable)
        network = incumbent.network
        self._floors = {s.name: floor_of(network, s, incumbent.tiers(s)[0]) for s in services}
        self.bound = sum(self._floors.values())
        self._over = threading.Event()
        self._batch: Batch | None = None
        self._best: Chain | None = None
        self._core: set[int] = set()
        self._ends = self._explores_until = math.inf  # for the present batch
        self._length = math.inf  # of one round
        self._jobs = 0  # So many jobs are running.

    @property
    def is_over(self) -> bool:
        return self._over.is_set()

    @property
    def is_short(self) -> bool:
        """Whether the plan that the batch starts from leaves traffic unserved."""
        return bool(self._batch and self._batch.start and self._batch.start.is_short)

    def core(self) -> dict[str, set[InstanceKey]]:
        """The candidates that a round or the relaxation has used, once several rounds are done."""
        is_ready = self.rounds >= _ROUNDS_FOR_CORE and self._core
        return self._batch.keys(self._core) if self._batch and is_ready else {}

    def end(self) -> None:
        self._over.set()

    def prepare_all(self) -> bool:
        """Makes one batch of all services here and now, if they fit in one."""
        load()
        if batch := self._prepare(self._incumbent, self._seed(), needs_all=True):
            self._prepared(self._stop, batch)
        return batch is not None

    def next_job(self) -> Job | None:
        """Returns None while a running job must end first, or once the search is over."""
        if self.is_over:
            return None
        if (job := self._round()) or self._jobs:
            return job
        if not self._waiting or self._stop.seconds_left < LEAST_SECONDS / 2:
            self.end()
            return None
        load()
        self._jobs += 1
        work = partial(self._prepare, self._incumbent.fork(), self._seed())
        return Job(work, partial(self._prepared, self._stop.part(1.0)))

    def _seed(self) -> int:
        return self._random.getrandbits(32)

    def _prepare(self, incumbent: Incumbent, seed: int, needs_all: bool = False) -> Batch | None:
        from spring_solver.search.annealing.batch import Batch, expand

        expansion = expand(incumbent, self._waiting, self._stop, needs_all)
        return Batch(expansion, self.movable, self._stop, seed) if expansion else None

    def _prepared(self, preparing: Stop, batch: Batch | None) -> None:
        self._jobs, self._batch, self._best, self._core = 0, batch, None, set()
        if not batch:
            self.end()
            return
        if len(self._waiting) == len(self._floors):  # Only the first batch gives a valid bound.
            self.bound += max(0.0, batch.bound - sum(map(self._floors.__getitem__, batch.services)))
            self.tolls = batch.tolls if len(batch.services) == len(self._floors) else {}
        self._waiting = [s for s in self._waiting[len(batch.services) :] if s.name in self.movable]
        seconds = min(max(1e-3, self._stop.seconds_left), _LONGEST_BATCH)
        share = len(batch.moving) / max(1, len(batch.moving) + len(self._waiting))
        seconds = min(seconds, max(share * seconds, _BATCH_PER_PREPARATION * preparing.elapsed))
        flows = batch.start.flows if batch.start else 0
        self._ends = Stop.now() + seconds - min(seconds / 4, _READING_PER_FLOW * flows)
        self._explores_until = Stop.now() + _EXPLORING * seconds
        self._length = max(
            _SECONDS_PER_FLOW * flows * max(1.0, flows / _FEW_FLOWS), seconds / _MOST_ROUNDS
        )

    def _round(self) -> Job | None:
        """A chain from the batch's start, or later from its best plan. Rounds are equally long."""
        batch, left = self._batch, self._ends - Stop.now()
        is_late = self._waiting if self._stop.is_repeatable else left < min(self._length / 4, 0.1)
        if not (batch and batch.start) or (self._best and is_late):
            return None
        length = self._length
        if self._stop.gap:  # The gap is judged only between rounds, so the first ones are short.
            length = min(length, _FIRST_ROUND * (1 + self.rounds) ** 2)
        rounds = 1 if self._stop.is_repeatable else max(1, round(left / length))
        start, first = batch.start, 0.0
        if self._best and (self._stop.is_repeatable or Stop.now() > self._explores_until):
            start, first = self._best, _REHEATING
        self._jobs += 1
        work = partial(self._cool, start, self._stop.after(left / rounds), self._seed(), first)
        return Job(work, partial(self._cooled, batch))

    def _cool(self, start: Chain, stop: Stop, seed: int, first: float) -> Chain:
        chain = start.copy()
        chain.cool(stop, _MOVES_PER_FLOW * max(10, start.flows), seed, self._over, first)
        return chain

    def _cooled(self, batch: Batch, chain: Chain) -> None:
        self._jobs, self.rounds = self._jobs - 1, self.rounds + 1
        self._core.update(chain.core())
        if self._best and self._best.rank() <= chain.rank():
            return
        self._best, overlays = chain, batch.overlays(chain)
        if self._incumbent.offer(overlays):
            self.placed.update(overlays)
        elif not self._incumbent.is_valid(overlays):
            for name, overlay in overlays.items():  # Rounding may have spoilt just one.
                self._incumbent.offer({name: overlay})

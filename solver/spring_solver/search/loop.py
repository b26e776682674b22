"""Runs the searches' jobs on two threads (HiGHS releases the GIL), and decides when to stop.

Only the calling thread touches the incumbent. A job works on a fork of it; if the incumbent has
changed by the end, its own checks decide whether the result still fits and still pays.
"""

import time
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any

from spring_solver.crowd import crowd_of
from spring_solver.incumbent import Incumbent
from spring_solver.mip.program import Effort
from spring_solver.objective import SAME
from spring_solver.relaxation.floor import floor_of
from spring_solver.rivalry import beneficiaries, require_rivals, rivals_of
from spring_solver.score import FIRST_TIER
from spring_solver.search.core_search import CoreSearch
from spring_solver.search.exact import Exact, Findings
from spring_solver.search.job import Job
from spring_solver.search.neighbourhood_search import NeighbourhoodSearch
from spring_solver.search.proof import Proof
from spring_solver.stop import Stop

_THREADS = 2
_EXACT_VARIABLES = 100_000
_AUTO_VARIABLES = 4_000  # a larger program is rarely closed in seconds, and would idle a core
_CLOSING_VARIABLES, _CLOSING_GAP = 20_000, 0.012  # unless the gap is this small already
_EXACT_NODES, _AUTO_NODES = 100_000, 100  # in place of seconds, when repeatable
_ABANDONED_SECONDS = 3.0  # it cannot be interrupted, and would run on after an early stop
_CORE_SECONDS = 0.5  # a shorter search cannot pay for a relaxation
_WARM_CORE_SHARE = 0.4  # of the time
_HEAD_START = 0.03  # seconds in which a tiny problem is proven before any search begins
_OVERRUN = 0.25  # seconds after which a job that ignores its limit is left behind


class Search:
    def __init__(self, incumbent: Incumbent, stop: Stop, seed: int, insist_on_proof: bool) -> None:
        require_rivals(incumbent)
        self._incumbent, self._stop, self._seed = incumbent, stop, seed
        self._count = len(incumbent.services) + len(crowd_of(incumbent.problem).services)
        # Otherwise the relaxation's bound is far off, as it knows no price of removal.
        self._is_cold = len(incumbent.open) == self._count and not any(
            s.previous_versions and incumbent.tiers(s)[0].churn for s in incumbent.services.values()
        )
        self._insist, self._budget = insist_on_proof, stop.seconds_left
        self._core = self._core_search()
        self._neighbourhoods = NeighbourhoodSearch(incumbent, stop, seed)
        self._pool = ThreadPoolExecutor(_THREADS)
        self._running: dict[Future[Any], Job] = {}
        self._has_exact_ended = False
        self._may_try_larger = False  # the whole MIP was too large for the first try
        self._proven: Collection[str] = ()  # the services that `_proof` is about
        self._proof = Proof()
        services = incumbent.services.values() if self._is_cold else ()
        self._floor = sum(floor_of(incumbent.network, s, incumbent.tiers(s)[0]) for s in services)

    def run(self) -> Proof:
        try:
            self._start_exact(_EXACT_VARIABLES if self._insist else _AUTO_VARIABLES)
            while not self._is_proven() and not self._is_close_enough():
                self._start_jobs()
                if not (future := self._next_finished()):
                    break
                self._running.pop(future).finish(future.result())
        finally:
            self._core.end()
            self._pool.shutdown(wait=False)
        return self._whole_proof()

    def _core_search(self) -> CoreSearch:
        """Where changes have a price or settled services may move, neighbourhoods get most time."""
        incumbent, stop = self._incumbent, self._stop
        if not self._is_cold:
            stop = replace(stop, deadline=time.monotonic() + _WARM_CORE_SHARE * self._budget)
        core = CoreSearch(incumbent, stop, self._seed)
        core.is_over = stop.seconds_left < _CORE_SECONDS
        return core

    def _start(self, job: Job) -> Future[Any]:
        future = self._pool.submit(job.work)
        self._running[future] = job
        return future

    def _start_jobs(self) -> None:
        stop, core = self._stop, self._core
        if not stop.is_repeatable and any(future.done() for future in self._running):
            return
        if not core.is_over:
            self._steer_core()
        while len(self._running) < _THREADS:
            if not stop.allows(core.rounds + self._neighbourhoods.moves):
                break
            if core.is_over:
                self._start(self._neighbourhoods.next_job())
            elif not (stop.is_repeatable and self._running) and (job := core.next_job()):
                self._start(job)
            else:
                break

    def _steer_core(self) -> None:
        """Ends the search on the core when it has done its part, and calls in the whole MIP."""
        stop, core, (gap, first_tier) = self._stop, self._core, self._gap()
        if gap <= max(SAME, stop.gap) < 1 or (
            stop.iterations is not None and 2 * core.rounds >= stop.iterations
        ):
            core.end()
        elif max(gap, stop.gap) < 1:
            core.enough_gain = first_tier * (1 - (1 - gap) / (1 - max(stop.gap, SAME)))
        if gap < _CLOSING_GAP and self._may_try_larger and not stop.is_repeatable:
            self._may_try_larger = False
            self._start_exact(_CLOSING_VARIABLES)

    def _next_finished(self) -> Future[Any] | None:
        if self._stop.is_repeatable or not self._running:
            return next(iter(self._running), None)
        patience = max(0.0, self._stop.seconds_left + _OVERRUN)
        wait(self._running, min(patience, 1e6), FIRST_COMPLETED)
        return next((future for future in self._running if future.done()), None)

    def _whole_proof(self) -> Proof:
        """What is known about all services together."""
        proof = self._proof if len(self._proven) == self._count else Proof(note=self._proof.note)
        if not self._is_cold:
            return proof
        return replace(proof, if_all_served=max(self._floor, self._core.bound))

    def _gap(self) -> tuple[float, float]:
        """And the first tier. The gap is 1 where no bound is known."""
        proof = self._whole_proof()
        if not proof.bounds and not proof.if_all_served:
            return 1.0, 0.0
        score = self._incumbent.score(self._incumbent.overlays)
        bound, first_tier = proof.bound_for(score), score[FIRST_TIER]
        return 1.0 if bound is None else 1 - bound / first_tier if first_tier else 0.0, first_tier

    def _is_close_enough(self) -> bool:
        if not self._stop.gap or (self._insist and not self._has_exact_ended):
            return False  # the whole MIP knows the tolerance too
        return (gap := self._gap()[0]) < 1 and gap <= self._stop.gap

    def _is_proven(self) -> bool:
        incumbent = self._incumbent
        if not self._proof.bounds:
            return False
        score = incumbent.score_of(self._proven)
        # Settled services do not move for a tie-break, so only the tiers before count then.
        is_all_open = incumbent.open >= set(self._proven)
        return self._proof.holds_for(score if is_all_open else score.through(FIRST_TIER))

    def _start_exact(self, size: int) -> None:
        incumbent, stop = self._incumbent, self._stop
        if stop.is_repeatable and not self._insist:
            size //= 4  # no clock will cut its root node short
        seconds_per_tier = self._budget * (1 if self._insist else 0.3)
        services = list(incumbent.services.values())
        changed = [service for service in services if service.name in incumbent.open]
        # A few changed services that meet no others are a problem of their own.
        are_few = len(changed) * 2 < self._count and not self._neighbourhoods.beneficiaries
        if are_few and not self._insist:
            few = Exact(changed, size, seconds_per_tier)
            if few.may_fit(incumbent) and not any(rivals_of(incumbent, s) for s in changed):
                services = changed
        exact = Exact(services, size, seconds_per_tier)
        if not exact.may_fit(incumbent):
            self._finish_exact(exact, Findings(is_too_large=True))
            return
        nodes = (_EXACT_NODES if self._insist else _AUTO_NODES) if stop.is_repeatable else None
        seconds = 0.97 * stop.seconds_left
        if stop.gap and not self._insist and not stop.is_repeatable:
            seconds = min(seconds, _ABANDONED_SECONDS)
        effort = Effort(seconds, nodes, max(stop.gap, Effort.gap), self._seed)
        work = partial(exact.solve, incumbent.fork(), effort)
        wait([self._start(Job(work, partial(self._finish_exact, exact)))], _HEAD_START)

    def _finish_exact(self, exact: Exact, findings: Findings) -> None:
        self._has_exact_ended = True
        self._may_try_larger = findings.is_too_large and exact.max_variables < _CLOSING_VARIABLES
        for overlays in findings.candidates:
            self._incumbent.offer(overlays)
        names = [service.name for service in exact.services]
        is_whole = len(names) == len(self._incumbent.services)
        if is_whole or not beneficiaries(self._incumbent):
            self._proven, self._proof = names, findings.proof
        if findings.is_too_large and self._insist:
            limit = f"over {_EXACT_VARIABLES:,} variables"
            self._proof = Proof(note=f"too large for exact ({limit}), so auto's search answered")

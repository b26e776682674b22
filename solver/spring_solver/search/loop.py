"""Runs the searches' jobs on two threads, and decides when to stop.

HiGHS and compiled code release Python's lock. Only the calling thread touches the incumbent. A job
works on a fork of it; if the incumbent has changed by the end, its own checks decide whether the
result still fits and still pays.
"""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, NamedTuple

from spring_solver.model.background import service_count
from spring_solver.scoring.objective import SAME, price_of_moving
from spring_solver.scoring.score import FIRST_TIER
from spring_solver.search.annealing.search import (
    LEAST_SECONDS,
    AnnealingSearch,
    is_loaded,
    is_movable,
)
from spring_solver.search.bounds import Bounds
from spring_solver.search.exact.search import ExactSearch, is_small
from spring_solver.search.job import Job
from spring_solver.search.neighbourhood.search import NeighbourhoodSearch
from spring_solver.search.placement import PlacementRounds
from spring_solver.search.proof import Proof, gap_between
from spring_solver.search.siting import improve_sites
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.rivalry import require_rivals
from spring_solver.stop import Stop

_THREADS = 2
_SHARE_BESIDE_NEIGHBOURHOODS = 0.4  # The annealing gets this share where it cannot do all the work.
_PLACEMENT_SHARE = 0.45  # The search over placements ends after this share of the time.
_SHARE_FOR_SPLITS = 0.1  # This share of the time is left over for steadying the splits.
_HEAD_START = 0.03  # A tiny problem is proven in so many seconds, before any search begins.
# A proof within this share of the time, or so many seconds, spares loading the annealing.
_SHARE_BEFORE_LOADING, _LONGEST_WAIT = 0.2, 1.0
_OVERRUN = 0.25  # A job that is so many seconds late is left behind.


class Early(NamedTuple):
    """An annealing that began before greedy, and its first job."""

    annealing: AnnealingSearch
    threads: ThreadPoolExecutor
    running: dict[Future[Any], Job]


def start_early(incumbent: Incumbent, stop: Stop, seed: int) -> Early | None:
    """Anneals a large first placement on the other core, while greedy takes this one."""
    has_time = not stop.is_repeatable and stop.seconds_left >= LEAST_SECONDS
    if not has_time or _needs_greedy_first(incumbent) or is_small(incumbent):
        return None
    annealing = AnnealingSearch(incumbent, stop, seed)
    if not annealing.prepare_all() or not (job := annealing.next_job()):
        return None
    threads = ThreadPoolExecutor(_THREADS)
    return Early(annealing, threads, {threads.submit(job.work): job})


def _needs_greedy_first(incumbent: Incumbent) -> bool:
    """Greedy restores what runs, protects, chooses sites, and is surer of priorities."""
    services = incumbent.services.values()
    return (
        service_count(incumbent.problem) > len(services)
        or len({each.priority for each in services}) > 1
        or any(each.previous or each.kept for each in services)
        or any(each.survives_node_failure or each.template.limited for each in services)
        or not all(is_movable(incumbent, each) for each in services)
    )


class Search:
    def __init__(
        self, incumbent: Incumbent, stop: Stop, seed: int, is_exact: bool, early: Early | None
    ) -> None:
        require_rivals(incumbent)
        if any(price_of_moving(incumbent.problem, incumbent.services[n]) for n in incumbent.open):
            stop = stop.part(1 - _SHARE_FOR_SPLITS)
        self._incumbent, self._stop = incumbent, stop
        count = service_count(incumbent.problem)
        # The relaxation knows no price of removal, so its bound counts only if changes are free.
        self._is_cold = len(incumbent.open) == count and not any(
            s.previous_versions and incumbent.tiers(s)[0].churn for s in incumbent.services.values()
        )
        self._sites_bound = improve_sites(incumbent, stop)
        self._exact = ExactSearch(incumbent, stop, seed, is_exact)
        self._annealing = early.annealing if early else self._new_annealing(seed)
        self._threads = early.threads if early else ThreadPoolExecutor(_THREADS)
        self._running = early.running if early else {}
        unserved = map(incumbent.unserved, incumbent.services.values())
        is_short = early.annealing.is_short if early else any(unserved)
        self._bounds = Bounds(incumbent, stop, is_short)
        self._wants_core = not stop.is_repeatable
        self._placements = PlacementRounds(incumbent, stop.part(_PLACEMENT_SHARE), seed)
        self._neighbourhoods = NeighbourhoodSearch(incumbent, stop, seed)

    def _new_annealing(self, seed: int) -> AnnealingSearch:
        incumbent = self._incumbent
        movable = [is_movable(incumbent, incumbent.services[name]) for name in incumbent.open]
        share = 1.0 if self._is_cold and all(movable) else _SHARE_BESIDE_NEIGHBOURHOODS
        annealing = AnnealingSearch(incumbent, stop := self._stop.part(share), seed)
        # With nothing to move, it is still good for its bound where that counts.
        if stop.seconds_left < LEAST_SECONDS or not (any(movable) or self._is_cold):
            annealing.end()
        return annealing

    def run(self) -> Proof:
        try:
            self._start_first_exact()
            while not self._exact.is_proven and not self._is_close_enough():
                self._start_jobs()
                if not (future := self._next_finished()):
                    break
                self._running.pop(future).finish(future.result())
        finally:
            self._annealing.end()
            self._placements.end()
            self._threads.shutdown(wait=False, cancel_futures=True)
        return self._proof()

    def _start(self, job: Job) -> Future[Any]:
        future = self._threads.submit(job.work)
        self._running[future] = job
        return future

    def _start_first_exact(self) -> None:
        if not (job := self._exact.first_job()):
            return
        seconds = _HEAD_START
        if not self._annealing.movable:
            self._annealing.end()  # It would only have found a bound, and the MIP's is better.
        elif not (is_loaded() or self._annealing.is_over):
            seconds = min(_LONGEST_WAIT, _SHARE_BEFORE_LOADING * self._stop.seconds_left)
        wait([self._start(job)], seconds)

    def _start_jobs(self) -> None:
        stop, annealing = self._stop, self._annealing
        if not stop.is_repeatable and any(future.done() for future in self._running):
            return
        if not annealing.is_over:
            self._steer_annealing()
        while len(self._running) < _THREADS and (job := self._next_job()):
            self._start(job)

    def _next_job(self) -> Job | None:
        stop, annealing = self._stop, self._annealing
        if job := self._bounds.next_job(annealing.tolls if self._is_cold else {}):
            return job
        if not stop.allows(annealing.rounds + self._placements.rounds + self._neighbourhoods.moves):
            return None
        if job := self._placements.next_job():
            return job
        if not (stop.is_repeatable and self._running) and (job := annealing.next_job()):
            return job
        # An annealing with all the time ends a little early, but that is too short for a MIP.
        is_late = self._is_cold and annealing.rounds and stop.seconds_left < LEAST_SECONDS
        return self._neighbourhoods.next_job() if annealing.is_over and not is_late else None

    def _steer_annealing(self) -> None:
        """Ends the annealing when it has done its part, and calls in the whole MIP."""
        stop, annealing, gap = self._stop, self._annealing, self._gap()
        if gap <= max(SAME, stop.gap) < 1 or (
            stop.iterations is not None and 2 * annealing.rounds >= stop.iterations
        ):
            annealing.end()
        if job := self._exact.closing_job(gap):
            self._start(job)
        elif self._wants_core and (core := annealing.core()):
            self._wants_core = False
            self._start(self._neighbourhoods.core_job(core))

    def _next_finished(self) -> Future[Any] | None:
        if self._stop.is_repeatable or not self._running:
            return next(iter(self._running), None)
        overrun = _OVERRUN * any(job.is_awaited for job in self._running.values())
        patience = max(0.0, self._stop.seconds_left + overrun)
        wait(self._running, min(patience, 1e6), FIRST_COMPLETED)
        return next((future for future in self._running if future.done()), None)

    def _proof(self) -> Proof:
        bound = max(self._annealing.bound, self._sites_bound, self._bounds.if_all_served)
        least = self._bounds.least_unserved_mbps
        return replace(
            self._exact.proof, if_all_served=bound * self._is_cold, least_unserved_mbps=least
        )

    def _gap(self) -> float:
        """It is 1 where no bound is known."""
        proof = self._proof()
        if not proof.bounds and not proof.if_all_served:
            return 1.0
        score = self._incumbent.score(self._incumbent.overlays)
        bound = proof.bound_for(score)
        return 1.0 if bound is None else gap_between(bound, score[FIRST_TIER])

    def _is_close_enough(self) -> bool:
        if not self._stop.gap or self._exact.is_awaited:
            return False  # The whole MIP stops at the tolerance by itself.
        return (gap := self._gap()) < 1 and gap <= self._stop.gap

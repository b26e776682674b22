"""The entry point: check the problem, solve it, verify the answer."""

import gc
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial

from spring_solver.diagnosis.exposure import Exposure, exposures
from spring_solver.diagnosis.lateness import Lateness, lateness
from spring_solver.diagnosis.shortfall import Shortfall, shortfalls
from spring_solver.greedy.rates import with_workable_rates
from spring_solver.greedy.schedule import place_all
from spring_solver.model import Overlay, Problem, Terms
from spring_solver.model.background import service_count
from spring_solver.model.validation import InvalidProblemError, problem_errors
from spring_solver.protection.protector import Protector
from spring_solver.rescaling import is_only_rescaled, rebalance
from spring_solver.scoring.objective import is_timed, measure
from spring_solver.search.fallback import fall_back
from spring_solver.search.proof import Proof, gap_between
from spring_solver.search.reserves import search_beside_reserves
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.rivalry import require_overdrawn
from spring_solver.steadying import steady_splits
from spring_solver.stop import Stop

_LEAST_SECONDS = 0.1  # The search gets this long, even for a few changed services among many.
_RESCALING_SECONDS = 0.5
_SHARE_BESIDE_SEARCH = 0.6  # Greedy gets this share of the time if a search is already running.


class Mode(StrEnum):
    AUTO = "auto"
    GREEDY = "greedy"
    EXACT = "exact"


# Greedy may move rivals aside during this share of the time. A search does that better.
_SHARE_FOR_MOVING = {Mode.GREEDY: 0.5, Mode.AUTO: 0.05, Mode.EXACT: 0.05}


class InvalidSolutionError(RuntimeError):
    """A solver broke a rule. This is a bug, and the answer is withheld."""


@dataclass(frozen=True)
class Solution:
    """Verified overlays and what is known of them, each by service name.

    `objective` has a value for each tier, with weights and the price of churn. `bound` is a proven
    lower bound on the first. `optimal` is true only if every tier is proven over all routings.
    No answer that is as good leaves less than `least_unserved_mbps` unserved, in all services.
    `exposures` has, for each service that is to survive a failure, those that it would not.
    `lateness` has, for each service with a latency budget, the sources that are over it.
    The term `latency` is measured only where a budget or a tier asks for it.
    """

    overlays: Mapping[str, Overlay]
    terms: Mapping[str, Terms]
    shortfalls: Mapping[str, Sequence[Shortfall]]
    objective: Sequence[float]
    seconds: float
    optimal: bool = False
    bound: float | None = None
    note: str = ""
    exposures: Mapping[str, Sequence[Exposure]] = field(default_factory=dict)
    lateness: Mapping[str, Sequence[Lateness]] = field(default_factory=dict)
    least_unserved_mbps: float | None = None

    @property
    def gap(self) -> float | None:
        """The share of the first tier that a better answer could save at most, if that is known."""
        return None if self.bound is None else gap_between(self.bound, self.objective[0])


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Collecting garbage would take a fifth of a solve's time in Python, and find few cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_garbage_collection_paused()
def solve(
    problem: Problem,
    mode: Mode | str = Mode.AUTO,
    *,
    time_limit: float = 5.0,
    iterations: int | None = None,
    seed: int = 0,
    gap_tolerance: float = 0.0,
) -> Solution:
    """Embed all services. There is always an answer: what does not fit is in `shortfalls`.

    It stops at a proof, once `gap` is within a `gap_tolerance` above 0, or after `time_limit`
    seconds; traffic that is not placed by then has `Limit.TIME`. With `iterations` it stops after
    that many steps instead, and gives the same answer for the same `seed` on every run. Where most
    services are settled, `auto` takes only the others' share of the time, and it does not
    search where only the rates of services with a latency budget have changed.
    """
    mode, seconds = Mode(mode), time_limit if iterations is None else math.inf
    stop = whole = Stop(iterations=iterations, gap=gap_tolerance).after(seconds)
    if errors := list(problem_errors(problem)):
        raise InvalidProblemError(errors)
    incumbent = Incumbent(with_workable_rates(problem, stop))
    require_overdrawn(incumbent)
    protector, early = Protector(incumbent, seed, stop), None
    if mode != Mode.GREEDY and incumbent.open:
        with Stop.paused():  # OR-Tools loads only when it is needed.
            from spring_solver.search.loop import start_early
        early = start_early(incumbent, stop, seed)
    placing = stop.part(_SHARE_BESIDE_SEARCH) if early else stop
    unfinished = place_all(incumbent, placing, _SHARE_FOR_MOVING[mode], protector.renew, not early)
    protector.protect()
    greedy, proof = incumbent.fork(), Proof()
    steady_splits(greedy, greedy.open - unfinished, stop, may_search=False)
    if mode == Mode.GREEDY or protector.unfinished or (unfinished and not early):
        incumbent.adopt(greedy)
    else:
        if mode == Mode.AUTO and iterations is None:
            stop = _share_of_the_open(incumbent, stop, time_limit)
        if mode == Mode.AUTO and iterations is None and is_only_rescaled(incumbent):
            stop = stop.after(min(_RESCALING_SECONDS, whole.seconds_left))
            rebalance(incumbent, stop)
        elif incumbent.open:
            from spring_solver.search.loop import Search

            search = partial(Search, seed=seed, is_exact=mode == Mode.EXACT, early=early)
            proof = search_beside_reserves(incumbent, stop, lambda *p: search(*p).run(), protector)
        steady_splits(incumbent, incumbent.open, stop, may_search=True)
        fall_back(incumbent, greedy)
        protector.improve(stop)
        unfinished -= early.annealing.placed if early else set()
    overlays = incumbent.overlays
    score = incumbent.score(overlays)
    if violations := incumbent.verifier.violations(overlays):
        raise InvalidSolutionError("; ".join(violations))
    return Solution(
        overlays=overlays,
        terms={
            s.name: measure(problem.substrate, s, overlays[s.name], is_timed(problem, s))
            for s in problem.services
        },
        shortfalls={
            s.name: shortfalls(incumbent, s, s.name in unfinished) for s in problem.services
        },
        objective=score.tiers,
        seconds=whole.elapsed,
        optimal=proof.holds_for(score),
        bound=proof.bound_for(score),
        least_unserved_mbps=proof.unserved_for(score),
        note=proof.note,
        exposures={
            s.name: exposures(incumbent, s, s.name in protector.unfinished)
            for s in problem.services
            if s.survives_node_failure
        },
        lateness={
            s.name: lateness(incumbent, s, s.name in unfinished)
            for s in problem.services
            if s.template.max_latency_ms < math.inf
        },
    )


def _share_of_the_open(incumbent: Incumbent, stop: Stop, time_limit: float) -> Stop:
    share = time_limit * len(incumbent.open) / max(1, service_count(incumbent.problem))
    return stop.after(min(stop.seconds_left, max(share - stop.elapsed, _LEAST_SECONDS)))

"""The steps of the search by the whole MIP: one at the start, and a larger one near the end."""

from collections.abc import Collection, Sequence
from functools import partial

from spring_solver.mip.program import Effort
from spring_solver.model import Service
from spring_solver.model.background import service_count
from spring_solver.scoring.score import FIRST_TIER
from spring_solver.search.exact.attempt import Attempt, may_fit
from spring_solver.search.job import Job
from spring_solver.search.proof import Proof
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.rivalry import beneficiaries, rivals_of
from spring_solver.stop import Stop

_EXACT_VARIABLES = 100_000
_AUTO_VARIABLES = 4_000  # A larger program is rarely closed in seconds, and would waste a thread.
_CLOSING_VARIABLES, _CLOSING_GAP = 20_000, 0.012  # At so small a gap, a larger one is worth it.
_EXACT_NODES, _AUTO_NODES = 100_000, 100  # These limit branch and bound in a repeatable run.
_ABANDONED_SECONDS = 3.0  # HiGHS cannot be interrupted, so it may outlast an early stop this long.


def is_small(incumbent: Incumbent) -> bool:
    """Whether `auto` might try the whole MIP."""
    return may_fit(incumbent, list(incumbent.services.values()), _AUTO_VARIABLES // 10)


class ExactSearch:
    def __init__(self, incumbent: Incumbent, stop: Stop, seed: int, is_exact: bool) -> None:
        self.is_awaited = is_exact  # Exact mode waits for the MIP even within the gap tolerance.
        self._incumbent, self._stop, self._seed = incumbent, stop, seed
        self._is_exact, self._budget = is_exact, stop.seconds_left
        self._count = service_count(incumbent.problem)
        # Only the MIP's bound knows of latency, so it then gets a thread for all of the time.
        self._is_all_timed = incumbent.open <= incumbent.network.timed
        self._may_try_larger = False
        self._proven: Collection[str] = ()  # the services that `_proof` is about
        self._proof = Proof()

    @property
    def proof(self) -> Proof:
        """The proof, if it is about all services together."""
        return self._proof if len(self._proven) == self._count else Proof(note=self._proof.note)

    @property
    def is_proven(self) -> bool:
        """Whether nothing is left to gain for the services that may change."""
        if not self._proof.bounds:
            return False
        score = self._incumbent.score_of(self._proven)
        # Settled services do not move for a tie-break, so only the tiers before count then.
        is_all_open = self._incumbent.open >= set(self._proven)
        return self._proof.holds_for(score if is_all_open else score.through(FIRST_TIER))

    def first_job(self) -> Job | None:
        if self._is_all_timed and not (self._is_exact or self._stop.is_repeatable):
            return self._job(int(min(_CLOSING_VARIABLES, _AUTO_VARIABLES * self._budget)))
        return self._job(_EXACT_VARIABLES if self._is_exact else _AUTO_VARIABLES)

    def closing_job(self, gap: float) -> Job | None:
        """Tries a program that was too large at first, once the gap is small."""
        if gap >= _CLOSING_GAP or not self._may_try_larger or self._stop.is_repeatable:
            return None
        self._may_try_larger = False
        job = self._job(int(min(_CLOSING_VARIABLES, _AUTO_VARIABLES * 2 * self._stop.seconds_left)))
        return job and job._replace(is_awaited=False)

    def _job(self, size: int) -> Job | None:
        incumbent, stop = self._incumbent, self._stop
        if stop.is_repeatable and not self._is_exact:
            size //= 4  # No clock will cut the root node short.
        share = 1 if self._is_exact or self._is_all_timed else 0.3
        attempt = Attempt(self._services(size), size, share * self._budget)
        if not may_fit(incumbent, attempt.services, size):
            self._finish(attempt)
            return None
        nodes = (_EXACT_NODES if self._is_exact else _AUTO_NODES) if stop.is_repeatable else None
        seconds = 0.97 * stop.seconds_left
        if stop.gap and not self._is_exact and not stop.is_repeatable:
            seconds = min(seconds, _ABANDONED_SECONDS)
        effort = Effort(seconds, nodes, max(stop.gap, Effort.gap), self._seed)
        return Job(partial(attempt.solve, incumbent.fork(), effort), self._finish)

    def _services(self, size: int) -> Sequence[Service]:
        """All services, or only the changed ones if they are few and compete with no other."""
        incumbent = self._incumbent
        services = list(incumbent.services.values())
        changed = [service for service in services if service.name in incumbent.open]
        are_apart = (
            not self._is_exact
            and len(changed) * 2 < self._count
            and not beneficiaries(incumbent)
            and may_fit(incumbent, changed, size)
            and not any(rivals_of(incumbent, service) for service in changed)
        )
        return changed if are_apart else services

    def _finish(self, attempt: Attempt) -> None:
        self.is_awaited = False
        self._may_try_larger = attempt.is_too_large and attempt.max_variables < _CLOSING_VARIABLES
        for overlays in attempt.answers:
            self._incumbent.offer(overlays)
        names = [service.name for service in attempt.services]
        is_whole = len(names) == len(self._incumbent.services)
        if is_whole or not beneficiaries(self._incumbent):
            self._proven, self._proof = names, attempt.proof
        if attempt.is_too_large and self._is_exact:
            limit = f"over {_EXACT_VARIABLES:,} variables"
            self._proof = Proof(note=f"too large for exact ({limit}), so auto's search answered")

"""What is left to search and to review on one Substrate. It does no I/O, and reads no clock.

A search gives each part of the services rounds of growing length, and repeats the longest while
that gains. Each round reads the present input. A change calls for another search after this one, so
that steady changes cannot keep the long rounds from running.
"""

from collections import deque
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from spring_operator.planning.input.findings import Findings
from spring_operator.planning.stages.idle.search import Found, Search
from spring_operator.planning.stages.rounds import Review

ROUND_SECONDS = 2.0, 8.0, 24.0  # of processor time
_BETWEEN_SEARCHES = timedelta(minutes=1)  # from start to start, as rates change all the time
_AFTER_FAILURE = timedelta(minutes=30)
_PAUSE = timedelta(seconds=1)
_LONG_AGO = datetime.min.replace(tzinfo=UTC)


class Turn(NamedTuple):
    part: int = 0
    is_priced: bool = False
    step: int = 0

    @property
    def seconds(self) -> float:
        return ROUND_SECONDS[self.step]


class Agenda:
    def __init__(self, now: datetime) -> None:
        self._turns: deque[Turn] = deque()  # The first stays here while it runs.
        self._best: dict[int, Findings] = {}  # by part
        self._reviews: dict[int, datetime] = {}  # when each part's is due
        self._made: set[int] = set()  # the parts whose last review changed Overlays
        self._digest = ""  # of the input when this search began
        self._is_owed = self._is_first = True
        self._not_before = now

    def owe(self, at_once: datetime | None = None) -> None:
        """The input has changed. With the time, the search does not wait for its turn."""
        self._is_owed = True
        self._not_before = at_once or self._not_before

    @property
    def is_resting(self) -> bool:
        return not (self._turns or self._is_owed)

    @property
    def search_at(self) -> datetime | None:
        if self._turns:
            return _LONG_AGO
        return self._not_before if self._is_owed else None

    @property
    def review_at(self) -> datetime | None:
        return min(self._reviews.values(), default=None)

    def begin_round(self, now: datetime) -> tuple[Search, float]:
        """Also returns its seconds of processor time."""
        if not self._turns:
            self._turns.append(Turn())
            self._is_owed, self._digest, self._not_before = False, "", now + _BETWEEN_SEARCHES
        turn = self._turns[0]
        best = self._best.get(turn.part, Findings())
        return Search(turn.part, turn.is_priced, best, self._is_first), turn.seconds

    def end_round(self, found: Found | None, now: datetime, was_starved: bool = False) -> None:
        """A round that got little of its time shows nothing, and is repeated."""
        if not self._turns:  # A review has failed meanwhile.
            return
        turn, self._is_first = self._turns.popleft(), False
        if not found:
            self._turns.clear()
            return
        if not self._digest:
            self._digest = found.digest
            kinds = (False, True) if found.wants_prices else (False,)
            self._turns += [Turn(part, kind) for part in range(found.parts) for kind in kinds][1:]
            self._best = {part: each for part, each in self._best.items() if part < found.parts}
        before, self._best[turn.part] = self._best.get(turn.part), found.best
        is_longest = turn.step == len(ROUND_SECONDS) - 1
        if not found.is_exhausted and (was_starved or found.has_gained or not is_longest):
            self._turns.append(turn._replace(step=turn.step + (not (is_longest or was_starved))))
        if found.best != before or not turn.step or not self._turns:
            self._reviews[turn.part] = now

    def fail(self, now: datetime) -> None:
        """The solver has crashed, hung or run out of memory, and is likely to do so again."""
        self._turns.clear()
        self._digest, self._is_owed, self._not_before = "", True, now + _AFTER_FAILURE

    def begin_review(self, now: datetime) -> tuple[int, Findings] | None:
        part = next((part for part, due in self._reviews.items() if due <= now), None)
        if part is None:
            return None
        del self._reviews[part]
        digest = self._digest if self.is_resting and not self._reviews else ""
        best = self._best.get(part, Findings())
        return part, replace(best, searched_for=digest, follows_changes=part in self._made)

    def end_review(self, part: int, review: Review | None, now: datetime) -> None:
        """`review` is None if there was none to make. The next one checks what this one made."""
        held = review.held.values() if review else ()
        times = [datetime.fromisoformat(each.until) for each in held]
        self._made.discard(part)
        if review and review.made:
            self._made.add(part)
            self._is_owed |= review.is_rationed
            times.append(now + _PAUSE)
        for time in times:
            self._review_by(part, time)

    def repeat_review(self, part: int, now: datetime) -> None:
        self._review_by(part, now + _PAUSE)

    def _review_by(self, part: int, time: datetime) -> None:
        self._reviews[part] = min(time, self._reviews.get(part, time))

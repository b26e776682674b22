"""Remembers where pods could not run, so that planning tries elsewhere, but ever more slowly."""

from collections.abc import Container, Iterable, Iterator
from datetime import datetime, timedelta

from spring_operator.resources.schema.fields import timestamp
from spring_operator.resources.workloads import Setback, State
from spring_operator.workloads.observed.running import RunningInstance
from spring_operator.workloads.rollout.states import Cure, Diagnosis
from spring_solver.internals import VersionedKey

LIFETIME = timedelta(hours=1)
_BACKOFF_FACTOR = 4


class Setbacks:
    def __init__(
        self, stored: Iterable[Setback], pods: Container[str], grace: timedelta, now: datetime
    ) -> None:
        """`pods` has the names of those that can be an obstacle."""
        self._grace, self._now = grace, now
        self._by_site = {
            (each.component, each.node, each.version): each
            for each in stored
            if _time(each.until) > now and (not each.obstacle or each.obstacle in pods)
        }
        self.wake_times = [_time(each.until) for each in self._by_site.values()]

    def __iter__(self) -> Iterator[Setback]:
        return iter(self._by_site.values())

    def note(
        self, site: VersionedKey, running: RunningInstance, found: Diagnosis, is_lasting: bool
    ) -> None:
        """Follows the state of a planned instance. `is_lasting` says that its fault is."""
        if found.state == State.AVAILABLE:
            self._by_site.pop(site, None)
        elif found.cure == Cure.ELSEWHERE and is_lasting and site not in self._by_site:
            before = self._predecessor(site, running)
            due = _time(before.since) + self._backoff(before) if before else self._now
            if due > self._now:
                self.wake_times.append(due)
            else:
                self._by_site[site] = self._setback(
                    site, found, before.attempt + 1 if before else 1
                )

    def _predecessor(self, site: VersionedKey, running: RunningInstance) -> Setback | None:
        """The setback that sent this instance here. Instances that fail side by side have none."""
        if not running.deployment:
            return None
        created = _time(running.deployment["metadata"]["creationTimestamp"])
        earlier = (s for s in self if s.component == site[0] and _time(s.since) <= created)
        return max(earlier, key=lambda setback: (setback.attempt, setback.since), default=None)

    def _backoff(self, setback: Setback) -> timedelta:
        factor: int = _BACKOFF_FACTOR ** min(setback.attempt, 10)
        return min(self._grace * factor, LIFETIME / 2)  # the setback must outlast it, to count

    def _setback(self, site: VersionedKey, found: Diagnosis, attempt: int) -> Setback:
        obstacles = (
            [pod.name for each in found.wait.serving for pod in each.pods] if found.wait else []
        )
        return Setback(
            component=site[0],
            node=site[1],
            version=site[2],
            reason=found.state,
            message=found.message,
            attempt=attempt,
            since=timestamp(self._now),
            until=timestamp(self._now + LIFETIME),
            obstacle=next(iter(obstacles), None),
        )


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text)

"""The writes of earlier plans that are still under way or have failed.

The next plan suspends their services and is made around them, so that they hold up nobody else.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from spring_operator.cluster.api import ApiError
from spring_operator.objects import OVERLAY, Key
from spring_operator.planning.input import Kind, Suspension
from spring_operator.snapshot.readiness import Health, Readiness
from spring_solver.internals import CapacityKey

_RETRY_SECONDS = 30.0  # Nothing that we watch changes when a quota does.
_PENDING = Readiness(Health.WAITING, "WritePending", "the API server has not answered yet")


class Write(NamedTuple):
    key: Key
    is_status: bool  # False if it changes or deletes the object itself


class _Failure(NamedTuple):
    message: str
    retry_at: datetime


@dataclass
class Unwritten:
    on_end: Callable[[], None]  # It is called when a write has landed or failed.
    pending: dict[Key, Mapping[CapacityKey, float]] = field(default_factory=dict)  # what they take
    failures: dict[Write, _Failure] = field(default_factory=dict)
    unconfirmed: int = 0  # So many writes may have landed though their answer did not.

    def note_failure(self, write: Write, error: ApiError) -> bool:
        """Returns whether it is news. Until the retry is due, the first wording stays."""
        known, now = self.failures.get(write), datetime.now(UTC)
        if is_news := not known or known.retry_at <= now:
            wait = timedelta(seconds=error.pause or _RETRY_SECONDS)
            self.failures[write] = _Failure(str(error), now + wait)
        return is_news

    def current_failures(self, now: datetime) -> dict[Write, str]:
        """A failure lasts until its retry is due, and while that is under way."""
        return {
            write: failure.message
            for write, failure in self.failures.items()
            if failure.retry_at > now or write.key in self.pending
        }

    def forget_failures(self, due_by: datetime) -> None:
        """To be called once a plan has started the retries that it still needs."""
        self.failures = {write: self.failures[write] for write in self.current_failures(due_by)}

    def retry_at(self, after: datetime) -> datetime | None:
        return min((f.retry_at for f in self.failures.values() if f.retry_at > after), default=None)

    def suspensions(self, now: datetime) -> dict[Key, Suspension]:
        found = {
            key: Suspension(Kind.WRITE_FAILED, Readiness(Health.STALLED, "WriteRefused", message))
            for (key, is_status), message in self.current_failures(now).items()
            if not is_status
        }
        for key, taken in self.pending.items():
            if key.kind == OVERLAY:
                found[key] = Suspension(Kind.WRITE_PENDING, _PENDING, reserved=taken)
        return found

    def warnings(self, now: datetime) -> list[str]:
        """For the Substrate's status, as those in the namespace may not be writable."""
        failures = sorted(self.current_failures(now).items(), reverse=True)
        first = {write.key.namespace: message for write, message in failures if write.key.namespace}
        return [f"writes in namespace {name} fail: {first[name]}" for name in sorted(first)]

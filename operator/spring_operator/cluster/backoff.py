"""Pauses the writes of one resource in one namespace while they keep failing.

A webhook that is down makes each such write wait for its time-out. During the pause they fail at
once, with the server's last words.
"""

import time
from dataclasses import dataclass

Target = tuple[str, str]  # a namespace, and a kind with its subresource

_QUICK_RETRIES = 2  # A server error that comes at once is often gone as quickly.
_SLOW_SECONDS = 1.0
_LONGEST_PAUSE = 30.0


@dataclass(frozen=True)
class Pause:
    message: str = ""
    failures: int = 0  # in a row
    since: float = 0.0
    seconds: float = 0.0

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.since + self.seconds - time.monotonic())


class Backoff:
    def __init__(self) -> None:
        self._pauses: dict[Target, Pause] = {}

    def pause_of(self, target: Target) -> Pause:
        return self._pauses.get(target, Pause())

    def note_success(self, target: Target) -> None:
        self._pauses.pop(target, None)

    def note_failure(self, target: Target, started: float, message: str) -> Pause:
        last, now = self.pause_of(target), time.monotonic()
        failures = last.failures + (started >= last.since)  # Writes side by side count as one.
        for_repeating = 2.0 ** min(failures - _QUICK_RETRIES, 5) if failures > _QUICK_RETRIES else 0
        for_slowness = 2 * (now - started) if now - started > _SLOW_SECONDS else 0
        seconds = min(_LONGEST_PAUSE, max(for_repeating, for_slowness, last.seconds_left))
        self._pauses[target] = Pause(message, failures, now, seconds)
        return self._pauses[target]

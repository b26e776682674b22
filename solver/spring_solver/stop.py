"""When work ends. Nothing else in the solver reads the clock, so a test can replace it here."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import ClassVar


@dataclass(frozen=True)
class Stop:
    """With `iterations`, nothing may depend on the clock, so that a run can be repeated."""

    deadline: float = math.inf  # on the clock of `now`
    iterations: int | None = None
    gap: float = 0.0  # A search ends once its proven gap is this small, unless this is 0.
    started: float = field(default_factory=lambda: Stop.now())
    _paused_seconds: ClassVar[float] = 0.0

    @staticmethod
    def now() -> float:
        return time.monotonic() - Stop._paused_seconds

    @staticmethod
    @contextmanager
    def paused() -> Iterator[None]:
        """What this block takes counts against no limit."""
        started = time.monotonic()
        try:
            yield
        finally:
            Stop._paused_seconds += time.monotonic() - started

    @property
    def seconds_left(self) -> float:
        return self.deadline - self.now()

    @property
    def elapsed(self) -> float:
        return self.now() - self.started

    @property
    def is_due(self) -> bool:
        return self.now() >= self.deadline

    @property
    def is_repeatable(self) -> bool:
        return self.iterations is not None

    def after(self, seconds: float) -> Stop:
        """A copy that starts now and ends after `seconds`, whatever this one's deadline is."""
        now = self.now()
        return replace(self, started=now, deadline=now + seconds)

    def part(self, share: float) -> Stop:
        """A copy that ends after this share of the time that is left."""
        return self.after(share * self.seconds_left)

    def at_least(self, seconds: float) -> Stop:
        return self.after(max(seconds, self.seconds_left))

    def allows(self, steps_taken: int) -> bool:
        if self.iterations is None:
            return self.seconds_left > 0.005
        return steps_taken < self.iterations


NEVER = Stop()

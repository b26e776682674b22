"""When a search ends."""

import time
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Stop:
    """With `iterations`, nothing may depend on the clock, so that a run can be repeated."""

    deadline: float  # on the monotonic clock
    iterations: int | None
    gap: float = 0.0  # at which the first tier is good enough, if above 0

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_repeatable(self) -> bool:
        return self.iterations is not None

    def part(self, share: float) -> "Stop":
        """Ends after this share of the time that is left."""
        return replace(self, deadline=time.monotonic() + share * self.seconds_left)

    def allows(self, steps_taken: int) -> bool:
        return (
            self.seconds_left > 0.005 if self.iterations is None else steps_taken < self.iterations
        )

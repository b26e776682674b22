"""How the time for one batch of services is divided: maybe some trials, then the main run."""

import math
from dataclasses import dataclass

from spring_solver.search.kernel.shapes import Shapes

_MOST_TRIALS, _TRIALS_SHARE = 4, 0.5
_TRIAL_SECONDS = 0.012  # A trial needs this long for each instance.
_PROGRESS_AFTER_TRIALS = 0.4


@dataclass
class Run:
    """Annealing from hot to cold. All trials start from the same point, and so share a kernel."""

    shapes: Shapes
    ends: float
    is_trial: bool = False
    first_progress: float = 0.0
    began: float = math.inf

    def progress(self, now: float) -> float:
        elapsed = min(1.0, (now - self.began) / (self.ends - self.began))
        return self.first_progress + elapsed * (1 - self.first_progress)


def runs_for(services: int, instances: int, now: float, ends: float) -> list[Run]:
    """Plans trials only where services compete, and one run would settle well before the end."""
    seconds = _TRIALS_SHARE * (ends - now) if services > 1 and ends < math.inf else 0.0
    count = min(_MOST_TRIALS, int(seconds / (_TRIAL_SECONDS * max(1, instances))))
    if count < 2:
        return [Run(Shapes(services), ends)]
    trials = [Run(Shapes(services), now + seconds * (n + 1) / count, True) for n in range(count)]
    return [*trials, Run(trials[-1].shapes, ends, first_progress=_PROGRESS_AFTER_TRIALS)]

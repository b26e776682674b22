"""The steps that find a bound and no plan. Each runs once, beside the searches."""

from collections.abc import Mapping
from functools import partial

from spring_solver.model import CapacityKey
from spring_solver.model.background import background_of
from spring_solver.relaxation.unserved import least_unserved
from spring_solver.relaxation.whole import whole_bound
from spring_solver.search.job import Job
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

_SHARE_FOR_UNSERVED, _SHARE_FOR_WHOLE = 0.3, 0.7  # Each has a thread for at most this share.


class Bounds:
    def __init__(self, incumbent: Incumbent, stop: Stop, is_short: bool) -> None:
        self.least_unserved_mbps = self.if_all_served = 0.0
        self._incumbent, self._stop, self._is_short = incumbent, stop, is_short
        self._is_done = bool(background_of(incumbent.problem).services)

    def next_job(self, tolls: Mapping[CapacityKey, float]) -> Job | None:
        """`tolls` are those of a relaxation of all services, and empty until there is one."""
        incumbent, stop = self._incumbent, self._stop
        if self._is_done or not (self._is_short or any(tolls.values())):
            return None
        self._is_done = True
        if self._is_short:
            work = partial(least_unserved, incumbent.fork(), stop.part(_SHARE_FOR_UNSERVED))
            return Job(work, partial(setattr, self, "least_unserved_mbps"), is_awaited=False)
        # A lone service is the whole MIP's job, and only a clock cuts these programs short.
        if len(incumbent.services) == 1 or stop.is_repeatable:
            return None
        work = partial(whole_bound, incumbent, tolls, stop.part(_SHARE_FOR_WHOLE))
        return Job(work, partial(setattr, self, "if_all_served"), is_awaited=False)

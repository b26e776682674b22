"""A level-triggered work queue: one task per key, debounced, retried with back-off."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from spring_operator.cluster.api import ApiError
from spring_operator.controller.runtime.metrics import Metrics

K = TypeVar("K", bound=Hashable)

log = logging.getLogger(__name__)

_LONGEST_BACKOFF = 30.0
_STUCK_AFTER = 3600.0  # No run that keeps its time-outs takes this long.


@dataclass
class _Job:
    due: float = math.inf
    first_poke: float = math.inf
    running_since: float = math.inf
    poked: asyncio.Event = field(default_factory=asyncio.Event)


class WorkQueue(Generic[K]):
    def __init__(
        self, name: str, handle: Callable[[K], Awaitable[float | None]], metrics: Metrics
    ) -> None:
        """`handle` returns in how many seconds it wants to run again unasked, if at all."""
        self._name, self._handle, self._metrics = name, handle, metrics
        self._jobs: dict[K, _Job] = {}
        self._tasks: asyncio.TaskGroup | None = None
        metrics.reconcile_errors.labels(name)

    @property
    def is_alive(self) -> bool:
        limit = time.monotonic() - _STUCK_AFTER
        return all(job.running_since > limit for job in self._jobs.values())

    @property
    def is_busy(self) -> bool:
        """Whether a key is being handled, has been poked, or is due."""
        now = time.monotonic()
        return any(min(j.running_since, j.first_poke, j.due) <= now for j in self._jobs.values())

    async def run(self, keys: Callable[[], list[K]]) -> None:
        """Handles `keys()` and then whatever is poked, until cancelled."""
        try:
            async with asyncio.TaskGroup() as self._tasks:
                for key in keys():
                    self.poke(key, 0)
                try:
                    await asyncio.Future()
                finally:
                    self._tasks = None
        finally:
            self._jobs.clear()

    def poke(self, key: K, quiet: float = 0.05, at_most: float = 3.0) -> None:
        """Handles the key after `quiet` seconds without a poke, or `at_most` after the first."""
        if self._tasks is None:
            return
        if key not in self._jobs:
            self._jobs[key] = _Job()
            self._tasks.create_task(self._work(key, self._jobs[key]))
        job, now = self._jobs[key], time.monotonic()
        due = max(job.due, now + quiet) if job.first_poke < math.inf else now + quiet
        job.first_poke = min(job.first_poke, now)
        job.due = min(due, job.first_poke + at_most)
        job.poked.set()

    async def _work(self, key: K, job: _Job) -> None:
        failures = 0
        while job.due < math.inf:
            while (wait := job.due - time.monotonic()) > 0:
                job.poked.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(wait):
                        await job.poked.wait()
            job.due = job.first_poke = math.inf
            job.running_since = time.monotonic()
            try:
                again, failures = await self._handle(key), 0
            except Exception as error:
                if _is_outdated(error) and job.due < math.inf:
                    failures = 0  # A newer change caused this, and has poked the key already.
                again, failures = min(_LONGEST_BACKOFF, 0.1 * 2 ** min(failures, 10)), failures + 1
                self._note(key, error, failures)
            job.running_since = math.inf
            if again is not None:
                job.due = min(job.due, time.monotonic() + again)
        del self._jobs[key]

    def _note(self, key: K, error: Exception, failures: int) -> None:
        is_api = isinstance(error, ApiError)
        if _is_outdated(error) and failures == 1:
            log.debug("%s %s met a newer change: %s", self._name, key, error)
            return
        self._metrics.reconcile_errors.labels(self._name).inc()
        log.error(
            "%s %s failed, and will be retried: %s", self._name, key, error, exc_info=not is_api
        )


def _is_outdated(error: Exception) -> bool:
    return isinstance(error, ApiError) and error.status in (404, 409)

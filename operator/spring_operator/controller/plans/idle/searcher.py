"""Runs the idle search's rounds in one process of low priority, for one Substrate after another.

It writes nothing. The reconciler has a plan review what it has found.
"""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import Callable
from datetime import UTC, datetime

from spring_operator.controller.plans.idle.agenda import Agenda
from spring_operator.controller.plans.idle.throttle import Throttle
from spring_operator.controller.plans.jobs import Job
from spring_operator.controller.plans.pool import WorkerError, WorkerPool
from spring_operator.controller.runtime.metrics import Metrics
from spring_operator.controller.runtime.queue import WorkQueue
from spring_operator.machines.inventory import MachineInventory
from spring_operator.objects import OVERLAY, Key, Manifest
from spring_operator.planning.input import Options
from spring_operator.planning.stages.idle.search import Found

log = logging.getLogger(__name__)

Manifests = dict[Key, Manifest]
Input = tuple[Manifests, MachineInventory | None]

_QUIET = 0.2  # Between two looks at a queue that is busy.
_GRACE, _OBJECTS_PER_SECOND = 60.0, 100  # A round may take so much longer before it has hung.
_STARVED = 1 / 3  # of a round's processor time


class IdleSearcher:
    def __init__(
        self,
        cores: float,
        deploys: bool,
        pool: WorkerPool,
        plans: WorkQueue[str],
        read: Callable[[str], Input],
        metrics: Metrics,
    ) -> None:
        """With 0 `cores` it does nothing, and has no agendas."""
        self._cores, self._deploys, self._pool = cores, deploys, pool
        self._plans, self._read, self._metrics = plans, read, metrics
        self._throttle = Throttle(cores, lambda: plans.is_busy, metrics)
        self._has_news = asyncio.Event()
        self.agendas: dict[str, Agenda] = {}  # the one that searched last comes last

    def interrupt(self) -> None:
        """The round goes on once no plan is waiting."""
        self._throttle.interrupt()

    def owe(self, name: str, at_once: bool = False) -> None:
        if self._cores:
            now = datetime.now(UTC)
            self.agendas.setdefault(name, Agenda(now)).owe(now if at_once else None)
            self.notice(name)

    def notice(self, name: str) -> None:
        """Its agenda may have changed."""
        if agenda := self.agendas.get(name):
            self._metrics.idle_searching.labels(name).set(not agenda.is_resting)
            self._has_news.set()

    def forget(self, name: str) -> None:
        if self.agendas.pop(name, None):
            self._metrics.idle_searching.remove(name)

    async def run(self) -> None:
        """Runs until cancelled, and then forgets all."""
        try:
            while True:
                self._has_news.clear()
                now = datetime.now(UTC)
                times = {n: at for n, each in self.agendas.items() if (at := each.search_at)}
                name = next((name for name, at in times.items() if at <= now), None)
                if name is None:
                    await self._pool.end_searcher()
                    wait = (min(times.values()) - now).total_seconds() if times else None
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(wait):
                            await self._has_news.wait()
                elif self._plans.is_busy:
                    await asyncio.sleep(_QUIET)
                else:
                    await self._take_turn(name)
        finally:
            for name in list(self.agendas):
                self.forget(name)
            await self._pool.end_searcher()

    async def _take_turn(self, name: str) -> None:
        self.agendas[name] = agenda = self.agendas.pop(name)
        now, started = datetime.now(UTC), time.monotonic()
        (search, seconds), (manifests, inventory) = agenda.begin_round(now), self._read(name)
        limit, seed = seconds / min(1.0, self._cores), random.randrange(2**31)
        options = Options(time_limit=limit, seed=seed, is_operator=True, deploys=self._deploys)
        job = Job(name, options, now, inventory, search=search)
        try:
            has_overlays = any(key.kind == OVERLAY for key in manifests)
            found = await self._round(job, manifests, seconds) if has_overlays else None
        except (WorkerError, OSError) as error:
            log.warning("The idle search of Substrate %s is put off: %s", name, error)
            self._metrics.idle_rounds.labels("failed").inc()
            agenda.fail(datetime.now(UTC))
        else:
            if found:
                self._metrics.idle_rounds.labels("better" if found.has_gained else "same").inc()
            is_starved = self._throttle.used < _STARVED * seconds
            was_starved = is_starved and time.monotonic() - started >= limit
            agenda.end_round(found, datetime.now(UTC), was_starved)
        self.notice(name)
        if agenda.review_at:
            self._plans.poke(name, 0)

    async def _round(self, job: Job, manifests: Manifests, seconds: float) -> Found | None:
        worker = await self._pool.searcher()
        most = 2 * seconds + _GRACE + len(manifests) / _OBJECTS_PER_SECOND
        patience = most / min(1.0, self._cores)

        async def hold() -> None:
            await self._throttle.hold(worker.process, patience)
            await worker.end(f"hung for {patience:.0f} s")

        holding = asyncio.create_task(hold())
        try:
            return await worker.search(job, manifests)
        finally:
            holding.cancel()
            await asyncio.wait([holding])

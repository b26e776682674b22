"""Reconciles one Substrate at a time: snapshot, plan in a worker, write."""

import asyncio
import logging
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from spring_operator.cluster.api import ApiError
from spring_operator.cluster.watches import Watches
from spring_operator.cluster.writer import Writer
from spring_operator.controller.members.inventory import InventoryWatch
from spring_operator.controller.plans.applier import Applier
from spring_operator.controller.plans.idle.searcher import IdleSearcher, Input
from spring_operator.controller.plans.jobs import Job
from spring_operator.controller.plans.pool import WorkerError, WorkerPool
from spring_operator.controller.plans.supervisor import Supervisor
from spring_operator.controller.plans.unwritten import Unwritten, Write
from spring_operator.controller.plans.writes import Writes
from spring_operator.controller.runtime.figures import Figures
from spring_operator.controller.runtime.index import SubstrateIndex
from spring_operator.controller.runtime.lanes import PATIENCE, Lanes
from spring_operator.controller.runtime.metrics import Metrics
from spring_operator.controller.runtime.queue import WorkQueue
from spring_operator.controller.runtime.settings import Settings
from spring_operator.controller.runtime.tasks import first_to_end
from spring_operator.machines.inventory import MachineInventory
from spring_operator.objects import KINDS, OVERLAY, SUBSTRATE, TEMPLATE, Key, Manifest, key_of
from spring_operator.planning.input import Options
from spring_operator.planning.input.findings import Findings

log = logging.getLogger(__name__)

_QUIET_AFTER_CREATION = 0.4  # `kubectl apply` brings more objects, and one plan for all is better.
_LONG_AGO = datetime.min.replace(tzinfo=UTC)
# Pods come and go all the time, so checks against them are spaced by both of these.
_CHECK_INTERVAL, _CHECK_SHARE = timedelta(seconds=2), 0.1


@dataclass
class _LastPlan:
    applier: Applier
    time: datetime
    wake_at: datetime | None
    figures: Figures
    failures: dict[Write, str]  # those that it knew of
    busy_namespaces: set[str]  # where it had to leave objects to earlier writes


@dataclass
class _Memory:
    """What is known of one Substrate. A new leader finds all of it out again."""

    supervisor: Supervisor
    unwritten: Unwritten
    last: _LastPlan | None = None
    finishing: asyncio.Task[None] | None = None  # It writes the last plan's statuses.
    has_failed: bool = False
    has_new_inventory: bool = False  # since the last plan
    check_at: datetime = _LONG_AGO  # A new inventory alone causes no plan before this.

    def is_plan_owed(self, manifests: dict[Key, Manifest], now: datetime) -> bool:
        last = self.last
        return not last or self.is_overtaken(now) or not last.applier.is_as_left(manifests)

    def is_overtaken(self, now: datetime) -> bool:
        """Whether time or the fate of some writes calls for a new plan."""
        assert self.last
        still_busy = {key.namespace for key in self.unwritten.pending}
        return (
            self.last.applier.has_given_up
            or not self.last.busy_namespaces <= still_busy
            or not self.unwritten.current_failures(now).items() <= self.last.failures.items()
            or any(time <= now for time in self.wake_times())
        )

    def wake_times(self) -> list[datetime]:
        times = (self.last.wake_at, self.unwritten.retry_at(self.last.time)) if self.last else ()
        return list(filter(None, times))

    def forget_plan(self) -> None:
        """Its writes go on, but it starts no more."""
        if self.finishing:
            self.finishing.cancel()
        self.last, self.finishing, self.has_new_inventory = None, None, False


class Reconciler:
    def __init__(
        self,
        writer: Writer,
        watches: Watches,
        index: SubstrateIndex,
        inventory: InventoryWatch,
        pool: WorkerPool,
        metrics: Metrics,
        settings: Settings,
    ) -> None:
        self._writer, self._watches, self._index = writer, watches, index
        self._inventory, self._lanes = inventory, Lanes()
        self._pool, self._metrics, self._grace = pool, metrics, settings.solver_grace
        self._deploys = settings.workloads is not None
        self._memories: dict[str, _Memory] = {}
        self.queue = WorkQueue("planning", self._reconcile, metrics)
        self._idle = IdleSearcher(
            settings.idle_cpu, self._deploys, pool, self.queue, self._input_of, metrics
        )
        self._no_news = Findings() if settings.idle_cpu else None
        writer.store.listeners.append(self._on_change)
        inventory.listeners.append(self._on_inventory_change)

    async def run(self) -> None:
        try:
            await first_to_end(self.queue.run(self._index.every_substrate), self._idle.run())
        finally:
            for memory in self._memories.values():
                memory.forget_plan()
            self._memories.clear()
            await self._lanes.close()

    def _on_change(self, before: Manifest | None, after: Manifest | None) -> None:
        for manifest in filter(None, (before, after)):
            key = key_of(manifest)
            if key.kind not in KINDS:
                return
            self._idle.interrupt()
            names = self._index.substrates_of(manifest)
            is_edit = _spec_version(before) != _spec_version(after)
            if before and key.kind != OVERLAY and is_edit:
                for name in names & self._memories.keys():
                    self._memories[name].supervisor.outdate(key.kind)
            if key.kind in (SUBSTRATE, TEMPLATE) and is_edit:
                for name in names & self._memories.keys():
                    self._idle.owe(name, at_once=True)
            if key.kind == TEMPLATE and not (before and after):
                # It adopts or abandons sources, and Overlays on any Substrate.
                names.update(["", *self._memories])
            is_created = not before and key.kind != OVERLAY
            for name in names:
                self.queue.poke(name, _QUIET_AFTER_CREATION if is_created else 0.05)
        if before and not after and before["kind"] == OVERLAY:
            self._metrics.forget(key_of(before))

    def _on_inventory_change(self) -> None:
        for name, memory in self._memories.items():
            if not memory.has_new_inventory and self._inventory.is_needed_by(name):
                memory.has_new_inventory = True
                self.queue.poke(name, 0)

    async def _reconcile(self, name: str) -> float | None:
        self._idle.interrupt()
        if name not in self._memories:
            supervisor = Supervisor(self._pool, self._metrics, self._grace)
            self._memories[name] = _Memory(supervisor, Unwritten(lambda: self.queue.poke(name)))
        memory = self._memories[name]
        if memory.finishing and memory.finishing.done():
            self._conclude(name, memory.finishing)
        while unconfirmed := memory.unwritten.unconfirmed:
            await self._watches.sync()
            memory.unwritten.unconfirmed -= unconfirmed
        manifests = self._objects_of(name)
        if not manifests:
            self._memories.pop(name).forget_plan()
            self._idle.forget(name)
            self._metrics.show(name, None)
            return None
        if self._inventory.is_awaited_by(name):
            memory.forget_plan()
            self._idle.forget(name)
            return None
        if name not in self._idle.agendas:
            self._idle.owe(name)
        now = datetime.now(UTC)
        is_owed = memory.is_plan_owed(manifests, now)
        agenda, planning = self._idle.agendas.get(name), None
        if is_owed or (memory.has_new_inventory and memory.check_at <= now):
            planning = self._plan(name, manifests, now, is_owed, self._no_news)
        elif agenda and not memory.finishing and (review := agenda.begin_review(now)):
            planning = self._review(name, manifests, now, *review)
        if planning:
            with self._metrics.reconciles.time():
                await planning
            if not memory.last or memory.is_overtaken(datetime.now(UTC)):
                return 0
        times = [*memory.wake_times(), *([memory.check_at] if memory.has_new_inventory else [])]
        if agenda and agenda.review_at and not memory.finishing:
            times.append(agenda.review_at)
        return max(0.0, (min(times) - datetime.now(UTC)).total_seconds()) if times else None

    def _objects_of(self, name: str) -> dict[Key, Manifest]:
        return self._index.objects(name) if self._index.is_ours(name) else {}

    def _machines_of(self, name: str) -> MachineInventory | None:
        return self._inventory.current(name) if self._inventory.is_needed_by(name) else None

    def _input_of(self, name: str) -> Input:
        """There is nothing to search while the machines are not known."""
        if self._inventory.is_awaited_by(name):
            return {}, None
        return self._objects_of(name), self._machines_of(name)

    async def _review(
        self, name: str, manifests: dict[Key, Manifest], now: datetime, part: int, found: Findings
    ) -> None:
        """A plan of its own, which begins only when no other is owed."""
        agenda, memory = self._idle.agendas[name], self._memories[name]
        try:
            await self._plan(name, manifests, now, True, found)
        except WorkerError as error:
            log.warning("The idle search of Substrate %s is put off: %s", name, error)
            agenda.fail(now)
        except Exception:
            agenda.repeat_review(part, now)
            raise
        else:
            if not memory.last:
                agenda.repeat_review(part, now)
                return
            review = memory.last.figures.review
            agenda.end_review(part, review, datetime.now(UTC))
            self._metrics.idle_applied.inc(len(review.made) if review else 0)
        self._idle.notice(name)

    async def _plan(
        self,
        name: str,
        manifests: dict[Key, Manifest],
        now: datetime,
        is_owed: bool,
        findings: Findings | None,
    ) -> None:
        memory = self._memories[name]
        memory.forget_plan()
        unwritten = memory.unwritten
        applier = Applier(self._writer, self._metrics, self._lanes, unwritten, manifests)
        known = unwritten.current_failures(now), {key.namespace for key in unwritten.pending}
        options = Options(
            is_operator=True,
            deploys=self._deploys,
            suspensions=unwritten.suspensions(now),
            warnings=unwritten.warnings(now),
            findings=findings,
        )
        job = Job(name, options, now, self._machines_of(name))
        if not (writes := await memory.supervisor.plan(job, manifests)):
            return
        rewrites = any(write.rewrite for write in writes.overlays)
        is_news = writes.figures.solve or Key(SUBSTRATE, "", name) in writes.statuses
        if not writes.figures.review and (rewrites or (is_owed and is_news)):
            self._idle.owe(name)
        if not is_owed and not rewrites:
            # A passing pod may reword why traffic is unserved, which is not worth a write.
            writes = replace(writes, overlays=[], statuses={})
            memory.check_at = now + max(_CHECK_INTERVAL, (datetime.now(UTC) - now) / _CHECK_SHARE)
        if _may_delete(writes) and await self._watches.sync(KINDS):
            return
        memory.last = _LastPlan(applier, now, writes.wake_at, writes.figures, *known)
        await self._write(name, applier, writes)
        unwritten.forget_failures(due_by=now)

    async def _write(self, name: str, applier: Applier, writes: Writes) -> None:
        """Returns when all is written, or when the rest is late and goes on in the background."""
        memory = self._memories[name]
        for key in writes.unordered:
            log.warning("%s swaps capacity with another Overlay; both overlap for one write", key)
            self._metrics.unordered.inc()
        await applier.start(writes)
        memory.finishing = finishing = asyncio.create_task(applier.finish(writes))
        await asyncio.wait([finishing], timeout=PATIENCE)
        if finishing.done():
            self._conclude(name, finishing)
        else:
            self._show(name, writes.figures)
            finishing.add_done_callback(lambda _: self.queue.poke(name))

    def _conclude(self, name: str, finishing: asyncio.Task[None]) -> None:
        """Raises what the writes raised, so that the queue retries with a back-off."""
        memory = self._memories[name]
        assert memory.last
        self._show(name, memory.last.figures)
        had_failed, memory.finishing = memory.has_failed, None
        memory.has_failed = bool(error := finishing.exception())
        if error:
            # A first conflict is only a change that the watch is about to bring.
            is_conflict = isinstance(error, ApiError) and error.status == 409
            memory.unwritten.unconfirmed += had_failed or not is_conflict
            memory.last = None
            raise error

    def _show(self, name: str, figures: Figures) -> None:
        stored = self._writer.store.all(OVERLAY)
        shown = {key: status for key, status in figures.overlays.items() if key in stored}
        self._metrics.show(name, replace(figures, overlays=shown))


def _spec_version(manifest: Manifest | None) -> object:
    return manifest and (manifest["metadata"]["uid"], manifest["metadata"]["generation"])


def _may_delete(writes: Writes) -> bool:
    """Such writes wait for a fresh list, as the cache may be stale. Adopting an Overlay counts
    too: if its template is being deleted with `--cascade=orphan`, the Overlay would go with it."""
    return any(not write.manifest or write.adopts for write in writes.overlays)

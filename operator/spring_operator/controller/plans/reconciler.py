"""Reconciles one Substrate at a time: snapshot, plan in a worker, write."""

import logging
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from spring_operator.cluster.api import ApiError
from spring_operator.cluster.watches import Watches
from spring_operator.cluster.writer import Writer
from spring_operator.controller.plans.applier import Applier, version_if_any
from spring_operator.controller.plans.jobs import Job, changes_of
from spring_operator.controller.plans.pool import WorkerError, WorkerPool
from spring_operator.controller.plans.writes import Writes
from spring_operator.controller.runtime.index import SubstrateIndex
from spring_operator.controller.runtime.inventory import InventoryWatch
from spring_operator.controller.runtime.metrics import Metrics
from spring_operator.controller.runtime.queue import WorkQueue
from spring_operator.controller.runtime.settings import Settings
from spring_operator.planning.options import Options
from spring_operator.resources.kinds import KINDS, OVERLAY, SUBSTRATE, TEMPLATE, Key, key_of
from spring_operator.resources.schema.fields import Manifest, seconds
from spring_solver import Mode

log = logging.getLogger(__name__)

_QUIET_AFTER_CREATION = 0.4  # `kubectl apply` brings more objects, and one plan for all is better
_GREEDY_LIMIT = 300.0
_LONG_AGO = datetime.min.replace(tzinfo=UTC)
_OBJECTS_PER_SECOND = 500  # that a slow worker reads and places, outside the solver's time limit
_RETRY_REFUSED = timedelta(seconds=30)
# Pods come and go all the time, so checks against them are spaced by both of these.
_CHECK_INTERVAL, _CHECK_SHARE = timedelta(seconds=2), 0.1


@dataclass
class _Memory:
    """Of one Substrate. It only saves work: losing it changes no decision."""

    planned_on: dict[Key, Manifest] = field(default_factory=dict)  # empty: a plan is owed
    written: dict[Key, int | None] = field(default_factory=dict)  # versions, by that plan
    wake_at: datetime | None = None
    has_failed: bool = False
    is_in_doubt: bool = False
    refused: dict[Key, str] = field(default_factory=dict)  # held, so that they block nobody
    retry_at: datetime = _LONG_AGO
    has_new_inventory: bool = False  # since the last plan
    check_at: datetime = _LONG_AGO  # the earliest plan for that alone

    def is_as_left(self, manifests: dict[Key, Manifest]) -> bool:
        changed = changes_of(self.planned_on, manifests)
        left = {key: version_if_any(self.planned_on.get(key)) for key in changed} | self.written
        return all(version_if_any(manifests.get(key)) == version for key, version in left.items())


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
        self._writer, self._watches, self._index, self._inventory = (
            writer,
            watches,
            index,
            inventory,
        )
        self._pool, self._metrics, self._grace = pool, metrics, settings.solver_grace
        self._deploys = settings.workloads is not None
        self._memories: dict[str, _Memory] = {}
        self.queue = WorkQueue("planning", self._reconcile, metrics)
        writer.store.listeners.append(self._on_change)
        inventory.listeners.append(self._on_inventory_change)

    async def run(self) -> None:
        self._memories.clear()
        await self.queue.run(self._index.every_substrate)

    def _on_change(self, before: Manifest | None, after: Manifest | None) -> None:
        for manifest in filter(None, (before, after)):
            key = key_of(manifest)
            if key.kind not in KINDS:
                return
            names = self._index.substrates_of(manifest)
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
        memory = self._memories.setdefault(name, _Memory())
        if memory.is_in_doubt:
            await self._watches.sync()  # a write may have landed though its answer did not
            memory.is_in_doubt = False
        manifests = self._index.objects(name) if self._index.is_ours(name) else {}
        if not manifests:
            del self._memories[name]
            self._metrics.show(name, None)
            return None
        if self._inventory.is_awaited_by(name):
            memory.planned_on, memory.written, memory.has_new_inventory = {}, {}, False
            return None
        now = datetime.now(UTC)
        if memory.refused and memory.retry_at <= now:
            memory.refused = {}
        is_due = memory.wake_at is not None and memory.wake_at <= now
        is_owed = is_due or not memory.is_as_left(manifests)
        if is_owed or (memory.has_new_inventory and memory.check_at <= now):
            memory.planned_on, memory.written, memory.has_new_inventory = {}, {}, False
            with self._metrics.reconciles.time():
                options = Options(live=True, refused=memory.refused)
                inventory = (
                    self._inventory.current(name) if self._inventory.is_needed_by(name) else None
                )
                writes = await self._plan(
                    Job(name, options, now, self._deploys, inventory), manifests
                )
                if not is_owed and not any(write.rewrite for write in writes.overlays):
                    # A passing pod may reword why traffic is unserved, which is not worth a write.
                    writes = replace(writes, overlays=[], statuses={})
                    took = datetime.now(UTC) - now
                    memory.check_at = now + max(_CHECK_INTERVAL, took / _CHECK_SHARE)
                if _may_delete(writes) and await self._watches.sync(KINDS):
                    return 0
                await self._apply(name, manifests, writes)
        times = memory.wake_at, memory.check_at if memory.has_new_inventory else None
        wake_at = min(filter(None, times), default=None)
        return max(0.0, (wake_at - datetime.now(UTC)).total_seconds()) if wake_at else None

    async def _plan(self, job: Job, manifests: dict[Key, Manifest]) -> Writes:
        substrate = manifests.get(Key(SUBSTRATE, "", job.substrate))
        limit = seconds(substrate["spec"]["solver"]["timeLimit"]) if substrate else 0.0
        reading = len(manifests) // _OBJECTS_PER_SECOND
        try:
            return await self._pool.run(job, manifests, 2 * limit + self._grace + reading)
        except WorkerError as error:
            log.error("Substrate %s falls back to greedy: %s", job.substrate, error)
            self._metrics.fallbacks.inc()
            note = f"{str(error).splitlines()[0]}, so greedy answered"
        greedy = replace(job, options=replace(job.options, mode=Mode.GREEDY, note=note))
        return await self._pool.run(greedy, manifests, _GREEDY_LIMIT + reading, is_last_resort=True)

    async def _apply(self, name: str, manifests: dict[Key, Manifest], writes: Writes) -> None:
        for key in writes.unordered:
            log.warning("%s swaps capacity with another Overlay; both overlap for one write", key)
            self._metrics.unordered.inc()
        memory, applier = self._memories[name], Applier(self._writer, self._metrics, manifests)
        try:
            await applier.apply(writes)
        except ApiError as error:
            # A first conflict is only a change that the watch is about to bring.
            memory.is_in_doubt = error.status != 409 or memory.has_failed
            memory.has_failed = True
            if applier.refused:
                memory.refused |= applier.refused
                memory.retry_at = datetime.now(UTC) + _RETRY_REFUSED
            raise
        finally:
            stored, figures = self._writer.store.all(OVERLAY), writes.figures
            shown = {key: status for key, status in figures.overlays.items() if key in stored}
            self._metrics.show(name, replace(figures, overlays=shown))
        wakes = writes.wake_at, memory.retry_at if memory.refused else None
        memory.planned_on, memory.written, memory.has_failed = manifests, applier.written, False
        memory.wake_at = min(filter(None, wakes), default=None)


def _may_delete(writes: Writes) -> bool:
    """Such writes are not made on the word of a cache. Owning an Overlay again is one of them:
    its template may be going with `--cascade=orphan`, and would then take it along."""
    return any(not write.manifest or write.adopts for write in writes.overlays)

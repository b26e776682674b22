"""Carries out one plan's writes side by side. One that hangs holds up only what needs it."""

import asyncio
import logging
from collections.abc import Collection, Iterable, Mapping
from functools import partial

from spring_operator.cluster.api import ApiError
from spring_operator.cluster.writer import Event, Writer
from spring_operator.controller.plans.jobs import changes_of
from spring_operator.controller.plans.unwritten import Unwritten, Write
from spring_operator.controller.plans.writes import PLANNED_STATUS, OverlayWrite, Writes, stamped
from spring_operator.controller.runtime.lanes import PATIENCE, Lanes, Work
from spring_operator.controller.runtime.metrics import Metrics
from spring_operator.objects import (
    SOURCE,
    TEMPLATE,
    Key,
    Manifest,
    condition_in,
    key_of,
    version_of,
)
from spring_operator.planning import reasons
from spring_operator.snapshot.kept import RELEASE
from spring_solver.internals import CapacityKey

log = logging.getLogger(__name__)

_OWN_FAULTS = ("Invalid", "TemplateNotFound", reasons.UNSERVED)  # of a source
_REPORTED_BY_DEPLOYER = set(reasons.WORKLOAD_REASONS) - {reasons.NOT_RUNNING}
_EXPECTED = "Paused", reasons.UNFINISHED  # These are not Ready, but nothing to warn of.
_WITH_RATES = reasons.UNSERVED, reasons.UNFINISHED, reasons.NOT_RUNNING, reasons.REQUESTS_FAILING
_FIRST_RUN = reasons.DEPLOYING, reasons.SERVED
_MOST_WAITS = 15  # Other changes wait for one batch of new services no longer than so many seconds.


class Applier:
    def __init__(
        self,
        writer: Writer,
        metrics: Metrics,
        lanes: Lanes,
        unwritten: Unwritten,
        planned_on: dict[Key, Manifest],
    ) -> None:
        self._writer, self._metrics, self._planned_on = writer, metrics, planned_on
        self._lanes, self._unwritten = lanes, unwritten
        self._busy = set(unwritten.pending)  # An earlier plan was still writing these.
        self._tasks: dict[Key, asyncio.Task[None]] = {}
        self._failed: set[Key] = set()
        self._errors: list[Exception] = []
        self._versions: dict[Key, int | None] = {}  # Only our writes led to these.
        self.has_given_up = False  # Whether it dropped a write whose capacity was not freed.

    def is_as_left(self, manifests: Mapping[Key, Manifest]) -> bool:
        """Whether nobody else has changed anything since the plan was made."""
        changed = changes_of(self._planned_on, manifests)
        left = {key: _version(self._planned_on.get(key)) for key in changed} | self._versions
        return all(
            key in self._unwritten.pending or _version(manifests.get(key)) == version
            for key, version in left.items()
        )

    async def start(self, writes: Writes) -> None:
        """Starts each Overlay's write as soon as those that free its capacity have landed."""
        for write in sorted(writes.overlays, key=lambda write: bool(write.needs)):
            if all([await self._has_landed(key) for key in write.needs]):
                taken = {key: amount for key, amount in write.growth.items() if amount > 0}
                work = partial(self._apply_overlay, write)
                self._start(Write(write.key, not write.rewrite), work, taken)
            else:
                self._failed.add(write.key)
                self.has_given_up = True
        # The next batch is planned once these Overlays are stored, while the statuses are written.
        if writes.has_sequel and await self._wait_while_writes_end():
            for kind in (SOURCE, TEMPLATE):
                self._start_input_statuses(writes, _of_kind(kind, writes.statuses))

    async def _wait_while_writes_end(self) -> bool:
        """Returns whether ours have all landed. They may be in line behind an earlier plan's."""
        for _ in range(_MOST_WAITS):
            before, tasks = len(self._unwritten.pending), self._tasks.values()
            if not tasks or not (await asyncio.wait(tasks, timeout=PATIENCE))[1]:
                return not self._failed
            if len(self._unwritten.pending) == before:
                break
        return False

    async def finish(self, writes: Writes) -> None:
        """Writes the other statuses. The Substrate's comes last, as it says that all is done."""
        namespaces: dict[str, tuple[list[OverlayWrite], list[Key]]] = {}
        for write in writes.overlays:
            namespaces.setdefault(write.key.namespace, ([], []))[0].append(write)
        for key in writes.statuses:
            namespaces.setdefault(key.namespace, ([], []))[1].append(key)
        _, substrates = namespaces.pop("", ([], []))
        await asyncio.gather(*(self._finish(writes, *each) for each in namespaces.values()))
        if not any(write.rewrite and write.key in self._failed for write in writes.overlays):
            await self._set_input_statuses(writes, substrates)
        if self._errors:
            raise self._errors[0]

    async def _finish(self, writes: Writes, overlays: list[OverlayWrite], keys: list[Key]) -> None:
        await self._wait_for([write.key for write in overlays])
        # A status must not claim what its Overlay does not say.
        untrue = {key for w in overlays if w.rewrite and w.key in self._failed for key in w.inputs}
        for kind in (SOURCE, TEMPLATE):
            wanted = [key for key in _of_kind(kind, keys) if key not in untrue]
            await self._set_input_statuses(writes, wanted)

    async def _set_input_statuses(self, writes: Writes, keys: Collection[Key]) -> None:
        self._start_input_statuses(writes, keys)
        await self._wait_for(keys)

    def _start_input_statuses(self, writes: Writes, keys: Collection[Key]) -> None:
        async def set_status(key: Key) -> None:
            await self._set_status(self._current(key), writes.statuses[key])

        for key in keys:
            self._start(Write(key, is_status=True), partial(set_status, key), {})

    def _start(self, write: Write, work: Work, taken: Mapping[CapacityKey, float]) -> None:
        if write.key not in self._busy and write.key not in self._tasks:
            self._unwritten.pending[write.key] = taken
            attempt = partial(self._attempt, write, work)
            self._tasks[write.key] = self._lanes.start(write.key.namespace, attempt)

    async def _attempt(self, write: Write, work: Work) -> None:
        unwritten = self._unwritten
        try:
            await work()
            unwritten.failures.pop(write, None)
        except Exception as error:
            self._failed.add(write.key)
            unwritten.unconfirmed += isinstance(error, ApiError) and not 0 < error.status < 500
            if not isinstance(error, ApiError) or not error.is_lasting:
                self._errors.append(error)
            elif unwritten.note_failure(write, error):
                log.error("%s cannot be written, and will be retried: %s", write.key, error)
                self._metrics.reconcile_errors.labels("planning").inc()
        finally:
            del unwritten.pending[write.key]
            unwritten.on_end()

    async def _wait_for(self, keys: Collection[Key]) -> None:
        """Cancelling this wait leaves the writes running."""
        if tasks := [self._tasks[key] for key in keys if key in self._tasks]:
            await asyncio.wait(tasks)

    async def _has_landed(self, key: Key) -> bool:
        if task := self._tasks.get(key):
            await self._lanes.wait_unless_late(key.namespace, task)
        return bool(task and task.done()) and key not in self._failed

    async def _apply_overlay(self, write: OverlayWrite) -> None:
        stored = self._current(write.key) if write.key in self._planned_on else None
        if write.manifest is None:
            assert stored
            await self._writer.delete(stored)
            self._versions[write.key] = None
        else:
            if write.rewrite or not stored:
                saved = await self._writer.save(_onto(stored, write.manifest, write.release))
                self._unwritten.pending[write.key] = {}  # The store now shows what it takes.
                self._advance(stored, saved)
                self._metrics.count_changes(write.key, write.changes, write.moved_mbps)
                stored = saved
            await self._set_status(stored, write.manifest["status"])
        for event in write.events:
            await self._writer.report(stored, event)

    async def _set_status(self, stored: Manifest, status: Manifest) -> None:
        own = PLANNED_STATUS[stored["kind"]]
        saved = await self._writer.set_status(stored, stamped(status, stored), own)
        self._advance(stored, saved)
        if event := _readiness_event(stored["kind"], stored.get("status", {}), status):
            await self._writer.report(saved, event)

    def _current(self, key: Key) -> Manifest:
        """The newest state of an object whose spec is still the one that was planned on."""
        current, planned = self._writer.store.get(key), self._planned_on[key]["metadata"]
        if not current or any(current["metadata"][f] != planned[f] for f in ("uid", "generation")):
            raise ApiError(409, f"{key} changed during planning")
        return current

    def _advance(self, before: Manifest | None, after: Manifest) -> None:
        key = key_of(after)
        if self._versions.get(key, _version(self._planned_on.get(key))) == _version(before):
            self._versions[key] = version_of(after)


def _of_kind(kind: str, keys: Iterable[Key]) -> list[Key]:
    return [key for key in keys if key.kind == kind]


def _version(manifest: Manifest | None) -> int | None:
    return version_of(manifest) if manifest else None


def _onto(stored: Manifest | None, manifest: Manifest, release: str) -> Manifest:
    """The manifest, keeping what others have added to the stored metadata, but for the `release`
    that it honours."""
    have, want = stored["metadata"] if stored else {}, manifest["metadata"]
    merged = {name: have.get(name, {}) | want.get(name, {}) for name in ("labels", "annotations")}
    if merged["annotations"].get(RELEASE) == release:
        del merged["annotations"][RELEASE]
    body = {name: value for name, value in manifest.items() if name != "status"}
    return body | {"metadata": have | want | merged}


def _readiness_event(kind: str, before: Manifest, after: Manifest) -> Event | None:
    was, now = condition_in(before), condition_in(after)
    if now["reason"] in _REPORTED_BY_DEPLOYER or (was.get("reason"), now["reason"]) == _FIRST_RUN:
        return None
    # Rates move with the traffic, and one cause upstream would repeat on every source.
    has_rates = now["reason"] in _WITH_RATES
    same = ("status", "reason") if has_rates else ("status", "reason", "message")
    if all(was.get(name) == now[name] for name in same):
        return None
    if kind == SOURCE and not any(c.get("reason") in _OWN_FAULTS for c in (was, now)):
        return None
    if now["status"] != "True":
        return Event(now["reason"], now["message"], is_warning=now["reason"] not in _EXPECTED)
    is_news = was.get("status") == "False" or now["reason"] == "Paused"
    return Event(now["reason"], now["message"]) if is_news else None

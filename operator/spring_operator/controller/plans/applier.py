"""Carries out one plan's writes. A write that fails holds up only what depends on it."""

import asyncio

from spring_operator.cluster.api import ApiError
from spring_operator.cluster.store import version_of
from spring_operator.cluster.writer import Event, Writer
from spring_operator.controller.plans.writes import PLANNED_STATUS, OverlayWrite, Writes, stamped
from spring_operator.controller.runtime.metrics import Metrics
from spring_operator.planning.health import DEPLOYING, NOT_RUNNING, WORKLOAD_REASONS
from spring_operator.planning.unfinished import UNFINISHED
from spring_operator.resources.kinds import SOURCE, SUBSTRATE, TEMPLATE, Key, key_of
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.readiness import ready_condition

_PARALLEL_WRITES = 8
_OWN_FAULTS = ("Invalid", "TemplateNotFound", "Unserved")  # of a source
_REPORTED_BY_DEPLOYER = set(WORKLOAD_REASONS) - {NOT_RUNNING}
_EXPECTED = "Paused", UNFINISHED  # not Ready, but nothing to warn of
_FIRST_RUN = DEPLOYING, "Served"


class Applier:
    def __init__(self, writer: Writer, metrics: Metrics, planned_on: dict[Key, Manifest]) -> None:
        self._writer, self._metrics, self._planned_on = writer, metrics, planned_on
        self._slots = asyncio.Semaphore(_PARALLEL_WRITES)
        self._errors: list[ApiError] = []
        self.refused: dict[Key, str] = {}
        self.written: dict[Key, int | None] = {}
        """The versions that our writes gave to objects that nobody else wrote since planning."""

    async def apply(self, writes: Writes) -> None:
        statuses, failed = dict(writes.statuses), set[Key]()
        for write in writes.overlays:
            try:
                if write.needs & failed:
                    raise ApiError(409, f"{write.key} waits for capacity to be freed")
                await self._apply_overlay(write)
            except ApiError as error:
                if not error.status:
                    raise
                self._errors.append(error)
                if write.rewrite:
                    failed.add(write.key)
                    self.refused |= {write.key: str(error)} if error.is_refusal else {}
                    for key in write.inputs:  # they must not claim what their Overlay does not say
                        statuses.pop(key, None)
        for kind in (SOURCE, TEMPLATE, SUBSTRATE):
            if kind != SUBSTRATE or not failed:
                async with asyncio.TaskGroup() as tasks:
                    for key in (key for key in statuses if key.kind == kind):
                        tasks.create_task(self._apply_input_status(key, statuses[key]))
        if self._errors:
            raise self._errors[0]

    async def _apply_overlay(self, write: OverlayWrite) -> None:
        stored = self._current(write.key) if write.key in self._planned_on else None
        if write.manifest is None:
            assert stored
            await self._writer.delete(stored)
            self.written[write.key] = None
        else:
            if write.rewrite or not stored:
                saved = await self._writer.save(_onto(stored, write.manifest))
                self._advance(stored, saved)
                self._metrics.count_changes(write.key, write.changes, write.moved_mbps)
                stored = saved
            await self._set_status(stored, write.manifest["status"])
        for event in write.events:
            await self._writer.report(stored, event)

    async def _apply_input_status(self, key: Key, status: Manifest) -> None:
        async with self._slots:
            try:
                await self._set_status(self._current(key), status)
            except ApiError as error:
                self._errors.append(error)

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
        if self.written.get(key, version_if_any(self._planned_on.get(key))) == version_if_any(
            before
        ):
            self.written[key] = version_of(after)


def version_if_any(manifest: Manifest | None) -> int | None:
    return version_of(manifest) if manifest else None


def _onto(stored: Manifest | None, manifest: Manifest) -> Manifest:
    """The manifest, keeping what others have added to the stored metadata."""
    have, want = stored["metadata"] if stored else {}, manifest["metadata"]
    merged = {name: have.get(name, {}) | want.get(name, {}) for name in ("labels", "annotations")}
    body = {name: value for name, value in manifest.items() if name != "status"}
    return body | {"metadata": have | want | merged}


def _readiness_event(kind: str, before: Manifest, after: Manifest) -> Event | None:
    was, now = ready_condition(before), ready_condition(after)
    if now["reason"] in _REPORTED_BY_DEPLOYER or (was.get("reason"), now["reason"]) == _FIRST_RUN:
        return None
    # Rates move with the traffic, and one cause upstream would repeat on every source.
    has_rates = now["reason"] in ("Unserved", UNFINISHED, NOT_RUNNING)
    same = ("status", "reason") if has_rates else ("status", "reason", "message")
    if all(was.get(name) == now[name] for name in same):
        return None
    if kind == SOURCE and not any(c.get("reason") in _OWN_FAULTS for c in (was, now)):
        return None
    if now["status"] != "True":
        return Event(now["reason"], now["message"], is_warning=now["reason"] not in _EXPECTED)
    is_news = was.get("status") == "False" or now["reason"] == "Paused"
    return Event(now["reason"], now["message"]) if is_news else None

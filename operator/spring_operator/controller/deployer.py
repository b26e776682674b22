"""Runs the workloads of one Substrate's Overlays, and keeps their `status.workloads`."""

import asyncio
from collections import defaultdict
from datetime import UTC, datetime, timedelta

from spring_operator.cluster.api import ApiError
from spring_operator.cluster.writer import Event, Writer
from spring_operator.controller.metrics import Metrics
from spring_operator.controller.owned import NotOursError, OwnedWriter, owner_of
from spring_operator.controller.queue import WorkQueue
from spring_operator.controller.scope import Scope
from spring_operator.planning.snapshot import SnapshotReader, reference
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import OVERLAY, SUBSTRATE, TEMPLATE, Key, key_of
from spring_operator.workloads.design import Design, design_all
from spring_operator.workloads.manifests import WORKLOAD_KINDS
from spring_operator.workloads.policy import Policy
from spring_operator.workloads.rollout import Rollout

_RETRY_REFUSED = 30.0  # nothing that we watch changes when a quota or a foreign object does


class Deployer:
    def __init__(
        self, writer: Writer, scope: Scope, metrics: Metrics, policy: Policy, drain_period: float
    ) -> None:
        self._writer, self._store, self._scope, self._policy = writer, writer.store, scope, policy
        self._drain = timedelta(seconds=drain_period)
        self._owned = OwnedWriter(writer)
        self._readers: defaultdict[str, SnapshotReader] = defaultdict(SnapshotReader)
        self.queue = WorkQueue("workloads", self._deploy, metrics)
        writer.store.listeners.append(self._on_change)

    async def run(self) -> None:
        await self.queue.run(self._scope.every_substrate)

    def _on_change(self, before: Manifest | None, after: Manifest | None) -> None:
        for manifest in filter(None, (before, after)):
            subject: Manifest | None = manifest
            if manifest["kind"] in WORKLOAD_KINDS:
                owner = owner_of(manifest)
                subject = self._store.get(owner) if owner else None
                if not after:
                    self._owned.forget(key_of(manifest))
            if subject and subject["kind"] in (SUBSTRATE, TEMPLATE, OVERLAY):
                for name in self._scope.substrates_of(subject):
                    self.queue.poke(name)

    async def _deploy(self, substrate: str) -> float | None:
        objects = self._scope.objects(substrate) if self._scope.is_ours(substrate) else {}
        if not objects:
            self._readers.pop(substrate, None)
            return None
        owned: defaultdict[Key, dict[Key, Manifest]] = defaultdict(dict)
        for kind in WORKLOAD_KINDS:
            for key, manifest in self._store.all(kind).items():
                owner = owner_of(manifest)
                if owner in objects and reference(objects[owner], "substrate") == substrate:
                    owned[owner][key] = manifest
        running = {
            k: m for each in owned.values() for k, m in each.items() if k.kind == "Deployment"
        }

        def design() -> list[Design]:
            return design_all(
                self._readers[substrate].read(objects.values()), substrate, self._policy, running
            )

        waits, errors = [], []
        for each in await asyncio.to_thread(design):
            try:
                waits += await self._roll_out(each, owned[each.overlay.key])
            except ApiError as error:
                errors.append(error)
        if errors:
            raise errors[0]
        return min(waits, default=None)

    async def _roll_out(self, design: Design, stored: dict[Key, Manifest]) -> list[float]:
        """Returns the seconds after which it must be looked at again."""
        overlay, now = design.overlay.manifest, datetime.now(UTC)
        rollout, refused, waits = Rollout(design, stored), {}, []
        if not design.is_frozen:
            step = rollout.step(now, self._drain)
            for manifest in step.wanted:
                name = manifest["metadata"]["name"]
                try:
                    if name not in refused:
                        stored[key_of(manifest)] = await self._owned.ensure(manifest, overlay)
                except (ApiError, NotOursError) as error:
                    if isinstance(error, ApiError) and not error.is_refusal:
                        raise
                    refused[name] = str(error)
                    waits.append(_RETRY_REFUSED)
            for manifest in () if refused else step.obsolete:
                await self._writer.delete(manifest)
                del stored[key_of(manifest)]
            if step.wake_at:
                waits.append((step.wake_at - now).total_seconds())
        was_used = design.is_frozen and "workloads" in design.overlay.status
        is_used = design.members or design.refusals or stored or was_used
        await self._report(overlay, rollout.status(refused).manifest() if is_used else None)
        return waits

    async def _report(self, overlay: Manifest, workloads: Manifest | None) -> None:
        current = self._store.get(key_of(overlay))
        if not current:
            return
        before = current["status"].get("workloads", {})
        await self._writer.set_status(
            current, {"workloads": workloads} if workloads else {}, ["workloads"]
        )
        if workloads and workloads["reason"] not in (before.get("reason"), "Progressing", "Frozen"):
            reason = workloads["reason"]
            await self._writer.report(
                current, Event(reason, workloads["message"], reason != "Deployed")
            )

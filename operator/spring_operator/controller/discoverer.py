"""Keeps `status.discovered` of each Substrate that has `nodesFrom`. It never writes a spec."""

from datetime import UTC, datetime

from spring_operator.cluster.writer import Writer
from spring_operator.controller.metrics import Metrics
from spring_operator.controller.queue import WorkQueue
from spring_operator.controller.scope import Scope
from spring_operator.feeds.nodes import discover
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import SOURCE, SUBSTRATE, TEMPLATE, Key, key_of
from spring_operator.resources.machines import Machine, is_only_heartbeat
from spring_operator.resources.parsing import parse
from spring_operator.resources.pod_requests import Amounts, total
from spring_operator.resources.substrate import Discovered, SubstrateSpec
from spring_operator.workloads.pods import Pod


class Discoverer:
    def __init__(self, writer: Writer, scope: Scope, metrics: Metrics) -> None:
        self._writer, self._store, self._scope = writer, writer.store, scope
        self.queue = WorkQueue("nodes", self._discover, metrics)
        writer.store.listeners.append(self._on_change)

    async def run(self) -> None:
        await self.queue.run(lambda: list(self._store.all(SUBSTRATE)))

    def _on_change(self, before: Manifest | None, after: Manifest | None) -> None:
        changed = after or before
        assert changed
        if changed["kind"] == SUBSTRATE:
            self.queue.poke(key_of(changed))
        elif (changed["kind"] == "Node" and not is_only_heartbeat(before, after)) or (
            changed["kind"] == "Pod" and self._is_on_cordoned_machine(Pod(changed))
        ):
            for key in self._store.all(SUBSTRATE):
                self.queue.poke(key, 0.2)

    async def _discover(self, key: Key) -> float | None:
        substrate = self._store.get(key)
        if not substrate or not self._scope.is_ours(key.name):
            return None
        if "nodesFrom" not in substrate["spec"]:
            await self._writer.set_status(substrate, {}, ["discovered"])
            return None
        spec, _ = parse(SubstrateSpec, substrate["spec"], "spec")
        if not spec:
            return None  # planning reports what is wrong
        before, _ = parse(Discovered, substrate["status"].get("discovered"), "")
        machines = map(Machine.of, self._store.all("Node").values())
        now = datetime.now(UTC)
        referenced, held = self._referenced(key.name), self._held_on_cordoned_machines()
        found, grace_ends = discover(spec, machines, before, referenced, held, now)
        if found != before:
            await self._writer.set_status(
                substrate, {"discovered": found.manifest()}, ["discovered"]
            )
        return (grace_ends - now).total_seconds() if grace_ends else None

    def _referenced(self, substrate: str) -> set[str]:
        names = set()
        for key, manifest in self._scope.objects(substrate).items():
            if key.kind == SOURCE:
                names.add(manifest["spec"]["node"])
            elif key.kind == TEMPLATE:
                names.update(n for c in manifest["spec"]["components"] for n in c.get("nodes", ()))
        return names

    def _held_on_cordoned_machines(self) -> dict[str, Amounts]:
        """The store has only the workloads' pods, and none unless the operator deploys."""
        held: dict[str, Amounts] = {}
        for pod in map(Pod, self._store.all("Pod").values()):
            if self._is_on_cordoned_machine(pod) and not pod.has_ended and not pod.is_terminating:
                held[pod.machine] = total([held.get(pod.machine, {}), pod.requests])
        return held

    def _is_on_cordoned_machine(self, pod: Pod) -> bool:
        node = self._store.get(Key("Node", "", pod.machine))
        return node is not None and Machine.of(node).is_cordoned

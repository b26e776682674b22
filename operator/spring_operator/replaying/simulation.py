"""The operator's planning, on objects in memory and a clock that the caller moves.

It stores what the reconciler would write. Plans take no time, writes never fail, and no pod runs.
"""

from collections.abc import Iterable
from datetime import datetime

from spring_operator.machines.inventory import MachineInventory
from spring_operator.planning.observed import Observed
from spring_operator.planning.options import Options
from spring_operator.planning.planner import Plan, plan
from spring_operator.resources.kinds import Key, key_of
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.reader import Snapshot, SnapshotReader, status_of

_NOT_WRITTEN_BY_PLANNING = ("workloads", "measured", "discovered", "cordoned")


class SimulatedOperator:
    def __init__(self, options: Options, now: datetime, deploys: bool = False) -> None:
        """With `deploys`, planning heeds what the statuses say of pods."""
        self.options, self.now, self.deploys = options, now, deploys
        self.objects: dict[Key, Manifest] = {}
        self._reader = SnapshotReader()

    @property
    def snapshot(self) -> Snapshot:
        return self._reader.read(self.objects.values())

    def store(self, manifests: Iterable[Manifest]) -> None:
        """A manifest without a status keeps the stored one."""
        for manifest in manifests:
            key = key_of(manifest)
            status = status_of(self.objects.get(key, {}))
            metadata = manifest["metadata"] | {"uid": str(key), "generation": 1}
            self.objects[key] = {"status": status, **manifest, "metadata": metadata}

    def plan_substrate(self, name: str, inventory: MachineInventory | None = None) -> Plan:
        snapshot = self.snapshot
        observed = Observed.of(snapshot, name) if self.deploys else None
        planned = plan(snapshot, name, self.options, self.now, observed, inventory=inventory)
        for orphan in planned.inputs.orphans:
            del self.objects[orphan.key]
        for outcome in planned.outcomes:
            stored = self.objects.pop(outcome.entry.key) if outcome.entry.stored else {}
            if manifest := outcome.manifest:
                self.objects[outcome.entry.key] = manifest | {
                    "metadata": manifest["metadata"] | {"generation": 1},
                    "status": manifest["status"] | _foreign_status(stored),
                }
        for key, status in planned.statuses.items():
            stored = self.objects[key]
            self.objects[key] = stored | {"status": status | _foreign_status(stored)}
        return planned


def _foreign_status(stored: Manifest) -> Manifest:
    status = status_of(stored)
    return {name: status[name] for name in _NOT_WRITTEN_BY_PLANNING if name in status}

"""The operator's planning, on objects in memory and a clock that the caller moves.

It stores what the reconciler would write. Plans take no time, writes never fail, and no pod runs.
"""

from collections.abc import Iterable
from datetime import datetime

from spring_operator.machines.inventory import MachineInventory
from spring_operator.objects import Key, Manifest, key_of, status_of
from spring_operator.planning.input import Options
from spring_operator.planning.output.statuses import FOREIGN_STATUS
from spring_operator.planning.planner import Plan, plan
from spring_operator.snapshot.reader import Snapshot, SnapshotReader


class SimulatedOperator:
    def __init__(self, options: Options, now: datetime) -> None:
        self.options, self.now = options, now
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
        planned = plan(self.snapshot, name, self.options, self.now, inventory)
        for orphan in planned.inputs.orphans:
            del self.objects[orphan.key]
        for outcome in planned.outcomes:
            stored = self.objects.pop(outcome.service.key) if outcome.service.stored else {}
            if manifest := outcome.manifest:
                self.objects[outcome.service.key] = manifest | {
                    "metadata": manifest["metadata"] | {"generation": 1},
                    "status": manifest["status"] | _foreign_status(stored),
                }
        for key, status in planned.statuses.items():
            stored = self.objects[key]
            self.objects[key] = stored | {"status": status | _foreign_status(stored)}
        return planned


def _foreign_status(stored: Manifest) -> Manifest:
    status = status_of(stored)
    return {name: status[name] for name in FOREIGN_STATUS if name in status}

"""Runs the planner as the operator does, on objects in memory and a clock that tests move."""

from datetime import UTC, datetime, timedelta

from spring_operator.planning.observed import Observed
from spring_operator.planning.options import Options
from spring_operator.planning.planner import plan
from spring_operator.planning.record import RECORD, Record
from spring_operator.planning.snapshot import SnapshotReader
from spring_operator.resources.kinds import Key, key_of


class Simulation:
    def __init__(self, *manifests, deploys=False):
        self.deploys, self.fleet = deploys, None
        self.objects, self.now = {}, datetime(2030, 1, 1, tzinfo=UTC)
        self.apply(*manifests)

    def apply(self, *manifests):
        for manifest in manifests:
            key = key_of(manifest)
            status = self.objects.get(key, {}).get("status", {})
            metadata = manifest["metadata"] | {"uid": str(key), "generation": 1}
            self.objects[key] = {"status": status, **manifest, "metadata": metadata}
        return self.reconcile()

    def delete(self, kind, name):
        del self.objects[Key(kind, "" if kind == "Substrate" else "default", name)]
        return self.reconcile()

    def wait(self, **time):
        self.now += timedelta(**time)
        return self.reconcile()

    def reconcile(self):
        for name in SnapshotReader().read(self.objects.values()).substrate_names():
            snapshot = SnapshotReader().read(self.objects.values())
            observed = Observed.of(snapshot, name) if self.deploys else None
            options = Options(iterations=4, live=True)
            self.plan = plan(snapshot, name, options, self.now, observed, fleet=self.fleet)
            for orphan in self.plan.inputs.orphans:
                del self.objects[orphan.key]
            for outcome in self.plan.outcomes:
                stored = self.objects.pop(outcome.entry.key) if outcome.entry.stored else {}
                if outcome.manifest:
                    outcome.manifest["metadata"]["generation"] = 1
                    self.objects[outcome.entry.key] = outcome.manifest
                    outcome.manifest["status"] |= _foreign(stored, "workloads")
            for key, status in self.plan.statuses.items():
                kept = _foreign(self.objects[key], "cordoned", "discovered")
                self.objects[key] = self.objects[key] | {"status": status | kept}
        return self

    def get(self, kind="Overlay", name="web", namespace="default"):
        return self.objects.get(Key(kind, "" if kind == "Substrate" else namespace, name))

    def record(self, name="web"):
        return Record.model_validate_json(self.get(name=name)["metadata"]["annotations"][RECORD])


def _foreign(stored, *fields):
    """Fields of the status that planning does not write."""
    return {name: value for name, value in stored.get("status", {}).items() if name in fields}

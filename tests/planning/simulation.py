"""Runs the planner as the operator does, on objects in memory and a clock that tests move."""

from datetime import UTC, datetime, timedelta

from spring_operator.planning.planner import plan
from spring_operator.planning.problems import Options
from spring_operator.planning.snapshot import SnapshotReader
from spring_operator.resources.kinds import Key, key_of


class Simulation:
    def __init__(self, *manifests):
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
            self.plan = plan(snapshot, name, Options(iterations=4, live=True), self.now)
            for orphan in self.plan.inputs.orphans:
                del self.objects[orphan.key]
            for outcome in self.plan.outcomes:
                if outcome.entry.stored:
                    del self.objects[outcome.entry.key]
                if outcome.manifest:
                    outcome.manifest["metadata"]["generation"] = 1
                    self.objects[outcome.entry.key] = outcome.manifest
            for key, status in self.plan.statuses.items():
                self.objects[key] = self.objects[key] | {"status": status}
        return self

    def get(self, kind="Overlay", name="web", namespace="default"):
        return self.objects.get(Key(kind, "" if kind == "Substrate" else namespace, name))

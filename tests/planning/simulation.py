"""The simulated operator as tests use it: each call plans at once, and calls can be chained."""

from datetime import UTC, datetime, timedelta

from spring_operator.objects import Key
from spring_operator.planning.input.options import Options
from spring_operator.replaying.simulation import SimulatedOperator
from spring_operator.snapshot.record import RECORD, Record


class Simulation(SimulatedOperator):
    def __init__(self, *manifests, deploys=False):
        super().__init__(
            Options(iterations=4, is_operator=True, deploys=deploys),
            datetime(2030, 1, 1, tzinfo=UTC),
        )
        self.inventory = None
        self.apply(*manifests)

    def apply(self, *manifests):
        self.store(manifests)
        return self.reconcile()

    def delete(self, kind, name):
        del self.objects[Key(kind, "" if kind == "Substrate" else "default", name)]
        return self.reconcile()

    def wait(self, **time):
        self.now += timedelta(**time)
        return self.reconcile()

    def reconcile(self):
        for name in self.snapshot.substrate_names():
            self.plan = self.plan_substrate(name, self.inventory)
        return self

    def get(self, kind="Overlay", name="web", namespace="default"):
        return self.objects.get(Key(kind, "" if kind == "Substrate" else namespace, name))

    def record(self, name="web"):
        return Record.model_validate_json(self.get(name=name)["metadata"]["annotations"][RECORD])

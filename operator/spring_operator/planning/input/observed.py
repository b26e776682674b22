"""What the deployer has found out about our pods. Planning reads that from the statuses."""

from collections.abc import Mapping, Set
from dataclasses import dataclass

from spring_operator.objects import Key
from spring_operator.planning.input.inputs import SubstrateInputs
from spring_operator.planning.input.service import ServiceState
from spring_operator.resources.workloads import Workloads
from spring_operator.snapshot.record import workloads_of
from spring_solver.internals import VersionedKey


@dataclass(frozen=True)
class Observed:
    cordoned: Set[str]  # the nodes whose machines are all cordoned
    workloads: Mapping[Key, Workloads]  # by Overlay

    @classmethod
    def of(cls, inputs: SubstrateInputs) -> "Observed":
        listed = inputs.substrate.status.get("cordoned") if inputs.substrate else None
        cordoned = frozenset(map(str, listed if isinstance(listed, list) else ()))
        stored = (state.stored for state in inputs.services if state.stored)
        return cls(cordoned, {o.key: report for o in stored if (report := workloads_of(o))})

    def on_cordoned_nodes(self, state: ServiceState) -> set[VersionedKey]:
        return {
            (component, node, version)
            for node in self.cordoned
            for component, version in state.versions_with_pods
        }

    def avoided(self, state: ServiceState) -> set[VersionedKey]:
        """Cordoned nodes, and the places where its pods have failed since the template's last
        edit, which may have cured them."""
        report = self.workloads.get(state.key)
        is_current = report and report.template == state.valid_template.digest
        setbacks = report.setbacks or () if report and is_current else ()
        return self.on_cordoned_nodes(state) | {(s.component, s.node, s.version) for s in setbacks}


def report_on(overlay: Key, observed: Observed | None) -> Workloads | None:
    return observed.workloads.get(overlay) if observed else None

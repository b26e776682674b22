"""What the workloads part has found out about our pods.

It writes that into the statuses, so it comes from the snapshot like all else.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass

from spring_operator.planning.inputs import ServiceState
from spring_operator.resources.kinds import Key
from spring_operator.resources.workloads import Workloads
from spring_operator.snapshot.reader import Snapshot
from spring_operator.snapshot.record import workloads_of
from spring_solver.internals import VersionedKey


@dataclass(frozen=True)
class Observed:
    cordoned: Set[str]  # substrate nodes whose Kubernetes Nodes are all cordoned
    workloads: Mapping[Key, Workloads]  # by Overlay

    @classmethod
    def of(cls, snapshot: Snapshot, substrate: str) -> "Observed":
        reports = {o.key: report for o in snapshot.overlays if (report := workloads_of(o))}
        return cls(cordoned_nodes(snapshot, substrate), reports)

    def on_cordoned_nodes(self, entry: ServiceState) -> set[VersionedKey]:
        return {
            (component, node, version)
            for node in self.cordoned
            for component, version in entry.versions_with_pods
        }

    def setbacks(self, entry: ServiceState) -> set[VersionedKey]:
        """An edit of the template may be the cure, so it clears them."""
        report = self.workloads.get(entry.key)
        if not report or report.template != entry.valid_template.digest:
            return set()
        return {(each.component, each.node, each.version) for each in report.setbacks or ()}


def cordoned_nodes(snapshot: Snapshot, substrate: str) -> frozenset[str]:
    network = snapshot.substrates.get(substrate)
    listed = network.status.get("cordoned") if network else None
    return frozenset(map(str, listed if isinstance(listed, list) else ()))


def report_on(overlay: Key, observed: Observed | None) -> Workloads | None:
    return observed.workloads.get(overlay) if observed else None

"""A Kubernetes Node. The code calls it a machine, as a node is a Substrate's."""

from collections.abc import Mapping
from dataclasses import dataclass

from spring_operator.resources.fields import Manifest
from spring_operator.resources.status import condition_of

HOSTNAME = "kubernetes.io/hostname"


@dataclass(frozen=True)
class Machine:
    """All that matters of it, so two compare equal across heartbeats."""

    name: str
    labels: Mapping[str, str]
    allocatable: Mapping[str, str]
    is_cordoned: bool
    is_ready: bool
    not_ready_since: str | None

    @classmethod
    def of(cls, node: Manifest) -> "Machine":
        ready = condition_of(node, "Ready")
        is_ready = ready.get("status") == "True"
        return cls(
            node["metadata"]["name"],
            node["metadata"].get("labels", {}),
            node.get("status", {}).get("allocatable", {}),
            bool(node.get("spec", {}).get("unschedulable")),
            is_ready,
            None if is_ready else ready.get("lastTransitionTime"),
        )

    @property
    def takes_pods(self) -> bool:
        return self.is_ready and not self.is_cordoned

    def matches(self, selector: Mapping[str, str]) -> bool:
        return selector.items() <= self.labels.items()


def is_only_heartbeat(before: Manifest | None, after: Manifest | None) -> bool:
    return bool(before and after and Machine.of(before) == Machine.of(after))

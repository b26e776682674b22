"""What the cluster holds now: each instance's objects and pods, and the machines under them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from spring_operator.machines.inventory import MachineInventory
from spring_operator.resources.builtin.machines import Machine
from spring_operator.resources.builtin.pod_requests import Amounts, total
from spring_operator.resources.kinds import Key
from spring_operator.resources.schema.fields import Manifest
from spring_operator.resources.schema.status import condition_of
from spring_operator.snapshot.reader import digest
from spring_operator.workloads import labels
from spring_operator.workloads.observed.pods import Pod
from spring_operator.workloads.render.manifests import HOPS_FILE, WORKLOAD_KINDS
from spring_operator.workloads.render.requests import Size
from spring_operator.workloads.routing.hops import every_hop, standbys, targets


@dataclass
class RunningInstance:
    """All that bears one instance's name. Any part may be missing."""

    name: str
    objects: dict[str, Manifest] = field(default_factory=dict)  # by kind
    all_pods: list[Pod] = field(default_factory=list)

    @cached_property
    def pods(self) -> list[Pod]:
        """Those that run or are yet to, the oldest first."""
        current = (pod for pod in self.all_pods if not pod.is_terminating and not pod.has_ended)
        return sorted(current, key=lambda pod: (pod.created, not pod.is_ready, pod.name))

    @property
    def old_pods(self) -> list[Pod]:
        """Those that a rolling update has yet to replace."""
        if not self.pods or not self.deployment or not self.is_rolling:
            return []
        newest = self.pods[-1].revision
        # Until the update's first pod is there, the newest is an old one too.
        has_new_pod = self.deployment.get("status", {}).get("updatedReplicas")
        return [pod for pod in self.pods if pod.revision != newest or not has_new_pod]

    @property
    def deployment(self) -> Manifest:
        return self.objects.get("Deployment", {})

    @cached_property
    def file(self) -> Manifest | None:
        """Its stored next hops. None if there are none, or someone has broken them."""
        try:
            file: Manifest = json.loads(self.objects["ConfigMap"]["data"][HOPS_FILE])
            targets(file), standbys(file)
            sum(hop["weight"] for output in file["outputs"] for hop in every_hop(output))
            float(file["loadMbps"])
        except (ValueError, LookupError, TypeError):
            return None
        return file

    @property
    def files(self) -> Mapping[str, str]:
        """All that its pods read from its ConfigMap."""
        return self.objects.get("ConfigMap", {}).get("data") or {}

    @property
    def files_digest(self) -> str:
        others = (item for item in self.files.items() if item[0] != HOPS_FILE)
        return digest(self.file, *sorted(others))

    @property
    def is_available(self) -> bool:
        """Whether a pod has been ready for long enough to be sent traffic."""
        return bool(self.available_replicas)

    @property
    def available_replicas(self) -> int:
        return int(self.deployment.get("status", {}).get("availableReplicas", 0))

    @property
    def replicas(self) -> int:
        """How many its Deployment is to have."""
        return int(self.deployment.get("spec", {}).get("replicas", 1))

    @property
    def answers(self) -> bool:
        """Whether a request to its Service reaches a pod."""
        is_ready = self.is_available or self.deployment.get("status", {}).get("readyReplicas")
        return bool(is_ready) and "Service" in self.objects

    @property
    def can_be_sent_traffic(self) -> bool:
        return self.is_available and self.answers

    @property
    def is_rolling(self) -> bool:
        """Or may be, as its Deployment's last change has not been acted on yet."""
        seen = self.deployment.get("status", {}).get("observedGeneration", 0)
        return seen < self.deployment["metadata"]["generation"] or self.has_old_replicas

    @property
    def has_old_replicas(self) -> bool:
        status = self.deployment.get("status", {})
        return bool(status.get("replicas", 0) > status.get("updatedReplicas", 0))

    @property
    def pod_refusal(self) -> str | None:
        """Why the API server does not let its pod be created."""
        failure = condition_of(self.deployment, "ReplicaFailure")
        return failure.get("message") if failure.get("status") == "True" else None

    @property
    def is_blocked(self) -> bool:
        """Whether a new pod is refused, or has no room to start."""
        return bool(self.pod_refusal) or any(pod.lacks_room for pod in self.pods)

    @property
    def lacks_room(self) -> bool:
        """To start, or to grow."""
        return any(pod.lacks_room or pod.why_resize_waits for pod in self.pods)

    @property
    def site(self) -> tuple[str, str, str]:
        note = self.annotation
        return note(labels.COMPONENT), note(labels.NODE), note(labels.VERSION)

    @property
    def holds(self) -> Amounts:
        return total(pod.requests for pod in self.all_pods if pod.machine and not pod.has_ended)

    @property
    def first_object(self) -> Manifest:
        return next((self.objects[kind] for kind in WORKLOAD_KINDS if kind in self.objects), {})

    def annotation(self, name: str) -> str:
        return str(self.first_object.get("metadata", {}).get("annotations", {}).get(name, ""))

    @property
    def unused_since(self) -> datetime | None:
        try:
            return datetime.fromisoformat(self.annotation(labels.UNUSED_SINCE)).astimezone()
        except ValueError:
            return None


@dataclass(frozen=True)
class ResizeRefusal:
    size: Size
    message: str

    @property
    def is_for_lack_of_room(self) -> bool:
        """Then a new pod would be refused too, and another size may not be."""
        return "exceeded quota" in self.message or self.is_too_large_for_machine

    @property
    def is_too_large_for_machine(self) -> bool:
        return "enough allocatable" in self.message


@dataclass(frozen=True)
class ClusterState:
    instances: Mapping[Key, Mapping[str, RunningInstance]] = field(default_factory=dict)
    """By Overlay and name."""
    inventory: MachineInventory = field(default_factory=MachineInventory)
    pods_on: Mapping[str, Sequence[Pod]] = field(default_factory=dict)
    """Everyone's pods, on those machines where one of ours lacks room."""
    refusals: Mapping[Key, str] = field(default_factory=dict)
    """Why the last write of an object failed."""
    resize_refusals: Mapping[Key, ResizeRefusal] = field(default_factory=dict)
    can_resize: bool = True

    @property
    def machines(self) -> Mapping[str, Machine]:
        return self.inventory.machines

    def instance(self, overlay: Key, name: str) -> RunningInstance:
        return self.instances.get(overlay, {}).get(name) or RunningInstance(name)

    def is_cordoned(self, pod: Pod) -> bool:
        return pod.machine in self.machines and self.machines[pod.machine].is_cordoned

    def has_other_machine(self, pod: Pod, selector: Mapping[str, str]) -> bool:
        others = (machine for machine in self.machines.values() if machine.name != pod.machine)
        return any(machine.takes_pods and machine.matches(selector) for machine in others)

    def is_resizable(self, instance: RunningInstance) -> bool:
        refusals = filter(None, (self.resize_refusals.get(pod.key) for pod in instance.pods))
        return self.can_resize and all(each.is_for_lack_of_room for each in refusals)

    def cordoned_nodes(self, selectors: Mapping[str, Mapping[str, str]]) -> list[str]:
        """The substrate nodes that have a cordoned machine, and none that takes pods."""
        cordoned = [machine for machine in self.machines.values() if machine.is_cordoned]
        usable = [machine for machine in self.machines.values() if machine.takes_pods]
        return [
            node
            for node, selector in selectors.items()
            if any(machine.matches(selector) for machine in cordoned)
            and not any(machine.matches(selector) for machine in usable)
        ]

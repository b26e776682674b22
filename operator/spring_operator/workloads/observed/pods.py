"""Reads a Pod: where it is, what it requests, and why it does not run."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from spring_operator.machines.inventory import OwnPod
from spring_operator.resources.builtin.pod_requests import Amounts, pod_requests
from spring_operator.resources.objects import Key, Manifest, condition_in, key_of
from spring_operator.workloads.labels import INSTANCE, TEMPLATE_HASH

_USUAL_WAITS = ("ContainerCreating", "PodInitializing")
_LACK_OF_ROOM = ("Insufficient ", "free ports", "Too many pods")  # in the scheduler's words
_CORDON_TAINT = "node.kubernetes.io/unschedulable"


@dataclass(frozen=True, eq=False)
class Pod:
    manifest: Manifest

    @property
    def key(self) -> Key:
        return key_of(self.manifest)

    @property
    def name(self) -> str:
        return self.key.name

    @property
    def instance(self) -> tuple[str, str]:
        """Returns the namespace and the name of the instance that it belongs to."""
        return self.key.namespace, self.manifest["metadata"].get("labels", {}).get(INSTANCE, "")

    @property
    def revision(self) -> str:
        return str(self.manifest["metadata"]["labels"][TEMPLATE_HASH])

    @property
    def spec(self) -> Manifest:
        return dict(self.manifest["spec"])

    @property
    def status(self) -> Manifest:
        return dict(self.manifest.get("status", {}))

    @property
    def machine(self) -> str:
        return str(self.manifest["spec"].get("nodeName", ""))  # It is empty until it is scheduled.

    @property
    def created(self) -> datetime:
        return datetime.fromisoformat(self.manifest["metadata"]["creationTimestamp"])

    @property
    def is_terminating(self) -> bool:
        return "deletionTimestamp" in self.manifest["metadata"]

    @property
    def is_running(self) -> bool:
        return self.status.get("phase") == "Running"

    @property
    def has_ended(self) -> bool:
        return self.status.get("phase") in ("Succeeded", "Failed")

    @property
    def is_ready(self) -> bool:
        return condition_in(self.status, "Ready").get("status") == "True"

    @cached_property
    def requests(self) -> Amounts:
        return pod_requests(self.spec)

    @property
    def claims(self) -> Amounts:
        """Besides its requests, a pod takes one of its machine's pod slots, and its host ports."""
        ports = (port for each in self.spec["containers"] for port in each.get("ports", ()))
        on_host = (f"port {p['hostPort']}/{p['protocol']}" for p in ports if p.get("hostPort"))
        return self.requests | dict.fromkeys([*on_host, "pods"], 1.0)

    @property
    def ignores_cordons(self) -> bool:
        return any(
            toleration.get("key", _CORDON_TAINT) == _CORDON_TAINT
            and toleration.get("effect", "NoSchedule") == "NoSchedule"
            for toleration in self.spec.get("tolerations", ())
        )

    def on_its_machine(self) -> OwnPod | None:
        takes_room = self.machine and not self.has_ended
        return OwnPod(self.machine, self.requests, self.is_terminating) if takes_room else None

    def annotation(self, name: str) -> str:
        return str(self.manifest["metadata"].get("annotations", {}).get(name, ""))

    def is_down_since(self, moment: datetime) -> bool:
        return not self.is_ready and self.last_change_of("Ready") <= moment

    def last_change_of(self, condition: str) -> datetime:
        changed = condition_in(self.status, condition).get("lastTransitionTime")
        return datetime.fromisoformat(changed) if changed else self.created

    @property
    def why_unschedulable(self) -> str | None:
        scheduled = condition_in(self.status, "PodScheduled")
        if self.machine or scheduled.get("reason") != "Unschedulable":
            return None
        return str(scheduled.get("message", "")).partition(" preemption:")[0]

    @property
    def lacks_room(self) -> bool:
        return any(words in (self.why_unschedulable or "") for words in _LACK_OF_ROOM)

    @property
    def why_rejected(self) -> str | None:
        """A kubelet may turn away a pod that the scheduler has sent it."""
        message = str(self.status.get("message", ""))
        is_rejected = self.has_ended and message.startswith("Pod was rejected")
        return f"{self.status.get('reason')}: {message}" if is_rejected else None

    @property
    def why_failing(self) -> str | None:
        for container in self._unready_containers:
            state, name = container.get("state", {}), container["name"]
            if "running" in state and container.get("restartCount", 0) < 2:
                continue  # One restart may be a reboot of its machine, and a slow start after it.
            if ended := state.get("terminated") or container.get("lastState", {}).get("terminated"):
                reason = ended.get("reason")
                return f"container {name} ended with {reason}, status {ended['exitCode']}"
            waiting = state.get("waiting", {})
            if waiting.get("reason", _USUAL_WAITS[0]) not in _USUAL_WAITS:
                return f"container {name}: {waiting['reason']}: {waiting.get('message', '')}"
        return None

    @property
    def why_not_ready(self) -> str:
        """This explains a pod for which `why_failing` finds no fault."""
        if not self.machine:
            return "its pod waits for the scheduler"
        for container in self._unready_containers:
            if "running" in container.get("state", {}):
                probe = "readiness" if container.get("started") else "startup"
                return f"container {container['name']} runs, but has not passed its {probe} probe"
        return f"its pod is {'not ready' if self.is_running else 'starting'} on Node {self.machine}"

    @property
    def why_resize_waits(self) -> str | None:
        """The kubelet gives a reason while its machine has no room for the new size."""
        pending = condition_in(self.status, "PodResizePending")
        return f"{pending.get('reason')}: {pending.get('message', '')}" if pending else None

    @property
    def is_being_resized(self) -> bool:
        generation = self.manifest["metadata"].get("generation", 0)
        is_unseen = self.status.get("observedGeneration", generation) < generation
        return is_unseen or bool(condition_in(self.status, "PodResizeInProgress"))

    @property
    def has_resize_failed(self) -> bool:
        return condition_in(self.status, "PodResizeInProgress").get("reason") == "Error"

    @property
    def _unready_containers(self) -> list[Manifest]:
        groups = "initContainerStatuses", "containerStatuses"
        return [c for group in groups for c in self.status.get(group, ()) if not c.get("ready")]

"""Reads a Pod: where it is, what it requests, and why it does not run."""

from datetime import datetime
from functools import cached_property

from spring_operator.machines.inventory import OwnPod
from spring_operator.objects import Manifest, condition_in, key_of, status_of
from spring_operator.resources.builtin.pod_requests import Amounts, pod_requests
from spring_operator.workloads.labels import INSTANCE, TEMPLATE_HASH

_USUAL_WAITS = ("ContainerCreating", "PodInitializing")
_LACK_OF_ROOM = ("Insufficient ", "free ports", "Too many pods")  # in the scheduler's words
_CORDON_TAINT = "node.kubernetes.io/unschedulable"


class Pod:
    def __init__(self, manifest: Manifest) -> None:
        self.manifest, self.key = manifest, key_of(manifest)
        self.spec: Manifest = manifest["spec"]
        self.status, metadata = status_of(manifest), manifest["metadata"]
        self.name: str = self.key.name
        self.machine: str = self.spec.get("nodeName", "")  # It is empty until the pod is scheduled.
        self.instance: tuple[str, str] = self.key.namespace, self._label(INSTANCE)
        self.revision = self._label(TEMPLATE_HASH)
        self.created = datetime.fromisoformat(metadata["creationTimestamp"])
        self.is_terminating = "deletionTimestamp" in metadata
        self.is_running = self.status.get("phase") == "Running"
        self.has_ended = self.status.get("phase") in ("Succeeded", "Failed")
        self.is_ready = condition_in(self.status).get("status") == "True"

    def _label(self, name: str) -> str:
        return str(self.manifest["metadata"].get("labels", {}).get(name, ""))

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

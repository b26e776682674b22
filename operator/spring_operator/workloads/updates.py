"""How a Deployment gets to its design: left alone, resized in place, or rolled.

Any change of a Deployment's pod template restarts its pod. So after a resize in place the template
keeps its old size, until the pod has to be replaced for another reason.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime

from spring_operator.workloads import labels
from spring_operator.workloads.manifests import Launch, PlannedInstance, content_digest
from spring_operator.workloads.pods import Pod
from spring_operator.workloads.requests import Size
from spring_operator.workloads.running import ClusterState, RunningInstance
from spring_operator.workloads.settings import WorkloadSettings


@dataclass(frozen=True)
class Update:
    launch: Launch
    rolls: bool = False
    to_resize: list[Pod] = field(default_factory=list)


def update_for(
    planned: PlannedInstance, cluster: ClusterState, settings: WorkloadSettings, now: datetime
) -> Update:
    running, size = cluster.instance(planned.overlay, planned.name), planned.size
    if not running.deployment:
        return Update(Launch(size, settings.stop_delay), rolls=True)
    stored = planned.launch_of(running.deployment)
    to_resize = [
        pod
        for pod in running.pods
        if pod.machine and cluster.can_resize and size.is_resize_of(_size_of(planned, pod))
    ]
    replaces = _pod_to_replace(planned, running, cluster, now - settings.failure_grace)
    rolls = (
        _has_changed(planned, running, stored)
        or (replaces and replaces != stored.replaces)
        or (stored.size != size and not _can_keep_size(running, stored.size, size, cluster))
    )
    launch = Launch(size, settings.stop_delay, replaces or stored.replaces) if rolls else stored
    # A Deployment keeps even a broken old pod, and its room, until the new one is available.
    has_old_pod = len(running.pods) > (0 if rolls else 1)
    has_nothing_to_lose = has_old_pod and not any(pod.is_ready for pod in running.pods)
    launch = replace(launch, stops_old_pod_first=has_nothing_to_lose)
    return Update(launch, rolls=True) if rolls else Update(launch, to_resize=to_resize)


def _size_of(planned: PlannedInstance, pod: Pod) -> Size:
    return Size.of(planned.find_main_container(pod.spec))


def _has_changed(planned: PlannedInstance, running: RunningInstance, stored: Launch) -> bool:
    """In more than its launch settings. Release 0.1.0 left no digest: its pods are kept."""
    applied = running.deployment["metadata"].get("annotations", {}).get(labels.APPLIED)
    return applied not in (None, content_digest(planned.deployment(stored)))


def _can_keep_size(
    running: RunningInstance, stored: Size, size: Size, cluster: ClusterState
) -> bool:
    """Whether the template may stay behind, as the pods that it makes can be resized."""
    cannot_start = running.pod_refusal or any(pod.why_unschedulable for pod in running.pods)
    has_pods = any(not pod.has_ended for pod in running.all_pods)
    is_possible = cluster.is_resizable(running) and size.is_resize_of(stored)
    return has_pods and is_possible and size.lists_all_of(stored) and not cannot_start


def _pod_to_replace(
    planned: PlannedInstance, running: RunningInstance, cluster: ClusterState, long_ago: datetime
) -> str:
    """The name of the only pod, if it must move to another machine of its substrate node."""
    if len(running.pods) != 1:
        return ""
    (pod,) = running.pods
    refusal = cluster.resize_refusals.get(pod.key)
    must_leave = (
        (cluster.is_cordoned(pod) and not pod.ignores_cordons)
        or (pod.why_resize_waits and pod.time_of("PodResizePending") <= long_ago)
        or (refusal and refusal.size == planned.size and refusal.is_too_large_for_machine)
    )
    return pod.name if must_leave and cluster.has_other_machine(pod, planned.node_selector) else ""

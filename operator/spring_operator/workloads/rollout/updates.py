"""How a Deployment gets to its design: left alone, resized in place, or rolled.

Any change of a Deployment's pod template restarts its pod. So after a resize in place the template
keeps its old size, until the pod has to be replaced for another reason.
"""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from spring_operator.resources.builtin.pod_requests import Amounts, requests_of, total
from spring_operator.workloads import labels
from spring_operator.workloads.observed.pods import Pod
from spring_operator.workloads.observed.running import ClusterState, RunningInstance
from spring_operator.workloads.render.manifests import (
    Launch,
    PlannedInstance,
    content_digest,
    own_containers,
)
from spring_operator.workloads.render.requests import RESIZABLE, Size, round_down
from spring_operator.workloads.settings import WorkloadSettings


@dataclass(frozen=True)
class Update:
    launch: Launch
    rolls: bool = False
    to_resize: list[Pod] = field(default_factory=list)


class Resize(NamedTuple):
    pod: Pod
    container: str
    size: Size


def without_rounding(pod: Pod, need: Amounts) -> Resize | None:
    """Gives back what a pod holds beyond its instance's need, for a design that is frozen."""
    containers = own_containers(pod.spec)
    held = total(map(requests_of, containers))
    main = Size.of(containers[0]).requests if containers else {}
    smaller = {
        name: round_down(name, main[name] - surplus)
        for name in RESIZABLE
        if name in main
        and name in need
        and 1e-3 <= (surplus := held[name] - need[name]) < main[name]
    }
    return Resize(pod, containers[0]["name"], Size(smaller, {})) if smaller else None


def update_for(
    planned: PlannedInstance, cluster: ClusterState, settings: WorkloadSettings, now: datetime
) -> Update:
    running, size = cluster.instance(planned.overlay, planned.name), planned.size
    if not running.deployment:
        return Update(Launch(size, settings.stop_delay, replicas=planned.replicas), rolls=True)
    stored = planned.launch_of(running.deployment)
    to_resize = [
        pod
        for pod in running.pods
        if pod.machine and cluster.can_resize and size.is_resize_of(planned.size_in(pod.spec))
    ]
    long_ago = now - settings.failure_grace
    replaces = _pod_to_replace(planned, running, cluster, long_ago)
    rolls = (
        _has_changed(planned, running, stored)
        or (replaces and replaces != stored.replaces)
        or (stored.size != size and not _can_keep_size(planned, running, stored.size, cluster))
    )
    launch = Launch(size, settings.stop_delay, replaces or stored.replaces) if rolls else stored
    # A further replica may need the room that the others are about to give back.
    waits = not rolls and any(_is_resizing(pod, to_resize, cluster) for pod in running.pods)
    is_useless = _old_pods_are_useless(planned, running, bool(rolls), long_ago)
    missing = _missing_in_tight_update(planned, running, stored)
    launch = replace(
        launch,
        replicas=min(stored.replicas, planned.replicas) if waits else planned.replicas,
        stops_old_pod_first=is_useless or missing is not None,
        missing_replicas=missing or 0,
    )
    return Update(launch, rolls=True) if rolls else Update(launch, to_resize=to_resize)


def labels_of_successor(planned: PlannedInstance, running: RunningInstance) -> dict[str, str]:
    """What only the new pod has, if the old one would stop with no delay. The Service then drops
    the old pod in the seconds that the Deployment waits before it stops it."""
    if planned.replicas > 1 or len(running.pods) < 2:
        return {}
    *old, new = running.pods
    lifecycles = (planned.find_main_container(pod.spec).get("lifecycle", {}) for pod in old)
    if not new.is_ready or all("preStop" in each for each in lifecycles):
        return {}
    return {labels.TEMPLATE_HASH: new.revision}


def _has_changed(planned: PlannedInstance, running: RunningInstance, stored: Launch) -> bool:
    """In more than its launch settings. Release 0.1.0 left no digest: its pods are kept."""
    applied = running.deployment["metadata"].get("annotations", {}).get(labels.APPLIED)
    return applied not in (None, content_digest(planned.deployment(stored)))


def _is_resizing(pod: Pod, to_resize: Container[Pod], cluster: ClusterState) -> bool:
    """And can be expected to finish soon."""
    is_stuck = not pod.is_ready or pod.key in cluster.resize_refusals or pod.has_resize_failed
    return not is_stuck and (pod in to_resize or pod.is_being_resized)


def _can_keep_size(
    planned: PlannedInstance, running: RunningInstance, stored: Size, cluster: ClusterState
) -> bool:
    """Whether the template may stay behind, as the pods that it makes can be resized."""
    cannot_start = running.pod_refusal or any(pod.why_unschedulable for pod in running.pods)
    size = planned.size
    if planned.replicas > 1 and size.covers(stored):
        cannot_start = False  # larger ones would not start either, and the others would restart
    has_pods = any(not pod.has_ended for pod in running.all_pods)
    is_possible = cluster.is_resizable(running) and size.is_resize_of(stored)
    return has_pods and is_possible and size.lists_all_of(stored) and not cannot_start


def _old_pods_are_useless(
    planned: PlannedInstance, running: RunningInstance, rolls: bool, long_ago: datetime
) -> bool:
    """Whether its old pods serve nothing, and could only be in the new one's way. A Deployment
    would keep them until the new one is available."""
    has_new_pod = not rolls and not running.pod_refusal
    old = running.pods[: -planned.replicas] if has_new_pod else running.pods
    return bool(old) and all(
        not pod.is_running or (running.is_blocked and pod.is_down_since(long_ago)) for pod in old
    )


def _missing_in_tight_update(
    planned: PlannedInstance, running: RunningInstance, stored: Launch
) -> int | None:
    """Where no new replica fits beside the old ones, one old pod at a time stops first. This gives
    how many replicas were missing when that began, and None for any other state."""
    if planned.replicas == 1 or not running.is_rolling:
        return None
    if stored.stops_old_pod_first:  # counted anew, it would rise with each pod that stops
        return max(0, stored.missing_replicas + planned.replicas - stored.replicas)
    is_tight = running.is_blocked and running.has_old_replicas
    return max(0, planned.replicas - running.available_replicas) if is_tight else None


def _pod_to_replace(
    planned: PlannedInstance, running: RunningInstance, cluster: ClusterState, long_ago: datetime
) -> str:
    """The name of a pod that must move to another machine of its substrate node.

    All replicas are rolled for it. So those on a cordoned machine are left to the drain.
    """
    is_alone = planned.replicas == 1
    if len(running.pods) != planned.replicas or (running.is_rolling and not is_alone):
        return ""
    for pod in running.pods:
        refusal = cluster.resize_refusals.get(pod.key)
        must_leave = (
            (is_alone and cluster.is_cordoned(pod) and not pod.ignores_cordons)
            or (pod.why_resize_waits and pod.time_of("PodResizePending") <= long_ago)
            or (refusal and refusal.size == planned.size and refusal.is_too_large_for_machine)
        )
        if must_leave and cluster.has_other_machine(pod, planned.node_selector):
            return pod.name
    return ""

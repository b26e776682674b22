"""Sets each pod's requests, node by node, as all Overlays share the room for rounding up."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from spring_operator.planning.snapshot import Overlay
from spring_operator.resources.pod_requests import limits_of, sidecar_requests
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.workloads.manifests import PlannedInstance
from spring_operator.workloads.requests import Size, allocate, round_down
from spring_operator.workloads.running import ClusterState, RunningInstance

_Pool = tuple[str, str]  # a substrate node, and a resource by its Kubernetes name


@dataclass(frozen=True)
class _Claim:
    """Of one main container on one resource."""

    planned: PlannedInstance
    running: RunningInstance
    need: float
    current: float | None
    restarts_to_resize: bool


def set_requests(
    instances: Sequence[PlannedInstance],
    overlays: Sequence[Overlay],
    spec: SubstrateSpec,
    cluster: ClusterState,
) -> None:
    spare: defaultdict[_Pool, float] = defaultdict(float)  # what no plan needs
    for node in spec.nodes:
        for resource, amount in node.capacity.items():
            spare[node.name, spec.kubernetes_name(resource)] += amount
    for overlay in overlays:
        for instance in overlay.parsed.form.instances if overlay.parsed else ():
            for resource, amount in instance.resources.items():
                spare[instance.node, spec.kubernetes_name(resource)] -= amount
    claims: defaultdict[_Pool, dict[str, _Claim]] = defaultdict(dict)
    for planned in (each for each in instances if each.pod):
        for resource, claim in _claims(planned, spec, cluster).items():
            name = f"{planned.overlay.namespace}/{planned.name}"
            claims[planned.instance.node, resource][name] = claim
    for pool, shared in claims.items():
        for name, request in _share(pool[1], spare[pool], shared, cluster).items():
            shared[name].planned.requests[pool[1]] = request


def _claims(
    planned: PlannedInstance, spec: SubstrateSpec, cluster: ClusterState
) -> dict[str, _Claim]:
    assert planned.pod
    running = cluster.instance(planned.overlay, planned.name)
    current = _current_size(planned, running).requests
    restarts = any(pod.machine for pod in running.pods) and not cluster.is_resizable(running)
    beside, claims = sidecar_requests(planned.pod["spec"]), {}
    for own_name, amount in planned.instance.resources.items():
        resource = spec.kubernetes_name(own_name)
        need = amount - beside.get(resource, 0.0)
        if need > 1e-9 * amount or resource not in beside:
            claims[resource] = _Claim(planned, running, need, current.get(resource), restarts)
    return claims


def _current_size(planned: PlannedInstance, running: RunningInstance) -> Size:
    """A pod that was resized in place differs from its Deployment's template."""
    if running.pods:
        return planned.size_in(running.pods[-1].spec)
    return planned.launch_of(running.deployment).size if running.deployment else Size({}, {})


def _share(
    resource: str, spare: float, claims: Mapping[str, _Claim], cluster: ClusterState
) -> dict[str, float]:
    needs = {name: claim.need for name, claim in claims.items()}
    current = {name: c.current for name, c in claims.items() if c.current is not None}
    room = spare + sum(needs.values())
    requests = allocate(resource, room, needs, current)
    # Others' pods may leave less than the Substrate says. Then nothing is rounded up.
    is_full = any(claim.running.lacks_room for claim in claims.values())
    for name, claim in claims.items():
        least = round_down(resource, claim.need)
        if claim.restarts_to_resize:
            has_room_to_roll = sum(current.values()) + requests[name] <= room
            surplus = current.get(name, 0.0) - requests[name]
            if not has_room_to_roll and 0 < surplus <= room - sum(requests.values()):
                requests[name] = current[name]  # shrinking would interrupt it, and helps nobody
        elif is_full or _is_refused(claim.running, cluster):
            requests[name] = least
        if (limit := limits_of(claim.planned.main_container).get(resource, 0.0)) >= least > 0:
            requests[name] = min(requests[name], limit)
    return requests


def _is_refused(running: RunningInstance, cluster: ClusterState) -> bool:
    """A quota or a LimitRange may allow the need, but not the rounded request."""
    resizes = (pod.key in cluster.resize_refusals for pod in running.pods)
    return bool(running.pod_refusal) or any(resizes)

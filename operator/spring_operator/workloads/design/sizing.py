"""Sets each pod's requests, node by node, as all Overlays share the room for rounding up."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import spring_solver as solver
from spring_operator.machines.hosts import Hosts
from spring_operator.machines.packing import Packing, PodSet
from spring_operator.resources.builtin.pod_requests import limits_of, sidecar_requests, total
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.snapshot.reader import Overlay
from spring_operator.workloads.observed.running import ClusterState, RunningInstance
from spring_operator.workloads.render.manifests import PlannedInstance
from spring_operator.workloads.render.requests import Size, allocate, round_down, summed
from spring_solver.internals import LARGEST_NUMBER


@dataclass(frozen=True)
class _Claim:
    """Of each replica's main container on one resource."""

    planned: PlannedInstance
    running: RunningInstance
    need: float
    ceiling: float  # for rounding up
    current: float | None
    restarts_to_resize: bool


def set_requests(
    instances: Sequence[PlannedInstance],
    overlays: Sequence[Overlay],
    spec: SubstrateSpec,
    cluster: ClusterState,
    hosts: Hosts | None,
) -> None:
    # An entry proxy has no version, and requests just what its template says.
    entries = solver.Overlay([each.instance for each in instances if each.pod and not each.site[2]])
    spare = _spare([entries, *(each.parsed.form for each in overlays if each.parsed)], spec, hosts)
    by_node: defaultdict[str, list[PlannedInstance]] = defaultdict(list)
    for planned in (each for each in instances if each.instance.version):
        by_node[planned.instance.node].append(planned)
    for node, residents in by_node.items():
        claims: defaultdict[str, dict[str, _Claim]] = defaultdict(dict)  # by resource and name
        for planned in (each for each in residents if each.pod):
            for resource, claim in _claims(planned, spec, cluster).items():
                claims[resource][f"{planned.overlay.namespace}/{planned.name}"] = claim
        # Others' pods may leave less than the Substrate says. Then nothing is rounded up.
        for is_full in (False, True):
            for resource, shared in claims.items():
                lacks_room = is_full or any(claim.running.lacks_room for claim in shared.values())
                requests = _share(resource, spare[node, resource], shared, cluster, lacks_room)
                for name, request in requests.items():
                    shared[name].planned.requests[resource] = request
            if not hosts or _packs(node, residents, spec, cluster, hosts):
                break


def _spare(
    overlays: Sequence[solver.Overlay], spec: SubstrateSpec, hosts: Hosts | None
) -> defaultdict[tuple[str, str], float]:
    """What no plan needs, by node and the resource's Kubernetes name."""
    spare: defaultdict[tuple[str, str], float] = defaultdict(float)
    for node in spec.nodes:
        capacity = node.capacity
        if hosts and node.name in hosts.on:
            capacity = hosts.capacity(node.name, capacity, overlays)
        for resource, amount in capacity.items():
            spare[node.name, spec.kubernetes_name(resource)] += amount
    for instance in (instance for overlay in overlays for instance in overlay.instances):
        for resource, amount in instance.resources.items():
            spare[instance.node, spec.kubernetes_name(resource)] -= amount
    return spare


def _packs(
    node: str,
    residents: Sequence[PlannedInstance],
    spec: SubstrateSpec,
    cluster: ClusterState,
    hosts: Hosts,
) -> bool:
    """Whether the rounded requests find room on the machines, and not only in their sum."""
    sets = []
    for planned in (each for each in residents if each.pod):
        assert planned.pod
        if admitted := hosts.admitted(node, planned.pool.name):
            whole = total([planned.requests, sidecar_requests(planned.pod["spec"])])
            pods = [p for p in cluster.instance(planned.overlay, planned.name).pods if p.machine]
            # A pod that is smaller than its siblings may not have room to be like them.
            smallest = min(
                (pod.requests for pod in pods), key=lambda r: sorted(r.items()), default={}
            )
            size, held = (spec.in_own_names(each) for each in (whole, smallest))
            size = {name: n for name, n in size.items() if name in planned.instance.resources}
            sets.append(
                PodSet(admitted, planned.replicas, size, [pod.machine for pod in pods], held)
            )
    return not any(each.grows for each in sets) or not Packing(hosts.on[node], sets).complete()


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
        need = amount / planned.replicas - beside.get(resource, 0.0)
        if need > 1e-9 * amount or resource not in beside:
            # A further replica starts in the size of the first, so it must not be needlessly large.
            ceiling = min(need + planned.headroom.get(own_name, math.inf), LARGEST_NUMBER)
            now = current.get(resource)
            claims[resource] = _Claim(planned, running, need, ceiling, now, restarts)
    return claims


def _current_size(planned: PlannedInstance, running: RunningInstance) -> Size:
    """A pod that was resized in place differs from its Deployment's template, and so from a
    replica that has just been added."""
    if running.pods:
        return planned.size_in(running.pods[-planned.replicas :][0].spec)
    return planned.launch_of(running.deployment).size if running.deployment else Size({}, {})


def _share(
    resource: str, spare: float, claims: Mapping[str, _Claim], cluster: ClusterState, is_full: bool
) -> dict[str, float]:
    needs = {name: claim.need for name, claim in claims.items()}
    current = {name: c.current for name, c in claims.items() if c.current is not None}
    replicas = {name: claim.planned.replicas for name, claim in claims.items()}
    room = spare + summed(needs, replicas)
    requests = allocate(resource, room, needs, current, replicas)
    for name, claim in claims.items():
        least = round_down(resource, claim.need)
        if requests[name] != current.get(name):
            requests[name] = min(requests[name], round_down(resource, claim.ceiling))
        if claim.restarts_to_resize:
            has_room_to_roll = summed(current, replicas) + requests[name] <= room
            surplus = (current.get(name, 0.0) - requests[name]) * replicas[name]
            if not has_room_to_roll and 0 < surplus <= room - summed(requests, replicas):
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

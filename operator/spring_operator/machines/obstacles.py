"""Says in words what keeps a version's pods off a node."""

from collections import Counter

import spring_solver as solver
from spring_operator.machines.hosts import SLOTS, Host, Hosts
from spring_operator.resources.builtin.scheduling import scheduling_class_named
from spring_solver.internals import Residual, fits_of

AVOIDED = "its pods failed there, or its Nodes are cordoned"
_TRICKLE_MBPS = 1e-3  # the least load of a new instance


def by_label_or_state(node: solver.Node, version: solver.Version) -> str | None:
    if node.state != solver.NodeState.READY:
        return f"it is {node.state}"
    unmet = (f"{k}={v}" for k, v in version.node_selector.items() if node.labels.get(k) != v)
    return next((f"the version's nodeSelector asks for {label}" for label in unmet), None)


def by_room(
    hosts: Hosts | None, node: solver.Node, version: solver.Version, free: Residual
) -> str | None:
    on_machines = _by_machines(hosts, node.name, version) if hosts else None
    return on_machines or _by_capacity(node, version, free)


def _by_machines(hosts: Hosts, node: str, version: solver.Version) -> str | None:
    admitted = hosts.admitted(node, version.pool)
    if not admitted or fits_of(version, [_as_machine(host) for host in admitted.open]).options:
        return None
    needs, open_ = scheduling_class_named(version.pool), {host.name for host in admitted.open}
    reasons = Counter(
        _lack_on(host, version)
        if host.name in open_
        else (hosts.follows_scheduler and needs.rules.why_never(host.machine))
        or host.why_no_more(needs)
        for host in hosts.on[node]
    )
    if len(hosts.on[node]) == 1:
        return str(next(iter(reasons)))
    return "; ".join(f"on {n} of its machines, {why}" for why, n in reasons.most_common(3))


def _lack_on(host: Host, version: solver.Version) -> str:
    if host.room[SLOTS] < 1:
        return "other pods take all pod slots"
    for name, demand in version.levels[0].demand.items():
        room = host.room.get(name, 0.0)
        if room < demand.base or (demand.steepest and room <= demand.base):
            return f"{'other pods leave' if host.taken.get(name) else 'there is'} too little {name}"
    return "there is no room for all of minReplicas"


def _as_machine(host: Host) -> solver.Machine:
    room = dict(host.room)
    slots = min(room.pop(SLOTS), 2**31)
    return solver.Machine(room, int(slots))


def _by_capacity(node: solver.Node, version: solver.Version, free: Residual) -> str | None:
    """Returns None if any level fits on the node, and otherwise what the first level lacks."""
    lacks = []
    for fit in fits_of(version, None).options:
        size = fit.size_for(0.0)
        needs = size.resources({"": max(fit.floor_mbps * size.replicas, _TRICKLE_MBPS)})
        short = [name for name, n in needs.items() if n > free.get(("node", node.name, name), 0.0)]
        if not short:
            return None
        lacks.append((short[0], needs[short[0]]))
    name, need = lacks[0]
    whose = "other services leave" if node.capacity.get(name, 0.0) >= need else "it has"
    return f"{whose} too little {name}"

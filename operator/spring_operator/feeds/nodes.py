"""Works out the substrate nodes that a cluster's Nodes amount to. Heartbeats change nothing."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Literal

from spring_operator.resources.fields import seconds
from spring_operator.resources.machines import HOSTNAME, Machine
from spring_operator.resources.pod_requests import Amounts, amounts_in
from spring_operator.resources.substrate import Discovered, Node, NodesFrom, SubstrateSpec

State = Literal["Ready", "Cordoned", "Down"]
_BEST_FIRST: Sequence[State] = ("Ready", "Cordoned", "Down")


def discover(
    spec: SubstrateSpec,
    machines: Iterable[Machine],
    before: Discovered | None,
    referenced: Collection[str],
    held: Mapping[str, Amounts],
    now: datetime,
) -> tuple[Discovered, datetime | None]:
    """Also returns when the next grace period ends. `held` is what our pods have, by machine."""
    source = spec.nodes_from
    assert source
    grace, were_up = (
        timedelta(seconds=seconds(source.not_ready_grace)),
        set(before.machines_up if before else ()),
    )
    groups: defaultdict[str, defaultdict[State, list[Machine]]] = defaultdict(
        lambda: defaultdict(list)
    )
    up, grace_ends = [], []
    for machine in sorted(machines, key=lambda machine: machine.name):
        name = machine.labels.get(source.group_by) if source.group_by else machine.name
        if not name or not machine.matches(source.match_labels):
            continue
        is_up = machine.is_ready
        # With no memory, as after a restore, every Node gets the benefit of the doubt.
        if machine.not_ready_since and (machine.name in were_up or not before):
            end = datetime.fromisoformat(machine.not_ready_since) + grace
            if is_up := now < end:
                grace_ends.append(end)
        up += [machine.name] * is_up
        groups[name][
            "Down" if not is_up else "Cordoned" if machine.is_cordoned else "Ready"
        ].append(machine)
    nodes = {
        name: _node(name, by_state, source, spec.resource_names, held)
        for name, by_state in groups.items()
    }
    # A node that is gone but still named stays, as Down: forgetting it would invalidate its users.
    linked = {end for link in spec.links for end in (link.from_, link.to)}
    known = {node.name for node in before.nodes} if before else set()
    for name in (linked | known.intersection(referenced)) - nodes.keys():
        nodes[name] = Node(name=name, state="Down")
    discovered = Discovered(nodes=[nodes[name] for name in sorted(nodes)], machines_up=up)
    return discovered, min(grace_ends, default=None)


def _node(
    name: str,
    by_state: Mapping[State, Sequence[Machine]],
    source: NodesFrom,
    resource_names: Mapping[str, str],
    held: Mapping[str, Amounts],
) -> Node:
    """A group is in the best state of any member, and has the capacity of the members in it.

    What our pods hold on its other cordoned members counts too, as they run until they are moved.
    """
    state = next(state for state in _BEST_FIRST if state in by_state)
    members = by_state[state]
    ours = {theirs: own for own, theirs in resource_names.items()}
    capacity: defaultdict[str, float] = defaultdict(float)
    worth: defaultdict[str, float] = defaultdict(float)
    offers = [(machine, amounts_in(machine.allocatable), source.reserve) for machine in members]
    if state == "Ready":
        offers += [(m, held.get(m.name, {}), {}) for m in by_state.get("Cordoned", ())]
    for machine, amounts, reserve in offers:
        matching = [price.cost for price in source.prices if machine.matches(price.match_labels)]
        for their_name, whole in amounts.items():
            resource = ours.get(their_name, their_name)
            amount = whole - reserve.get(resource, 0.0)
            if amount > 0 and resource != "pods":
                price = next(
                    (cost[resource] for cost in (*matching, source.cost) if resource in cost), 0.0
                )
                capacity[resource] += amount
                worth[resource] += amount * price
    labels = {
        label: value
        for label, value in members[0].labels.items()
        if all(machine.labels.get(label) == value for machine in members)
        and (source.copy_labels is None or label in source.copy_labels)
    }
    own = (
        {source.group_by: name}
        if source.group_by
        else {HOSTNAME: members[0].labels.get(HOSTNAME, name)}
    )
    return Node(
        name=name,
        capacity={resource: round(amount, 6) for resource, amount in capacity.items()},
        cost={r: float(f"{total / capacity[r]:.9g}") for r, total in worth.items() if total},
        labels=labels,
        state=state,
        node_selector=source.match_labels | own,
    )

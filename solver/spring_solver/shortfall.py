"""Why traffic is unserved: push the missing part once more, and see where it stops."""

import math
from collections import Counter
from dataclasses import dataclass
from enum import StrEnum

from spring_solver.greedy.draft import Draft
from spring_solver.greedy.offers import offers_at
from spring_solver.greedy.schedule import start_embedding
from spring_solver.incumbent import Incumbent
from spring_solver.model import Arc, Service
from spring_solver.network import links_of
from spring_solver.sizes import fits_of


class Limit(StrEnum):
    RESOURCE = "Resource"
    LINK = "Link"
    DELAY = "Delay"
    LEVEL = "Level"
    PLACEMENT = "Placement"
    NODE_DOWN = "NodeDown"
    TIME = "Time"  # the time limit came first; solving again from this answer serves more


@dataclass(frozen=True)
class Shortfall:
    """`mbps` from the source at `node` stop before `component`, for lack of what `limit` says."""

    node: str
    mbps: float
    component: str
    limit: Limit
    message: str


_Cause = tuple[str, Limit, str]


def shortfalls(incumbent: Incumbent, service: Service) -> list[Shortfall]:
    return [
        Shortfall(node, float(f"{mbps:.9g}"), *_cause(incumbent, service, node))
        for node, mbps in sorted(incumbent.unserved(service).items())
    ]


def _cause(incumbent: Incumbent, service: Service, node: str) -> _Cause:
    source = service.template.source.name
    if node not in incumbent.network.graph:
        return source, Limit.NODE_DOWN, f"node {node} is Down"
    embedding = start_embedding(incumbent, service, incumbent.overlays[service.name])
    causes: list[_Cause] = []

    def note(arc: Arc, origin: str) -> None:
        if not causes:  # the first dead end is the deepest: those after it only follow from it
            causes.append(_diagnose(embedding.draft, arc, origin))

    embedding.on_dead_end = note
    embedding.serve({node: service.sources[node]})
    fallback = source, Limit.PLACEMENT, "no placement was found; ask to re-optimise"
    return causes[0] if causes else fallback


def _diagnose(draft: Draft, arc: Arc, origin: str) -> _Cause:
    service, network, name = draft.service, draft.network, arc.head
    component = service.template.component[name]
    hosts = {
        path[-1]: path
        for path in network.paths_from(origin, math.inf)
        if network.may_host(service, component, path[-1])
    }
    if not hosts:
        why = "check links, node states and its nodes or nodeSelector"
        why += ", and taints and pod slots" * any(node.pools for node in network.node.values())
        return name, Limit.PLACEMENT, f"no node that may run {name} has a path from {origin}; {why}"
    near = {p[-1]: p for p in network.paths_from(origin, arc.max_delay_ms) if p[-1] in hosts}
    trickle = 1e-3 * max(service.sources.values())

    def has_room(node: str) -> bool:
        versions = network.versions_at(service, component, node)
        return any(offer.mbps for offer in offers_at(draft, arc, (node,), trickle, versions))

    for node, path in near.items():
        if len(path) > 1 and has_room(node):
            _, tail, head = min(links_of(path), key=lambda link: draft.room[link])
            return name, Limit.LINK, f"link {tail} -> {head} has no bandwidth left towards {name}"
    spare = next((node for node in hosts if node not in near and has_room(node)), None)
    bound = f"the delay bound of {arc.max_delay_ms:g} ms on {arc.tail} -> {name}"
    beyond = f"; {spare} has room, but is beyond {bound}" if spare else ""
    if not near:
        return name, Limit.DELAY, f"no node for {name} is within {bound} from {origin}"
    lacking = Counter(r for node in near for r in _lacking(draft, arc, node, trickle))
    if lacking:
        resources = " or ".join(resource for resource, _ in lacking.most_common(3))
        where = f"on the nodes in reach of {origin}"
        return name, Limit.RESOURCE, f"not enough {resources} for {name} {where}{beyond}"
    if any(
        network.fits(service, (name, node), version).are_cramped
        for node in near
        for version in network.versions_at(service, component, node)
    ):
        message = f"no machine in reach of {origin} has room for another or a larger {name} replica"
        return name, Limit.RESOURCE, message + beyond
    is_replicated = any(version.most_replicas > 1 for version in component.versions)
    limit = "its last level" + " and its maxReplicas" * is_replicated
    return name, Limit.LEVEL, f"every {name} in reach of {origin} is at {limit}{beyond}"


def _lacking(draft: Draft, arc: Arc, node: str, mbps: float) -> list[str]:
    """The resources that keep this node from taking `mbps` more."""
    slot = draft.slots.get((arc.head, node))
    inputs, held = (dict(slot.inputs), slot.resources) if slot else ({}, {})
    inputs[arc.input] = inputs.get(arc.input, 0.0) + mbps
    load, lacking = sum(inputs.values()), set()
    component = draft.service.template.component[arc.head]
    for version in draft.network.versions_at(draft.service, component, node):
        fits = fits_of(version, None).options
        fit = next((fit for fit in fits if load <= fit.top_mbps * fit.replicas), None)
        for name, amount in fit.size_for(load).resources(inputs).items() if fit else ():
            if amount > draft.room.get(("node", node, name), 0.0) + held.get(name, 0.0):
                lacking.add(name)
    return sorted(lacking)

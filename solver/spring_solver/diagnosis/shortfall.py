"""Finds why traffic is unserved, by pushing the missing part once more to see where it stops."""

import copy
import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache

from spring_solver.diagnosis.limits import Cause, Limit, at_its_limit, start_of
from spring_solver.diagnosis.outages import lost_receivers
from spring_solver.diagnosis.reach import lost_room, lost_way, why_out_of_reach
from spring_solver.greedy.draft import Draft
from spring_solver.greedy.embedding import DeadEndError, Embedding
from spring_solver.greedy.offers import best_offer, offers_at
from spring_solver.greedy.proposals import start_embedding
from spring_solver.model import Arc, Kept, Service
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.sizes import fits_of
from spring_solver.stop import Stop


@dataclass(frozen=True)
class Shortfall:
    """`mbps` from the source at `node` stop before `component`, for lack of what `limit` says."""

    node: str
    mbps: float
    component: str
    limit: Limit
    message: str


def shortfalls(incumbent: Incumbent, service: Service, is_unfinished: bool) -> list[Shortfall]:
    source, found = service.template.source.name, []
    planned = incumbent.services[service.name]  # Its rates may have been lowered.
    embedding = cache(lambda: start_embedding(incumbent, planned, incumbent.overlays[service.name]))
    for node, mbps in sorted(incumbent.unserved(service).items()):
        if node not in incumbent.network.graph:
            cause = source, Limit.NODE_DOWN, f"node {node} is Down"
        elif is_unfinished:
            cause = source, Limit.TIME, "the time limit came before this traffic was placed"
        else:
            cause = _cause(embedding(), node)
        found.append(Shortfall(node, float(f"{mbps:.9g}"), *cause))
    return found


def _cause(embedding: Embedding, node: str) -> Cause:
    service, mark = embedding.service, embedding.draft.mark()
    embedding.stops_at_dead_end = True  # Later dead ends would only follow from the first.
    try:
        embedding.serve({node: service.sources[node]}, stop=Stop(deadline=-math.inf))
    except DeadEndError as end:
        return _at_its_anchor(embedding.draft, *end.args) or _diagnose(embedding.draft, *end.args)
    finally:
        embedding.draft.undo(mark)
    message = "no placement was found; ask to re-optimise"
    return service.template.source.name, Limit.PLACEMENT, message


def _at_its_anchor(draft: Draft, arc: Arc, origin: str) -> Cause | None:
    """The cause where the sender may use only one instance of a stateful receiver."""
    service, name, sender = draft.service, arc.head, (arc.tail, origin)
    homes = [node for other, node in service.kept_instances if other == name]
    root, node = draft.anchors.root(name, sender)
    if root != name:
        is_limited = service.template.component[name].max_instances
        away = [home for home in homes if is_limited and home not in draft.network.graph]
        if not away and not (is_limited == len(homes) == 1):
            return None
        node = (away or homes)[0]
    rule = f"{name} on {node} is stateful, so no other instance takes its traffic"
    if node not in draft.network.graph:
        state = "is Down" if node in draft.network.node else "has left the Substrate"
        return name, Limit.STATE, f"{rule}, and its node {state}"
    confined = copy.copy(draft)
    confined.service = replace(service, kept=Kept(service.kept_instances, {sender: {name: node}}))
    return name, Limit.STATE, f"{rule}, and {_diagnose(confined, arc, origin)[2]}"


def _diagnose(draft: Draft, arc: Arc, origin: str) -> Cause:
    service, network, name = draft.service, draft.network, arc.head
    component = service.template.component[name]
    start = start_of(service, arc, origin)
    allowed = {
        path[-1]: path
        for path in network.paths_for(service, replace(arc, max_delay_ms=math.inf), origin)
        if network.may_run(service, component, path[-1])
    }
    near = {p[-1]: p for p in network.paths_for(service, arc, origin) if p[-1] in allowed}
    if not near:
        return why_out_of_reach(network, service, arc, origin)
    trickle = 1e-3 * max(service.sources.values())
    if component.max_instances:
        limited, draft = draft, copy.copy(draft)
        draft.counts = {}  # All that follows is about what would be short without the limit.
        offer = best_offer(draft, arc, origin, trickle, limited.slots, False, False)
        if offer and not limited.may_open((name, offer.path[-1])):
            lack = (
                f"no instance of it can take more from {start}, but one on {offer.path[-1]} could"
            )
            return name, Limit.INSTANCES, f"{at_its_limit(component)}; {lack}"

    def has_room(node: str) -> bool:
        versions = network.versions_at(service, component, node)
        return any(offer.mbps for offer in offers_at(draft, arc, (node,), trickle, versions))

    lost = lost_room(next(lost_receivers(network, service, arc, origin, near), None), name)
    for node, path in near.items():
        if len(path) > 1 and has_room(node):
            bookings = network.router(service, arc).bookings(path)
            (_, tail, head), _ = min(bookings, key=lambda each: draft.residual[each[0]] / each[1])
            what = "towards" if path.index(tail) < path.index(head) else "for the replies of"
            message = f"link {tail} -> {head} has no bandwidth left {what} {name}"
            return name, Limit.LINK, message + (lost or lost_way(network, service, arc, path))
    spare = next((node for node in allowed if node not in near and has_room(node)), None)
    bound = f"the delay bound of {arc.max_delay_ms:g} ms on {arc.tail} -> {name}"
    beyond = f"; {spare} has room, but is beyond {bound}" if spare else ""
    beyond = lost or beyond
    lacking = Counter(r for node in near for r in _lacking(draft, arc, node, trickle))
    if lacking:
        resources = " or ".join(resource for resource, _ in lacking.most_common(3))
        where = f"on the nodes in reach of {start}"
        return name, Limit.RESOURCE, f"not enough {resources} for {name} {where}{beyond}"
    if any(
        network.fits(service, (name, node), version).are_cramped
        for node in near
        for version in network.versions_at(service, component, node)
    ):
        message = f"no machine in reach of {start} has room for another or a larger {name} replica"
        return name, Limit.RESOURCE, message + beyond
    is_replicated = any(version.most_replicas > 1 for version in component.versions)
    limit = "its last level" + " and its maxReplicas" * is_replicated
    return name, Limit.LEVEL, f"every {name} in reach of {start} is at {limit}{beyond}"


def _lacking(draft: Draft, arc: Arc, node: str, mbps: float) -> list[str]:
    """The resources that keep this node from taking `mbps` more."""
    slot = draft.slots.get((arc.head, node))
    inputs, own = (dict(slot.inputs), slot.resources) if slot else ({}, {})
    inputs[arc.input] = inputs.get(arc.input, 0.0) + mbps
    load, lacking = sum(inputs.values()), set()
    component = draft.service.template.component[arc.head]
    for version in draft.network.versions_at(draft.service, component, node):
        fits = fits_of(version, None).options
        fit = next((fit for fit in fits if load <= fit.top_mbps * fit.replicas), None)
        for name, amount in fit.size_for(load).resources(inputs).items() if fit else ():
            if amount > draft.residual.get(("node", node, name), 0.0) + own.get(name, 0.0):
                lacking.add(name)
    return sorted(lacking)

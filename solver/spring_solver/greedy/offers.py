"""Where the next share of an arc's traffic should go: which node, version and level."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple

from spring_solver.greedy.draft import Amounts, Draft
from spring_solver.model import Arc, InstanceKey, Path, Version
from spring_solver.state.sizes import Fit, Size

NOISE = 1e-7  # A share of a rate or a capacity below this is rounding.
_NEAREST = 100  # So many nodes with room are compared. More only matter without a delay bound.
_NEAREST_IN_BULK = 3


class Offer(NamedTuple):
    price_per_mbps: float
    mbps: float
    path: Path
    size: Size | None
    cramped: bool = False  # True if the node's free capacity ruled out a size.


def best_offer(
    draft: Draft,
    arc: Arc,
    origin: str,
    mbps: float,
    avoid: Container[InstanceKey],
    largest_first: bool,
    in_bulk: bool,
) -> Offer | None:
    """The cheapest offer per Mbit/s. With `largest_first`, the cheapest of the largest ones."""
    service, network = draft.service, draft.network
    component = service.template.component[arc.head]
    offers: list[Offer] = []
    # Once a vacant node has plenty of room, like nodes that cost no less to reach are skipped.
    represented: dict[int, float] = {}
    choices, enough = set(), _NEAREST_IN_BULK if in_bulk else _NEAREST
    router = network.router(service, arc)
    if component.nodes and not router.has_choices:
        enough = min(enough, len(component.nodes))
    for path, limit in _routes(draft, arc, origin, mbps):
        node = path[-1]
        key = arc.head, node
        if component.nodes and node not in component.nodes:
            continue
        vacant = key not in draft.slots and key not in service.previous_versions
        if not vacant and draft.load(key) >= component.most_mbps:
            continue
        kind, carriage = network.kind[node], router.carriage(path, draft.weights)
        if vacant and represented.get(kind, math.inf) <= carriage:
            choices.add(node)
        elif key not in avoid:
            versions = network.versions_at(service, component, node)
            here = list(offers_at(draft, arc, path, limit, versions))
            if usable := [offer for offer in here if offer.mbps > NOISE * mbps]:
                offers += usable
                choices.add(node)
                is_roomy = limit >= mbps and not any(offer.cramped for offer in here)
                if vacant and is_roomy and node not in service.nodes_with_exclusions:
                    represented[kind] = carriage
        if len(choices) >= enough:
            break
    if largest_first or in_bulk:
        return min(offers, key=lambda offer: (-offer.mbps, offer.price_per_mbps), default=None)
    return _cheapest(offers)


def _cheapest(offers: Sequence[Offer]) -> Offer | None:
    """Where prices tie, the largest offer wins."""
    if not offers:
        return None
    lowest = min(offer.price_per_mbps for offer in offers)
    tied = [offer for offer in offers if offer.price_per_mbps <= lowest + 1e-13 * abs(lowest)]
    return max(tied, key=lambda offer: offer.mbps)


def offers_at(
    draft: Draft, arc: Arc, path: Path, limit: float, versions: Sequence[Version]
) -> Iterator[Offer]:
    """Yields an offer of up to `limit` for each version and level at the end of `path`."""
    node = path[-1]
    key = arc.head, node
    carriage = draft.carriage(arc, path)
    if not draft.service.template.component[arc.head].versions:
        yield Offer(carriage, limit, path, None)
        return
    slot = draft.slots.get(key)
    if not slot and not draft.may_open(key):
        return
    inputs, own = (slot.inputs, slot.resources) if slot else ({}, {})
    price_before = slot.price if slot else draft.vacancy_price(key)
    load = sum(inputs.values())

    def free(resource: str) -> float:
        return max(0.0, draft.residual.get(("node", node, resource), 0.0) + own.get(resource, 0.0))

    for version in versions:
        fits = draft.network.fits(draft.service, key, version)
        if fits.are_cramped:
            yield Offer(0.0, 0.0, path, None, cramped=True)
        for fit in fits.options:
            top = fit.top_mbps * fit.replicas
            if load >= top * (1 - NOISE) or load + limit < fit.floor_mbps * version.min_replicas:
                continue
            wanted = limit if load + limit <= top * (1 + NOISE) else top - load
            mbps, size = _most_taken(fit, inputs, arc.input, wanted, free)
            if mbps <= NOISE * max(limit, load):
                yield Offer(0.0, 0.0, path, size, cramped=True)
                continue
            after = {**inputs, arc.input: inputs.get(arc.input, 0.0) + mbps}
            price = draft.price_of(key, size, after, size.resources(after)) - price_before
            yield Offer(price / mbps + carriage, mbps, path, size, mbps < wanted)


def _most_taken(
    fit: Fit, inputs: Amounts, input: str, wanted: float, free: Callable[[str], float]
) -> tuple[float, Size]:
    """How much of `wanted` an instance takes on top of its inputs, and in which size."""
    load = sum(inputs.values())

    def taken(replicas: int, mbps: float) -> float:
        for name, demand in fit.level.demand.items():
            residual, used, slope = free(name), demand(inputs, replicas), demand.slope(input)
            if used + slope * mbps > residual * (1 + NOISE):
                mbps = max(0.0, (residual - used) / slope) if slope else 0.0
        return mbps if load + mbps >= fit.floor_mbps * replicas else 0.0

    size = fit.size_for(load + wanted)
    mbps = taken(size.replicas, wanted)
    if mbps == wanted or size.replicas == fit.version.min_replicas:
        return mbps, size
    # Fewer replicas may take more. The best count is near that at which full ones fill the node.
    full = size.replicas - 1.0
    for name, demand in fit.level.demand.items():
        slope = demand.slope(input)
        if each := demand.base + slope * fit.top_mbps:
            full = min(full, (free(name) - demand(inputs, 0) + slope * load) / each)
    for count in (math.ceil(full), math.floor(full)):
        replicas = max(count, fit.size_for(load).replicas)
        if (more := taken(replicas, min(wanted, replicas * fit.top_mbps - load))) >= mbps:
            mbps, size = more, size._replace(replicas=replicas)
    return mbps, size


def _routes(draft: Draft, arc: Arc, origin: str, mbps: float) -> Iterator[tuple[Path, float]]:
    """Yields paths with how much of `mbps` they carry, starting with those that carry it all."""
    service, network, residual = draft.service, draft.network, draft.residual
    router, reached = network.router(service, arc), set()
    for path in network.paths_for(service, arc, origin, residual, mbps * (1 - NOISE)):
        reached.add(path[-1])
        yield path, mbps
    if len(reached) < router.count_within(origin, arc.max_delay_ms):
        for path in network.paths_for(service, arc, origin, residual, mbps * 1e-5):
            if path[-1] not in reached:
                yield path, min(mbps, router.bottleneck(path, residual))

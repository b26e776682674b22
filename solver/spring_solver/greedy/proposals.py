"""Whole overlays for one service, each from one embedding. The incumbent is left as it is."""

from collections.abc import Mapping, Set

from spring_solver.greedy.draft import Draft
from spring_solver.greedy.embedding import Embedding
from spring_solver.model import InstanceKey, Overlay, Service, Terms
from spring_solver.scoring.objective import blend
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import NEVER, Stop


def along(incumbent: Incumbent, service: Service, guide: Overlay) -> Overlay:
    """Fills the guide's edges, and finds room for the rest."""
    return embedded(incumbent, service, guide, service.sources)


def on_sites(
    incumbent: Incumbent, service: Service, sites: Set[InstanceKey], guide: Overlay, stop: Stop
) -> Overlay:
    """Serves the guide's sources, with the limits kept free for these instances."""
    rates = still_wanted(service, guide)
    return embedded(incumbent, service, guide, rates, stop=stop, sites=sites)


def nearby(incumbent: Incumbent, service: Service, stop: Stop) -> Overlay:
    """Keeps each hop as short as it can, whatever that costs."""
    tiers = [Terms(traffic=1.0), Terms(time=1.0), Terms(cost=1.0)]
    weights = blend(tiers, typical_instance(incumbent, service), step=1e-4)
    embedding = Embedding(Draft(incumbent, service, weights), guide=None)
    embedding.stay_near()
    embedding.place_kept()
    embedding.serve(service.sources, stop=stop)
    return embedding.draft.overlay()


def embedded(
    incumbent: Incumbent,
    service: Service,
    guide: Overlay | None,
    rates: Mapping[str, float],
    largest_first: bool = False,
    keep_idle: bool = True,
    stop: Stop = NEVER,
    sites: Set[InstanceKey] = frozenset(),
) -> Overlay:
    embedding = start_embedding(incumbent, service, guide, largest_first, sites)
    embedding.serve(rates, stop=stop)
    if keep_idle:
        embedding.keep_idle()
    return embedding.draft.overlay()


def start_embedding(
    incumbent: Incumbent,
    service: Service,
    guide: Overlay | None,
    largest_first: bool = False,
    sites: Set[InstanceKey] = frozenset(),
) -> Embedding:
    """An embedding that already carries what still fits along the guide."""
    draft = Draft(incumbent, service, blended_weights(incumbent, service))
    draft.keep_free(sites)
    embedding = Embedding(draft, guide, largest_first)
    embedding.place_kept()
    if guide:
        embedding.serve(still_wanted(service, guide), explore=False)
    return embedding


def still_wanted(service: Service, overlay: Overlay) -> dict[str, float]:
    return {
        node: min(mbps, service.sources.get(node, 0.0)) for node, mbps in overlay.entering.items()
    }


def blended_weights(incumbent: Incumbent, service: Service) -> Terms:
    tiers = [Terms(churn=float(service.max_churn == 0)), *incumbent.tiers(service)]
    return blend(tiers, typical_instance(incumbent, service), step=1e-4)


def typical_instance(incumbent: Incumbent, service: Service) -> Terms:
    """Rough sizes of the terms, which put the tiers on one scale."""
    mbps = max(service.sources.values(), default=0.0) or 1.0
    cost, time_ms = mbps * incumbent.network.top_link_price, 0.0
    for component in service.template.components:
        for version in component.versions:
            level = version.levels[0]
            inputs = {"": min(mbps, level.up_to_mbps)}
            time_ms = max(time_ms, version.processing_time_ms(inputs))
            for name, demand in level.demand.items():
                cost = max(cost, demand(inputs) * incumbent.network.top_price.get(name, 0.0))
    return Terms(cost or 1.0, time_ms or cost or 1.0, mbps, churn=1.0, latency=1.0)

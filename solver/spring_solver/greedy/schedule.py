"""The order in which services get capacity: what runs is kept, then repaired, then grown."""

from collections.abc import Iterable, Mapping, Sequence

from spring_solver.greedy.draft import Draft
from spring_solver.greedy.embedding import Embedding
from spring_solver.incumbent import Incumbent
from spring_solver.model import Service, Terms
from spring_solver.objective import blend, outranks, shortage
from spring_solver.overlay import Overlay
from spring_solver.rivalry import has_spare, rivals_of

_RIVALS_MOVED = 4


def place_all(incumbent: Incumbent) -> None:
    services = by_precedence(incumbent.services.values())
    _restore(incumbent, services, {s.name: s.previous for s in services if s.previous})
    incumbent.protected = {service.name: incumbent.served(service) for service in services}
    for service in services:
        if service.name in incumbent.open:
            replan(incumbent, service)
            if incumbent.can_grow(service):
                _make_room(incumbent, service)
    for service in services:
        if service.name in incumbent.open and incumbent.can_grow(service):
            _grow(incumbent, service)  # later services may have freed something


def by_precedence(services: Iterable[Service]) -> list[Service]:
    return sorted(services, key=lambda s: (-s.priority, -sum(s.sources.values()), s.name))


def replan(incumbent: Incumbent, service: Service) -> None:
    """Keep the best of growing the overlay and starting afresh."""
    if incumbent.overlays[service.name].instances:
        _grow(incumbent, service)
    incumbent.offer({service.name: _embed(incumbent, service, None, service.sources)})
    if incumbent.can_grow(service):
        packed = _embed(incumbent, service, None, service.sources, largest_first=True)
        incumbent.offer({service.name: packed})


def start_embedding(
    incumbent: Incumbent, service: Service, guide: Overlay | None, largest_first: bool = False
) -> Embedding:
    """An embedding that already carries what still fits along the guide."""
    tiers = [Terms(churn=float(service.max_churn == 0)), *incumbent.tiers(service)]
    weights = blend(tiers, _typical_instance(incumbent, service), step=1e-4)
    draft = Draft(service, incumbent.network, incumbent.room_for([service.name]), weights)
    embedding = Embedding(draft, guide, largest_first)
    if guide:
        embedding.serve(_still_wanted(service, guide), explore=False)
    return embedding


def _embed(
    incumbent: Incumbent,
    service: Service,
    guide: Overlay | None,
    rates: Mapping[str, float],
    largest_first: bool = False,
    keep_idle: bool = True,
) -> Overlay:
    embedding = start_embedding(incumbent, service, guide, largest_first)
    embedding.serve(rates)
    if keep_idle:
        embedding.keep_idle()
    return embedding.draft.overlay()


def _grow(incumbent: Incumbent, service: Service) -> None:
    current = incumbent.overlays[service.name]
    incumbent.offer({service.name: _embed(incumbent, service, current, service.sources)})


def _restore(
    incumbent: Incumbent, services: Sequence[Service], guides: Mapping[str, Overlay]
) -> None:
    """Give each service back what still stands before any of them looks for more.

    All guides are booked first, so no repair takes what another service holds. Where they no longer
    fit together, the last in precedence gives way first.
    """
    guided = [service for service in services if service.name in guides]
    incumbent.put({service.name: guides[service.name] for service in guided})
    damaged = []
    for service in reversed(sorted(guided, key=lambda s: (-s.priority, not s.settled))):  # noqa: C413
        if not incumbent.is_valid({service.name: guides[service.name]}):
            damaged.append(service)
            rest = {service.name: _embed(incumbent, service, guides[service.name], {})}
            incumbent.put(rest if incumbent.is_valid(rest) else {service.name: Overlay()})
            incumbent.open.add(service.name)
    for service in by_precedence(damaged):
        guide = guides[service.name]
        wanted = _still_wanted(service, guide)
        if shortage(wanted, incumbent.served(service)):
            incumbent.offer({service.name: _embed(incumbent, service, guide, wanted)})


def _make_room(incumbent: Incumbent, service: Service) -> None:
    """From the mildest: drop what others can spare, move others, take from lower priorities."""
    rivals = rivals_of(incumbent, service)
    if idlers := [rival for rival in rivals if has_spare(rival, incumbent.overlays[rival.name])]:
        trial = incumbent.fork()
        for rival in idlers:
            busy = _embed(trial, rival, trial.overlays[rival.name], {}, keep_idle=False)
            trial.put({rival.name: busy})
        _displace(incumbent, trial, service, idlers)
    for group in (rivals[:_RIVALS_MOVED], [r for r in rivals if outranks(service, r)]):
        if group and incumbent.can_grow(service):
            trial = incumbent.fork()
            trial.put({rival.name: Overlay() for rival in group})
            _displace(incumbent, trial, service, group)


def _displace(
    incumbent: Incumbent, trial: Incumbent, service: Service, others: Sequence[Service]
) -> None:
    """Grow `service` in a trial where `others` have given way, then let them back in."""
    replan(trial, service)
    if not shortage(trial.served(service), incumbent.served(service)):
        return
    _restore(trial, by_precedence(others), incumbent.overlays)
    incumbent.offer({s.name: trial.overlays[s.name] for s in (service, *others)})


def _still_wanted(service: Service, overlay: Overlay) -> dict[str, float]:
    return {
        node: min(mbps, service.sources.get(node, 0.0)) for node, mbps in overlay.entering.items()
    }


def _typical_instance(incumbent: Incumbent, service: Service) -> Terms:
    """Rough sizes of the terms, which put the tiers on one scale."""
    mbps = max(service.sources.values(), default=0.0) or 1.0
    cost, time = mbps * incumbent.network.top_link_price, 0.0
    for component in service.template.components:
        for version in component.versions:
            level = version.levels[0]
            inputs = {"": min(mbps, level.up_to_mbps)}
            time = max(time, version.processing_time_ms(inputs))
            for name, demand in level.demand.items():
                cost = max(cost, demand(inputs) * incumbent.network.top_price.get(name, 0.0))
    return Terms(cost or 1.0, time or cost or 1.0, mbps, 1.0)

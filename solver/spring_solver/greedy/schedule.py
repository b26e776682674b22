"""The order in which services get capacity: what runs is kept, then repaired, then grown."""

from collections.abc import Callable, Iterable

from spring_solver.greedy.replanning import grow, lateness_of, replan, search_placements
from spring_solver.greedy.room import by_precedence, make_room, make_room_to_be_on_time, restore
from spring_solver.model import Overlay, Service
from spring_solver.scoring.objective import shortage
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

_LEAST_SECONDS = 0.5  # New traffic gets this long, however short the limit or long the repairs.
_SHARE_FOR_PLACEMENTS = 0.4  # After this share of the time, serving the other services goes first.


def place_all(
    incumbent: Incumbent,
    stop: Stop,
    share_for_moving: float,
    on_placed: Callable[[Service], None] = lambda service: None,
    is_alone: bool = True,
) -> set[str]:
    """Places every open service, and returns the names of those that the `stop` cut short.

    However late it is, some traffic is gained or one service is done with, so solving again from
    the answer comes to an end. Rivals are moved only in the first `share_for_moving` of the time.
    `on_placed` is called for each service before the next one can take what it has given up.
    """
    services = by_precedence(incumbent.services.values())
    running = (service for service in services if service.previous or service.kept_instances)
    restore(incumbent, services, {s.name: s.previous or Overlay() for s in running})
    incumbent.guaranteed = {service.name: incumbent.served(service) for service in services}
    services.sort(key=lambda service: (-service.priority, service.turn))
    stop = stop.at_least(_LEAST_SECONDS * is_alone)  # Beside a search, the limit is firm.
    moving = stop.part(share_for_moving).at_least(_LEAST_SECONDS)
    searching = stop.part(_SHARE_FOR_PLACEMENTS).at_least(_LEAST_SECONDS)
    hurried: list[Service] = []  # Their placement search had too little time, or none.
    placed = dict(incumbent.overlays)
    for index, service in enumerate(services):
        if service.name not in incumbent.open:  # A settled service opens when it is displaced.
            continue
        replan(incumbent, service, stop, searching)
        # A service that the clock stopped may still find free room, so it takes none from others.
        is_cut_short = stop.is_due and _has_gained(incumbent, service)
        if incumbent.can_grow(service) and not is_cut_short:
            make_room(incumbent, service, stop, may_move=not moving.is_due)
        if lateness_of(incumbent, service) and not stop.is_due:
            make_room_to_be_on_time(incumbent, service, stop, may_move=not moving.is_due)
        if searching.is_due:
            hurried.append(service)
        on_placed(service)
        placed[service.name] = incumbent.overlays[service.name]
        if stop.is_due:
            later = services[index if _has_gained(incumbent, service) else index + 1 :]
            short = {s.name for s in later if s.name in incumbent.open and incumbent.can_grow(s)}
            return short | _still_late(incumbent, [*hurried[1:], *services[index + 1 :]])
    for service in (each for each in services if each.name in incumbent.open):
        if incumbent.overlays[service.name] is not placed[service.name] and not stop.is_due:
            replan(incumbent, service, stop, searching)  # It was displaced after its turn.
            on_placed(service)
        elif incumbent.can_grow(service) and not stop.is_due:
            grow(incumbent, service, stop)  # Later services may have freed something.
    for index, service in enumerate(hurried):
        if lateness_of(incumbent, service):
            search_placements(incumbent, service, stop)
        if stop.is_due:
            return _still_late(incumbent, hurried[index + 1 :])
    return set()


def _still_late(incumbent: Incumbent, services: Iterable[Service]) -> set[str]:
    return {s.name for s in services if s.name in incumbent.open and lateness_of(incumbent, s)}


def _has_gained(incumbent: Incumbent, service: Service) -> bool:
    return bool(shortage(incumbent.served(service), incumbent.guaranteed[service.name]))

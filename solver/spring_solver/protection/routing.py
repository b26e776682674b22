"""Who sends to whom, now and after a failure."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from spring_solver.model import InstanceKey, Outlet, Overlay, Path, Service
from spring_solver.state.network import Network


class Hops(NamedTuple):
    """One sender's next hops on one arc. If it sends nothing, the active ones stand by too."""

    active: Mapping[Path, float]  # shares that add up to 1
    standby: tuple[Path, ...] = ()

    @classmethod
    def of(cls, rates: Mapping[Path, float], standby: Iterable[Path] = ()) -> "Hops":
        """Shares traffic in proportion to `rates`. Without any, the standbys become active."""
        standby = tuple(path for path in dict.fromkeys(standby) if path not in rates)
        if not rates:
            return cls.even(standby)
        total = sum(rates.values())
        return cls({path: rate / total for path, rate in rates.items()}, standby)

    @classmethod
    def even(cls, active: Collection[Path], standby: Iterable[Path] = ()) -> "Hops":
        return cls.of(dict.fromkeys(active, 1.0), standby) if active else cls({})

    @property
    def paths(self) -> tuple[Path, ...]:
        return *self.active, *self.standby

    @property
    def nodes(self) -> set[str]:
        return {path[-1] for path in self.paths}

    def without(self, nodes: Collection[str]) -> "Hops":
        active = {path: share for path, share in self.active.items() if path[-1] not in nodes}
        return Hops.of(active, (path for path in self.standby if path[-1] not in nodes))


Routing = dict[Outlet, Hops]


def sender(outlet: Outlet) -> InstanceKey:
    return outlet[0][0], outlet[1]


def receiver(outlet: Outlet, path: Path) -> InstanceKey:
    return outlet[0][1], path[-1]


def receivers(routing: Mapping[Outlet, Hops]) -> set[InstanceKey]:
    return {receiver(outlet, path) for outlet, hops in routing.items() for path in hops.paths}


def routing_of(service: Service, network: Network, overlay: Overlay) -> Routing:
    """The overlay's edges as a routing, as far as the template and substrate still allow them."""
    template, routing = service.template, Routing()
    for outlet, edges in overlay.leaving.items():
        rates: defaultdict[Path, float] = defaultdict(float)
        for edge in edges:
            if (
                (arc := template.arc.get(outlet[0]))
                and network.carries(service, arc, edge.path)
                and network.may_run(service, template.component[arc.head], edge.path[-1])
            ):
                rates[edge.path] += edge.rate_mbps
        if rates:
            routing[outlet] = Hops.of({path: mbps for path, mbps in rates.items() if mbps}, rates)
    return routing


def with_standbys_of(former: Routing, routing: Routing) -> Routing:
    """Adds to `routing` the former standbys, and the hops of the instances behind them."""
    senders = set(map(sender, routing))
    merged = {outlet: hops for outlet, hops in former.items() if sender(outlet) not in senders}
    for outlet, hops in routing.items():
        before = former[outlet].standby if outlet in former else ()
        taken = {path[-1] for path in hops.active}
        merged[outlet] = Hops.of(hops.active, (p for p in before if p[-1] not in taken))
    return merged

"""What a routing comes to: its instances' sizes, what stays exposed, and its price."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from spring_solver.greedy.draft import Draft
from spring_solver.greedy.proposals import typical_instance
from spring_solver.model import CapacityKey, InstanceKey, Overlay, Role, Service
from spring_solver.protection.anchoring import anchored
from spring_solver.protection.routes import Routes
from spring_solver.protection.routing import Routing, routing_of
from spring_solver.protection.scenarios import Intake, Layout, Scenarios
from spring_solver.protection.sizing import Option, Sizer, Sizes
from spring_solver.scoring.latency import Timing
from spring_solver.scoring.objective import SAME, blend, churn_between, price_of_moving, weigh
from spring_solver.state.assembly import edge_on, rounded, sized_instance
from spring_solver.state.incumbent import OVERDRAFT, Incumbent
from spring_solver.state.splits import moved_between

Failure = tuple[InstanceKey, str]  # an instance, and the node whose failure harms it
_LATER_TIER = 1e-4  # the weight of each tier, relative to the one before


@dataclass(frozen=True)
class Assessment:
    layout: Layout
    scenarios: Scenarios
    sizes: Mapping[str, Sizes]  # by node
    on_links: dict[CapacityKey, float]
    cut_off: Mapping[Failure, float]  # Mbit/s, by source and failed node
    overloads: Mapping[Failure, float]  # Mbit/s, by instance and failed node
    departures: int  # from the hops that the proxies have failed over to
    excess_churn: int
    price: float  # in units of the first tier
    lateness: float = 0.0

    @property
    def routing(self) -> Routing:
        return self.layout.routing

    @cached_property
    def exposed_mbps(self) -> float:
        return math.fsum([*self.cut_off.values(), *self.overloads.values()])

    def size_of(self, key: InstanceKey) -> Option | None:
        return self.sizes.get(key[1], {}).get(key)

    def is_safer_than(self, other: "Assessment") -> bool:
        is_later = self.lateness > other.lateness * (1 + SAME)
        return self.exposed_mbps < other.exposed_mbps * (1 - 100 * SAME) and not is_later

    def beats(self, other: "Assessment", allowance: float = -1e-9) -> bool:
        """Whether this is less late, safer or cheaper. It may be dearer by a share `allowance`."""
        if not math.isclose(self.lateness, other.lateness, rel_tol=SAME):
            return self.lateness < other.lateness
        if self.is_safer_than(other) or other.is_safer_than(self):
            return self.is_safer_than(other)
        ceiling = other.price * (1 + allowance)
        ours = self.departures, self.excess_churn, self.price
        return ours < (other.departures, other.excess_churn, ceiling)

    def ceiling(self, allowance: float) -> float:
        """No routing above this price beats this one, even with the `allowance`."""
        faults = self.lateness, self.exposed_mbps, self.departures, self.excess_churn
        return math.inf if any(faults) else self.price * (1 + allowance)

    def overlay(self) -> Overlay:
        instances, edges = [], []
        rank = {name: index for index, (name, _) in enumerate(self.layout.instances)}
        for key in sorted(self.layout.instances, key=lambda key: (rank[key[0]], key[1])):
            inputs, option = self.scenarios.intakes[key].inputs, self.size_of(key)
            sizing = (option.size, option.mbps) if option else (None, 0.0)
            instances.append(sized_instance(key, inputs, *sizing))
            for arc in self.layout.arcs[key]:
                hops, due = self.routing[arc.key, key[1]], self.scenarios.dues[arc.key, key[1]]
                for path in sorted(hops.paths):
                    rate = rounded(due * hops.active.get(path, 0.0))
                    edges.append(edge_on(self.layout.template, arc, path, rate))
        return Overlay(tuple(instances), tuple(edges))


class Assessor:
    """Assesses routings for the traffic that one service serves, in the room that others leave it.

    If `is_thrifty`, no saving is worth a change of an instance.
    """

    def __init__(self, incumbent: Incumbent, service: Service, is_thrifty: bool = False) -> None:
        service = anchored(incumbent.problem.substrate, service, incumbent.overlays[service.name])
        self.service, self.network, template = service, incumbent.network, service.template
        tiers, typical = incumbent.tiers(service), typical_instance(incumbent, service)
        unit = weigh(tiers[0], typical) or 1.0
        weights = blend(tiers, typical, _LATER_TIER, first_share=unit)
        if is_thrifty:
            weights = replace(weights, churn=weights.churn + unit / _LATER_TIER)
        self.pricing = Draft(incumbent, service, weights)
        self._takeover = incumbent.takeover(service)
        self.sizer = Sizer(self.pricing, self._takeover.instances, incumbent.overlays[service.name])
        self.routes = Routes(self.pricing, self.sizer)
        self.present = routing_of(service, self.network, incumbent.overlays[service.name])
        source, feeders = template.source.name, {feeder.name for feeder in template.feeders}
        self.sources = {(source, n): mbps for n, mbps in incumbent.served(service).items()}
        self._roots: dict[InstanceKey, Mapping[str, float]] = {
            (each.component, each.node): {}
            for each in incumbent.overlays[service.name].instances
            if each.component in feeders
        } | {key: {source: mbps} for key, mbps in self.sources.items()}
        fixed = (set(c.nodes) for c in template.components if c.role == Role.FIXED)
        self._exempt = {node for nodes in fixed if len(nodes) == 1 for node in nodes}
        self._lasting = {(source, node) for node in service.lasting_sources}
        self._idle_sizes = dict(self._each_idle_size())
        self._price_of_moving = cache(partial(price_of_moving, incumbent.problem, service))

    def catch_up(self, incumbent: Incumbent) -> None:
        """Learns what the services have now. The paths and the prices that it knows stay true."""
        name = self.service.name
        self.pricing.residual = incumbent.residual_without([name])
        self.present = routing_of(self.service, self.network, incumbent.overlays[name])

    def assess(self, routing: Routing) -> Assessment | None:
        """Returns None if the routing cannot even carry the traffic without a failure."""
        layout = Layout(self.service.template, routing, self._roots)
        if idle := self._worth_keeping(layout):
            layout = Layout(self.service.template, routing, self._roots, idle)
        if any(layout.instances_left(each) < 0 for each in self.service.template.limited):
            return None
        scenarios = Scenarios(layout, self._roots, self._exempt, self._lasting)
        on_links: defaultdict[CapacityKey, float] = defaultdict(float)
        price = 0.0
        for outlet, due in scenarios.dues.items():
            for path, share in layout.routing[outlet].active.items() if due else ():
                carriage, bookings = self.routes.toll(outlet[0], path)
                price += due * share * carriage
                for link, factor in bookings:
                    on_links[link] += due * share * factor
        residual, capacity = self.pricing.residual, self.network.capacity
        if any(n > residual[link] + OVERDRAFT / 2 * capacity[link] for link, n in on_links.items()):
            return None
        if (sizes := self._sizes(layout, scenarios)) is None:
            return None
        options = {key: option for on_node in sizes.values() for key, option in on_node.items()}
        if any(
            key in self._idle_sizes and key not in options for key in self.service.kept_instances
        ):
            return None
        before = self.service.previous_versions
        versions = {key: option.size.version.name for key, option in options.items()}
        churn = churn_between(before, versions)
        price += sum(option.price for option in options.values())
        price += self.pricing.weights.churn * len(before.keys() - options.keys())
        if price_of_a_move := self._price_of_moving(bool(churn)):
            price += price_of_a_move * self._moved_mbps(layout.routing, scenarios)
        cut_off = {
            (key, failed): mbps
            for key, mbps in self.sources.items()
            for failed in scenarios.critical[key]
            if self.service.outlasts(key, failed)
        }
        excess = 0 if self.service.max_churn is None else max(0, churn - self.service.max_churn)
        overloads = dict(_overloads(options, scenarios))
        departures = self._departures(layout.routing, versions)
        found = Assessment(
            layout, scenarios, sizes, on_links, cut_off, overloads, departures, excess, price
        )
        return self._timed(found) if self.service.name in self.network.timed else found

    def _timed(self, found: Assessment) -> Assessment:
        timing = Timing(self.network.substrate, self.service, found.overlay())
        price = found.price + self.pricing.weights.latency * timing.mean_ms
        return replace(found, price=price, lateness=timing.lateness)

    def _departures(self, routing: Routing, versions: Mapping[InstanceKey, str]) -> int:
        if not self._takeover:
            return 0
        nodes = {outlet: [path[-1] for path in hops.active] for outlet, hops in routing.items()}
        return self._takeover.departures(nodes, versions)

    def _each_idle_size(self) -> Iterator[tuple[InstanceKey, Option]]:
        """Yields the previous instances that could stay without traffic, with their sizes."""
        for key, running in self.service.previous_versions.items():
            if key[0] in self.service.template.component and key[1] in self.network.graph:
                idle = self.sizer.options(key, {}, 0.0)
                same = (option for option in idle if option.size.version.name == running)
                if option := self.sizer.first_fitting(same, key[1]):
                    yield key, option

    def _worth_keeping(self, layout: Layout) -> list[InstanceKey]:
        """Unused instances that cost less than removing them, or that may not be removed."""
        if not (unused := [key for key in self._idle_sizes if key not in layout.arcs]):
            return []
        unused.sort(key=lambda key: self._idle_sizes[key].price)
        kept = sum(self._idle_sizes[key].price < self.pricing.weights.churn for key in unused)
        if self.service.max_churn is not None:
            components = self.service.template.component
            deployed = {key for key in (*layout.instances, *unused) if components[key[0]].versions}
            needed = len(deployed ^ self.service.previous_versions.keys())
            kept = max(kept, len(unused) - max(0, self.service.max_churn - needed))
        idle = [k for n, k in enumerate(unused) if n < kept or k in self.service.kept_instances]
        for component in self.service.template.limited:  # Idle instances make way for others.
            own = [key for key in idle if key[0] == component.name]
            beyond = set(own[max(0, layout.instances_left(component)) :])
            idle = [key for key in idle if key not in beyond or key in self.service.kept_instances]
        return idle

    def _sizes(self, layout: Layout, scenarios: Scenarios) -> dict[str, Sizes] | None:
        """Sizes all instances, and takes the idle ones that find no room out of the layout."""
        intakes: defaultdict[str, dict[InstanceKey, Intake]] = defaultdict(dict)
        for key, intake in scenarios.intakes.items():
            if self.service.template.component[key[0]].versions and key not in layout.idle:
                intakes[key[1]][key] = intake
        sizes = {}
        for node, on_node in intakes.items():
            if not (chosen := self.sizer.on_node(node, on_node)):
                return None
            sizes[node] = chosen
        for key in sorted(layout.idle):
            beside = sizes.setdefault(key[1], {})
            if self.sizer.first_fitting([self._idle_sizes[key]], key[1], *beside.values()):
                beside[key] = self._idle_sizes[key]
            elif layout.arcs[key]:
                return None
            else:
                layout.remove(key)
        return sizes

    def _moved_mbps(self, routing: Routing, scenarios: Scenarios) -> float:
        moved = 0.0
        for outlet, before in self.service.previous.splits.items() if self.service.previous else ():
            if due := scenarios.dues.get(outlet):
                after: defaultdict[str, float] = defaultdict(float)
                for path, share in routing[outlet].active.items():
                    after[path[-1]] += due * share
                moved += moved_between(before, after)
        return moved


def _overloads(options: Sizes, scenarios: Scenarios) -> Iterator[tuple[Failure, float]]:
    for key, option in options.items():
        intake = scenarios.intakes[key]
        for failed in intake.shifts if intake.peak > option.mbps else ():
            if (excess := intake.load_without(failed) - option.mbps) > SAME * option.mbps:
                yield (key, failed), excess

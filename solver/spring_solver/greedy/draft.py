"""One service's overlay under construction, with every step undoable."""

from collections import Counter
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

from spring_solver.greedy.anchors import AnchorGroups
from spring_solver.model import Arc, CapacityKey, InstanceKey, Outlet, Overlay, Path, Service, Terms
from spring_solver.state.assembly import Decisions, assemble
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.sizes import Size

Amounts = Mapping[str, float]  # by the name of an input or a resource


class Slot(NamedTuple):
    """An instance so far. `price` is its share of the blended objective."""

    inputs: Amounts
    size: Size | None = None
    resources: Amounts = {}
    price: float = 0.0


class Arrival(NamedTuple):
    """Traffic that an instance has received and must pass on."""

    key: InstanceKey
    inputs: Amounts
    is_new: bool  # A new instance also has to start sending its base rates.


class Mark(NamedTuple):
    steps: int
    price: float


class Draft:
    def __init__(self, incumbent: Incumbent, service: Service, weights: Terms) -> None:
        self.service, self.network, self.weights = service, incumbent.network, weights
        self.residual = incumbent.residual_without([service.name])
        self.slots: dict[InstanceKey, Slot] = {}
        self.sites: Set[InstanceKey] = frozenset()  # These may open, whatever else has opened.
        self.counts: dict[str, int] = {}  # by component, the sites and all other slots
        self.flows: dict[Outlet, dict[Path, float]] = {}
        self.branches: dict[InstanceKey, Arc] = {}
        self.waiting: dict[str, Mapping[str, Arrival]] = {}  # by component and node
        self.anchors = AnchorGroups(service, self._set)
        self.price = 0.0
        self._journal: list[tuple[dict[Any, Any], Any, Any]] = []

    def mark(self) -> Mark:
        return Mark(len(self._journal), self.price)

    def undo(self, mark: Mark) -> None:
        while len(self._journal) > mark.steps:
            table, key, before = self._journal.pop()
            if before is None:
                del table[key]
            else:
                table[key] = before
        self.price = mark.price

    def load(self, key: InstanceKey) -> float:
        return sum(self.slots[key].inputs.values()) if key in self.slots else 0.0

    def keep_free(self, sites: Set[InstanceKey]) -> None:
        """Counts these instances against their limits before anything is placed."""
        self.sites, self.counts = sites, dict(Counter(name for name, _ in sites))

    def may_open(self, key: InstanceKey) -> bool:
        """Whether the component's `max_instances` allows this instance."""
        most = self.service.template.component[key[0]].max_instances
        return most is None or key in self.sites or self.counts.get(key[0], 0) < most

    def receive(self, key: InstanceKey, input: str, mbps: float, size: Size | None) -> None:
        """Creates or grows an instance, and books what it then needs."""
        if key not in self.slots and key not in self.sites:
            self._set(self.counts, key[0], self.counts.get(key[0], 0) + 1)
        before = self.slots.get(key) or Slot({}, price=self.vacancy_price(key))
        inputs = {**before.inputs, input: before.inputs.get(input, 0.0) + mbps}
        after = Slot(inputs)
        if size:
            resources = size.resources(inputs)
            after = Slot(inputs, size, resources, self.price_of(key, size, inputs, resources))
        for name, amount in before.resources.items():
            self._book(("node", key[1], name), -amount)
        for name, amount in after.resources.items():
            self._book(("node", key[1], name), amount)
        self._set(self.slots, key, after)
        self.price += after.price - before.price

    def route(self, arc: Arc, path: Path, mbps: float) -> None:
        self.anchors.join(arc, path)
        split = self.flows.get((arc.key, path[0]), {})
        self._set(self.flows, (arc.key, path[0]), {**split, path: split.get(path, 0.0) + mbps})
        for link, share in self.network.router(self.service, arc).bookings(path):
            self._book(link, mbps * share)
        self.price += mbps * self.carriage(arc, path)

    def carriage(self, arc: Arc, path: Path) -> float:
        return self.network.router(self.service, arc).carriage(path, self.weights)

    def choose_branch(self, key: InstanceKey, arc: Arc) -> None:
        self._set(self.branches, key, arc)

    def wait(self, arrival: Arrival) -> None:
        """Adds to the traffic that the instance will pass on later."""
        name, node = arrival.key
        waiting = self.waiting.get(name, {})
        if earlier := waiting.get(node):
            more = {i: earlier.inputs.get(i, 0.0) + mbps for i, mbps in arrival.inputs.items()}
            arrival = earlier._replace(inputs={**earlier.inputs, **more})
        self._set(self.waiting, name, {**waiting, node: arrival})

    def take_waiting(self, component: str) -> list[Arrival]:
        if arrivals := list(self.waiting.get(component, {}).values()):
            self._set(self.waiting, component, {})
        return arrivals

    def price_of(self, key: InstanceKey, size: Size, inputs: Amounts, resources: Amounts) -> float:
        prices, weights = self.network.node[key[1]].cost, self.weights
        price = weights.time * size.version.processing_time_ms(inputs, size.replicas)
        for name, amount in resources.items():
            price += weights.cost * amount * prices.get(name, 0.0)
        is_new = self.service.previous_versions.get(key) != size.version.name
        return price + weights.churn * is_new

    def vacancy_price(self, key: InstanceKey) -> float:
        """The price of sending nothing here: a previous instance then idles, or is removed."""
        running = self.service.previous_versions.get(key)
        if running is None:
            return 0.0
        version = self.service.template.component[key[0]].version.get(running)
        if version is None:
            return self.weights.churn
        idle = Size(version, version.levels[0], version.min_replicas)
        return min(self.weights.churn, self.price_of(key, idle, {}, idle.resources({})))

    def overlay(self) -> Overlay:
        source = self.service.template.source.name
        served = {node: self.load((name, node)) for name, node in self.slots if name == source}
        sizes = {key: slot.size for key, slot in self.slots.items() if slot.size}
        return assemble(self.service, Decisions(served, sizes, self.flows))

    def _book(self, key: CapacityKey, amount: float) -> None:
        self._set(self.residual, key, self.residual.get(key, 0.0) - amount)

    def _set(self, table: dict[Any, Any], key: Any, value: Any) -> None:
        self._journal.append((table, key, table.get(key)))
        table[key] = value

"""The cheapest hops to add so that a sender's traffic gets to the end of the template.

This is dynamic programming from the sender down, in one scenario: the present, or one failure. An
instance costs only what it must grow by, so its reserves for other failures are free. The parts of
a chain are priced one by one, so only an assessment can tell whether they fit together.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

from spring_solver.model import Arc, InstanceKey, Path, Role
from spring_solver.protection.assessment import Assessment, Assessor
from spring_solver.protection.routing import Hops, Routing
from spring_solver.protection.scenarios import Intake, arcs_to_route
from spring_solver.scoring.objective import SAME

Choice = Callable[[Sequence[str]], Iterable[str]]  # It picks from the promising nodes.

_MORE_FOLLOWED = 1  # Without a budget, so many more hops than are needed are followed to the end.
_MOST_RATES = 1000  # Each way through a template may bring another rate. So many are priced.
_NOTHING = Intake()


class Extension(NamedTuple):
    price: float
    hops: Routing = {}


class Chains:
    def __init__(
        self,
        assessor: Assessor,
        current: Assessment,
        failed: str | None,
        choice: Choice,
        banned: Collection[InstanceKey] = (),
        budget: float = math.inf,  # No dearer chain is followed.
    ) -> None:
        self._assessor, self._routes, self._current = assessor, assessor.routes, current
        self._failed, self._choice, self._banned, self._budget = failed, choice, banned, budget
        self._template, self._scenarios = assessor.service.template, current.scenarios
        self._nodes: dict[str, list[str]] = {name: [] for name in self._template.component}
        for name, node in (*current.layout.instances, *assessor.service.previous_versions):
            self._nodes.get(name, []).append(node)
        self._received: dict[tuple[InstanceKey, str], dict[float, Extension | None]] = {}
        self._rates_left, self._used_up = _MOST_RATES, current.layout.used_up()
        self._growth = cache(self._price_of_growth)

    def for_sender(self, key: InstanceKey) -> Extension | None:
        """Gives the sender hops on the arcs where it has none, or where the failure kills all."""
        arcs = arcs_to_route(self._template, key[0], key in self._current.layout.idle)
        return self._onward(key, {}, arcs)

    def one_more_hop(self, arc: Arc, origin: str, mbps: float) -> tuple[Path, Extension] | None:
        """Finds the cheapest hop to a node that the sender has no hop to yet."""
        taken = self._current.routing[arc.key, origin].nodes
        return next(iter(self._offers(arc, origin, mbps, taken, 1)), None)

    def _receive(self, key: InstanceKey, input: str, mbps: float) -> Extension | None:
        known = self._received.setdefault((key, input), {})
        if known and self._rates_left <= 0:
            return known[min(known, key=lambda rate: abs(rate - mbps))]
        if mbps not in known:
            self._rates_left -= bool(known)
            found, growth = None, self._growth(key, input, mbps)
            if growth < self._budget:
                found = self._onward(key, {input: mbps}, self._template.arcs_from[key[0]])
            found = found and Extension(found.price + growth, found.hops)
            known[mbps] = found if found and found.price < self._budget else None
        return known[mbps]

    def _price_of_growth(self, key: InstanceKey, input: str, mbps: float) -> float:
        """The extra price of the instance with this traffic, or infinity if it does not fit."""
        if key[1] == self._failed or key in self._banned:
            return math.inf
        if not self._template.component[key[0]].versions:
            return 0.0
        if key[0] in self._used_up and key not in self._current.layout.arcs:
            return math.inf
        intake, present = self._scenarios.intakes.get(key, _NOTHING), self._current.size_of(key)
        inputs, ready = intake.inputs, present.mbps if present else 0.0
        if self._failed is None:
            inputs, needed = {**inputs, input: inputs.get(input, 0.0) + mbps}, ready + mbps
        else:
            has = intake.load if self._is_dead(key) else intake.load_without(self._failed)
            needed = has + mbps
        if present and needed <= ready * (1 + SAME):
            return 0.0
        sizer, on_node = self._assessor.sizer, self._current.sizes.get(key[1], {})
        beside = (option for other, option in on_node.items() if other != key)
        option = sizer.first_fitting(sizer.options(key, inputs, needed), key[1], *beside)
        if not option:
            return math.inf
        before = present.price if present else self._assessor.pricing.vacancy_price(key)
        return option.price - before

    def _onward(
        self, key: InstanceKey, more: Mapping[str, float], arcs: Sequence[Arc]
    ) -> Extension | None:
        """Passes on the `more` traffic, and the instance's own where that has no hop yet."""
        routed, is_dead = self._current.layout.arcs.get(key, ()), self._is_dead(key)
        own = self._scenarios.intakes.get(key, _NOTHING).inputs

        def send(arc: Arc) -> Extension | None:
            mbps = arc.rate(more, 0) + (arc.rate(own) if is_dead or arc not in routed else 0.0)
            if not self._template.is_vital(arc) and self._can_do_without(arc, key, mbps):
                return Extension(0.0)
            if arc not in routed:
                return self._split(arc, key[1], mbps, Hops({}))
            return self._send(arc, key[1], mbps) if mbps or is_dead else Extension(0.0)

        if self._template.component[key[0]].role == Role.INGRESS:
            return _cheapest(map(send, routed or arcs))
        return _joined(map(send, arcs))

    def _can_do_without(self, arc: Arc, key: InstanceKey, mbps: float) -> bool:
        """An optional arc gets no hop for a failure's sake, but its surviving hops take traffic."""
        if arc not in self._current.layout.arcs.get(key, ()):
            return not (mbps if self._failed is None else arc.rate.base)
        outlet = arc.key, key[1]
        return self._failed is not None and not self._scenarios.shares(outlet, self._failed)

    def _send(self, arc: Arc, origin: str, mbps: float) -> Extension | None:
        hops = self._current.routing[arc.key, origin]
        if self._failed is None:
            return _joined(self._over(arc, p, mbps * share) for p, share in hops.active.items())
        if shares := self._scenarios.shares((arc.key, origin), self._failed):
            return _joined(self._over(arc, path, mbps * share) for path, share in shares.items())
        # A hop that becomes reachable again gets its own traffic back in any case.
        due = self._scenarios.dues[arc.key, origin]
        revived = (
            self._over(arc, path, max(0.0, mbps - due * hops.active.get(path, 0.0)))
            for path in hops.paths
        )
        return _cheapest([*revived, self._split(arc, origin, mbps, hops)])

    def _over(self, arc: Arc, path: Path, mbps: float) -> Extension | None:
        found = self._receive((arc.head, path[-1]), arc.input, mbps)
        if not found or self._failed is not None or len(path) == 1:
            return found
        carriage, _ = self._routes.toll(arc.key, path)
        return Extension(found.price + mbps * carriage, found.hops)

    def _split(self, arc: Arc, origin: str, mbps: float, present: Hops) -> Extension | None:
        """Splits evenly over the cheapest number of new hops. Beside `present`, they stand by."""
        best = None
        for count in self._counts(arc, origin, mbps):
            offers = self._offers(arc, origin, mbps / count, present.nodes, count)
            if len(offers) == count:
                hops = Hops.of(present.active, (*present.standby, *(path for path, _ in offers)))
                own = Extension(0.0, {(arc.key, origin): hops})
                found = _joined([*(behind for _, behind in offers), own])
                if best and found and found.price >= best.price:
                    break
                best = found
            if best and mbps / count <= self._smallest_level(arc):
                break
        return best

    def _counts(self, arc: Arc, origin: str, mbps: float) -> Iterator[int]:
        head, in_reach = self._template.component[arc.head], len(self._routes.around(arc, origin))
        count = max(1, math.ceil(mbps / head.most_mbps * (1 - SAME)))
        while count <= (in_reach if mbps else 1):
            yield count
            count += 1 + count // 6

    def _smallest_level(self, arc: Arc) -> float:
        versions = self._template.component[arc.head].versions
        return min((version.levels[0].up_to_mbps for version in versions), default=math.inf)

    def _offers(
        self, arc: Arc, origin: str, mbps: float, taken: Collection[str], count: int
    ) -> list[tuple[Path, Extension]]:
        """The `count` cheapest new hops. Only the nodes that are cheapest to grow are followed."""
        around, present = self._routes.around(arc, origin), self._scenarios.intakes
        chosen = self._choice(self._routes.promising(arc.key, origin, self._failed is None))
        tried = dict.fromkeys(chain(self._nodes[arc.head], [origin], chosen))
        nodes = [node for node in tried if node in around and node not in taken]
        nodes.sort(key=lambda node: (arc.head, node) not in present)
        nodes.sort(key=lambda node: self._growth((arc.head, node), arc.input, mbps))
        paths: Iterable[Path] = map(around.__getitem__, nodes)
        if self._failed is None and mbps:
            paths = self._routes.with_room(arc, origin, nodes, mbps, self._current.on_links)
        offers = ((path, found) for path in paths if (found := self._over(arc, path, mbps)))
        followed = islice(offers, count + _MORE_FOLLOWED * (self._budget == math.inf))
        return sorted(followed, key=lambda offer: (offer[1].price, len(offer[0])))[:count]

    def _is_dead(self, key: InstanceKey) -> bool:
        return self._failed in self._scenarios.critical.get(key, ())


def _cheapest(extensions: Iterable[Extension | None]) -> Extension | None:
    return min(filter(None, extensions), key=lambda each: each.price, default=None)


def _joined(extensions: Iterable[Extension | None]) -> Extension | None:
    price, hops = 0.0, Routing()
    for each in extensions:
        if each is None:
            return None
        price += each.price
        hops.update(each.hops)
    return Extension(price, hops)

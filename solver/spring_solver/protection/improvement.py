"""Ruin and recreate: changes part of a routing, has it repaired, and keeps what pays."""

import math
from collections.abc import Sequence

from spring_solver.model import InstanceKey, Outlet, Path
from spring_solver.protection.assessment import Assessment
from spring_solver.protection.repair import Repair
from spring_solver.protection.routing import Hops, Routing, receiver, receivers, sender

_DRAWN = 4, 16  # A move draws so many of the promising nodes to save, and so many to mend a fault.
_BIAS = 3  # With this exponent, half of the draws fall on the first eighth of the nodes.


class Moves:
    def __init__(self, repair: Repair) -> None:
        self._repair, self._rng, self._routes = repair, repair.rng, repair.assessor.routes
        self._arcs = repair.assessor.service.template.arc
        self._kinds = {  # how often each is drawn to save, and how often to mend a fault
            self._drop_standbys: (6, 3),
            self._reroute: (3, 2),
            self._redirect: (40, 6),
            self._relocate: (6, 4),
            self._narrow: (8, 1),
            self._shift_share: (6, 1),
        }

    def neighbour(self, current: Assessment, allowance: float) -> Assessment | None:
        """Makes a random move, and returns the result if it is at most `allowance` dearer."""
        if not current.routing:
            return None
        repair, rng, ceiling = self._repair, self._rng, current.ceiling(allowance)
        is_faulty = ceiling == math.inf
        places = [rng.random() for _ in range(_DRAWN[is_faulty])]
        repair.choices = [lambda nodes: [self._draw(nodes, place) for place in places if nodes]]
        repair.ceiling = ceiling
        (move,) = rng.choices(list(self._kinds), [odds[is_faulty] for odds in self._kinds.values()])
        routing = move(current, rng.choice(list(current.routing)))
        if routing == current.routing or not (found := repair.routed(routing)):
            return None
        steps = repair.steps(found)
        while found.price <= ceiling and (safer := next(steps, None)):
            found = safer
        return found if found.beats(current, allowance) else None

    def _draw(self, nodes: Sequence[str], place: float) -> str:
        """The node at this place, from 0 to 1. To save, the first nodes are the most likely."""
        bias = _BIAS if self._repair.ceiling < math.inf else 1
        return nodes[int(len(nodes) * place**bias)]

    def _near(self, current: Assessment, outlet: Outlet) -> str:
        nodes = self._routes.promising(*outlet, bool(current.scenarios.dues[outlet]))
        return self._draw(nodes or [outlet[1]], self._rng.random())

    def _drop_standbys(self, current: Assessment, outlet: Outlet) -> Routing:
        """Drops the standbys of one sender, and of some others that use the same nodes."""
        guarded = [each for each, hops in current.routing.items() if hops.standby]
        chosen = self._rng.choice(guarded or [outlet])
        nodes, share = current.routing[chosen].nodes, self._rng.choice([0.0, 0.0, 0.5, 1.0])
        return current.routing | {
            each: Hops(current.routing[each].active)
            for each in guarded
            if each == chosen
            or (current.routing[each].nodes & nodes and self._rng.random() < share)
        }

    def _reroute(self, current: Assessment, outlet: Outlet) -> Routing:
        return {each: hops for each, hops in current.routing.items() if each != outlet}

    def _redirect(self, current: Assessment, outlet: Outlet) -> Routing:
        """Gives a sender another hop: for one of its own, as its only one, or as one more."""
        rng, hops = self._rng, current.routing[outlet]
        siblings = [node for name, node in current.layout.instances if name == outlet[0][1]]
        node = rng.choice([outlet[1], self._near(current, outlet), *rng.choices(siblings, k=3)])
        if not (path := self._routes.around(self._arcs[outlet[0]], outlet[1]).get(node)):
            return current.routing
        rest = [each for each in hops.active if each[-1] != node]
        old = rng.choice(hops.paths)
        swapped = {path if each == old else each: share for each, share in hops.active.items()}
        ways = [
            Hops.of(swapped, [path if each == old else each for each in hops.standby]),
            Hops.even([path], rest if rng.random() < 0.5 else ()),
            Hops.even([*rest, path]),
            Hops.of(hops.active, [path]),
            Hops.of(hops.active, [*hops.standby, path]),
        ]
        return current.routing | {outlet: rng.choice(ways)}

    def _relocate(self, current: Assessment, outlet: Outlet) -> Routing:
        """Moves instances to another node with their hops, or merges them with those there."""
        keys, routing = self._group(current, outlet), Routing()
        used = self._rng.choice(current.layout.instances)[1]
        target = used if self._rng.random() < 0.3 else self._near(current, outlet)
        for each, hops in current.routing.items():
            origin = target if sender(each) in keys else each[1]
            if origin != each[1] and (each[0][0], origin) in current.layout.arcs:
                continue
            around = self._routes.around(self._arcs[each[0]], origin)
            ends = {p: target if receiver(each, p) in keys else p[-1] for p in hops.paths}
            paths = {
                path: path if (origin, end) == (path[0], path[-1]) else around[end]
                for path, end in ends.items()
                if end in around
            }
            active = {paths[path]: share for path, share in hops.active.items() if path in paths}
            if paths:
                routing[each[0], origin] = Hops.of(active, paths.values())
        return routing

    def _narrow(self, current: Assessment, outlet: Outlet) -> Routing:
        """Takes one hop out of a split, or all but one. They may stay as standbys."""
        rng, (outlet, hops, path) = self._rng, self._hop_of_a_split(current, outlet)
        active = rng.choice([{path: 1.0}, hops.without(path[-1:]).active or hops.active])
        return current.routing | {outlet: Hops.of(active, rng.choice([hops.paths, hops.standby]))}

    def _shift_share(self, current: Assessment, outlet: Outlet) -> Routing:
        outlet, hops, path = self._hop_of_a_split(current, outlet)
        changed = {path: hops.active[path] * 2 ** self._rng.gauss(0, 0.7)}
        return current.routing | {outlet: Hops.of({**hops.active, **changed}, hops.standby)}

    def _hop_of_a_split(self, current: Assessment, otherwise: Outlet) -> tuple[Outlet, Hops, Path]:
        dues = current.scenarios.dues
        splits = [o for o, hops in current.routing.items() if dues[o] and len(hops.active) > 1]
        hops = current.routing[outlet := self._rng.choice(splits or [otherwise])]
        return outlet, hops, self._rng.choice(list(hops.active))

    def _group(self, current: Assessment, outlet: Outlet) -> set[InstanceKey]:
        """Draws one of a sender's next instances, or all receivers on that instance's node."""
        key = receiver(outlet, self._rng.choice(current.routing[outlet].paths))
        if self._rng.random() < 0.5:
            return {key}
        return {each for each in receivers(current.routing) if each[1] == key[1]}

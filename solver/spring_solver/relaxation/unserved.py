"""A lower bound on the traffic that does not fit.

Put any price on each capacity, and let each Mbit/s take its cheapest *way* through the template, or
stay out for a price of 1. What all of them pay, less the worth of all capacity, is a bound. Good
prices come from a linear program that serves as much as fits on the ways found so far.

A way pays for each instance as if that were full. Base rates, machines, the number of instances
and priorities are left out, which can only lower the bound.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache

import highspy
import numpy as np

from spring_solver.arrays import Floats, Indices
from spring_solver.model import Arc, Component, Path, Role, Service
from spring_solver.state.incumbent import Incumbent
from spring_solver.state.router import DELAY_SLACK, Router
from spring_solver.stop import Stop

_Key = tuple[str, str, str]  # a capacity, or ("source", service, node)
_Amounts = dict[_Key, float]
# All these arrays are by node.
_Level = tuple[dict[str, Floats], Floats]  # what a Mbit/s needs; 0 where it may run, else infinity
_Hop = tuple[Arc, "_Routes", Floats, Indices]  # the Mbit/s sent for each that arrives, and where to
_Steps = dict[tuple[str, str], tuple[Floats, Indices, list[_Hop]]]  # the price, level and hops

_MOST_ROUNDS, _ENOUGH = 30, 0.98
_MOST_PAIRS = 2_000_000  # This bounds the memory for pairs of a node and a link.
_TIE = 1e-9  # Each whole capacity costs this much, so that no way wastes what is still free.


def least_unserved(incumbent: Incumbent, stop: Stop) -> float:
    """The Mbit/s that every valid plan leaves unserved, as far as that is proven by the `stop`."""
    ways, graph = _Ways(incumbent, stop), incumbent.network.graph
    program = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in ("output_flag", False), ("threads", 1), ("simplex_strategy", 4):  # primal
        program.setOptionValue(name, value)
    asked = sum(sum(service.sources.values()) for service in incumbent.services.values())
    rows, duals, prices, best = dict[_Key, int](), _Amounts(), _Amounts(), 0.0
    for _ in range(_MOST_ROUNDS * (len(graph) * max(len(graph), graph.size()) <= _MOST_PAIRS)):
        bound = asked * (1 - _TIE) - sum(price * ways.sizes[key] for key, price in prices.items())
        for saved, usage in ways.cheapest(prices):
            if stop.is_due:  # The routes may be unfinished.
                return best
            bound -= saved
            if usage and sum(n * duals.get(key, 0.0) for key, n in usage.items()) < 1 - 1e-6:
                for key in (key for key in usage if key not in rows):
                    rows[key] = len(rows)
                    program.addRow(-np.inf, ways.sizes[key], 0, [], [])
                column = np.array([rows[key] for key in usage]), np.array([*usage.values()])
                program.addCol(-1, 0, np.inf, len(usage), *column)
        best = max(best, bound)
        program.setOptionValue("time_limit", program.getRunTime() + max(0.0, stop.seconds_left))
        program.run()
        is_solved = program.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not is_solved or best + 1e-7 * asked >= _ENOUGH * (asked + program.getObjectiveValue()):
            break
        duals = dict(zip(rows, map(abs, program.getSolution().row_dual), strict=True))
        # Going only half way to the new prices keeps them from swinging.
        prices = {k: (prices.get(k, 0.0) + d) / 2 for k, d in duals.items() if k[0] != "source"}
    return best


class _Routes:
    """The shortest paths from each node, over the links that it can pass within a delay bound."""

    def __init__(self, router: Router, ms: float, index: Mapping[str, int], stop: Stop) -> None:
        self.router, self._names, self._stop = router, list(index), stop
        edges = router.graph.edges(data=True)
        ends = np.array([(index[tail], index[head]) for tail, head, _ in edges], np.intp)
        self._tails, self._heads = ends.reshape(-1, 2).T
        delays = np.array([link["delay"] for _, _, link in edges])
        self._usable = np.nonzero(np.ones((len(index), len(delays))))
        self.search(delays, bound := ms * DELAY_SLACK)
        self._usable = np.nonzero(self.least[:, self._tails] + delays <= bound)

    def search(self, lengths: Floats, most: float = np.inf) -> None:
        (origins, links), count = self._usable, len(self._names)
        tails, heads = origins * count + self._tails[links], origins * count + self._heads[links]
        least, before = np.where(np.eye(count), 0.0, np.inf).ravel(), np.zeros(count**2, np.intp)
        while not self._stop.is_due:
            to = least[tails] + lengths[links]
            if not (wins := (to < least[heads]) & (to <= most)).any():
                break
            np.minimum.at(least, heads[wins], to[wins])
            wins &= to == least[heads]
            before[heads[wins]] = self._tails[links[wins]]
        self.least, self._before = least.reshape(count, count), before.reshape(count, count)

    def path(self, origin: int, end: int) -> Path:
        nodes = [end]
        while nodes[-1] != origin:
            nodes.append(self._before.item(origin, nodes[-1]))
        return tuple(self._names[node] for node in reversed(nodes))


class _Ways:
    def __init__(self, incumbent: Incumbent, stop: Stop) -> None:
        self._network, self._services = incumbent.network, incumbent.services.values()
        free = incumbent.residual_without(incumbent.services)
        self.sizes = defaultdict[_Key, float](float, {key: max(0.0, n) for key, n in free.items()})
        self._nodes = list(self._network.graph)
        self._index = {name: index for index, name in enumerate(self._nodes)}
        self._unpriced = cache(lambda router, ms: _Routes(router, ms, self._index, stop))
        self._levels: dict[str, dict[tuple[str, str], list[_Level]]] = {}

    def cheapest(self, prices: _Amounts) -> Iterator[tuple[float, _Amounts]]:
        """For each source: what it saves by being served, and what a Mbit/s of it then uses."""

        def price_of(key: _Key) -> float:
            return prices.get(key, 0.0) + _TIE / max(1.0, self.sizes[key])

        def priced(router: Router, max_delay_ms: float) -> _Routes:
            routes = self._unpriced(router, max_delay_ms)
            hops = map(router.bookings, router.graph.edges)
            routes.search(np.array([sum(n * price_of(link) for link, n in hop) for hop in hops]))
            return routes

        self._routes = cache(priced)
        self._prices = cache(lambda r: np.array([price_of(("node", n, r)) for n in self._nodes]))
        for service in (each for each in self._services if self._network.sending(each)):
            if service.name not in self._levels:
                self._levels[service.name] = self._unrolled(service)
            steps, source = self._steps(service), service.template.source.name
            for node, mbps in self._network.sending(service).items():
                self.sizes["source", service.name, node] = mbps
                saved = mbps * max(0.0, 1 - steps[source, source][0].item(self._index[node]))
                yield saved, self._usage(service, steps, node) if saved else {}

    def _unrolled(self, service: Service) -> dict[tuple[str, str], list[_Level]]:
        """By component and input, upstream first. Only the sources in reach fill an instance."""
        template, rates, levels = service.template, self._network.sending(service), {}
        reach = {template.source.name: np.array(list(rates))[:, None] == np.array(self._nodes)}
        for component in (c for c in template.upstream_first if c.name in reach):
            name, gains = component.name, template.gains[template.source.name]
            offered = gains[name] * (list(rates.values()) @ reach[name])
            for input in sorted({arc.input for arc in template.arcs if arc.head == name} or {name}):
                levels[name, input] = list(self._levels_of(service, component, input, offered))
            for arc in template.arcs_from[name]:
                routes = self._routes(self._network.router(service, arc), arc.max_delay_ms)
                reach[arc.head] = reach.get(arc.head, False) | reach[name] @ (routes.least < np.inf)
        return levels

    def _levels_of(
        self, service: Service, component: Component, input: str, offered: Floats
    ) -> Iterator[_Level]:
        network, nodes = self._network, self._nodes
        if not component.versions:
            yield {}, np.where([network.may_run(service, component, n) for n in nodes], 0.0, np.inf)
        admitted = [network.versions_at(service, component, node) for node in nodes]
        for version, level in ((v, level) for v in component.versions for level in v.levels):
            fits, least = np.array([version in each for each in admitted]), version.min_replicas
            top = np.minimum(level.up_to_mbps, np.where(offered, offered / least, np.inf))
            for name, demand in level.demand.items():
                free = np.array([self.sizes["node", node, name] for node in nodes])
                fits &= demand.base * least <= free * (1 + 1e-5)
            needs = {name: d.base / top + d.slope(input) for name, d in level.demand.items()}
            yield needs, np.where(fits, 0.0, np.inf)

    def _steps(self, service: Service) -> _Steps:
        """Going upstream, finds the cheapest way on from each input of a component."""
        template, steps, every = service.template, _Steps(), np.arange(len(self._nodes))
        for (name, input), levels in reversed(self._levels[service.name].items()):
            own = np.array([sum((n * self._prices(r) for r, n in a.items()), b) for a, b in levels])
            hops, onward = list[_Hop](), list[Floats]()
            for arc in template.arcs_from[name]:
                routes = self._routes(self._network.router(service, arc), arc.max_delay_ms)
                ends = (totals := routes.least + steps[arc.head, arc.input][0]).argmin(axis=1)
                hops.append((arc, routes, gains := np.full(len(ends), arc.rate.slope(input)), ends))
                onward.append(gains * totals[every, ends] if gains[0] else gains)
            if template.component[name].role == Role.INGRESS:
                branches, onward = np.argmin(onward, axis=0), [np.min(onward, axis=0)]
                hops = [(a, r, g * (branches == n), e) for n, (a, r, g, e) in enumerate(hops)]
            steps[name, input] = sum(onward, own.min(axis=0)), own.argmin(axis=0), hops
        return steps

    def _usage(self, service: Service, steps: _Steps, origin: str) -> _Amounts:
        usage = defaultdict[_Key, float](float, {("source", service.name, origin): 1.0})
        loads = {inlet: defaultdict[int, float](float) for inlet in self._levels[service.name]}
        next(iter(loads.values()))[self._index[origin]] = 1.0
        for inlet, levels in self._levels[service.name].items():
            _, chosen, hops = steps[inlet]
            for node, load in loads[inlet].items():
                for resource, needs in levels[chosen[node]][0].items():
                    usage["node", self._nodes[node], resource] += load * needs.item(node)
                for arc, routes, gains, ends in hops:
                    if mbps := load * gains.item(node):
                        loads[arc.head, arc.input][end := ends.item(node)] += mbps
                        for link, n in routes.router.bookings(routes.path(node, end)):
                            usage[link] += mbps * n
        return usage

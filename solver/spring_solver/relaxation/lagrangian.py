"""Prices capacity until traffic that takes its cheapest way would just about fit.

Every instance is charged as if it were full, and nothing limits it. What that ignores comes back as
four kinds of multiplier: a toll on each capacity; a rent for each candidate, which
is one instance at most; a fee for each instance of a component with a `max_instances`; and a share
of a candidate's fixed cost for each hop into it, as even a small sender needs a whole instance.
Whatever their values, the cheapest ways less the worth of all capacity are a lower bound. Base
rates are left out, as they only add cost.

Traffic is spread over all ways that are nearly the cheapest. That keeps the multipliers from
swinging, and shows which candidates are worth a closer look.
"""

import math
from typing import NamedTuple

from spring_solver.arrays import Floats
from spring_solver.compiled import NONE, Table, bare, compiled, entry, inlined, rows
from spring_solver.expansion.tables import NO_LIMIT, Tables, demands_of, replicas_per_mbps
from spring_solver.relaxation.multipliers import Instance, Multiplier, Share, follow, share_out

_FAR = 12.0  # A way that is so many widths dearer than the cheapest gets no traffic.
_TRICKLE = 1e-7  # Less than this share of what a sender could send is not followed.
_DEAD_END = 1e30
_MEMORY = 0.85  # Each step keeps this share of the candidates' average fills.


class Way:
    """An inlet, an outlet, or the paths between two nodes."""

    price: float  # what a Mbit/s costs from here to the end
    mbps: float


class Lagrangian(NamedTuple):
    tolls: Table[Multiplier]
    rents: Table[Multiplier]
    fees: Table[Multiplier]
    shares: Table[Share]  # by hop
    instances: Table[Instance]
    inlets: Table[Way]
    outlets: Table[Way]
    routes: Table[Way]  # by path, for it and its alternatives
    paths: Table[Way]
    onward: Floats  # by inlet, the part of its price that is for what comes after the candidate
    prices: Floats  # room for the prices of one choice


@entry
def steps(
    tables: Tables, arrays: Lagrangian, widths: Floats, penalty: float, tolls_links: bool
) -> float:
    """Routes all traffic and moves the multipliers, once for each width. Returns the best bound.

    Ways count as nearly the cheapest within the width, and no Mbit/s pays more than the `penalty`.
    With tolls on links the result is no bound, as not all paths around them are listed.
    """
    net, state, best = bare(tables), bare(arrays), 0.0
    for width in widths:
        if tolls_links:
            _price_paths(net, state)
        for candidate in range(len(net.candidates) - 1, -1, -1):
            _price(net, state, candidate)
        best = max(best, _inject(net, state, width, penalty) - _worth(net, state))
        for candidate in range(len(net.candidates)):
            _pass_on(net, state, candidate, width)
        if tolls_links:
            _load_links(net, state, width)
        _adjust(net, state, width)
    return best


@compiled
def _price_paths(net: Tables, state: Lagrangian) -> None:
    for index in range(len(net.paths)):
        path, way = net.paths[index], state.paths[index]
        way.price, way.mbps = path.price, 0.0
        if path.rest != NONE:
            tolls = state.paths[path.rest].price - net.paths[path.rest].price
            way.price += tolls + state.tolls[path.link].value
    for index in range(len(net.paths) - 1, -1, -1):
        route, other = state.routes[index], net.paths[index].alternative
        route.price, route.mbps = state.paths[index].price, 0.0
        if other != NONE:
            route.price = min(route.price, state.routes[other].price)


@inlined
def _charge(net: Tables, state: Lagrangian, hop: int) -> float:
    """What a Mbit/s on the hop pays of its receiver's fixed cost."""
    share = state.shares[hop]
    return share.value * state.instances[share.receiver].fixed * share.per_mbps


@inlined
def _hop_price(net: Tables, state: Lagrangian, index: int) -> float:
    hop = net.hops[index]
    carriage = 0.0 if hop.path == NONE else state.routes[hop.path].price
    return carriage + _charge(net, state, index) + state.inlets[hop.inlet].price


@inlined
def _unit_prices(
    net: Tables, state: Lagrangian, candidate: int, option: int, inlet: int
) -> tuple[float, float]:
    """What one replica and one Mbit/s cost, with the tolls."""
    first, per_replica, per_mbps = demands_of(net, candidate, option, inlet), 0.0, 0.0
    for index in rows(net.candidates[candidate].holdings):
        price = net.holdings[index].price + state.tolls[net.holdings[index].capacity].value
        per_replica += price * net.demands[first + index].per_replica
        per_mbps += price * net.demands[first + index].per_mbps
    return per_replica, per_mbps


@compiled
def _price_options(net: Tables, state: Lagrangian, candidate: int, inlet: int) -> float:
    """Writes each option's price per Mbit/s to `state.prices`, and returns the lowest."""
    instance, share = state.instances[candidate], state.instances[candidate].share
    options, lowest = net.candidates[candidate].options, _DEAD_END
    per_instance = state.rents[candidate].value + share * (instance.fixed - instance.least)
    for option in rows(options):
        price = _DEAD_END
        if net.options[option].top > 0:
            per_replica, price = _unit_prices(net, state, candidate, option, inlet)
            per_replica -= (1 - share) * instance.least / net.fits[net.options[option].fit].fewest
            price += per_replica * replicas_per_mbps(net, option)
            price += per_instance / net.options[option].top
        state.prices[option - options.start] = price
        lowest = min(lowest, price)
    return lowest if options.start < options.stop else 0.0


@compiled
def _price(net: Tables, state: Lagrangian, index: int) -> None:
    """Prices the candidate's outlets and inlets. All later candidates must have their prices."""
    candidate, instance = net.candidates[index], state.instances[index]
    for outlet in rows(candidate.outlets):
        lowest = _DEAD_END
        for hop in rows(net.outlets[outlet].hops):
            lowest = min(lowest, _hop_price(net, state, hop))
        state.outlets[outlet].price, state.outlets[outlet].mbps = lowest, 0.0
    instance.least, instance.fill = math.inf, 0.0
    for option in rows(candidate.options):
        per_replica = _unit_prices(net, state, index, option, candidate.inlets.start)[0]
        instance.least = min(instance.least, per_replica * net.fits[net.options[option].fit].fewest)
    instance.least = instance.least if instance.least < math.inf else 0.0
    instance.fixed = instance.least + candidate.opening + state.fees[candidate.limit].value
    for inlet in rows(candidate.inlets):
        first, total, lowest = net.inlets[inlet].slopes - candidate.outlets.start, 0.0, math.inf
        for outlet in rows(candidate.outlets):
            price = net.slopes[first + outlet] * state.outlets[outlet].price
            total, lowest = total + price, min(lowest, price)
        state.onward[inlet] = min(total, lowest) if candidate.is_ingress else total
        state.inlets[inlet].price = state.onward[inlet] + _price_options(net, state, index, inlet)
        state.inlets[inlet].mbps = 0.0


@compiled
def _inject(net: Tables, state: Lagrangian, width: float, penalty: float) -> float:
    """Starts the traffic that is worth serving, and returns what all sources pay."""
    paid = 0.0
    for index in range(len(net.sources)):
        source = net.sources[index]
        way = state.inlets[net.candidates[source.candidate].inlets.start]
        paid += source.mbps * min(way.price, penalty * source.weight)
        reluctance = (way.price - penalty * source.weight) / (24 * width)
        way.mbps = source.mbps / (1 + math.exp(min(reluctance, 40.0)))
    return paid


@compiled
def _worth(net: Tables, state: Lagrangian) -> float:
    worth = 0.0
    for index in range(1, len(net.capacities)):
        worth += state.tolls[index].value * net.capacities[index]
    for index in range(1, len(net.limits)):
        worth += state.fees[index].value * net.limits[index]
    for index in range(len(net.candidates)):
        worth += state.rents[index].value
    return worth


@compiled
def _spread(prices: Floats, count: int, mbps: float, width: float) -> None:
    """Replaces the first prices by the Mbit/s that choose them."""
    lowest, total = math.inf, 0.0
    for index in range(count):
        lowest = min(lowest, prices[index])
    for index in range(count):
        distance = (prices[index] - lowest) / width
        prices[index] = math.exp(-distance) if distance < _FAR else 0.0
        total += prices[index]
    for index in range(count):
        prices[index] *= mbps / total


@compiled
def _pass_on(net: Tables, state: Lagrangian, index: int, width: float) -> None:
    """Processes what has arrived at the candidate, and sends it on."""
    candidate, prices = net.candidates[index], state.prices
    outlets = candidate.outlets
    for inlet in rows(candidate.inlets):
        mbps, first = state.inlets[inlet].mbps, net.inlets[inlet].slopes - outlets.start
        if mbps <= _TRICKLE * candidate.top:
            continue
        _process(net, state, index, inlet, width)
        for outlet in rows(outlets):
            price = net.slopes[first + outlet] * state.outlets[outlet].price
            prices[outlet - outlets.start] = price if candidate.is_ingress else mbps
        if candidate.is_ingress:
            _spread(prices, outlets.stop - outlets.start, mbps, width)
        for outlet in rows(outlets):
            state.outlets[outlet].mbps += (
                net.slopes[first + outlet] * prices[outlet - outlets.start]
            )
    for outlet in rows(outlets):
        hops, mbps = net.outlets[outlet].hops, state.outlets[outlet].mbps
        if mbps > 0:
            for hop in rows(hops):
                prices[hop - hops.start] = _hop_price(net, state, hop)
            _spread(prices, hops.stop - hops.start, mbps, width)
            for hop in rows(hops):
                sent = state.shares[hop].mbps = prices[hop - hops.start]
                state.inlets[net.hops[hop].inlet].mbps += sent
                if net.hops[hop].path != NONE:
                    state.routes[net.hops[hop].path].mbps += sent


@compiled
def _process(net: Tables, state: Lagrangian, index: int, inlet: int, width: float) -> None:
    candidate = net.candidates[index]
    options, holdings = candidate.options, candidate.holdings
    _price_options(net, state, index, inlet)
    _spread(state.prices, options.stop - options.start, state.inlets[inlet].mbps, width)
    for option in rows(options):
        mbps = state.prices[option - options.start]
        if mbps > 0 and net.options[option].top > 0:
            state.instances[index].fill += mbps / net.options[option].top
            first = demands_of(net, index, option, inlet)
            for holding in rows(holdings):
                demand = net.demands[first + holding]
                each = demand.per_mbps + demand.per_replica * replicas_per_mbps(net, option)
                state.tolls[net.holdings[holding].capacity].used += mbps * each


@compiled
def _load_links(net: Tables, state: Lagrangian, width: float) -> None:
    for first in range(len(net.paths)):
        if state.routes[first].mbps > 0:
            index, count = first, 0
            while index != NONE:
                state.prices[count] = state.paths[index].price
                index, count = net.paths[index].alternative, count + 1
            _spread(state.prices, count, state.routes[first].mbps, width)
            index = first
            for place in range(count):
                state.paths[index].mbps += state.prices[place]
                index = net.paths[index].alternative
    for index in range(len(net.paths) - 1, -1, -1):
        path, mbps = net.paths[index], state.paths[index].mbps
        if mbps > 0 and path.rest != NONE:
            state.paths[path.rest].mbps += mbps
            state.tolls[path.link].used += mbps


@compiled
def _adjust(net: Tables, state: Lagrangian, width: float) -> None:
    """Moves every multiplier one step against what the traffic exceeds."""
    for index in range(len(net.candidates)):
        candidate, instance = net.candidates[index], state.instances[index]
        if instance.fill > 0 or state.rents[index].value > 0:
            state.rents[index].used = instance.fill
            follow(state.rents[index], 1.0)
        opened = 0.0
        if instance.fill > 0:
            opened = share_out(net, state.shares, index, instance, width)
        instance.usage = _MEMORY * instance.usage + (1 - _MEMORY) * opened
        if candidate.limit != NO_LIMIT:
            state.fees[candidate.limit].used += opened
    for index in range(1, len(net.capacities)):
        follow(state.tolls[index], net.capacities[index])
    for index in range(1, len(net.limits)):
        follow(state.fees[index], net.limits[index])

"""What it costs to send more traffic on a hop, and what it saves to send less."""

import math

import numpy as np

from spring_solver.compiled import NONE, compiled, inlined, rows
from spring_solver.expansion.tables import Tables, demands_of, replicas_per_mbps
from spring_solver.search.annealing.state import State, need, replicas_for, unit_price

_ROUNDING = 1e-9
_TRUST = 0.8  # A sender is so much less wary of a candidate that the relaxation opens.
_GROWTH = 0.2  # The move's target seems to cost this share of what a larger size does.


@compiled
def best_offer(
    net: Tables, state: State, outlet: int, mbps: float
) -> tuple[float, int, int, int, float]:
    """Where a part of `mbps` seems cheapest: its price per Mbit/s, hop, path, option and Mbit/s.

    The hop is NONE if there is no room. The move's noise and wariness distort the prices.
    """
    move, best = state.move[0], (math.inf, NONE, NONE, NONE, 0.0)
    for index in rows(net.outlets[outlet].hops):
        hop = net.hops[index]
        if hop.path == NONE:
            continue
        receiver = net.inlets[hop.inlet].candidate
        instance = state.instances[receiver]
        beyond = state.onward[hop.inlet] + net.paths[hop.path].blend
        is_new = instance.option == NONE and receiver != move.target
        least = 0.0
        if is_new:
            waste = max(0.0, 1 / mbps - 1 / net.candidates[receiver].top) * state.fixed[receiver]
            least = state.bargains[hop.inlet] + waste * _wariness(state, receiver)
        if beyond + least >= best[0] or instance.banned >= move.number:
            continue
        luck = move.noise * np.random.random()
        price, option, taken = _cheapest_option(net, state, receiver, hop.inlet, mbps)
        if price + beyond + luck >= best[0]:
            continue
        toll, path, width = _cheapest_path(net, state, hop.path, net.outlets[outlet].reply, taken)
        if width < taken:
            if width <= move.dust:
                continue
            price, option, taken = _cheapest_option(net, state, receiver, hop.inlet, width)
        price = price + toll + state.onward[hop.inlet] + luck
        if price < best[0]:
            best = (price, index, path, option, taken)
    return best


@inlined
def _wariness(state: State, index: int) -> float:
    """The share of a new instance's unused part that its first sender takes into account."""
    return state.move[0].wariness * (1 - _TRUST * min(1.0, state.usage[index]))


@inlined
def _cheapest_path(
    net: Tables, state: State, path: int, reply: float, mbps: float
) -> tuple[float, int, float]:
    """The price, index and width of the cheapest path that carries `mbps`, or of the widest."""
    best = (math.inf, NONE, 0.0)
    while path != NONE and (best[2] < mbps or net.paths[path].blend < best[0]):
        price, width, index = net.paths[path].blend, mbps, path
        while net.paths[index].rest != NONE:
            step = net.paths[index]
            price += state.tolls[step.link] + reply * state.tolls[step.back]
            width, index = min(width, state.free[step.link]), step.rest
            if reply > 0:
                width = min(width, state.free[step.back] / reply)
        if width > best[2] or (width == best[2] and price < best[0]):
            best = (price, path, width)
        path = net.paths[path].alternative
    return best


@inlined
def _cheapest_option(
    net: Tables, state: State, index: int, inlet: int, mbps: float
) -> tuple[float, int, float]:
    """The price per Mbit/s, the option and the Mbit/s of the candidate's best offer."""
    candidate, instance, move = net.candidates[index], state.instances[index], state.move[0]
    if candidate.options.start == candidate.options.stop:
        return 0.0, NONE, mbps
    best, is_new = (math.inf, NONE, 0.0), instance.option == NONE
    if is_new and state.counts[candidate.limit] >= net.limits[candidate.limit]:
        return best
    for option in rows(candidate.options):
        taken, fixed, per_mbps = _quote(net, state, index, option, inlet, mbps)
        if taken > move.dust:
            extra = fixed - instance.price
            if index == move.target:
                extra *= 0.0 if is_new else _GROWTH
            elif is_new:
                full = max(taken, net.options[option].top)
                extra *= taken / full + (1 - taken / full) * _wariness(state, index)
            price = extra / taken + per_mbps
            if price < best[0] or (price == best[0] and taken > best[2]):
                best = (price, option, taken)
    return best


@inlined
def _quote(
    net: Tables, state: State, index: int, option: int, inlet: int, mbps: float
) -> tuple[float, float, float]:
    """How much of `mbps` the option takes, its price without them, and the price of each."""
    candidate, load = net.candidates[index], state.instances[index].load
    fit, holdings = net.fits[net.options[option].fit], candidate.holdings
    mbps = min(mbps, fit.top * fit.most - load)
    if mbps <= 0 or load + mbps < fit.floor * fit.fewest or not net.options[option].is_real:
        return 0.0, 0.0, 0.0
    first = demands_of(net, index, option, inlet)
    replicas = replicas_for(fit, load + mbps)
    if replicas > fit.fewest:
        replicas = _affordable(net, state, index, option, first, replicas)
        mbps = min(mbps, replicas * fit.top - load)
    fixed, per_mbps = net.options[option].churn, 0.0
    for holding in rows(holdings):
        amount = need(net, state, index, fit, holding, replicas)
        slope = net.demands[first + holding].per_mbps
        room = state.free[net.holdings[holding].capacity] + state.held[holding] - amount
        if slope * mbps > room + _ROUNDING * amount:
            mbps = room / slope if room > 0 else 0.0
        price = unit_price(net, state, holding)
        fixed, per_mbps = fixed + price * amount, per_mbps + price * slope
    is_at_level = load + mbps >= fit.floor * replicas_for(fit, load + mbps)
    return mbps if is_at_level else 0.0, fixed, per_mbps


@compiled
def _affordable(
    net: Tables, state: State, index: int, option: int, first: int, replicas: float
) -> float:
    """As many of the replicas as the node has room for. Now and then it leaves out the last one,
    which is the one that is not full."""
    fit, holdings = net.fits[net.options[option].fit], net.candidates[index].holdings
    load, most = state.instances[index].load, replicas - (np.random.random() < 0.5)
    for holding in rows(holdings):
        demand = net.demands[first + holding]
        room = state.free[net.holdings[holding].capacity] + state.held[holding]
        room += demand.per_mbps * load - need(net, state, index, fit, holding, 0.0)
        each = demand.per_replica + demand.per_mbps * fit.top
        if room < each * most:
            full = math.floor(room / each * (1 + _ROUNDING))
            most = full + (room - full * each > demand.per_replica * (1 + _ROUNDING))
    return most if most * fit.top > load and most >= fit.fewest else replicas


@compiled
def cheapest_size(net: Tables, state: State, index: int, keeps_version: bool) -> tuple[float, int]:
    """The price and the option that suit the instance's present load best.

    The price is infinite if none fits. An instance without load may have the option NONE.
    """
    candidate, instance = net.candidates[index], state.instances[index]
    load, best = instance.load, (math.inf, NONE)
    if load == 0 or candidate.options.start == candidate.options.stop:
        best = (candidate.absence, NONE)
        if candidate.absence == 0:
            return best
    for option in rows(candidate.options):
        row = net.options[option]
        fit, price = net.fits[row.fit], row.churn
        replicas = replicas_for(fit, load)
        if not fit.floor * (1 - 1e-7) <= load / replicas <= fit.top * (1 + 1e-7):
            continue
        if not row.is_real or (keeps_version and not row.is_present) or (load == 0 and price > 0):
            continue
        for holding in rows(candidate.holdings):
            amount = need(net, state, index, fit, holding, replicas)
            room = state.free[net.holdings[holding].capacity] + state.held[holding]
            fits = keeps_version or amount <= max(room, state.held[holding]) * (1 + 1e-7)
            price += amount * unit_price(net, state, holding) if fits else math.inf
        if price < best[0]:
            best = (price, option)
    return best


@compiled
def note_bargains(net: Tables, state: State, index: int) -> None:
    """Works out the least that a new instance can cost, so that most need no offer."""
    candidate = net.candidates[index]
    for inlet in rows(candidate.inlets):
        least = fixed = math.inf if candidate.options.start < candidate.options.stop else 0.0
        for option in rows(candidate.options):
            row, first = net.options[option], demands_of(net, index, option, inlet)
            per_replica = per_mbps = 0.0
            for holding in rows(candidate.holdings):
                price = unit_price(net, state, holding)
                per_replica += price * net.demands[first + holding].per_replica
                per_mbps += price * net.demands[first + holding].per_mbps
            if row.top > 0:
                churn = row.churn - candidate.absence
                fixed = min(fixed, churn + per_replica * net.fits[row.fit].fewest)
                per_mbps += per_replica * replicas_per_mbps(net, option) + churn / row.top
                least = min(least, per_mbps)
        state.bargains[inlet], state.fixed[index] = least, fixed

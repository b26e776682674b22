"""The moves that make a plan cheaper. Each frees traffic, which mending then sends again."""

import math

import numpy as np

from spring_solver.compiled import NONE, compiled, inlined, rows
from spring_solver.expansion.tables import Tables, receiver_of
from spring_solver.search.annealing.mending import withdraw
from spring_solver.search.annealing.state import State

# These shares of the moves reroute a sender, close an instance, trim one, and close several. All
# others attract traffic to a candidate.
_REROUTE, _CLOSE, _TRIM, _CLEAR = 0.16, 0.08, 0.08, 0.1
_MOST_SIBLINGS = 3
_CURIOSITY = 0.15  # A candidate that the relaxation does not use has up to these odds to attract.
_SWAP = 0.4  # With these odds, an attracting candidate replaces a whole instance.
_MOST_RIVALS = 5  # It may also take the traffic of so many others, though that saves no carriage.
_CLOSING = 0.4  # With these odds, those others close.
_EVICT = 0.6  # With these odds, its neighbours must make room for it.


@compiled
def ruin(net: Tables, state: State, flow: int) -> None:
    """Makes a move around this flow."""
    outlet, receiver = net.hops[state.flows[flow].hop].outlet, _receiver(net, state, flow)
    move, lot = state.move[0], np.random.random()
    if lot < _REROUTE:
        if _has_luck(0.5):  # An Ingress then tries another branch.
            state.senders[outlet].banned = move.number
        while state.senders[outlet].flows != NONE:
            withdraw(net, state, state.senders[outlet].flows, math.inf)
    elif lot < _REROUTE + _CLOSE:
        _drain(net, state, receiver, math.inf)
        state.instances[receiver].banned = move.number
    elif lot < _REROUTE + _CLOSE + _TRIM:
        _trim(net, state, receiver)
    elif lot < _REROUTE + _CLOSE + _TRIM + _CLEAR:
        _drain(net, state, receiver, math.inf)
        if _has_luck(0.5):
            state.instances[receiver].banned = move.number
        for _ in range(1 + np.random.randint(_MOST_SIBLINGS)):
            hop = _draw_hop(net, state, outlet, receiver, 0.0)
            if hop != NONE:
                _drain(net, state, receiver_of(net, hop), math.inf)
    else:
        _attract(net, state, flow)


@inlined
def any_flow(state: State) -> int:
    for _ in range(64 if state.move[0].flows else 0):
        index = np.random.randint(state.move[0].flows)
        if state.flows[index].mbps > 0:
            return index
    return NONE


@inlined
def _has_luck(odds: float) -> bool:
    return np.random.random() < odds


@inlined
def _receiver(net: Tables, state: State, flow: int) -> int:
    return receiver_of(net, state.flows[flow].hop)


@compiled
def _drain(net: Tables, state: State, index: int, mbps: float) -> None:
    """Takes so much of the instance's load away, from senders that are drawn by lot."""
    instance = state.instances[index]
    while instance.inflows != NONE and mbps > state.move[0].dust:
        flow, other, count = instance.inflows, instance.inflows, 1
        while other != NONE and mbps < math.inf:
            flow = other if _has_luck(1 / count) else flow
            other, count = state.flows[other].next_arriving, count + 1
        taken = min(mbps, state.flows[flow].mbps)
        withdraw(net, state, flow, taken)
        mbps -= taken


@compiled
def _trim(net: Tables, state: State, index: int) -> None:
    """Takes away the load that needs the instance's last level or replica."""
    instance, kept = state.instances[index], 0.0
    if instance.option != NONE:
        fit = net.fits[net.options[instance.option].fit]
        full = math.ceil(instance.load / fit.top * (1 - 1e-9)) - 1
        kept = full * fit.top if full >= fit.fewest else fit.floor * fit.fewest
    _drain(net, state, index, instance.load - kept if kept > 0 else math.inf)
    instance.banned = state.move[0].number


@compiled
def _draw_hop(net: Tables, state: State, outlet: int, besides: int, curiosity: float) -> int:
    """Draws a hop to another instance or, with `curiosity`, to any promising candidate."""
    chosen, total = NONE, 0.0
    for hop in rows(net.outlets[outlet].hops):
        index = receiver_of(net, hop)
        odds = (
            state.usage[index] + curiosity if curiosity else 1.0 * (state.instances[index].load > 0)
        )
        if odds > 0 and index != besides and net.hops[hop].path != NONE:
            total += odds
            chosen = hop if _has_luck(odds / total) else chosen
    return chosen


@compiled
def _attract(net: Tables, state: State, flow: int) -> None:
    """Lets a candidate open or grow, and frees traffic that could go there."""
    move, receiver = state.move[0], _receiver(net, state, flow)
    curiosity = 1e-9 + _CURIOSITY * np.random.random() ** 2
    hop = _draw_hop(net, state, net.hops[state.flows[flow].hop].outlet, receiver, curiosity)
    withdraw(net, state, flow, math.inf)
    if hop == NONE:
        return
    move.target, state.instances[receiver].banned = receiver_of(net, hop), move.number
    limit = net.candidates[move.target].limit
    if _has_luck(_SWAP) or state.counts[limit] >= net.limits[limit]:
        _drain(net, state, receiver, math.inf)
    _gather(net, state, net.hops[hop].inlet)
    if _has_luck(_EVICT):
        evict(net, state, move.target)


@compiled
def _gather(net: Tables, state: State, inlet: int) -> None:
    """Frees the traffic that has a cheaper path to the inlet, and that of a few other senders."""
    entries = net.inlets[inlet].entries
    count, closes = entries.stop - entries.start, _has_luck(_CLOSING)
    offset, rivals = np.random.randint(count), int(_MOST_RIVALS * np.random.random() ** 2)
    for place in range(count):
        way = net.hops[net.entries[entries.start + (offset + place) % count]]
        following = NONE if way.path == NONE else state.senders[way.outlet].flows
        while following != NONE:
            other, following = following, state.flows[following].next_leaving
            rival = _receiver(net, state, other)
            if rival == net.inlets[inlet].candidate:
                continue
            if rivals and closes:
                rivals, following = rivals - 1, NONE
                _drain(net, state, rival, math.inf)
            elif rivals or net.paths[way.path].price < net.paths[state.flows[other].path].price:
                rivals = max(0, rivals - 1)
                withdraw(net, state, other, math.inf)


@compiled
def evict(net: Tables, state: State, index: int) -> None:
    """Draws an option of the candidate, and trims neighbours that hold what it would need."""
    options, holdings = net.candidates[index].options, net.candidates[index].holdings
    if options.start == options.stop:
        return
    option = net.options[np.random.randint(options.start, options.stop)]
    fit = net.fits[option.fit]
    for holding in rows(holdings):
        demand = net.demands[fit.demands + holding - holdings.start]
        amount = demand.per_replica * fit.fewest + demand.per_mbps * min(fit.top, option.top)
        capacity = net.holdings[holding].capacity
        for _ in range(2):
            is_cramped = state.free[capacity] + state.held[holding] < amount
            holder = _draw_holder(net, state, index, capacity) if is_cramped else NONE
            if holder != NONE:
                _trim(net, state, holder)


@compiled
def _draw_holder(net: Tables, state: State, index: int, capacity: int) -> int:
    """Draws one of the candidate's neighbours that hold some of this capacity."""
    chosen, count, other = NONE, 0, state.instances[index].neighbour
    while other != index:
        if state.instances[other].load > 0:
            for holding in rows(net.candidates[other].holdings):
                if net.holdings[holding].capacity == capacity and state.held[holding] > 0:
                    count += 1
                    chosen = other if _has_luck(1 / count) else chosen
        other = state.instances[other].neighbour
    return chosen

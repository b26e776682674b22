"""Makes every instance that a move has touched send its due again, upstream first."""

import math

import numpy as np

from spring_solver.compiled import NONE, compiled, rows
from spring_solver.expansion.tables import Tables, receiver_of
from spring_solver.search.annealing.offers import best_offer, cheapest_size
from spring_solver.search.annealing.state import State, due, resize, shift

_DEEPEST = 1 << 30
_HOPE = 0.3  # What a move has yet to send may cost this share less than the relaxation says.


@compiled
def withdraw(net: Tables, state: State, flow: int, mbps: float) -> None:
    """Takes traffic off a flow. If its receiver then has no size, the move's loss is infinite."""
    hop = state.flows[flow].hop
    receiver = receiver_of(net, hop)
    if state.flows[flow].mbps - mbps < state.move[0].dust:
        mbps = state.flows[flow].mbps
    shift(net, state, hop, state.flows[flow].path, -mbps)
    price, option = cheapest_size(net, state, receiver, False)
    resize(net, state, receiver, option)
    if price == math.inf:
        state.move[0].loss = math.inf


@compiled
def withdraw_onward(net: Tables, state: State) -> None:
    """Takes back all that is no longer due, to the end of the template, and sends nothing."""
    depth = _next_depth(net, state, -1)
    while depth < _DEEPEST:
        _take_back_at(net, state, depth)
        depth = _next_depth(net, state, depth)


@compiled
def mend(net: Tables, state: State, allowance: float) -> bool:
    """Returns False if some traffic finds no room, or the loss is likely to exceed the allowance.

    At each depth all senders take back their excess before any sends more, in an order by lot.
    """
    move, depth = state.move[0], _next_depth(net, state, -1)
    while depth < _DEEPEST:
        count = move.touched
        _take_back_at(net, state, depth)
        offset, step = np.random.randint(count), 1 if np.random.random() < 0.5 else count - 1
        for place in range(count):
            candidate = state.touched[(offset + place * step) % count].candidate
            if net.candidates[candidate].depth == depth and not _send_all(net, state, candidate):
                return False
        if move.loss + _outlook(net, state, depth) > allowance:
            return False
        depth = _next_depth(net, state, depth)
    return move.loss < math.inf


@compiled
def _take_back_at(net: Tables, state: State, depth: int) -> None:
    for place in range(state.move[0].touched):
        candidate = net.candidates[state.touched[place].candidate]
        if candidate.depth == depth:
            for outlet in rows(candidate.outlets):
                _take_back(net, state, outlet)


@compiled
def _next_depth(net: Tables, state: State, depth: int) -> int:
    following = _DEEPEST
    for place in range(state.move[0].touched):
        its = net.candidates[state.touched[place].candidate].depth
        if depth < its < following:
            following = its
    return following


@compiled
def _outlook(net: Tables, state: State, depth: int) -> float:
    """About what the deeper instances' changed loads will yet add to the loss."""
    total = 0.0
    for place in range(state.move[0].touched):
        before = state.touched[place]
        candidate = net.candidates[before.candidate]
        if candidate.depth > depth:
            change = state.instances[before.candidate].load - before.load
            total += (change - _HOPE * abs(change)) * state.onward[candidate.inlets.start]
    return total


@compiled
def _take_back(net: Tables, state: State, outlet: int) -> None:
    sender, move = state.senders[outlet], state.move[0]
    excess = sender.mbps - due(net, state, outlet)
    while excess > move.dust and sender.flows != NONE:
        chosen, most = sender.flows, -math.inf
        has_choice = state.flows[chosen].next_leaving != NONE and excess < sender.mbps - move.dust
        index = chosen if has_choice else NONE
        while index != NONE:
            saving = _saving(net, state, index, min(excess, state.flows[index].mbps))
            saving += move.noise * np.random.random()
            if saving > most:
                chosen, most = index, saving
            index = state.flows[index].next_leaving
        mbps = min(excess, state.flows[chosen].mbps)
        withdraw(net, state, chosen, mbps)
        excess -= mbps


@compiled
def _saving(net: Tables, state: State, flow: int, mbps: float) -> float:
    """What each of so many Mbit/s less on the flow would save."""
    inlet = net.hops[state.flows[flow].hop].inlet
    receiver = net.inlets[inlet].candidate
    instance = state.instances[receiver]
    load, input = instance.load, state.inputs[inlet]
    instance.load = load - mbps if load - mbps > state.move[0].dust else 0.0
    state.inputs[inlet] = input - mbps
    saving = instance.price - cheapest_size(net, state, receiver, False)[0]
    instance.load, state.inputs[inlet] = load, input
    return float(saving / mbps + net.paths[state.flows[flow].path].blend + state.onward[inlet])


@compiled
def _send_all(net: Tables, state: State, index: int) -> bool:
    outlets, move = net.candidates[index].outlets, state.move[0]
    branch = _branch(net, state, index) if net.candidates[index].is_ingress else NONE
    for outlet in rows(outlets):
        if branch != NONE and outlet != branch:
            continue
        wanted = due(net, state, outlet)
        sent = state.senders[outlet].mbps
        left = wanted - sent
        while left > move.dust:
            _, hop, path, option, mbps = best_offer(net, state, outlet, left)
            has_rows = max(move.flows, move.shifts) < len(state.flows) // 2
            if hop == NONE or not has_rows:
                move.stuck, move.share = outlet, 1 - left / (wanted - sent)
                return False
            shift(net, state, hop, path, mbps)
            resize(net, state, receiver_of(net, hop), option)
            left -= mbps
    return True


@compiled
def _branch(net: Tables, state: State, index: int) -> int:
    """The outlet that an Ingress sends on or, if it sends nothing yet, the most promising one."""
    outlets = net.candidates[index].outlets
    for outlet in rows(outlets):
        if state.senders[outlet].flows != NONE:
            return outlet
    best, lowest = outlets.start, math.inf
    for outlet in rows(outlets):
        mbps = due(net, state, outlet)
        if state.senders[outlet].banned < state.move[0].number:
            price = mbps * best_offer(net, state, outlet, mbps)[0] if mbps > 0 else 0.0
            if price < lowest:
                best, lowest = outlet, price
    return best

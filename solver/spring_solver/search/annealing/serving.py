"""The moves that serve more traffic."""

import math

import numpy as np

from spring_solver.compiled import NONE, compiled, inlined
from spring_solver.expansion.tables import Source, Tables, receiver_of
from spring_solver.search.annealing.mending import mend, withdraw, withdraw_onward
from spring_solver.search.annealing.ruin import any_flow, evict
from spring_solver.search.annealing.state import State, begin, feed, undo

_TRIES = 32  # A source is first served in at most so many moves.
_WORTHWHILE = 0.2  # An instance that cannot pass on this share of its traffic is a dead end.
_SHRINK = 0.6  # With these odds, what finds no room is tried again with less.
_AVOID = 0.3  # Otherwise it avoids the dead end with these odds.
_EXCHANGE = 0.35  # Otherwise room is made, and with these odds another source gives up traffic.
_SAMPLED_FLOWS = 300  # So many flows are looked at to find those on a full link.


@inlined
def missing(state: State, source: Source) -> float:
    mbps = source.mbps - state.instances[source.candidate].load
    return mbps if mbps > state.move[0].dust else 0.0


@inlined
def _add(net: Tables, state: State, source: Source, mbps: float, penalty: float) -> None:
    feed(net, state, source.candidate, state.instances[source.candidate].load + mbps)
    state.move[0].loss -= penalty * source.weight * mbps


@compiled
def serve_what_fits(net: Tables, state: State, source: Source) -> None:
    """Where traffic gets stuck, it tries the part that fitted, or else avoids that dead end."""
    move, portion = state.move[0], math.inf
    last = move.number + _TRIES
    while move.number < last and missing(state, source) and portion > move.dust:
        portion = min(portion, missing(state, source))
        begin(state)
        _add(net, state, source, portion, 0.0)
        if mend(net, state, math.inf):
            continue
        undo(net, state)
        sender = net.outlets[move.stuck].candidate
        if move.share > _WORTHWHILE or sender == source.candidate:
            portion *= move.share
        else:
            state.instances[sender].banned = last
    move.number = last


@compiled
def serve_more(net: Tables, state: State, source: Source, penalty: float) -> bool:
    """Returns whether the traffic found room. Each Mbit/s of it gains the penalty."""
    move = state.move[0]
    mbps = min(missing(state, source), 2 * source.mbps * np.random.random() ** 3)
    if mbps <= move.dust:
        return False
    _add(net, state, source, mbps, penalty)
    if mend(net, state, math.inf):
        return True
    stuck, share = move.stuck, move.share
    undo(net, state)
    begin(state)
    if share * mbps > move.dust and np.random.random() < _SHRINK:
        mbps *= share
    elif np.random.random() < _AVOID:
        state.instances[net.outlets[stuck].candidate].banned = move.number
    else:
        _make_room(net, state, stuck, mbps)
        other = net.sources[np.random.randint(len(net.sources))]
        spare = state.instances[other.candidate].load - other.floor
        may_yield = other.candidate != source.candidate and other.priority <= source.priority
        if may_yield and spare > 0 and np.random.random() < _EXCHANGE:
            _add(net, state, other, -min(spare, 1.2 * mbps * np.random.random()), penalty)
        withdraw_onward(net, state)
    _add(net, state, source, mbps, penalty)
    return mend(net, state, math.inf)


@compiled
def _make_room(net: Tables, state: State, outlet: int, mbps: float) -> None:
    """Frees the node and the links of one of the outlet's hops."""
    hops = net.outlets[outlet].hops
    if hops.start == hops.stop:
        return
    hop = np.random.randint(hops.start, hops.stop)
    evict(net, state, receiver_of(net, hop))
    path = net.hops[hop].path
    while path != NONE and net.paths[path].alternative != NONE and np.random.random() < 0.5:
        path = net.paths[path].alternative
    while path != NONE:
        link, path = net.paths[path].link, net.paths[path].rest
        for _ in range(_SAMPLED_FLOWS):
            flow = NONE if state.free[link] >= mbps else any_flow(state)
            if flow == NONE:
                break
            step = state.flows[flow].path
            while step != NONE and net.paths[step].link != link:
                step = net.paths[step].rest
            if step != NONE:
                withdraw(net, state, flow, mbps - state.free[link])

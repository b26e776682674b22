"""A plan in the terms of the tables, and the journal that undoes a move."""

import math
from typing import NamedTuple

from spring_solver.arrays import Floats
from spring_solver.compiled import NONE, Table, compiled, inlined, rows
from spring_solver.expansion.tables import Fit, Tables, receiver_of


class Instance:
    """What a candidate is now."""

    load: float
    option: int
    price: float
    inflows: int  # the first of the flows that arrive
    touched: int  # the last move that changed it
    banned: int  # Up to this move, it takes no more traffic.
    neighbour: int  # the next candidate on the same node, in a ring


class Sender:
    """What an outlet is now."""

    mbps: float
    flows: int  # the first of the flows that leave
    banned: int


class Flow:
    hop: int
    path: int
    mbps: float  # This is 0 in a vacant row.
    next_leaving: int  # In a vacant row, this is the next vacant one.
    next_arriving: int


class Shift:
    hop: int
    path: int
    mbps: float


class Before:
    candidate: int
    option: int
    load: float


class Move:
    """The move that is under way."""

    number: int
    loss: float
    shifts: int  # So many rows of `State.shifts` belong to it.
    touched: int  # So many rows of `State.touched` belong to it.
    flows: int  # No later row of `State.flows` has ever been used.
    vacancy: int
    target: int  # This candidate may open as if that were free.
    wariness: float  # A sender that opens another minds this share of what it leaves unused.
    noise: float  # Each hop seems dearer by up to so much for a Mbit/s.
    stuck: int  # If the move fails, this outlet found no room.
    share: float  # This share of its traffic did.
    dust: float  # Fewer Mbit/s than this are rounding.


class State(NamedTuple):
    instances: Table[Instance]
    senders: Table[Sender]
    flows: Table[Flow]
    shifts: Table[Shift]
    touched: Table[Before]
    move: Table[Move]  # one row
    inputs: Floats  # by inlet
    held: Floats  # by holding
    free: Floats  # by capacity
    counts: Floats  # by limit
    tolls: Floats  # by capacity
    onward: Floats  # by inlet
    usage: Floats  # by candidate
    bargains: Floats  # by inlet, the least that a Mbit/s can cost in a new instance
    fixed: Floats  # by candidate, the least that opening it costs


@inlined
def begin(state: State) -> None:
    move = state.move[0]
    move.number += 1
    move.loss, move.shifts, move.touched, move.target, move.share = 0.0, 0, 0, NONE, 0.0


@inlined
def touch(state: State, candidate: int) -> None:
    """Must come before any change to the instance, or to what it sends."""
    instance, move = state.instances[candidate], state.move[0]
    if instance.touched != move.number:
        before, instance.touched = state.touched[move.touched], move.number
        before.candidate, before.option, before.load = candidate, instance.option, instance.load
        move.touched += 1


@compiled
def shift(net: Tables, state: State, hop: int, path: int, mbps: float) -> None:
    """Sends more on a path, or less. The receiver must be resized afterwards."""
    move = state.move[0]
    touch(state, net.outlets[net.hops[hop].outlet].candidate)
    touch(state, receiver_of(net, hop))
    entry = state.shifts[move.shifts]
    entry.hop, entry.path, entry.mbps = hop, path, mbps
    move.shifts += 1
    move.loss += mbps * _carry(net, state, hop, path, mbps)


@inlined
def feed(net: Tables, state: State, source: int, mbps: float) -> None:
    """Sets what is served of a source."""
    touch(state, source)
    state.instances[source].load = state.inputs[net.candidates[source].inlets.start] = mbps


@compiled
def undo(net: Tables, state: State) -> None:
    move = state.move[0]
    for index in range(move.shifts - 1, -1, -1):
        entry = state.shifts[index]
        _carry(net, state, entry.hop, entry.path, -entry.mbps)
    for index in range(move.touched):
        before = state.touched[index]
        if net.candidates[before.candidate].depth == 0:
            feed(net, state, before.candidate, before.load)
        resize(net, state, before.candidate, before.option)


@compiled
def _carry(net: Tables, state: State, hop: int, path: int, mbps: float) -> float:
    """Returns the path's price for a Mbit/s."""
    outlet, inlet = net.hops[hop].outlet, net.hops[hop].inlet
    sender, receiver = state.senders[outlet], state.instances[net.inlets[inlet].candidate]
    index = sender.flows
    while index != NONE and (state.flows[index].hop != hop or state.flows[index].path != path):
        index = state.flows[index].next_leaving
    if index == NONE:
        index = _vacant_row(state)
        flow = state.flows[index]
        flow.hop, flow.path = hop, path
        flow.next_leaving, flow.next_arriving = sender.flows, receiver.inflows
        sender.flows = receiver.inflows = index
    state.flows[index].mbps += mbps
    sender.mbps += mbps
    receiver.load += mbps
    state.inputs[inlet] += mbps
    if state.flows[index].mbps < state.move[0].dust / 4:
        _unlink(state, index, sender, receiver)
        if receiver.inflows == NONE:  # Rounding must not leave an instance with a trace of load.
            receiver.load = 0.0
            for each in rows(net.candidates[net.inlets[inlet].candidate].inlets):
                state.inputs[each] = 0.0
    price, reply = net.paths[path].blend, net.outlets[outlet].reply
    while net.paths[path].rest != NONE:
        step = net.paths[path]
        state.free[step.link] -= mbps
        state.free[step.back] -= mbps * reply
        price, path = price + state.tolls[step.link] + reply * state.tolls[step.back], step.rest
    return price


@inlined
def _vacant_row(state: State) -> int:
    move = state.move[0]
    if move.vacancy == NONE:
        move.flows += 1
        return move.flows - 1
    index, move.vacancy = move.vacancy, state.flows[move.vacancy].next_leaving
    return index


@inlined
def _unlink(state: State, index: int, sender: Sender, receiver: Instance) -> None:
    flows, flow, move = state.flows, state.flows[index], state.move[0]
    if sender.flows == index:
        sender.flows = flow.next_leaving
    else:
        other = sender.flows
        while flows[other].next_leaving != index:
            other = flows[other].next_leaving
        flows[other].next_leaving = flow.next_leaving
    if receiver.inflows == index:
        receiver.inflows = flow.next_arriving
    else:
        other = receiver.inflows
        while flows[other].next_arriving != index:
            other = flows[other].next_arriving
        flows[other].next_arriving = flow.next_arriving
    if sender.flows == NONE:
        sender.mbps = 0.0
    flow.mbps, flow.next_leaving, move.vacancy = 0.0, move.vacancy, index


@inlined
def replicas_for(fit: Fit, mbps: float) -> float:
    if fit.most == fit.fewest:
        return fit.fewest
    return min(fit.most, max(fit.fewest, math.ceil(mbps / fit.top * (1 - 1e-9))))


@inlined
def need(
    net: Tables, state: State, candidate: int, fit: Fit, holding: int, replicas: float
) -> float:
    """What so many replicas take of a holding, at the instance's present inputs."""
    holdings = net.candidates[candidate].holdings
    row = fit.demands + holding - holdings.start
    amount = net.demands[row].per_replica * replicas
    for inlet in rows(net.candidates[candidate].inlets):
        amount += net.demands[row].per_mbps * state.inputs[inlet]
        row += holdings.stop - holdings.start
    return amount


@inlined
def unit_price(net: Tables, state: State, holding: int) -> float:
    toll: float = state.tolls[net.holdings[holding].capacity]
    return net.holdings[holding].blend + toll


@compiled
def resize(net: Tables, state: State, index: int, option: int) -> None:
    """Books what the instance needs in this option, or nothing if that is NONE."""
    candidate, instance = net.candidates[index], state.instances[index]
    price = candidate.absence if option == NONE else net.options[option].churn
    for holding in rows(candidate.holdings):
        amount = 0.0
        if option != NONE:
            fit = net.fits[net.options[option].fit]
            amount = need(net, state, index, fit, holding, replicas_for(fit, instance.load))
        state.free[net.holdings[holding].capacity] += state.held[holding] - amount
        state.held[holding] = amount
        price += amount * unit_price(net, state, holding)
    state.counts[candidate.limit] += (option != NONE) - (instance.option != NONE)
    state.move[0].loss += price - instance.price
    instance.option, instance.price = option, price


@inlined
def due(net: Tables, state: State, outlet: int) -> float:
    """What the outlet must send, if its arc is in use."""
    index = net.outlets[outlet].candidate
    candidate, instance = net.candidates[index], state.instances[index]
    mbps = net.outlets[outlet].base if instance.load > 0 or instance.option != NONE else 0.0
    for inlet in rows(candidate.inlets):
        slope = net.slopes[net.inlets[inlet].slopes + outlet - candidate.outlets.start]
        mbps += slope * state.inputs[inlet]
    return mbps

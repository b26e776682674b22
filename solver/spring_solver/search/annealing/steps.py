"""What Python calls: making a first plan, and making moves."""

import math

import numpy as np

from spring_solver.arrays import Floats, Indices
from spring_solver.compiled import NONE, bare, compiled, entry
from spring_solver.expansion.tables import Tables, receiver_of
from spring_solver.search.annealing.mending import mend, withdraw_onward
from spring_solver.search.annealing.offers import cheapest_size, note_bargains
from spring_solver.search.annealing.ruin import any_flow, ruin
from spring_solver.search.annealing.serving import missing, serve_more, serve_what_fits
from spring_solver.search.annealing.state import State, begin, feed, resize, shift, touch, undo

_NOISE = 8.0  # An instance's traffic may seem dearer by up to so many times the temperature.
_CALM = 0.3  # This share of the moves sees no noise.
_DEEP = 0.2  # This share of the moves also withdraws all that comes after the traffic they free.
_SERVING = 0.1, 0.4  # This share of the moves serves more, if few sources are short and if all are.
_PASSED_OVER = 0.5  # This share of the moves around a component without versions is not made.
_FIRST_WARINESS = 0.6


@entry
def resume(tables: Tables, arrays: State) -> bool:
    """Starts from the present edges. Returns False if the tables cannot express them."""
    net, state = bare(tables), bare(arrays)
    begin(state)
    for source in tables.sources:
        feed(net, state, source.candidate, source.served)
    for edge in tables.edges:
        shift(net, state, edge.hop, net.hops[edge.hop].path, edge.mbps)
    for index in range(len(net.candidates)):
        price, option = cheapest_size(net, state, index, True)
        if price == math.inf:
            return False
        if option != NONE:
            touch(state, index)
            resize(net, state, index, option)
    return mend(net, state, math.inf)


@entry
def construct(tables: Tables, arrays: State, tolls: Floats, order: Indices, seed: int) -> None:
    """Serves the sources in this order, each by the best offers."""
    net, state = bare(tables), bare(arrays)
    np.random.seed(seed)
    _charge(net, state, tolls, 1.0)
    state.move[0].noise, state.move[0].wariness = 0.0, _FIRST_WARINESS
    for index in order:
        serve_what_fits(net, state, net.sources[index])


@entry
def anneal(
    tables: Tables,
    arrays: State,
    tolls: Floats,
    markup: float,
    heat: float,
    penalty: float,
    moves: int,
    seed: int,
) -> None:
    """Makes so many moves, while capacity costs `markup` times the tolls.

    A move may lose about `heat` times the mean instance's price. A served Mbit/s gains `penalty`.
    """
    net, state = bare(tables), bare(arrays)
    np.random.seed(seed)
    move, temperature = state.move[0], heat * _charge(net, state, tolls, markup)
    short = [index for index in range(len(net.sources)) if missing(state, net.sources[index])]
    serving = _SERVING[0] + (_SERVING[1] - _SERVING[0]) * len(short) / len(net.sources)
    for _ in range(moves):
        begin(state)
        allowance = -temperature * math.log(1 - np.random.random())
        move.noise, move.wariness = 0.0, min(1.0, 2 * np.random.random())
        if short and np.random.random() < serving:
            # An exchange may have made another source short meanwhile.
            index = short[np.random.randint(len(short))]
            index = index if np.random.random() < 0.5 else np.random.randint(len(net.sources))
            is_taken = (
                serve_more(net, state, net.sources[index], penalty) and move.loss <= allowance
            )
        else:
            is_taken = _rearrange(net, state, temperature, allowance)
        if not is_taken:
            undo(net, state)


@compiled
def _rearrange(net: Tables, state: State, temperature: float, allowance: float) -> bool:
    move, flow = state.move[0], any_flow(state)
    if flow == NONE:
        return False
    options = net.candidates[receiver_of(net, state.flows[flow].hop)].options
    if options.start == options.stop and np.random.random() < _PASSED_OVER:
        return False
    load = state.instances[receiver_of(net, state.flows[flow].hop)].load
    part, is_deep = state.flows[flow].mbps / load, np.random.random() < _DEEP
    move.noise = _NOISE * temperature * max(0.0, np.random.random() - _CALM) / load
    ruin(net, state, flow)
    if is_deep:
        withdraw_onward(net, state)
    if not mend(net, state, math.inf if is_deep else allowance):
        return False
    for place in range(move.touched):
        before = state.touched[place]
        if before.option != state.instances[before.candidate].option:
            return move.loss <= allowance
    # If each small sender could lose as much as an instance may, they would all go astray.
    return move.loss <= allowance * part


@compiled
def _charge(net: Tables, state: State, tolls: Floats, markup: float) -> float:
    """Sets new tolls. Returns the plan's price without them, divided by its instances."""
    for index in range(len(tolls)):
        state.tolls[index] = markup * tolls[index]
    total, count = 0.0, 0
    for index in range(len(net.candidates)):
        note_bargains(net, state, index)
        option = state.instances[index].option
        if option != NONE:
            resize(net, state, index, option)
            total, count = total + net.options[option].churn, count + 1
    for index in range(len(net.holdings)):
        total += state.held[index] * net.holdings[index].blend
    for index in range(state.move[0].flows):
        flow = state.flows[index]
        total += flow.mbps * net.paths[flow.path].blend
    return total / max(1, count)

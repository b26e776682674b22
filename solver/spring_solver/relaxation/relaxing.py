"""Runs the relaxation."""

from dataclasses import dataclass

import numpy as np

from spring_solver.arrays import Floats
from spring_solver.compiled import table_of
from spring_solver.expansion.tables import Tables
from spring_solver.relaxation.lagrangian import Lagrangian, Way, steps
from spring_solver.relaxation.multipliers import Instance, Multiplier, Share
from spring_solver.stop import Stop

_FEWEST_STEPS, _MOST_STEPS = 24, 600
_MOST_RISE = 20.0  # The spread is a share of a price that rises to at most so many unit prices.
_STEPS_AT_ONCE = 4  # The clock is read between so many steps.
_OVERRUN = 3  # The fewest steps may take so many times their time.
_FIRST_SPREAD, _LAST_SPREAD = 0.2, 0.001
_PENALTY, _OVERFULL_PENALTY = 1000.0, 8.0  # An unserved Mbit/s costs so many unit prices.
_FIRST_TOLL_STEP = 0.02  # A whole capacity's toll first moves by this share of a source's price.
_FIRST_RENT_STEP = 0.01  # A rent first moves by this share of the price of a candidate's load.
_FIRST_FEE_STEP = 0.05  # All fees of a component first move by this share of its traffic's price.
_FIRST_SHARES = 0.3  # At first, all hops together pay this share of a fixed cost.


@dataclass(frozen=True)
class Relaxation:
    bound: float  # on the first tier, if all traffic is served
    is_overfull: bool
    unit_price: float  # about what a Mbit/s adds to the first tier
    tolls: Floats  # by capacity, what its scarcity is worth
    usage: Floats  # by candidate, the share of an instance that it has
    onward: Floats  # by inlet, what a Mbit/s costs after the candidate


def relax(net: Tables, stop: Stop, is_overfull: bool = False) -> Relaxation:
    """On an overfull network, it finds what is scarce in place of a bound."""
    stop, seconds, state = stop.part(1.0), max(1e-3, stop.seconds_left), _start(net)
    unit = _set_steps(net, state)
    penalty = unit * (_OVERFULL_PENALTY if is_overfull else _PENALTY)
    bound, progress, mbps = 0.0, 0.0, net.sources["mbps"].sum()
    for step in range(_STEPS_AT_ONCE, _MOST_STEPS + 1, _STEPS_AT_ONCE):
        late = stop.elapsed / seconds
        then = min(1.0, max(step / _MOST_STEPS, min(late, step / _FEWEST_STEPS), late / _OVERRUN))
        shares = np.linspace(progress, progress := then, _STEPS_AT_ONCE)
        # Where instances are mostly empty, the price of a Mbit/s shows only as the bound rises.
        scale = min(max(unit, bound / mbps), _MOST_RISE * unit) if not is_overfull else unit
        widths = scale * _FIRST_SPREAD * (_LAST_SPREAD / _FIRST_SPREAD) ** shares
        bound = max(bound, steps(net, state, widths, penalty, is_overfull))
        if progress == 1:
            break
    tolls, usage = state.tolls["value"].copy(), state.instances["usage"].copy()
    return Relaxation(0.0 if is_overfull else bound, is_overfull, unit, tolls, usage, state.onward)


def _set_steps(net: Tables, state: Lagrangian) -> float:
    """Scales the multipliers' steps to what the mean Mbit/s pays at first, and returns that."""
    steps(net, state, np.ones(1), -1e30, False)  # At this penalty, nothing is served.
    prices = state.inlets["price"][net.candidates["inlets"]["start"][net.sources["candidate"]]]
    mbps = net.sources["mbps"] * (prices < 1e20)
    unit = float((mbps * prices).sum() / (mbps.sum() or 1.0)) or 1.0
    top, offered = net.candidates["top"], np.zeros(len(net.limits))
    np.maximum.at(offered, net.candidates["limit"], top)
    typical = net.sources["mbps"].mean()
    for multipliers, first_steps in (
        (state.tolls, _FIRST_TOLL_STEP * typical / np.maximum(net.capacities, 1e-9)),
        (state.rents, _FIRST_RENT_STEP * top),
        (state.fees, _FIRST_FEE_STEP * offered / net.limits),
    ):
        multipliers["first_step"] = multipliers["step"] = unit * first_steps
    return unit


def _start(net: Tables) -> Lagrangian:
    candidates, count = net.candidates, len(net.candidates)
    top, options = candidates["top"], candidates["options"]
    has_options = options["stop"] > options["start"]
    shares = table_of(Share, len(net.hops) - len(net.edges))
    hops = net.hops[: len(shares)]
    receivers, most = net.inlets["candidate"][hops["inlet"]], net.outlets["most"][hops["outlet"]]
    is_small = (most > 0) & (most < 0.9 * top[receivers]) & has_options[receivers]
    senders = np.bincount(receivers[is_small], minlength=count)
    shares["receiver"] = receivers
    shares["value"][is_small] = _FIRST_SHARES / senders[receivers[is_small]]
    shares["per_mbps"][is_small] = 1 / most[is_small]
    instances = table_of(Instance, count)
    instances["share"] = np.where(senders, 1 - _FIRST_SHARES, 1.0)
    state = Lagrangian(
        tolls=table_of(Multiplier, len(net.capacities)),
        rents=table_of(Multiplier, count),
        fees=table_of(Multiplier, len(net.limits)),
        shares=shares,
        instances=instances,
        inlets=table_of(Way, len(net.inlets)),
        outlets=table_of(Way, len(net.outlets)),
        routes=table_of(Way, len(net.paths)),
        paths=table_of(Way, len(net.paths)),
        onward=np.zeros(len(net.inlets)),
        prices=np.zeros(max(map(len, (net.hops, net.options, net.paths, net.outlets)))),
    )
    state.routes["price"] = net.paths["price"]
    return state

"""Runs the relaxation, and reads its answer in the terms of the problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spring_solver.arrays import Floats
from spring_solver.model import CapacityKey, InstanceKey, Service
from spring_solver.relaxation.expansion import Expansion
from spring_solver.relaxation.lagrangian import Lagrangian
from spring_solver.scoring.score import FIRST_TIER
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

_EXPANDING, _STEPPING = 0.33, 0.06  # These shares of the time go to the two phases.
_FEWEST_STEPS, _MOST_STEPS = 30, 350
_OVERRUN = 3  # The fewest steps may take so many times their share of the time.
_FIRST_SPREAD, _LAST_SPREAD = 0.2, 0.001
_CURIOUS_SPREAD, _CURIOSITY = 0.035, 0.7  # A last, wider spread finds the near misses.
_MEMORY = 0.85  # Each step keeps this share of the candidates' average loads.
_PENALTY, _OVERFULL_PENALTY = 1000.0, 8.0  # An unserved Mbit/s costs so many unit prices.
_MOST_HOPS = 600_000  # This bounds the memory.


@dataclass(frozen=True)
class Relaxation:
    """`relaxed_usage` has each candidate's load by service, where 1 is a typical instance's load.

    It leaves out the services that there was no time for. `bound` is a lower bound on the first
    tier of the others, if all their traffic is served.
    """

    bound: float = 0.0
    unit_price: float = 0.0  # about what a Mbit/s adds to the first tier
    prices: Mapping[CapacityKey, float] = field(default_factory=dict)  # of scarce capacities
    relaxed_usage: Mapping[str, Mapping[InstanceKey, float]] = field(default_factory=dict)
    pairs: int = 0  # So many pairs of candidates could exchange traffic.
    seconds: float = 0.0

    @property
    def node_prices(self) -> dict[str, dict[str, float]]:
        by_node: dict[str, dict[str, float]] = {}
        for (kind, node, resource), price in self.prices.items():
            if kind == "node":
                by_node.setdefault(node, {})[resource] = price
        return by_node


def relax(
    incumbent: Incumbent, services: Sequence[Service], seconds: float, is_overfull: bool
) -> Relaxation:
    """Relaxes these services in a part of `seconds`, while all others stay as they are.

    At least some of the services must have an overlay, which sets the scale of the prices.
    """
    network, expanding = incumbent.network, Stop().after(_EXPANDING * seconds)
    residual = incumbent.residual_without(service.name for service in services)
    # The service that is begun last may go over both limits, but not by much.
    expansion = Expansion(network, residual, int(1.5 * _MOST_HOPS), expanding.part(1.2))
    for service in services:
        if expansion.hops.length > _MOST_HOPS or expanding.is_due:
            break
        expansion.add(service, incumbent.tiers(service)[0])
    names = [service.name for service in services]
    served = sum(sum(incumbent.overlays[name].entering.values()) for name in names)
    price = incumbent.score_of(names)[FIRST_TIER]
    if not (served and price and expansion.hops.length):
        return Relaxation()

    penalty = _OVERFULL_PENALTY if is_overfull else _PENALTY
    lagrangian = Lagrangian(expansion, price / served, penalty * price / served)
    bound, loads = _converge(lagrangian, _STEPPING * seconds)
    prices = zip(expansion.capacities, lagrangian.prices.values.tolist(), strict=False)
    return Relaxation(
        bound=bound,
        unit_price=price / served,
        prices={key: price for key, price in prices if price},
        relaxed_usage=_relaxed_usage(expansion, loads),
        pairs=expansion.pairs,
        seconds=expanding.elapsed,
    )


def _converge(lagrangian: Lagrangian, seconds: float) -> tuple[float, Floats]:
    """Returns the best bound, and the candidates' loads in the last steps."""
    stop, bound, loads = Stop(), 0.0, np.zeros(len(lagrangian.candidates.top))
    for step in range(1, _MOST_STEPS + 1):
        elapsed = stop.elapsed / seconds
        progress = max(step / _MOST_STEPS, min(elapsed, step / _FEWEST_STEPS), elapsed / _OVERRUN)
        spread = _FIRST_SPREAD * (_LAST_SPREAD / _FIRST_SPREAD) ** min(1.0, progress)
        traffic = lagrangian.route(spread)
        bound = max(bound, traffic.bound)
        loads = _MEMORY * loads + (1 - _MEMORY) * traffic.at_candidates
        if progress >= 1:
            break
        lagrangian.adjust(traffic)
    return bound, loads + _CURIOSITY * lagrangian.route(_CURIOUS_SPREAD).at_candidates


def _relaxed_usage(expansion: Expansion, loads: Floats) -> dict[str, dict[InstanceKey, float]]:
    usage: dict[str, dict[InstanceKey, float]] = {name: {} for name in expansion.layers}
    for name, layers in expansion.layers.items():
        for component, layer in layers.items():
            its = loads[layer.candidates]
            typical = math.sqrt((its**3).sum() / its.sum()) if its.any() else 1.0
            keys = ((component, expansion.names[node]) for node in layer.nodes.tolist())
            usage[name].update(zip(keys, (its / (typical or 1.0)).tolist(), strict=True))
    return usage

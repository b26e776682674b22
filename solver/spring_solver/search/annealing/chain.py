"""A plan in compiled form, and its annealing from hot to cold."""

from __future__ import annotations

import copy
import random
import threading
from collections.abc import Iterator

import numpy as np

from spring_solver.arrays import Floats
from spring_solver.compiled import NONE, table_of
from spring_solver.expansion.tables import Tables
from spring_solver.relaxation.relaxing import Relaxation
from spring_solver.search.annealing import steps
from spring_solver.search.annealing.state import Before, Flow, Instance, Move, Sender, Shift, State
from spring_solver.stop import Stop

_ROWS = 1 << 19  # The tables of flows and of shifts have so many, of which few are ever touched.
_ORDERS = 8  # A first plan tries so many orders of the sources, while some are not served.
_USED = 0.005  # The relaxation uses a candidate if it opens this share of it.
_STAGES = 32  # The temperature falls in so many stages.
_LONGEST_STAGE, _MOST_MOVES = 0.1, 100_000  # A chain sees this soon that it should end.
_FIRST_HEAT, _LAST_HEAT = 0.3, 0.012
_QUENCH = 0.1  # In this last share of the time, the temperature falls to nothing.
_TOLLED = 0.6  # The tolls fade to nothing during this share of the time.
# On an overfull network they stay until the quench, and higher: the relaxation wastes no room.
_OVERFULL_MARKUP = 1.5
_FIRST_PENALTY, _LAST_PENALTY = 12.0, 100.0  # There an unserved Mbit/s costs so many unit prices.
_WORTH = 1e6  # Otherwise it costs so many, so that even a tiny source pays for its instances.


class Chain:
    def __init__(self, net: Tables, relaxation: Relaxation) -> None:
        self.net, self.relaxation, self.state = net, relaxation, _empty_state(net, relaxation)

    def copy(self) -> Chain:
        twin, state = copy.copy(self), self.state
        flows, used = table_of(Flow, _ROWS), slice(state.move["flows"][0])
        flows[used] = state.flows[used]
        rest = state._replace(flows=flows[:0], shifts=state.shifts[:0])
        twin.state = copy.deepcopy(rest)._replace(flows=flows, shifts=table_of(Shift, _ROWS))
        return twin

    def resumed(self) -> Chain | None:
        """The plan with the present edges, or None if the tables cannot express it."""
        twin = self.copy()
        return twin if steps.resume(self.net, twin.state) else None

    def filled(self, rng: random.Random) -> Chain:
        """The plan with as much more served as fits. Sources that lose out go first next time."""
        sources, best = self.net.sources, self
        # What must be served goes first, such as the feeders without which a service is invalid.
        blame = sources["mbps"] / sources["mbps"].max() + _ORDERS * (sources["floor"] > 0)
        for _ in range(_ORDERS):
            twin, order = self.copy(), np.lexsort((-blame, -sources["priority"]))
            steps.construct(self.net, twin.state, self.relaxation.tolls, order, rng.getrandbits(31))
            best = min(twin, best, key=Chain.rank)
            if not twin.is_short or self.relaxation.is_overfull:
                break
            blame += twin.missing > 0
        return best

    @property
    def missing(self) -> Floats:
        """By source, the Mbit/s that are not served."""
        sources = self.net.sources
        mbps = sources["mbps"] - self.state.instances["load"][sources["candidate"]]
        return np.where(mbps > 1e-7 * sources["mbps"], mbps, 0.0)

    @property
    def is_short(self) -> bool:
        return bool(self.missing.any())

    @property
    def flows(self) -> int:
        return int(np.count_nonzero(self.state.flows["mbps"][: self.state.move["flows"][0]]))

    def core(self) -> list[int]:
        """The candidates that this plan or the relaxation uses."""
        is_used = (self.state.instances["load"] > 0) | (self.relaxation.usage > _USED)
        return np.flatnonzero(is_used).tolist()

    def rank(self) -> tuple[float, ...]:
        """What is unserved of each priority from the highest down, and the blend of the tiers."""
        net, state = self.net, self.state
        flows, options = state.flows[: state.move["flows"][0]], state.instances["option"]
        price = (state.held * net.holdings["blend"]).sum()
        price += (flows["mbps"] * net.paths["blend"][flows["path"]]).sum()
        price += net.options["churn"][options[options != NONE]].sum()
        price += net.candidates["absence"][options == NONE].sum()
        unserved = np.bincount(net.sources["priority"], self.missing)[::-1]
        return *(float(f"{mbps:.7g}") for mbps in unserved), float(price)

    def cool(
        self, stop: Stop, moves: int, seed: int, is_over: threading.Event, first: float = 0.0
    ) -> None:
        """Anneals until the stop or, if that is repeatable, for so many moves.

        It skips the `first` share of the way from hot to cold.
        """
        rng, relaxation = random.Random(seed), self.relaxation
        for progress, count in _stages(stop, moves):
            if is_over.is_set():
                return
            progress = first + (1 - first) * progress
            heat = _FIRST_HEAT * (_LAST_HEAT / _FIRST_HEAT) ** progress
            heat *= min(1.0, max(0.0, (1 - progress) / _QUENCH - 0.3))
            markup, penalty = max(0.0, 1 - progress / _TOLLED), _WORTH
            if relaxation.is_overfull and progress < 1 - _QUENCH:
                markup = _OVERFULL_MARKUP
                penalty = _FIRST_PENALTY * (_LAST_PENALTY / _FIRST_PENALTY) ** progress
            prices = relaxation.tolls, markup, heat, penalty * relaxation.unit_price
            steps.anneal(self.net, self.state, *prices, count, rng.getrandbits(31))


def _stages(stop: Stop, moves: int) -> Iterator[tuple[float, int]]:
    """Yields the progress from 0 to 1, and how many moves to make there."""
    if stop.is_repeatable:
        yield from ((stage / _STAGES, moves // _STAGES) for stage in range(1, _STAGES + 1))
        return
    stop, seconds, count = stop.part(1.0), stop.seconds_left, 100
    while (began := stop.elapsed) < seconds:
        yield began / seconds, count
        wanted = min(seconds / _STAGES, stop.seconds_left, _LONGEST_STAGE)
        growth = min(8.0, max(0.0, wanted) / max(1e-6, stop.elapsed - began))
        count = min(_MOST_MOVES, 1 + int(count * growth))


def _empty_state(net: Tables, relaxation: Relaxation) -> State:
    instances, senders = table_of(Instance, len(net.candidates)), table_of(Sender, len(net.outlets))
    instances["option"] = instances["inflows"] = senders["flows"] = NONE
    instances["price"] = net.candidates["absence"]
    by_node = np.argsort(net.candidates["node"], kind="stable")
    nodes, following = net.candidates["node"][by_node], np.arange(1, len(by_node) + 1)
    is_last = np.append(nodes[1:] != nodes[:-1], True)
    following[is_last] = np.searchsorted(nodes, nodes[is_last])
    instances["neighbour"][by_node] = by_node[following]
    move, rates = table_of(Move, 1), net.sources["mbps"]
    move["vacancy"], move["dust"] = NONE, max(1e-8 * rates.min(), 1e-12 * rates.max())
    return State(
        instances,
        senders,
        table_of(Flow, _ROWS),
        table_of(Shift, _ROWS),
        table_of(Before, len(instances)),
        move,
        inputs=np.zeros(len(net.inlets)),
        held=np.zeros(len(net.holdings)),
        free=net.capacities.copy(),
        counts=np.zeros(len(net.limits)),
        tolls=np.zeros(len(net.capacities)),
        onward=relaxation.onward,
        usage=relaxation.usage,
        bargains=np.zeros(len(net.inlets)),
        fixed=np.zeros(len(instances)),
    )

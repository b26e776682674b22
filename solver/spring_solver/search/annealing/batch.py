"""Some services in compiled form: their tables, their relaxation, and a plan to start from."""

import random
import threading
from collections.abc import Sequence, Set
from dataclasses import astuple
from functools import cache

import numpy as np

from spring_solver.compiled import NONE
from spring_solver.expansion.expanding import Expansion
from spring_solver.expansion.unrolling import unroll
from spring_solver.greedy.proposals import typical_instance
from spring_solver.model import (
    Arc,
    CapacityKey,
    Component,
    InstanceKey,
    Level,
    Node,
    Overlay,
    Path,
    Problem,
    Role,
    Service,
    Substrate,
    Template,
    Terms,
    Version,
)
from spring_solver.relaxation.relaxing import relax
from spring_solver.search.annealing.chain import Chain
from spring_solver.state.assembly import Decisions, assemble
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import Stop

_MOST_HOPS = 600_000  # This bounds the memory.
_SAMPLE = 8  # After so many services, it is clear whether all will fit.
_EXPANDING, _RELAXING = 0.5, 0.07  # These shares of the time go to the two steps at most.
_OVERFULL = 0.01  # A network is overfull if a first plan leaves this share of the traffic unserved.
_TIE_BREAK = 1e-4  # Each tier counts this much less than the one before.


def expand(
    incumbent: Incumbent, services: Sequence[Service], stop: Stop, needs_all: bool = False
) -> Expansion | None:
    """Unrolls as many of the services as there is time and memory for."""
    expansion, stop = Expansion(incumbent, services), stop.part(_EXPANDING)
    for count, (service, blend) in enumerate(
        zip(services, _blends(incumbent, services), strict=True)
    ):
        hops = expansion.hops.length * (
            len(services) / count if needs_all and count >= _SAMPLE else 1
        )
        if hops > _MOST_HOPS or stop.is_due:
            return expansion if count and not needs_all else None
        unroll(expansion, service, blend)
    return expansion


def _blends(incumbent: Incumbent, services: Sequence[Service]) -> list[Terms]:
    """Each service's tiers as one sum. All have one scale, so that they can share their paths."""
    tiers = np.array([[astuple(tier) for tier in incumbent.tiers(s)] for s in services])
    typical = np.array([astuple(typical_instance(incumbent, s)) for s in services])
    sizes = np.einsum("stw,sw->t", tiers, typical)
    factors = np.divide(sizes[0] or 1.0, sizes, where=sizes > 0, out=np.zeros(len(sizes)))
    factors *= _TIE_BREAK ** (np.cumsum(sizes > 0) - 1.0)
    return [Terms(*weights) for weights in np.einsum("stw,t->sw", tiers, factors).tolist()]


class Batch:
    """`bound` is on the first tier of the expansion's services, if all their traffic is served.

    Only those of them that are among the `movable` are annealed. `start` is None if none can be.
    """

    def __init__(self, expansion: Expansion, movable: Set[str], stop: Stop, seed: int) -> None:
        self._expansion, self.bound = expansion, 0.0
        self.services = [service.name for service in expansion.services]
        self.moving = [name for name in self.services if name in movable]
        self.tolls: dict[CapacityKey, float] = {}
        self.start: Chain | None = None
        if not expansion.sources.length:
            return
        whole, rng, relaxing = (
            expansion.tables(),
            random.Random(seed),
            _RELAXING * stop.seconds_left,
        )
        relaxation = relax(whole, stop.after(relaxing))
        self.bound = relaxation.bound
        self.tolls = dict(zip(expansion.capacities, relaxation.tolls[2:].tolist(), strict=True))
        if not len((net := expansion.confined(whole, self.moving)).sources):
            return
        start = _first_plan(Chain(net, relaxation), rng)
        if start.missing.sum() > _OVERFULL * net.sources["mbps"].sum():
            start = _first_plan(Chain(net, relax(net, stop.after(relaxing), is_overfull=True)), rng)
        self.start = start

    def keys(self, candidates: Set[int]) -> dict[str, set[InstanceKey]]:
        """These candidates by service."""
        assert self.start
        expansion, rows = self._expansion, self.start.net.candidates
        keys: dict[str, set[InstanceKey]] = {name: set() for name in self.services}
        for index in candidates:
            key = expansion.components[index], expansion.names[rows["node"][index]]
            keys[self.services[rows["service"][index]]].add(key)
        return {name: keys[name] for name in self.moving}

    def overlays(self, chain: Chain) -> dict[str, Overlay]:
        expansion, net, state = self._expansion, chain.net, chain.state
        decisions = [Decisions() for _ in self.services]
        instances, services = state.instances, net.candidates["service"]
        for index in np.flatnonzero((instances["load"] > 0) | (instances["option"] != NONE)):
            name, node = expansion.components[index], expansion.names[net.candidates["node"][index]]
            option, load = instances["option"][index], float(instances["load"][index])
            if option != NONE:
                fit = expansion.fits[net.options["fit"][option]]
                decisions[services[index]].sizes[name, node] = fit.size_for(load)
            elif name == expansion.services[services[index]].template.source.name:
                decisions[services[index]].served[node] = load
        for hop, path, mbps, *_ in state.flows[: state.move["flows"][0]].tolist():
            outlet = net.hops["outlet"][hop]
            if mbps and (arc := expansion.arcs[outlet]):
                sender = net.outlets["candidate"][outlet]
                nodes = self._nodes_of(chain, path, net.candidates["node"][sender])
                split = decisions[services[sender]].flows.setdefault((arc.key, nodes[0]), {})
                split[nodes] = split.get(nodes, 0.0) + mbps
        pairs = zip(expansion.services, decisions, strict=True)
        return {s.name: _overlay(s, each) for s, each in pairs if s.name in self.moving}

    def _nodes_of(self, chain: Chain, path: int, origin: int) -> Path:
        rests, ends, nodes = chain.net.paths["rest"], chain.net.paths["node"], []
        while path != NONE:
            nodes.append(ends[path])
            path = rests[path]
        # A path was found either from its origin or from its end.
        return tuple(
            self._expansion.names[n] for n in (nodes if nodes[0] == origin else nodes[::-1])
        )


def _overlay(service: Service, decisions: Decisions) -> Overlay:
    """A chain always runs the feeders, but they send only while something is served."""
    is_void = service.template.feeders and not decisions.served and not service.kept_instances
    return Overlay() if is_void else assemble(service, decisions)


def _first_plan(empty: Chain, rng: random.Random) -> Chain:
    """The better of the present plan and a new one, each with as much more served as fits."""
    plans = [empty.resumed()] if len(empty.net.edges) else []
    # A new plan would lose the traffic that must stay served, unless it serves all.
    fresh = empty.filled(rng)
    is_safe = (fresh.missing <= empty.net.sources["mbps"] - empty.net.sources["floor"]).all()
    filled = [plan.filled(rng) for plan in plans if plan]
    return min([*filled, fresh] if is_safe or not filled else filled, key=Chain.rank)


@cache
def load() -> None:
    """Compiles all the code or loads it from disk, by annealing a tiny problem."""
    parts = [Component("a", role=Role.SOURCE), Component("b", [Version("v", [Level()])])]
    service = Service("s", Template(parts, [Arc("a", "b")]), {"n": 1.0})
    expansion = expand(Incumbent(Problem(Substrate([Node("n")]), [service])), [service], Stop())
    assert expansion
    chain = Batch(expansion, {"s"}, stop := Stop(iterations=1), 0).start
    assert chain
    chain.resumed()
    chain.cool(stop, 0, 0, threading.Event())

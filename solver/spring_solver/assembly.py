"""Turns a solver's raw decisions into a tidy overlay.

Rates are recomputed from the sources down, keeping only each split's proportions. That removes
the rounding of a MIP solver, so every instance sends exactly its due.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from spring_solver.model import Level, Role, Service, Version
from spring_solver.objective import SAME
from spring_solver.overlay import ArcKey, Edge, Instance, Overlay, Path, Site

Outlet = tuple[ArcKey, str]  # an arc, at the node where it starts


@dataclass
class Decisions:
    served: dict[str, float] = field(default_factory=dict)
    sizes: dict[Site, tuple[Version, Level]] = field(default_factory=dict)
    flows: dict[Outlet, dict[Path, float]] = field(default_factory=dict)


def assemble(service: Service, decisions: Decisions) -> Overlay:
    template = service.template
    arriving: defaultdict[str, dict[str, dict[str, float]]] = defaultdict(dict)
    for node, rate in decisions.served.items():
        asked = service.sources[node]
        if rate > SAME * asked:
            served = asked if rate > asked * (1 - SAME) else _tidy(rate)
            arriving[template.source.name][node] = {template.source.name: served}
    for (name, _, _), node in decisions.flows:
        if template.component[name] in template.feeders:
            arriving[name][node] = {}
    for (name, node), (version, _) in decisions.sizes.items():
        if service.previous_versions.get((name, node)) == version.name:
            arriving[name][node] = {}  # it may idle

    instances, edges = [], []
    for component in template.upstream_first:
        for node, inputs in sorted(arriving[component.name].items()):
            size = decisions.sizes.get((component.name, node))
            instances.append(_instance(component.name, node, inputs, size))
            arcs = template.arcs_from[component.name]
            splits = [(arc, decisions.flows.get((arc.key, node), {})) for arc in arcs]
            if component.role == Role.INGRESS:
                splits = [max(splits, key=lambda split: sum(split[1].values()))]
            for arc, split in splits:
                for path, rate in _share_out(arc.rate(inputs), split):
                    edges.append(Edge(arc.tail, arc.head, arc.input, rate, path))
                    received = arriving[arc.head].setdefault(path[-1], {})
                    received[arc.input] = received.get(arc.input, 0.0) + rate
    return Overlay(tuple(instances), tuple(edges))


def _instance(
    component: str, node: str, inputs: Mapping[str, float], size: tuple[Version, Level] | None
) -> Instance:
    load = _round(sum(inputs.values()))
    if size is None:
        return Instance(component, node, load)
    version, level = size
    demands = {name: _round(demand(inputs)) for name, demand in level.demand.items()}
    return Instance(component, node, load, version.name, {r: n for r, n in demands.items() if n})


def _share_out(due: float, split: Mapping[Path, float]) -> list[tuple[Path, float]]:
    noise = SAME * sum(split.values())
    kept = sorted((path, rate) for path, rate in split.items() if rate > noise)
    total = sum(rate for _, rate in kept)
    return [(path, _tidy(due * rate / total)) for path, rate in kept] if due > 0 else []


def _tidy(number: float) -> float:
    short = float(f"{number:.5g}")
    return short if abs(short - number) <= SAME * number else _round(number)


def _round(number: float) -> float:
    return float(f"{number:.12g}")

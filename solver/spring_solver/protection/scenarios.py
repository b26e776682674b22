"""What each instance of a routing gets: now, and after each failure that changes it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field

from spring_solver.model import Arc, Component, InstanceKey, Outlet, Path, Role, Template
from spring_solver.protection.routing import Hops, Routing

_NO_NODES = frozenset[str]()


@dataclass(slots=True)
class Intake:
    inputs: dict[str, float] = field(default_factory=dict)
    shifts: dict[str, dict[str, float]] = field(default_factory=dict)  # by failed node and input
    load: float = 0.0
    peak: float = 0.0  # the load after the worst failure

    def add_up(self) -> None:
        self.load = sum(self.inputs.values())
        self.peak = self.load + max([0.0, *[sum(each.values()) for each in self.shifts.values()]])

    def load_without(self, failed: str) -> float:
        return self.load + sum(self.shifts.get(failed, {}).values())


class Layout:
    """The instances that a routing leads to from the sources and feeders, upstream first.

    An `idle` instance stays though nothing leads to it, and has hops only for its base rates. An
    optional arc has hops only where it carries traffic without a failure.
    """

    def __init__(
        self,
        template: Template,
        routing: Routing,
        roots: Mapping[InstanceKey, Mapping[str, float]],
        idle: Iterable[InstanceKey] = (),
    ) -> None:
        self.template = template
        self.instances: list[InstanceKey] = []
        self.idle: set[InstanceKey] = set()
        self.unrouted: list[InstanceKey] = []  # These instances lack hops on some arc.
        self.routing: Routing = {}
        self.arcs: dict[InstanceKey, Sequence[Arc]] = {}  # the arcs on which each instance has hops
        nodes: dict[str, dict[str, bool]] = {name: {} for name in template.component}
        for name, node in idle:
            nodes[name][node] = True
        for name, node in roots:
            nodes[name][node] = False
        fed = {key: {name for name, mbps in roots[key].items() if mbps} for key in roots}
        for component in template.upstream_first:
            is_ingress = component.role == Role.INGRESS
            for node, is_idle in nodes[component.name].items():
                key = component.name, node
                possible = arcs_to_route(template, component.name, is_idle)
                inputs = fed.get(key, ())
                needed = [a for a in possible if template.is_vital(a) or _is_busy(a, inputs)]
                arcs = [arc for arc in needed if (arc.key, node) in routing]
                arcs = arcs[:1] if is_ingress else arcs
                self.instances.append(key)
                self.arcs[key] = arcs
                if is_idle:
                    self.idle.add(key)
                if len(arcs) < (bool(needed) if is_ingress else len(needed)):
                    self.unrouted.append(key)
                for arc in arcs:
                    hops = routing[arc.key, node]
                    self.routing[arc.key, node] = hops = Hops(hops.active) if is_idle else hops
                    for path in hops.paths:
                        nodes[arc.head][path[-1]] = False
                    for path in hops.active if _is_busy(arc, inputs) else ():
                        fed.setdefault((arc.head, path[-1]), set()).add(arc.input)

    def instances_left(self, component: Component) -> int:
        """How many more instances a component with a `max_instances` may have."""
        count = sum(name == component.name for name, _ in self.instances)
        return (component.max_instances or 0) - count

    def used_up(self) -> set[str]:
        """The components that could not have another instance, even if the idle ones went."""
        idle = Counter(name for name, _ in self.idle)
        return {c.name for c in self.template.limited if self.instances_left(c) + idle[c.name] <= 0}

    def remove(self, idle: InstanceKey) -> None:
        """Removes an idle instance that sends nothing."""
        self.instances.remove(idle)
        self.unrouted = [key for key in self.unrouted if key != idle]


def arcs_to_route(template: Template, component: str, is_idle: bool) -> Sequence[Arc]:
    """The arcs on which an instance needs hops. An Ingress needs them on only one of these."""
    arcs = template.arcs_from[component]
    if not is_idle:
        return arcs
    sending = [arc for arc in arcs if arc.rate.base]
    has_silent_choice = template.component[component].role == Role.INGRESS and sending != arcs
    return [] if has_silent_choice else sending


def _is_busy(arc: Arc, inputs: Iterable[str]) -> bool:
    return bool(arc.rate.base) or any(map(arc.rate.slope, inputs))


class Scenarios:
    """Plays all failures through. An instance is dead if one of its `critical` nodes fails.

    No `exempt` node fails, and a `lasting` instance does not die with its own node.
    """

    def __init__(
        self,
        layout: Layout,
        roots: Mapping[InstanceKey, Mapping[str, float]],
        exempt: Set[str],
        lasting: Set[InstanceKey],
    ) -> None:
        self._routing = layout.routing
        self.critical: dict[InstanceKey, frozenset[str]] = {}
        self.intakes = {key: Intake(dict(roots.get(key, ()))) for key in layout.instances}
        self.dues: dict[Outlet, float] = {}
        for key in reversed(layout.instances):
            critical = _NO_NODES if key[1] in exempt or key in lasting else frozenset(key[1:])
            for arc in filter(layout.template.is_vital, layout.arcs[key]):
                paths = self._routing[arc.key, key[1]].paths
                critical |= frozenset.intersection(*[self.critical[arc.head, p[-1]] for p in paths])
            self.critical[key] = critical
        for key in layout.instances:
            self.intakes[key].add_up()
            for arc in layout.arcs[key]:
                self._send(key, arc)

    def shares(self, outlet: Outlet, failed: str) -> Mapping[Path, float]:
        """How a sender splits its traffic after a failure. It is empty if no hop is reachable."""
        hops, head, critical = self._routing[outlet], outlet[0][1], self.critical
        if self.dues[outlet]:
            left = {p: s for p, s in hops.active.items() if failed not in critical[head, p[-1]]}
            if total := sum(left.values()):
                return {path: share / total for path, share in left.items()}
        paths = [path for path in hops.paths if failed not in critical[head, path[-1]]]
        return {path: 1 / len(paths) for path in paths}

    def _send(self, key: InstanceKey, arc: Arc) -> None:
        intake, outlet, critical = self.intakes[key], (arc.key, key[1]), self.critical[key]
        hops, head, input = self._routing[outlet], arc.head, arc.input
        due = self.dues[outlet] = arc.rate(intake.inputs)
        usual = hops.active if due else dict.fromkeys(hops.paths, 1 / len(hops.paths))
        diverting = critical.union(*[self.critical[head, path[-1]] for path in usual])
        for path, share in hops.active.items() if due else ():
            inputs = self.intakes[head, path[-1]].inputs
            inputs[input] = inputs.get(input, 0.0) + due * share
        for failed in diverting.union(intake.shifts) if due else intake.shifts:
            more = arc.rate(intake.shifts[failed], 0) if failed in intake.shifts else 0.0
            if failed not in diverting:
                self._shift(arc, failed, more, usual)
                continue
            self._shift(arc, failed, -due, hops.active)
            if failed not in critical:
                self._shift(arc, failed, due + more, self.shares(outlet, failed))

    def _shift(self, arc: Arc, failed: str, mbps: float, shares: Mapping[Path, float]) -> None:
        for path, share in shares.items() if mbps else ():
            shift = self.intakes[arc.head, path[-1]].shifts.setdefault(failed, {})
            shift[arc.input] = shift.get(arc.input, 0.0) + mbps * share

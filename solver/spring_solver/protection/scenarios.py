"""What each instance of a wiring gets: now, and after each failure that changes it."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field

from spring_solver.model import Arc, Role, Template
from spring_solver.model.overlay import InstanceKey, Outlet, Path
from spring_solver.protection.wiring import Hops, Wiring

_NO_KILLERS = frozenset[str]()


@dataclass(slots=True)
class Intake:
    inputs: dict[str, float] = field(default_factory=dict)
    shifts: dict[str, dict[str, float]] = field(default_factory=dict)  # by failed node and input

    @property
    def load(self) -> float:
        return sum(self.inputs.values())

    @property
    def peak(self) -> float:
        return self.load + max([0.0, *(sum(shift.values()) for shift in self.shifts.values())])

    def load_without(self, failed: str) -> float:
        return self.load + sum(self.shifts.get(failed, {}).values())


class Layout:
    """The sites that a wiring leads to from its roots, upstream first.

    An `idle` site stays though nothing leads to it, and has only the hops that base rates need.
    """

    def __init__(
        self,
        template: Template,
        wiring: Wiring,
        roots: Iterable[InstanceKey],
        idle: Iterable[InstanceKey] = (),
    ) -> None:
        self.sites: list[InstanceKey] = []
        self.idle: set[InstanceKey] = set()
        self.unwired: list[InstanceKey] = []  # those that lack hops on an arc
        self.wiring: Wiring = {}
        self.arcs: dict[InstanceKey, Sequence[Arc]] = {}  # those with hops
        nodes: dict[str, dict[str, bool]] = {name: {} for name in template.component}
        for name, node in idle:
            nodes[name][node] = True
        for name, node in roots:
            nodes[name][node] = False
        for component in template.upstream_first:
            is_ingress = component.role == Role.INGRESS
            for node, is_idle in nodes[component.name].items():
                site = component.name, node
                needed = arcs_to_wire(template, component.name, is_idle)
                arcs = [arc for arc in needed if (arc.key, node) in wiring]
                arcs = arcs[:1] if is_ingress else arcs
                self.sites.append(site)
                self.arcs[site] = arcs
                if is_idle:
                    self.idle.add(site)
                if len(arcs) < (bool(needed) if is_ingress else len(needed)):
                    self.unwired.append(site)
                for arc in arcs:
                    hops = wiring[arc.key, node]
                    self.wiring[arc.key, node] = hops = Hops(hops.active) if is_idle else hops
                    for path in hops.paths:
                        nodes[arc.head][path[-1]] = False

    def remove(self, idle: InstanceKey) -> None:
        """One that sends nothing."""
        self.sites.remove(idle)
        self.unwired = [site for site in self.unwired if site != idle]


def arcs_to_wire(template: Template, component: str, is_idle: bool) -> Sequence[Arc]:
    """An Ingress takes one of them."""
    arcs = template.arcs_from[component]
    if not is_idle:
        return arcs
    sending = [arc for arc in arcs if arc.rate.base]
    has_silent_choice = template.component[component].role == Role.INGRESS and sending != arcs
    return [] if has_silent_choice else sending


class Scenarios:
    """A site's `killers` are the nodes whose failure leaves it dead."""

    def __init__(
        self, layout: Layout, roots: Mapping[InstanceKey, Mapping[str, float]], exempt: Set[str]
    ) -> None:
        self._wiring = layout.wiring
        self.killers: dict[InstanceKey, frozenset[str]] = {}
        self.intakes = {site: Intake(dict(roots.get(site, ()))) for site in layout.sites}
        self.dues: dict[Outlet, float] = {}
        for site in reversed(layout.sites):
            killers = _NO_KILLERS if site[1] in exempt else frozenset(site[1:])
            for arc in layout.arcs[site]:
                heads = (
                    self.killers[arc.head, p[-1]] for p in self._wiring[arc.key, site[1]].paths
                )
                killers |= frozenset.intersection(*heads)
            self.killers[site] = killers
        for site in layout.sites:
            for arc in layout.arcs[site]:
                self._send(site, arc)

    def shares(self, outlet: Outlet, failed: str) -> Mapping[Path, float]:
        """How a live sender splits its traffic. Empty if no hop is live."""
        hops, head, killers = self._wiring[outlet], outlet[0][1], self.killers
        if self.dues[outlet]:
            live = {p: s for p, s in hops.active.items() if failed not in killers[head, p[-1]]}
            if total := sum(live.values()):
                return {path: share / total for path, share in live.items()}
        paths = [path for path in hops.paths if failed not in killers[head, path[-1]]]
        return {path: 1 / len(paths) for path in paths}

    def _send(self, site: InstanceKey, arc: Arc) -> None:
        intake, outlet, killers = self.intakes[site], (arc.key, site[1]), self.killers[site]
        active = self._wiring[outlet].active
        due = self.dues[outlet] = arc.rate(intake.inputs)
        failures = {*intake.shifts, *killers}
        for path, share in active.items() if due else ():
            inputs = self.intakes[arc.head, path[-1]].inputs
            inputs[arc.input] = inputs.get(arc.input, 0.0) + due * share
            failures |= self.killers[arc.head, path[-1]]
        for failed in failures:
            changes = {path: -due * share for path, share in active.items()}
            if failed not in killers:
                then = due + arc.rate(intake.shifts.get(failed, {}), 0)
                for path, share in self.shares(outlet, failed).items():
                    changes[path] = changes.get(path, 0.0) + then * share
            for path, change in changes.items():
                if change:
                    shift = self.intakes[arc.head, path[-1]].shifts.setdefault(failed, {})
                    shift[arc.input] = shift.get(arc.input, 0.0) + change

"""Tells the solver about the machines of each node, and narrows them where pods do not pack.

The solver fits each instance's replicas on a node's machines by themselves. Whether all instances
fit there together is tried afterwards.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto

import spring_solver as solver
from spring_operator.machines.hosts import SLOTS, Hosts
from spring_operator.machines.packing import Packing, PodSet
from spring_operator.objects import SOURCE, Key
from spring_operator.planning.input.entries import Entries
from spring_operator.planning.input.inputs import SubstrateInputs
from spring_operator.planning.input.service import ServiceState
from spring_operator.resources.builtin.pod_requests import Amounts, total
from spring_operator.resources.builtin.scheduling import SchedulingClass
from spring_operator.resources.workloads import State, Workload
from spring_operator.snapshot.names import entry_name
from spring_operator.snapshot.record import EntryPods, workloads_of
from spring_solver.internals import MissingServicesError, VersionedKey, has_room, shortage

Machines = dict[VersionedKey, Sequence[solver.Machine]]
_Resident = tuple[ServiceState, solver.Instance]


class Growth(Enum):
    """Which instances of a crowded node are offered the room that stayed free."""

    OF_ALL = auto()
    OF_ONE = auto()  # the one of the highest priority among those that lack room
    NONE = auto()


class PackingCheck:
    def __init__(self, hosts: Hosts, is_deployed: bool) -> None:
        self.hosts, self._is_deployed = hosts, is_deployed
        self._workloads: dict[Key, dict[VersionedKey | str, Workload]] = {}

    def kept_places(self, state: ServiceState, previous: solver.Overlay | None) -> Machines:
        """The machines of each instance that may have pods where no new one can start."""
        return {
            _place(each): [*self.hosts.open_machines(each.node, _class_of(state, each)), *closed]
            for each in _deployed(previous)
            if (closed := self._closed_machines(state, each))
        }

    def misfits(self, inputs: SubstrateInputs) -> set[str]:
        """The background services whose pods may no longer fit on their node's machines."""
        found = set()
        for node, hosts in self.hosts.on.items():
            if hosts != inputs.background.hosts.get(node) and (
                residents := inputs.background.instances_on(node)
            ):
                is_overfull = Packing(hosts, list(self._pod_sets(inputs, residents))).is_overfull
                found |= {
                    state.name
                    for state, instance in residents
                    if not state.suspension
                    and (is_overfull or not self.has_machines(state, instance))
                }
        return found

    def has_machines(self, state: ServiceState, instance: solver.Instance) -> bool:
        node, name = instance.node, _class_of(state, instance)
        machines = self.hosts.open_machines(node, name)
        machines = [*machines, *self._closed_machines(state, instance)]
        return not self.hosts.admitted(node, name) or has_room(machines, instance)

    def free_on(
        self, inputs: SubstrateInputs, node: str, residents: Sequence[_Resident], class_name: str
    ) -> dict[str, Amounts]:
        """What the residents and the background leave on each machine that takes such pods."""
        sets = self._pod_sets(inputs, [*residents, *inputs.background.instances_on(node)])
        packing = Packing(self.hosts.on[node], list(sets))
        packing.complete()
        admitted = self.hosts.admitted(node, class_name)
        return {host.name: packing.free[host.name] for host in (admitted.open if admitted else ())}

    def _closed_machines(
        self, state: ServiceState, instance: solver.Instance
    ) -> list[solver.Machine]:
        """The machines that take no new pod, each with a slot for each of the instance's pods
        on it. Where it is not known which pods are there, any of them may be."""
        admitted = self.hosts.admitted(instance.node, _class_of(state, instance))
        if not admitted or not admitted.closed:
            return []
        workload, machines = self._workload(state, instance), []
        running = Counter(self._machines_of(state, workload))
        for host in admitted.closed:
            if (
                most := running[host.name]
                if workload and not host.is_in_grace
                else instance.replicas
            ):
                machines.append(self.hosts.for_solver(instance.node, host.room, most))
        return machines

    def narrowed(
        self,
        inputs: SubstrateInputs,
        problem: solver.Problem,
        solution: solver.Solution,
        entries_of: Callable[[ServiceState], Entries],
        growth: Growth,
    ) -> solver.Problem | None:
        """None if all pods pack. Otherwise the problem in which each instance of a crowded node
        has only the room that its pods got, and what `growth` offers it of the rest."""
        planned = _by_node(
            (state, solution.overlays.get(state.name) or inputs.previous(state))
            for state in inputs.services
        )
        entries = _by_node(
            (state, solver.Overlay(entries_of(state).proxies.pods())) for state in inputs.services
        )
        stored = _by_node((state, inputs.previous(state)) for state in inputs.services)
        nodes, machines = dict(problem.substrate.node), defaultdict[str, Machines](dict)
        for node in sorted(planned.keys() & self.hosts.on.keys()):
            unchanged = inputs.background.instances_on(node)
            sets = self._pod_sets(inputs, [*planned[node], *entries[node], *unchanged])
            if not self._is_crowded(node, sets, unchanged):
                continue
            # The next round may keep what this one removes, so that room goes to nobody else.
            staying = {(state.key, _place(instance)) for state, instance in planned[node]}
            leaving = [(s, i) for s, i in stored[node] if (s.key, _place(i)) not in staying]
            sets |= {
                replace(each, count=0): r for each, r in self._pod_sets(inputs, leaving).items()
            }
            sets = {
                replace(each, shrinks_first=_serves_less(inputs, resident[0], solution)): resident
                for each, resident in sets.items()
            }
            packing = Packing(self.hosts.on[node], list(sets))
            short, offers = packing.complete(), {}
            lacking = [each for each in sets if each in short and not _is_fixed(*sets[each])]
            if growth == Growth.OF_ONE and lacking:
                first = max(lacking, key=lambda each: each.priority)
                offers[first] = self._own_and_free_machines(node, first, packing)
            if growth != Growth.OF_ALL:
                packing.close()
            nodes[node] = replace(nodes[node], pools=self._free_machines(nodes[node], packing))
            for each, (state, instance) in sets.items():
                if not isinstance(instance, EntryPods):
                    got = offers.get(each) or self._own_and_free_machines(node, each, packing)
                    machines[state.name][_place(instance)] = got
        if not machines:
            return None
        services = [
            replace(s, machines={**s.machines, **machines[s.name]}) for s in problem.services
        ]
        substrate = replace(problem.substrate, nodes=list(nodes.values()))
        return replace(problem, substrate=substrate, services=services)

    def _is_crowded(
        self, node: str, sets: Mapping[PodSet, _Resident], unchanged: Sequence[_Resident]
    ) -> bool:
        movable = {each for each, resident in sets.items() if not _is_fixed(*resident)}
        packing = Packing(self.hosts.on[node], list(sets))
        if packing.is_overfull and (names := {s.name for s, _ in unchanged if not s.suspension}):
            raise MissingServicesError(names)
        needs_trying = any(each.grows for each in movable) or packing.is_overfull
        return needs_trying and not movable.isdisjoint(packing.complete())

    def _pod_sets(
        self, inputs: SubstrateInputs, residents: Sequence[_Resident]
    ) -> dict[PodSet, _Resident]:
        sets = {}
        for state, instance in sorted(residents, key=lambda resident: resident[0].identity):
            if admitted := self.hosts.admitted(instance.node, _class_of(state, instance)):
                is_fixed, size = _is_fixed(state, instance), _per_replica(instance)
                priority = math.inf if is_fixed else state.valid_template.spec.priority
                before = _earlier(instance, inputs.previous(state))
                existing = self._existing(state, before) if before else ()
                had = size if before is instance else _per_replica(before) if before else {}
                pods = PodSet(admitted, instance.replicas, size, existing, had, priority)
                sets[pods] = state, instance
        return sets

    def _existing(self, state: ServiceState, instance: solver.Instance) -> list[str | None]:
        """A planned pod counts as there, unless the scheduler has found no place for it."""
        workload = self._workload(state, instance)
        known: list[str | None] = [*self._machines_of(state, workload, terminating=False)]
        if isinstance(instance, EntryPods):  # Its workload may have pods on other nodes too.
            here = {host.name for host in self.hosts.on[instance.node]}
            known = [machine for machine in known if machine in here]
        if workload and workload.state == State.UNSCHEDULABLE and not _is_fixed(state, instance):
            return known
        return (known + [None] * instance.replicas)[: instance.replicas]

    def _free_machines(
        self, node: solver.Node, packing: Packing
    ) -> dict[str, list[solver.Machine]]:
        return {
            name: [self.hosts.for_solver(node.name, packing.free[h.name]) for h in admitted.open]
            for name in node.pools
            if (admitted := self.hosts.admitted(node.name, name))
        }

    def _own_and_free_machines(
        self, node: str, pods: PodSet, packing: Packing
    ) -> list[solver.Machine]:
        booked, closed = packing.booked[pods], {host.name for host in pods.hosts.closed}
        machines = []
        for name in (host.name for host in (*pods.hosts.open, *pods.hosts.closed)):
            free = {resource: max(0.0, amount) for resource, amount in packing.free[name].items()}
            free |= {SLOTS: 0.0} if name in closed else {}
            machines.append(self.hosts.for_solver(node, total([free, booked.get(name, {})])))
        return machines

    def _workload(self, state: ServiceState, instance: solver.Instance) -> Workload | None:
        """None if nothing is known of its pods."""
        if state.key not in self._workloads:
            report = workloads_of(state.stored) if state.stored and self._is_deployed else None
            listed = report.instances if report else ()
            self._workloads[state.key] = {
                (w.component, w.node, w.version) if w.version else w.name: w for w in listed
            }
        if isinstance(instance, EntryPods):
            source = Key(SOURCE, state.namespace, instance.component)
            return self._workloads[state.key].get(entry_name(source))
        return self._workloads[state.key].get(_place(instance))

    def _machines_of(
        self, state: ServiceState, workload: Workload | None, terminating: bool = True
    ) -> list[str]:
        pods = (
            self.hosts.inventory.own_pods.get((state.namespace, workload.name), ())
            if workload
            else ()
        )
        return sorted(pod.machine for pod in pods if terminating or not pod.is_terminating)


def _by_node(
    overlays: Iterable[tuple[ServiceState, solver.Overlay | None]],
) -> defaultdict[str, list[_Resident]]:
    residents = defaultdict(list)
    for state, overlay in overlays:
        for instance in _deployed(overlay):
            residents[instance.node].append((state, instance))
    return residents


def _is_fixed(state: ServiceState, instance: solver.Instance) -> bool:
    """Whether the solve cannot change it."""
    return bool(state.suspension) or isinstance(instance, EntryPods)


def _serves_less(inputs: SubstrateInputs, state: ServiceState, solution: solver.Solution) -> bool:
    before, after = inputs.previous(state), solution.overlays.get(state.name)
    return bool(before and after and shortage(before.entering, after.entering))


def _deployed(overlay: solver.Overlay | None) -> list[solver.Instance]:
    return [instance for instance in overlay.instances if instance.version] if overlay else []


def _earlier(instance: solver.Instance, previous: solver.Overlay | None) -> solver.Instance | None:
    if isinstance(instance, EntryPods):
        return instance  # Entries are placed before the solve, so their pods come first.
    instances = previous.instances if previous else ()
    here = (each for each in instances if each.node == instance.node)
    return next((each for each in here if _place(each) == _place(instance)), None)


def _place(instance: solver.Instance) -> VersionedKey:
    return instance.component, instance.node, instance.version or ""


def _per_replica(instance: solver.Instance) -> Amounts:
    return {name: amount / instance.replicas for name, amount in instance.resources.items()}


def _class_of(state: ServiceState, instance: solver.Instance) -> str:
    """Its scheduling class, or that of a plain pod if the template has dropped the version."""
    parsed = state.template.parsed if state.template else None
    component = parsed.form.component.get(instance.component) if parsed else None
    version = component.version.get(instance.version or "") if component else None
    return version.pool if version else SchedulingClass().name

"""Holds a plan to the machines: tells the solver of them, and narrows them where pods do not pack.

The solver fits each instance's replicas on a node's machines by themselves. Whether all instances
fit there together is tried afterwards.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import spring_solver as solver
from spring_operator.machines.hosts import SLOTS, Hosts
from spring_operator.machines.packing import Packing, PodSet
from spring_operator.planning.inputs import ServiceState, SubstrateInputs
from spring_operator.resources.builtin.pod_requests import Amounts, total
from spring_operator.resources.builtin.scheduling import SchedulingClass
from spring_operator.resources.kinds import Key
from spring_operator.resources.workloads import State, Workload
from spring_operator.snapshot.record import workloads_of
from spring_solver.internals import MissingServicesError, VersionedKey, has_room, shortage

Machines = dict[VersionedKey, Sequence[solver.Machine]]
_Resident = tuple[ServiceState, solver.Instance]


class Placement:
    def __init__(self, hosts: Hosts, is_deployed: bool) -> None:
        self.hosts, self._is_deployed = hosts, is_deployed
        self._workloads: dict[Key, dict[VersionedKey, Workload]] = {}

    def kept_places(self, entry: ServiceState, previous: solver.Overlay | None) -> Machines:
        """The machines of each instance that may have pods where no new one can start."""
        return {
            _site(each): [*self.hosts.open_machines(each.node, _pool(entry, each)), *closed]
            for each in _deployed(previous)
            if (closed := self._closed_machines(entry, each))
        }

    def misfits(self, inputs: SubstrateInputs) -> set[str]:
        """The bystanders that a node's machines may no longer hold, each alone or all together."""
        found = set()
        for node, hosts in self.hosts.on.items():
            if hosts != inputs.bystanders.hosts.get(node) and (
                residents := inputs.bystanders.instances_on(node)
            ):
                is_overfull = Packing(hosts, list(self._pod_sets(inputs, residents))).is_overfull
                found |= {
                    entry.service_name
                    for entry, instance in residents
                    if not entry.hold and (is_overfull or not self._has_machines(entry, instance))
                }
        return found

    def _has_machines(self, entry: ServiceState, instance: solver.Instance) -> bool:
        node, pool = instance.node, _pool(entry, instance)
        machines = self.hosts.open_machines(node, pool)
        return (
            not self.hosts.admitted(node, pool)
            or has_room(machines, instance)
            or has_room([*machines, *self._closed_machines(entry, instance)], instance)
        )

    def _closed_machines(
        self, entry: ServiceState, instance: solver.Instance
    ) -> list[solver.Machine]:
        """Each with a slot per pod that it has. Where that is in doubt, it may have them all."""
        admitted = self.hosts.admitted(instance.node, _pool(entry, instance))
        if not admitted or not admitted.closed:
            return []
        workload, machines = self._workload(entry, instance), []
        running = Counter(self._machines_of(entry, workload))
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
        offers_free_room: bool,
    ) -> solver.Problem | None:
        """None if all pods pack. Else each instance of a crowded node is left what it got there,
        and maybe what is free, though others may then want the same."""
        planned = _by_node(
            (entry, solution.overlays.get(entry.service_name) or inputs.previous(entry))
            for entry in inputs.entries
        )
        stored = _by_node((entry, inputs.previous(entry)) for entry in inputs.entries)
        nodes, machines = dict(problem.substrate.node), defaultdict[str, Machines](dict)
        for node in sorted(planned.keys() & self.hosts.on.keys()):
            bystanders = inputs.bystanders.instances_on(node)
            sets = self._pod_sets(inputs, [*planned[node], *bystanders])
            if not self._is_crowded(node, sets, bystanders):
                continue
            # The changes may yet be undone, so no room that a service has is promised to another.
            staying = {(entry.key, _site(instance)) for entry, instance in planned[node]}
            leaving = [(e, i) for e, i in stored[node] if (e.key, _site(i)) not in staying]
            sets |= {
                replace(each, count=0): r for each, r in self._pod_sets(inputs, leaving).items()
            }
            sets = {
                replace(each, shrinks_first=_serves_less(inputs, resident[0], solution)): resident
                for each, resident in sets.items()
            }
            packing = Packing(self.hosts.on[node], list(sets))
            packing.complete()
            if not offers_free_room:
                packing.close()
            nodes[node] = replace(nodes[node], pools=self._free_machines(nodes[node], packing))
            for each, (entry, instance) in sets.items():
                got = self._own_and_free_machines(node, each, packing)
                machines[entry.service_name][_site(instance)] = got
        if not machines:
            return None
        services = [
            replace(s, machines={**s.machines, **machines[s.name]}) for s in problem.services
        ]
        substrate = replace(problem.substrate, nodes=list(nodes.values()))
        return replace(problem, substrate=substrate, services=services)

    def _is_crowded(
        self, node: str, sets: Mapping[PodSet, _Resident], bystanders: Sequence[_Resident]
    ) -> bool:
        movable = {each for each, (entry, _) in sets.items() if not entry.hold}
        packing = Packing(self.hosts.on[node], list(sets))
        if packing.is_overfull and (names := {e.service_name for e, _ in bystanders if not e.hold}):
            raise MissingServicesError(names)
        needs_trying = any(each.grows for each in movable) or packing.is_overfull
        return needs_trying and not movable.isdisjoint(packing.complete())

    def _pod_sets(
        self, inputs: SubstrateInputs, residents: Sequence[_Resident]
    ) -> dict[PodSet, _Resident]:
        sets = {}
        for entry, instance in sorted(residents, key=lambda resident: resident[0].identity):
            if admitted := self.hosts.admitted(instance.node, _pool(entry, instance)):
                priority = math.inf if entry.hold else entry.valid_template.spec.priority
                size, before = _per_replica(instance), _earlier(instance, inputs.previous(entry))
                existing = self._existing(entry, before) if before else ()
                had = size if before is instance else _per_replica(before) if before else {}
                pods = PodSet(admitted, instance.replicas, size, existing, had, priority)
                sets[pods] = entry, instance
        return sets

    def _existing(self, entry: ServiceState, instance: solver.Instance) -> list[str | None]:
        """A planned pod counts as there, unless the scheduler has found no place for it."""
        workload = self._workload(entry, instance)
        known: list[str | None] = [*self._machines_of(entry, workload, terminating=False)]
        is_refused = workload and workload.state == State.UNSCHEDULABLE and not entry.hold
        return known if is_refused else (known + [None] * instance.replicas)[: instance.replicas]

    def _free_machines(
        self, node: solver.Node, packing: Packing
    ) -> dict[str, list[solver.Machine]]:
        return {
            pool: [self.hosts.for_solver(node.name, packing.free[h.name]) for h in admitted.open]
            for pool in node.pools
            if (admitted := self.hosts.admitted(node.name, pool))
        }

    def _own_and_free_machines(
        self, node: str, pods: PodSet, packing: Packing
    ) -> list[solver.Machine]:
        held, closed = packing.held[pods], {host.name for host in pods.hosts.closed}
        machines = []
        for name in (host.name for host in (*pods.hosts.open, *pods.hosts.closed)):
            free = {resource: max(0.0, amount) for resource, amount in packing.free[name].items()}
            free |= {SLOTS: 0.0} if name in closed else {}
            machines.append(self.hosts.for_solver(node, total([free, held.get(name, {})])))
        return machines

    def _workload(self, entry: ServiceState, instance: solver.Instance) -> Workload | None:
        """None if nothing is known of its pods."""
        if entry.key not in self._workloads:
            report = workloads_of(entry.stored) if entry.stored and self._is_deployed else None
            listed = report.instances if report else ()
            self._workloads[entry.key] = {(w.component, w.node, w.version): w for w in listed}
        return self._workloads[entry.key].get(_site(instance))

    def _machines_of(
        self, entry: ServiceState, workload: Workload | None, terminating: bool = True
    ) -> list[str]:
        pods = (
            self.hosts.inventory.own_pods.get((entry.namespace, workload.name), ())
            if workload
            else ()
        )
        return sorted(pod.machine for pod in pods if terminating or not pod.is_terminating)


def _by_node(
    overlays: Iterable[tuple[ServiceState, solver.Overlay | None]],
) -> defaultdict[str, list[_Resident]]:
    residents = defaultdict(list)
    for entry, overlay in overlays:
        for instance in _deployed(overlay):
            residents[instance.node].append((entry, instance))
    return residents


def _serves_less(inputs: SubstrateInputs, entry: ServiceState, solution: solver.Solution) -> bool:
    before, after = inputs.previous(entry), solution.overlays.get(entry.service_name)
    return bool(before and after and shortage(before.entering, after.entering))


def _deployed(overlay: solver.Overlay | None) -> list[solver.Instance]:
    return [instance for instance in overlay.instances if instance.version] if overlay else []


def _earlier(instance: solver.Instance, previous: solver.Overlay | None) -> solver.Instance | None:
    instances = previous.instances if previous else ()
    here = (each for each in instances if each.node == instance.node)
    return next((each for each in here if _site(each) == _site(instance)), None)


def _site(instance: solver.Instance) -> VersionedKey:
    return instance.component, instance.node, instance.version or ""


def _per_replica(instance: solver.Instance) -> Amounts:
    return {name: amount / instance.replicas for name, amount in instance.resources.items()}


def _pool(entry: ServiceState, instance: solver.Instance) -> str:
    """That of a plain pod, if its template no longer knows the version."""
    parsed = entry.template.parsed if entry.template else None
    component = parsed.form.component.get(instance.component) if parsed else None
    version = component.version.get(instance.version or "") if component else None
    return version.pool if version else SchedulingClass().name

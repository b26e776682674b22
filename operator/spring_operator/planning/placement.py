"""Holds a plan to the machines: tells the solver of them, and narrows them where pods do not pack.

The solver fits each instance's replicas on a node's machines by themselves. Whether all instances
fit there together is tried afterwards.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import spring_solver as solver
from spring_operator.planning.bystanders import Bystanders
from spring_operator.planning.hosts import SLOTS, Hosts
from spring_operator.planning.inputs import Entry, SubstrateInputs
from spring_operator.planning.observed import workloads_of
from spring_operator.planning.packing import Packing, PodSet
from spring_operator.resources.kinds import Key
from spring_operator.resources.pod_requests import Amounts, total
from spring_operator.resources.scheduling import Pool
from spring_operator.resources.workloads import State, Workload
from spring_solver.internals import VersionedSite, has_room

Machines = dict[VersionedSite, Sequence[solver.Machine]]
_Resident = tuple[Entry, solver.Instance]


class Placement:
    def __init__(self, hosts: Hosts, is_deployed: bool) -> None:
        self.hosts, self._is_deployed = hosts, is_deployed
        self._workloads: dict[Key, dict[VersionedSite, Workload]] = {}

    def kept_places(self, entry: Entry, previous: solver.Overlay | None) -> Machines:
        """The machines of each instance that may have pods where no new one can start."""
        return {
            _site(each): [*self.hosts.open_machines(each.node, _pool(entry, each)), *closed]
            for each in _deployed(previous)
            if (closed := self._closed_machines(entry, each))
        }

    def misfits(self, bystanders: Bystanders) -> set[str]:
        """Those with an instance that its node's machines no longer hold, even by itself."""
        return {
            entry.service_name
            for node, hosts in self.hosts.on.items()
            if hosts != bystanders.hosts.get(node)
            for entry, instance in bystanders.instances_on(node)
            if not entry.hold and not self._has_machines(entry, instance)
        }

    def _has_machines(self, entry: Entry, instance: solver.Instance) -> bool:
        node, pool = instance.node, _pool(entry, instance)
        machines = self.hosts.open_machines(node, pool)
        return (
            not self.hosts.admitted(node, pool)
            or has_room(machines, instance)
            or has_room([*machines, *self._closed_machines(entry, instance)], instance)
        )

    def _closed_machines(self, entry: Entry, instance: solver.Instance) -> list[solver.Machine]:
        """Each with a slot per pod that it has. Where that is unknown, any may have them all."""
        admitted = self.hosts.admitted(instance.node, _pool(entry, instance))
        if not admitted or not admitted.closed:
            return []
        workload = self._workload(entry, instance)
        running = Counter(self._machines_of(entry, workload))
        return [
            self.hosts.for_solver(instance.node, host.room, most)
            for host in admitted.closed
            if (most := running[host.name] if workload else instance.replicas)
        ]

    def narrowed(
        self, inputs: SubstrateInputs, problem: solver.Problem, solution: solver.Solution
    ) -> solver.Problem | None:
        """None if all pods pack. Else each instance of a crowded node is left what it got there."""
        residents: defaultdict[str, list[_Resident]] = defaultdict(list)
        for entry in inputs.entries:
            overlay = solution.overlays.get(entry.service_name) or inputs.previous(entry)
            for instance in _deployed(overlay):
                residents[instance.node].append((entry, instance))
        nodes, machines = dict(problem.substrate.node), defaultdict[str, Machines](dict)
        for node in sorted(residents.keys() & self.hosts.on.keys()):
            sets = dict(self._pod_sets(inputs, residents[node]))
            if not any(each.grows and not entry.hold for each, (entry, _) in sets.items()):
                continue
            every = sets | dict(self._pod_sets(inputs, inputs.bystanders.instances_on(node)))
            in_order = sorted(every.items(), key=lambda item: item[1][0].identity)
            packing = Packing(self.hosts.on[node], [each for each, _ in in_order])
            if packing.short & sets.keys():
                nodes[node] = replace(nodes[node], pools=self._left_over(nodes[node], packing))
                for each, (entry, instance) in sets.items():
                    machines[entry.service_name][_site(instance)] = self._got(node, each, packing)
        if not machines:
            return None
        services = [
            replace(s, machines={**s.machines, **machines[s.name]}) for s in problem.services
        ]
        substrate = replace(problem.substrate, nodes=list(nodes.values()))
        return replace(problem, substrate=substrate, services=services)

    def _pod_sets(
        self, inputs: SubstrateInputs, residents: Sequence[_Resident]
    ) -> Iterator[tuple[PodSet, _Resident]]:
        for entry, instance in residents:
            if admitted := self.hosts.admitted(instance.node, _pool(entry, instance)):
                pods = PodSet(admitted, instance.replicas, _each(instance))
                same = (i for i in _deployed(inputs.previous(entry)) if _site(i) == _site(instance))
                if before := next(same, None):
                    existing = self._existing(entry, before)
                    pods = replace(pods, existing=existing, existing_size=_each(before))
                yield pods, (entry, instance)

    def _existing(self, entry: Entry, instance: solver.Instance) -> list[str | None]:
        """A planned pod counts as there, unless the scheduler has found no place for it."""
        workload = self._workload(entry, instance)
        known: list[str | None] = [*self._machines_of(entry, workload, terminating=False)]
        is_refused = workload and workload.state == State.UNSCHEDULABLE and not entry.hold
        return known if is_refused else (known + [None] * instance.replicas)[: instance.replicas]

    def _left_over(self, node: solver.Node, packing: Packing) -> dict[str, list[solver.Machine]]:
        return {
            pool: [self.hosts.for_solver(node.name, packing.free[h.name]) for h in admitted.open]
            for pool in node.pools
            if (admitted := self.hosts.admitted(node.name, pool))
        }

    def _got(self, node: str, pods: PodSet, packing: Packing) -> list[solver.Machine]:
        """What these pods hold, and what is still free beside it."""
        held, closed = packing.held[pods], {host.name for host in pods.hosts.closed}
        machines = []
        for name in (host.name for host in (*pods.hosts.open, *pods.hosts.closed)):
            free = {resource: max(0.0, amount) for resource, amount in packing.free[name].items()}
            free |= {SLOTS: 0.0} if name in closed else {}
            machines.append(self.hosts.for_solver(node, total([free, held.get(name, {})])))
        return machines

    def _workload(self, entry: Entry, instance: solver.Instance) -> Workload | None:
        """None if nothing is known of its pods."""
        if entry.key not in self._workloads:
            report = workloads_of(entry.stored) if entry.stored and self._is_deployed else None
            listed = report.instances if report else ()
            self._workloads[entry.key] = {(w.component, w.node, w.version): w for w in listed}
        return self._workloads[entry.key].get(_site(instance))

    def _machines_of(
        self, entry: Entry, workload: Workload | None, terminating: bool = True
    ) -> list[str]:
        pods = (
            self.hosts.fleet.own_pods.get((entry.namespace, workload.name), ()) if workload else ()
        )
        return sorted(pod.machine for pod in pods if terminating or not pod.is_terminating)


def _deployed(overlay: solver.Overlay | None) -> list[solver.Instance]:
    return [instance for instance in overlay.instances if instance.version] if overlay else []


def _site(instance: solver.Instance) -> VersionedSite:
    return instance.component, instance.node, instance.version or ""


def _each(instance: solver.Instance) -> Amounts:
    return {name: amount / instance.replicas for name, amount in instance.resources.items()}


def _pool(entry: Entry, instance: solver.Instance) -> str:
    """That of a plain pod, if its template no longer knows the version."""
    parsed = entry.template.parsed if entry.template else None
    component = parsed.form.component.get(instance.component) if parsed else None
    version = component.version.get(instance.version or "") if component else None
    return version.pool if version else Pool().name

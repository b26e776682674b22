"""The services that a plan leaves out because nothing of theirs has changed, and their totals.

The work of adding or removing one does not depend on how many there are.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from datetime import datetime

import spring_solver as solver
from spring_operator.machines.hosts import Host
from spring_operator.objects import Manifest
from spring_operator.planning.input.service import ServiceState
from spring_operator.snapshot.names import Identity
from spring_operator.snapshot.reader import Snapshot
from spring_operator.snapshot.readiness import Readiness
from spring_solver.internals import Background, CapacityKey, VersionedKey, taking


@dataclass(frozen=True)
class BackgroundService:
    """What the last plan that included a service found for it."""

    service: ServiceState
    readiness: Readiness
    form: solver.Service | None = None  # None if it is suspended
    avoided: Set[VersionedKey] = frozenset()
    awaited: Set[CapacityKey] | None = None  # None unless it is waiting
    due: datetime | None = None
    awaited_by_entries: Set[str] = frozenset()  # the nodes that its entries wait for room on

    @property
    def manifest(self) -> Manifest | None:
        return self.service.stored.manifest if self.service.stored else None

    @property
    def decision(self) -> solver.Overlay:
        return self.service.decision or solver.Overlay()


class BackgroundServices:
    def __init__(self, read_with: Callable[[Collection[str]], Snapshot] | None = None) -> None:
        """`read_with` takes the named services out of here, and returns a snapshot with them."""
        self.read_with = read_with
        self.overlay_count = 0
        self.due: dict[Identity, datetime] = {}
        self.waiting: dict[str, BackgroundService] = {}  # by name
        self.with_waiting_entries: dict[str, BackgroundService] = {}  # by name
        self.hosts: Mapping[str, Sequence[Host]] = {}  # the machines of the last plan, by node
        self._all: dict[Identity, BackgroundService] = {}
        self._by_template: defaultdict[tuple[str, str], set[Identity]] = defaultdict(set)
        self._by_node: defaultdict[str, set[Identity]] = defaultdict(set)
        self._identities: dict[str, Identity] = {}  # by name
        self._forms: dict[str, solver.Service] = {}  # by name
        self._holders: defaultdict[CapacityKey, dict[str, float]] = defaultdict(dict)
        self._totals: dict[CapacityKey, float] = {}
        self._outdated_totals: set[CapacityKey] = set()
        self._sum = Background(services=self._forms, holders=self._holders)

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[BackgroundService]:
        return iter(self._all.values())

    def instances_on(self, node: str) -> list[tuple[ServiceState, solver.Instance]]:
        """The entries and the instances that have a version, also of suspended services."""
        return [
            (self._all[identity].service, instance)
            for identity in sorted(self._by_node.get(node, ()))
            for instance in self._all[identity].service.footprint.instances
            if instance.version and instance.node == node
        ]

    def holders_of(self, key: CapacityKey) -> list[tuple[ServiceState, float]]:
        holders = self._holders.get(key, {}).items()
        return [(self._all[self._identities[name]].service, amount) for name, amount in holders]

    def of_template(self, namespace: str, name: str) -> list[BackgroundService]:
        return [self._all[identity] for identity in self._by_template.get((namespace, name), ())]

    def named(self, names: Iterable[str]) -> set[Identity]:
        return {self._identities[name] for name in names if name in self._identities}

    def summed(self) -> Background:
        """All of them as one reserved overlay, which is valid until the next `add` or `remove`."""
        if not self._outdated_totals:
            return self._sum
        for key in self._outdated_totals:  # They are summed afresh, so no rounding builds up.
            if self._holders[key]:
                self._totals[key] = math.fsum(self._holders[key].values())
            else:
                del self._holders[key]
                self._totals.pop(key, None)
        self._outdated_totals.clear()
        whole = taking(self._totals)
        self._sum = replace(self._sum, instances=whole.instances, edges=whole.edges)
        return self._sum

    def add(self, member: BackgroundService) -> None:
        identity, name = member.service.identity, member.service.name
        self._all[identity] = member
        self._by_template[identity[:2]].add(identity)
        if member.due:
            self.due[identity] = member.due
        if not member.manifest:
            return  # It takes no capacity, and its name may belong to another service.
        self.overlay_count += 1
        self._identities[name] = identity
        if member.form:
            self._forms[name] = member.form
        if member.awaited is not None:
            self.waiting[name] = member
        if member.awaited_by_entries:
            self.with_waiting_entries[name] = member
        for _, node in member.service.footprint.versions:
            self._by_node[node].add(identity)
        for key, amount in member.service.usage.items():
            self._holders[key][name] = amount
            self._outdated_totals.add(key)

    def remove(self, identity: Identity) -> None:
        if not (member := self._all.pop(identity, None)):
            return
        self._by_template[identity[:2]].remove(identity)
        if not self._by_template[identity[:2]]:
            del self._by_template[identity[:2]]
        self.due.pop(identity, None)
        if not member.manifest:
            return
        name = member.service.name
        self.overlay_count -= 1
        del self._identities[name]
        self._forms.pop(name, None)
        self.waiting.pop(name, None)
        self.with_waiting_entries.pop(name, None)
        for _, node in member.service.footprint.versions:
            self._by_node[node].discard(identity)
        for key in member.service.usage:
            del self._holders[key][name]
            self._outdated_totals.add(key)

"""The services that a plan leaves out because nothing of theirs has changed, and their totals.

Adding or removing one costs what that one holds, however many there are.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING

import spring_solver as solver
from spring_operator.machines.hosts import Host
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.identity import Identity
from spring_operator.snapshot.readiness import Readiness
from spring_solver.internals import Background, CapacityKey, VersionedKey

if TYPE_CHECKING:
    from spring_operator.planning.inputs import ServiceState


@dataclass(frozen=True)
class Bystander:
    """What the last plan that included a service found for it."""

    entry: ServiceState
    readiness: Readiness
    service: solver.Service | None  # None if it is held
    digests: tuple[str, str] | None
    avoided: Set[VersionedKey]
    due: datetime | None
    entry_proxies: solver.Overlay

    @property
    def manifest(self) -> Manifest | None:
        return self.entry.stored.manifest if self.entry.stored else None

    @property
    def decision(self) -> solver.Overlay:
        return self.entry.decision or solver.Overlay()

    @property
    def usage(self) -> Mapping[CapacityKey, float]:
        usage = dict(self.decision.usage)
        for asset, amount in self.entry_proxies.usage.items():
            usage[asset] = usage.get(asset, 0.0) + amount
        return usage


class Bystanders:
    def __init__(self) -> None:
        self.overlay_count = 0
        self.due: dict[Identity, datetime] = {}
        self.hosts: Mapping[str, Sequence[Host]] = {}  # by node, those that they were checked on
        self._all: dict[Identity, Bystander] = {}
        self._by_template: defaultdict[tuple[str, str], set[Identity]] = defaultdict(set)
        self._by_node: defaultdict[str, set[Identity]] = defaultdict(set)
        self._identities: dict[str, Identity] = {}  # by service name, as the next two
        self._services: dict[str, solver.Service] = {}
        self._holders: defaultdict[CapacityKey, dict[str, float]] = defaultdict(dict)
        self._totals: dict[CapacityKey, solver.Instance | solver.Edge] = {}
        self._unsummed: set[CapacityKey] = set()
        self._crowd = Background(services=self._services, holders=self._holders)

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[Bystander]:
        return iter(self._all.values())

    def instances_on(self, node: str) -> list[tuple[ServiceState, solver.Instance]]:
        """Those that are deployed, of held services too."""
        return [
            (self._all[identity].entry, instance)
            for identity in sorted(self._by_node.get(node, ()))
            for instance in self._all[identity].decision.instances
            if instance.version and instance.node == node
        ]

    def holders_of(self, asset: CapacityKey) -> list[tuple[ServiceState, float]]:
        holders = self._holders.get(asset, {}).items()
        return [(self._all[self._identities[name]].entry, amount) for name, amount in holders]

    def of_template(self, namespace: str, name: str) -> list[Bystander]:
        return [self._all[identity] for identity in self._by_template.get((namespace, name), ())]

    def named(self, names: Iterable[str]) -> set[Identity]:
        return {self._identities[name] for name in names}

    def crowd(self) -> Background:
        """All of them as one reserved overlay. It holds until the next `add` or `remove`."""
        if not self._unsummed:
            return self._crowd
        for asset in self._unsummed:  # summed afresh, so that no rounding builds up
            if self._holders[asset]:
                self._totals[asset] = _part(asset, math.fsum(self._holders[asset].values()))
            else:
                del self._holders[asset]
                self._totals.pop(asset, None)
        self._unsummed.clear()
        parts = self._totals.values()
        self._crowd = replace(
            self._crowd,
            instances=[part for part in parts if isinstance(part, solver.Instance)],
            edges=[part for part in parts if isinstance(part, solver.Edge)],
        )
        return self._crowd

    def add(self, bystander: Bystander) -> None:
        identity, name = bystander.entry.identity, bystander.entry.service_name
        self._all[identity] = bystander
        self._by_template[identity[:2]].add(identity)
        if bystander.due:
            self.due[identity] = bystander.due
        if not bystander.manifest:
            return  # and its name may be another's
        self.overlay_count += 1
        self._identities[name] = identity
        if bystander.service:
            self._services[name] = bystander.service
        for _, node in bystander.decision.versions:
            self._by_node[node].add(identity)
        for asset, amount in bystander.usage.items():
            self._holders[asset][name] = amount
            self._unsummed.add(asset)

    def remove(self, identity: Identity) -> None:
        if not (bystander := self._all.pop(identity, None)):
            return
        self._by_template[identity[:2]].remove(identity)
        if not self._by_template[identity[:2]]:
            del self._by_template[identity[:2]]
        self.due.pop(identity, None)
        if not bystander.manifest:
            return
        name = bystander.entry.service_name
        self.overlay_count -= 1
        del self._identities[name]
        self._services.pop(name, None)
        for _, node in bystander.decision.versions:
            self._by_node[node].discard(identity)
        for asset in bystander.usage:
            del self._holders[asset][name]
            self._unsummed.add(asset)


def _part(asset: CapacityKey, amount: float) -> solver.Instance | solver.Edge:
    kind, first, second = asset
    if kind == "node":
        return solver.Instance("", first, 0.0, resources={second: amount})
    return solver.Edge("", "", "", amount, (first, second))

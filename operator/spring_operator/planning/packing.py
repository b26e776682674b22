"""Tries whether the pods of one node's instances find machines, the way a scheduler gives them out.

Pods that exist stay where they are. Only what is new or larger can fail, so a plan that has not
changed always packs.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from spring_operator.planning.hosts import SLOTS, Admitted, Host
from spring_operator.resources.pod_requests import Amounts


@dataclass(frozen=True, eq=False)
class PodSet:
    """The replicas of one instance."""

    hosts: Admitted
    count: int
    size: Amounts
    existing: Sequence[str | None] = ()  # the machine of each pod, if it is known
    existing_size: Amounts = field(default_factory=dict)

    @property
    def grows(self) -> bool:
        return self.count > len(self.existing) or self.grows_in_place

    @property
    def grows_in_place(self) -> bool:
        return any(n > self.existing_size.get(name, 0.0) for name, n in self.size.items())


class Packing:
    def __init__(self, hosts: Iterable[Host], sets: Sequence[PodSet]) -> None:
        self.free = {host.name: dict(host.room) for host in hosts}
        self.held: dict[PodSet, dict[str, Amounts]] = {each: {} for each in sets}  # by machine
        self.short: set[PodSet] = set()
        self._turns: dict[PodSet, deque[str]] = {}
        places = {each: self._book_known(each) for each in sets}
        for each in sorted(sets, key=_bulk, reverse=True):
            places[each] += self._book_unknown(
                each, len(each.existing[: each.count]) - len(places[each])
            )
        for each in (each for each in sets if each.grows_in_place):
            for machine in places[each]:
                self._grow(each, machine)
        # Deployments start side by side. Small pods that come first leave least room for the large.
        new = [
            (n / each.count, each) for each in sets for n in range(len(each.existing), each.count)
        ]
        for _, each in sorted(new, key=lambda pod: (pod[0], _bulk(pod[1]))):
            if each not in self.short and not self._start(each):
                self.short.add(each)

    def _book_known(self, pods: PodSet) -> list[str]:
        known = [name for name in pods.existing[: pods.count] if name and name in self.free]
        for machine in known:
            self._book(pods, machine, _kept_size(pods))
        return known

    def _book_unknown(self, pods: PodSet, count: int) -> list[str]:
        """They are somewhere, so they are booked even if they seem not to fit."""
        size, hosts = _kept_size(pods), [*pods.hosts.open, *pods.hosts.closed]
        turns, places = self._emptiest_first(hosts if count else (), size), []
        fallback = list(turns)
        for index in range(count if turns else 0):
            places.append(self._next_with_room(turns, size) or fallback[index % len(fallback)])
            self._book(pods, places[-1], size)
        return places

    def _grow(self, pods: PodSet, machine: str) -> None:
        kept = _kept_size(pods)
        more = {name: amount - kept[name] for name, amount in _with_slot(pods.size).items()}
        if self._has_room(machine, more):
            self._book(pods, machine, more)
        elif self._start(pods):
            self._book(pods, machine, kept, times=-1)
        else:
            self.short.add(pods)

    def _start(self, pods: PodSet) -> bool:
        size = _with_slot(pods.size)
        if not self._turns.get(pods):
            turns = self._emptiest_first(pods.hosts.open, size)
            own = {name: held[SLOTS] for name, held in self.held[pods].items()}
            self._turns[pods] = deque(sorted(turns, key=lambda name: own.get(name, 0.0)))
        if machine := self._next_with_room(self._turns[pods], size):
            self._book(pods, machine, size)
        return bool(machine)

    def _emptiest_first(self, hosts: Iterable[Host], size: Amounts) -> deque[str]:
        def copies(name: str) -> float:
            return min(self.free[name].get(r, 0.0) / amount for r, amount in size.items() if amount)

        return deque(sorted((host.name for host in hosts), key=copies, reverse=True))

    def _next_with_room(self, turns: deque[str], size: Amounts) -> str | None:
        """Machines take turns, as replicas spread. One that is full drops out."""
        while turns:
            if self._has_room(machine := turns.popleft(), size):
                turns.append(machine)
                return machine
        return None

    def _has_room(self, machine: str, size: Amounts) -> bool:
        free = self.free[machine]
        return all(n <= free.get(name, 0.0) + 1e-5 * max(1.0, n) for name, n in size.items() if n)

    def _book(self, pods: PodSet, machine: str, size: Amounts, times: int = 1) -> None:
        free, held = self.free[machine], self.held[pods].setdefault(machine, {})
        for name, amount in size.items():
            free[name] = free.get(name, 0.0) - times * amount
            held[name] = held.get(name, 0.0) + times * amount


def _bulk(pods: PodSet) -> list[tuple[str, float]]:
    return sorted(pods.size.items())


def _with_slot(size: Amounts) -> Amounts:
    return size | {SLOTS: 1.0}


def _kept_size(pods: PodSet) -> Amounts:
    """What an existing pod has before and after, as shrinking comes first."""
    before = pods.existing_size
    return _with_slot({name: min(n, before.get(name, 0.0)) for name, n in pods.size.items()})

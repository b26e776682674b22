"""Tries whether the pods of one node's instances find machines, the way a scheduler gives them out.

Pods that exist come first: where they are known to be, or else where `bins` finds room.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle, islice

from spring_operator.machines import bins
from spring_operator.machines.hosts import SLOTS, Admitted, Host
from spring_operator.resources.builtin.pod_requests import Amounts


@dataclass(frozen=True, eq=False)
class PodSet:
    """The replicas of one instance."""

    hosts: Admitted
    count: int
    size: Amounts
    existing: Sequence[str | None] = ()  # the machine of each pod, if it is known
    existing_size: Amounts = field(default_factory=dict)
    priority: float = 0
    shrinks_first: bool = True  # If False, the existing pods keep all their room.

    @property
    def grows(self) -> bool:
        return self.count > len(self.existing) or self.grows_in_place

    @property
    def grows_in_place(self) -> bool:
        return any(n > self.existing_size.get(name, 0.0) for name, n in self.size.items())

    @cached_property
    def kept_size(self) -> Amounts:
        """What an existing pod has before it grows."""
        before = self.existing_size
        if not self.shrinks_first:
            return _with_slot(before)
        return _with_slot({name: min(n, before.get(name, 0.0)) for name, n in self.size.items()})

    @property
    def kept(self) -> Sequence[str | None]:
        return self.existing[: self.count] if self.shrinks_first else self.existing

    @property
    def bulk(self) -> list[tuple[str, float]]:
        return sorted(self.size.items())


class Packing:
    """Starts with the pods whose machines are known. `complete` adds the rest."""

    def __init__(self, hosts: Iterable[Host], sets: Sequence[PodSet]) -> None:
        self.free = {host.name: dict(host.room) for host in hosts}
        self.booked: dict[PodSet, dict[str, Amounts]] = {each: {} for each in sets}  # by machine
        self._turns: dict[PodSet, deque[str]] = {}
        self._places: dict[PodSet, list[str]] = {each: [] for each in sets}
        for each in sets:
            self._settle(each, (name for name in each.kept if name and name in self.free))
        largest_first = sorted(sets, key=lambda each: each.bulk, reverse=True)
        self._unplaced = {
            each: bins.Batch(count, each.kept_size, each.hosts.names)
            for each in sorted(largest_first, key=lambda each: -each.priority)
            if (count := len(each.kept) - len(self._places[each]))
        }

    @property
    def is_overfull(self) -> bool:
        """Whether it is certain that the existing pods do not all fit."""
        return self._guess.is_impossible

    def complete(self) -> set[PodSet]:
        """Returns the sets of which some pod has found no room."""
        short = self._settle_unplaced()
        for each, places in self._places.items():
            growing = places[: each.count] if each.grows_in_place else ()
            short |= {each for machine in growing if not self._grow(each, machine)}
        # Deployments start side by side. Small pods that come first leave least room for the large.
        new = [(n, each) for each in self.booked for n in range(len(each.existing), each.count)]
        new.sort(key=lambda pod: (-pod[1].priority, pod[0] / pod[1].count, pod[1].bulk))
        return short | {each for _, each in new if not self._start(each)}

    def close(self) -> None:
        """Leaves no room for anything more."""
        self.free = {name: dict.fromkeys(room, 0.0) for name, room in self.free.items()}

    @cached_property
    def _guess(self) -> bins.Guess:
        return bins.guess_places(self.free, list(self._unplaced.values()))

    def _settle_unplaced(self) -> set[PodSet]:
        """Returns the sets that lose a pod."""
        places, is_impossible = self._guess
        for each, machines in zip(self._unplaced, places, strict=True):
            self._settle(each, machines)
        short = [each for each in self._unplaced if len(self._places[each]) < len(each.kept)]
        if is_impossible or not short:
            return set(short)
        # These pods may have places that the guess missed, so no room counts as free.
        for each in short:
            turns = cycle(bins.emptiest_first(self.free, each.hosts.names, each.kept_size))
            self._settle(each, islice(turns, len(each.kept) - len(self._places[each])))
        self.close()
        return set()

    def _settle(self, pods: PodSet, machines: Iterable[str]) -> None:
        for machine in machines:
            self._places[pods].append(machine)
            self._book(pods, machine, pods.kept_size)

    def _grow(self, pods: PodSet, machine: str) -> bool:
        """Grows a pod in place, or else starts it anew on another machine."""
        kept = pods.kept_size
        more = {name: max(0.0, n - kept.get(name, 0.0)) for name, n in pods.size.items()}
        if bins.fits(self.free[machine], more):
            self._book(pods, machine, more)
        elif self._start(pods):
            self._book(pods, machine, kept, times=-1)
        else:
            return False
        return True

    def _start(self, pods: PodSet) -> bool:
        size = _with_slot(pods.size)
        if pods not in self._turns:
            turns = bins.emptiest_first(self.free, (host.name for host in pods.hosts.open), size)
            own = {name: booked[SLOTS] for name, booked in self.booked[pods].items()}
            self._turns[pods] = deque(sorted(turns, key=lambda name: own.get(name, 0.0)))
        turns = self._turns[pods]  # The machines take turns, and a full one drops out.
        while turns and not bins.fits(self.free[turns[0]], size):
            turns.popleft()
        if turns:
            self._book(pods, turns[0], size)
            turns.rotate(-1)
        return bool(turns)

    def _book(self, pods: PodSet, machine: str, size: Amounts, times: int = 1) -> None:
        bins.add(self.free[machine], size, -times)
        bins.add(self.booked[pods].setdefault(machine, {}), size, times)


def _with_slot(size: Amounts) -> Amounts:
    return size | {SLOTS: 1.0}

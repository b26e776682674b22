"""Bin packing, for pods that exist on machines that are not known.

The pods count as not fitting only if that is proven. Otherwise a poor guess would take away an
instance that runs.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from spring_operator.resources.builtin.pod_requests import Amounts, total

Rooms = Mapping[str, Amounts]  # what is free, by machine
Places = list[list[str]]  # for each batch, the machines of the pods that found one

_ROUNDING = 1e-5
_MOST_PODS_SEARCHED, _MOST_STEPS = 40, 5_000


class Batch(NamedTuple):
    pods: int
    size: Amounts
    machines: frozenset[str]


class Guess(NamedTuple):
    places: Places
    is_impossible: bool = False


def guess_places(rooms: Rooms, batches: Sequence[Batch]) -> Guess:
    """If not all pods find room, those of the earlier batches do first."""
    for heuristic in (_in_turn, _on_the_fullest):
        places = heuristic(rooms, batches)
        if all(len(found) == batch.pods for found, batch in zip(places, batches, strict=True)):
            return Guess(places)
    if any(
        _is_too_small(rooms, allowed, batches) for allowed in {each.machines for each in batches}
    ):
        return Guess(places, is_impossible=True)
    if sum(batch.pods for batch in batches) > _MOST_PODS_SEARCHED:
        return Guess(places)
    search = _Search(rooms, batches)
    if search.completes():
        return Guess(search.places)
    return Guess(places, is_impossible=search.steps_left > 0)


def emptiest_first(rooms: Rooms, machines: Iterable[str], size: Amounts) -> deque[str]:
    return deque(sorted(machines, key=lambda name: (-_times(rooms[name], size), name)))


def fits(room: Amounts, size: Amounts, slack: float = _ROUNDING) -> bool:
    return all(n <= room.get(name, 0.0) + slack * max(1.0, n) for name, n in size.items() if n)


def add(amounts: Amounts, size: Amounts, times: int) -> None:
    for name, amount in size.items():
        amounts[name] = amounts.get(name, 0.0) + times * amount


def _in_turn(rooms: Rooms, batches: Sequence[Batch]) -> Places:
    """Each pod on the next machine with room, round and round. This is quick, and mostly enough."""
    free, places = {name: dict(room) for name, room in rooms.items()}, Places()
    rings: dict[frozenset[str], deque[str]] = {}
    for pods, size, machines in batches:
        if machines not in rings:
            rings[machines] = emptiest_first(free, machines, size)
        ring, misses = rings[machines], 0
        places.append([])
        while len(places[-1]) < pods and misses < len(ring):
            misses += 1
            if fits(free[ring[0]], size):
                add(free[ring[0]], size, times=-1)
                places[-1].append(ring[0])
                misses = 0
            ring.rotate(-1)
    return places


def _on_the_fullest(rooms: Rooms, batches: Sequence[Batch]) -> Places:
    free, places = {name: dict(room) for name, room in rooms.items()}, Places()
    for pods, size, machines in batches:
        places.append([])
        for machine in reversed(emptiest_first(free, machines, size)):
            while len(places[-1]) < pods and fits(free[machine], size):
                add(free[machine], size, times=-1)
                places[-1].append(machine)
    return places


def _is_too_small(rooms: Rooms, allowed: frozenset[str], batches: Sequence[Batch]) -> bool:
    """Whether these machines are too small for the pods that can go nowhere else: either in sum,
    or for the number of pods of some size and above."""
    free = [{name: max(0.0, n) for name, n in rooms[machine].items()} for machine in allowed]
    confined = [batch for batch in batches if batch.machines <= allowed]
    needed = total({name: b.pods * n for name, n in b.size.items()} for b in confined)
    return not fits(total(free), needed) or any(
        _copies(free, size) < sum(b.pods for b in confined if fits(b.size, size, slack=0))
        for _, size, _ in confined
    )


class _Search:
    """Tries every assignment, for a limited number of steps."""

    def __init__(self, rooms: Rooms, batches: Sequence[Batch]) -> None:
        self._free = {name: dict(room) for name, room in rooms.items()}
        self._batches = batches
        self._pods = [index for index, batch in enumerate(batches) for _ in range(batch.pods)]
        self.places: Places = [[] for _ in batches]
        self.steps_left = _MOST_STEPS

    def completes(self, placed: int = 0) -> bool:
        if placed == len(self._pods):
            return True
        batch, places = self._batches[self._pods[placed]], self.places[self._pods[placed]]
        # The pods of a batch are alike, so their order makes no difference.
        for machine in sorted(m for m in batch.machines if not places or m >= places[-1]):
            self.steps_left -= 1
            if self.steps_left > 0 and fits(self._free[machine], batch.size):
                add(self._free[machine], batch.size, times=-1)
                places.append(machine)
                if self.completes(placed + 1):
                    return True
                add(self._free[places.pop()], batch.size, times=1)
        return False


def _times(room: Amounts, size: Amounts) -> float:
    """How often the size goes into the room."""
    return min(room.get(name, 0.0) / amount for name, amount in size.items() if amount)


def _copies(rooms: Iterable[Amounts], size: Amounts) -> int:
    """How many pods of this size fit on the machines, rounded in the pods' favour."""
    return sum(int(min(max(0.0, _times(room, size)), 1e9) * 1.001) for room in rooms)

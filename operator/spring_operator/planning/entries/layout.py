"""Chooses the nodes of one entry, and spreads its replicas evenly over them."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import chain

from spring_operator.machines.obstacles import AVOIDED
from spring_operator.planning.entries.reach import Reach
from spring_operator.planning.entries.room import Room
from spring_operator.planning.input import ServiceState
from spring_operator.planning.input.entries import Entry
from spring_operator.snapshot.reader import Source
from spring_operator.snapshot.record import EntryPods


class Spread(Enum):
    """How far an entry may spread beyond its first node, where that narrows the chain's choice."""

    FREELY = auto()
    WITHIN_PRESENT_HOPS = auto()  # It gains only nodes for which the chain need not change.
    NO_FURTHER = auto()
    NOT_AT_ALL = auto()


@dataclass
class Layout:
    room: Room
    reach: Reach
    state: ServiceState
    source: Source
    replicas: int  # as many as its rate needs
    recorded: Collection[str]  # the nodes that it had
    kept: Mapping[str, int]  # the replicas that may stay there, whose room is taken already
    avoided: Set[str]
    peers: Set[str]  # the nodes of the service's other entries with this home
    spread: Spread
    _most: dict[str, int] = field(default_factory=dict)  # the chosen nodes, and what each takes
    _awaited: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._home = self.source.reference("node")
        self._survives = self.state.valid_template.spec.survives_node_failure
        self._wanted = max(self.replicas, 2 if self._survives else 1)

    def entry(self) -> Entry:
        self._choose_among(node for node in self._candidates() if node not in self.avoided)
        if not self._most:  # Staying in a bad place is better than moving to another.
            last_resorts = (node for node in self._candidates() if node in self.avoided)
            self._choose_among(sorted(last_resorts, key=lambda node: node not in self.kept))
        is_exposed = self._survives and bool(self._most) and not self._is_redundant()
        count = min(_evenly(self._most.values()), self.replicas if is_exposed else self._wanted)
        turns = (n for turn in range(count) for n, most in self._most.items() if turn < most)
        places = dict(sorted(Counter(list(turns)[:count]).items()))
        note = "; ".join(self._remarks(places, is_exposed))
        return Entry(self.source, places, note, is_exposed, self._awaited)

    def _candidates(self) -> Iterator[str]:
        """The best nodes come first. Each is judged beside those that have been chosen so far."""
        reach = self.reach
        yield self._home
        recorded = [node for node in self.recorded if reach.has_path_to(node)]
        if self.spread in (Spread.WITHIN_PRESENT_HOPS, Spread.NO_FURTHER):
            yield from (node for node in recorded if reach.keeps_bounds(self._via(node)))
        tests = reach.keeps_present_hops, reach.finds_room, reach.keeps_bounds
        for rank, test in enumerate(tests if reach.arcs else tests[:1]):
            may_spread = self.spread == Spread.FREELY or (
                self.spread == Spread.WITHIN_PRESENT_HOPS and rank == 0
            )
            for node in chain(recorded, reach.nodes()):
                if self._most and reach.arcs and not may_spread:
                    return
                if test(self._via(node)):
                    yield node

    def _via(self, node: str) -> set[str]:
        return {node, *self._most, *self.peers}

    def _choose_among(self, nodes: Iterable[str]) -> None:
        tried = set()
        for node in nodes:
            if node in tried:
                continue
            tried.add(node)
            most, so_far = self._most_on(node), _evenly(self._most.values())
            if most < self._wanted:
                self._awaited.add(node)
            if most and (so_far >= self._wanted or _evenly([*self._most.values(), most]) > so_far):
                self._most[node] = most
            is_enough = _evenly(self._most.values()) >= self._wanted
            if is_enough and (not self._survives or self._is_redundant()):
                return

    def _most_on(self, node: str) -> int:
        count = self.kept.get(node, 0)
        start, is_running = count, node in self.recorded
        while count < self._wanted and self.room.admits(
            self.state, self._pods(node, count + 1 - start), is_running
        ):
            count += 1
        return count

    def _is_redundant(self) -> bool:
        """A source fails with its home, so only there are two machines of one node enough."""
        if len(self._most) > 1:
            return True
        if self._most.get(self._home, 0) > 1 and self.room.spreads(self._pods(self._home, 1)):
            return True
        if self._home in self._most and self.room.is_made_of_machines(self._home):
            self._awaited.add(self._home)
        return False

    def _pods(self, node: str, count: int) -> EntryPods:
        return EntryPods.of(self.source.key.name, node, count, self.room.requests(self.state))

    def _remarks(self, places: Mapping[str, int], is_exposed: bool) -> Iterator[str]:
        home, count = self._home, sum(places.values())
        if not places:
            near = "from which the delay bound can be kept" if self.reach.arcs else "in reach"
            yield f"no node {near} takes the entry of {self.source.key.name}"
        if home not in places:
            why = AVOIDED if home in self.avoided else self.room.why_not(self.state, home)
            yield f"{home} is ruled out: {why}"
        if stranded := sorted(self.avoided & places.keys()):
            yield f"it should leave {', '.join(stranded)}, and has nowhere else to go"
        if 0 < count < self.replicas:
            yield f"only {count} of the {self.replicas} replicas that its rate needs have a place"
        if is_exposed:
            other = "machine" if home in places else "node"
            near = " from which the delay bound can be kept" * bool(self.reach.arcs)
            yield f"a second replica has no place on another {other}{near}"


def _evenly(limits: Collection[int]) -> int:
    """How many replicas nodes with these limits take, if their counts differ by at most one."""
    least = min(limits, default=0)
    return sum(min(limit, least + 1) for limit in limits)

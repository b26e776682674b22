"""What goes into one round of the planner's loop, and what comes out of it."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple

import spring_solver as solver
from spring_operator.planning.input import Context, ServiceState, cause_of
from spring_operator.planning.reasons import SERVED, UNFINISHED, UNSERVED
from spring_operator.resources.overlay import Pending
from spring_operator.snapshot.conversion import round_figure
from spring_operator.snapshot.readiness import Health, Readiness
from spring_operator.snapshot.record import Need
from spring_solver.internals import InstanceKey, VersionedKey, shortage

Places = Mapping[str, Set[VersionedKey]]  # by service

_BEYOND_ROOM = solver.Limit.DELAY, solver.Limit.INSTANCES, solver.Limit.STATE  # No capacity helps.


@dataclass(frozen=True)
class Round:
    """A problem, with the restrictions that the checks of earlier rounds have added."""

    context: Context
    problem: solver.Problem
    crowded: Places = field(default_factory=dict)  # where old pods leave no room to start
    uncrowded: "Answer | None" = None  # the last answer before any of those were avoided
    hurried: Set[str] = frozenset()  # the services that avoiding them made later
    overlap_retries: int = 0
    packing_retries: int = 0
    unpacked: "Answer | None" = None  # the last answer before any machines were narrowed


class Gain(NamedTuple):
    """What waits for the release of these stateful instances."""

    reason: str
    finding: str
    instances: list[InstanceKey]


class Saving(NamedTuple):
    share: float  # of the service's first tier; negative if it gives way to a larger saving
    cost: float
    changes: int


class Review(NamedTuple):
    """What a plan has made of the idle search's findings. All is by service."""

    searched: Set[str]
    savings: Mapping[str, Saving]
    held: Mapping[str, Pending]
    made: Set[str]
    is_rationed: bool  # A churn budget bounds what one search finds, so another may find more.


@dataclass(frozen=True)
class Answer:
    context: Context
    problem: solver.Problem
    solution: solver.Solution
    mode: solver.Mode
    pending: dict[str, Pending] = field(default_factory=dict)  # savings that were put off
    voluntary: dict[str, int] = field(default_factory=dict)  # changes made only to save
    needs: Mapping[str, list[Need]] = field(default_factory=dict)  # see `scale_in`
    release_gains: Mapping[str, Gain | None] = field(default_factory=dict)  # of those tried
    review: Review | None = None

    @property
    def seconds(self) -> float:
        """The time of all the plan's solves."""
        return self.context.budget.seconds_spent

    @property
    def is_all_settled(self) -> bool:
        return all(service.settled for service in self.problem.services)

    @property
    def has_solved(self) -> bool:
        """False if all overlays were only checked."""
        overlays = self.solution.overlays
        return any(
            not s.settled or overlays[s.name] is not s.previous for s in self.problem.services
        )

    @property
    def bound(self) -> float | None:
        """The bound on the first tier. One of 0 proves nothing, unless the plan reaches it."""
        return self.solution.bound if self.solution.bound or self.solution.gap == 0 else None

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else self.solution.gap

    @property
    def cut_short(self) -> list[str]:
        """The services that the time limit left unfinished."""
        return [n for n in self.solution.overlays if is_cut_short(lacks_of(self.solution, n))]

    @property
    def found_while_idle(self) -> Set[str]:
        """The services whose new overlays are the idle search's."""
        return self.review.made if self.review else frozenset()

    def stranded(self, state: ServiceState) -> list[VersionedKey]:
        """Its instances that stay in a place that they should leave."""
        return sorted(self.context.avoided(state) & places_of(self.solution.overlays[state.name]))

    def is_waiting(self, state: ServiceState) -> bool:
        lacks = self.shortfalls(state) or self.solution.exposures.get(state.name)
        is_refused = state.factors != state.asked_factors
        return bool(lacks or is_refused or self.is_late_for_room(state) or self.stranded(state))

    def is_late_for_room(self, state: ServiceState) -> bool:
        """A settled service keeps its verdict, as it would in the background."""
        if not (late := self.solution.lateness.get(state.name)):
            return False
        if self.solution.overlays[state.name] is state.decision and not cause_of(
            self.context, state
        ):
            return state.record.late
        return any(each.limit not in _BEYOND_ROOM for each in late)

    def shortfalls(self, state: ServiceState) -> list[solver.Shortfall]:
        """The traffic that the solver could not serve, and that which has no entry."""
        entries = self.context.entries_of(state)
        shortfalls = [*self.solution.shortfalls[state.name]]
        notes = {e.home: e.note for e in entries.of_valid_sources(state) if not e.places}
        turned_away = shortage(state.rates, entries.admitted_rates(state)) if notes else {}
        for node, mbps in turned_away.items():
            is_down = self.problem.substrate.node[node].state == solver.NodeState.DOWN
            limit = solver.Limit.NODE_DOWN if is_down else solver.Limit.PLACEMENT
            source = state.valid_template.spec.source.name
            shortfalls.append(
                solver.Shortfall(node, round_figure(mbps), source, limit, notes[node])
            )
        return shortfalls

    def traffic_readiness(self, state: ServiceState) -> Readiness:
        shortfalls = self.shortfalls(state)
        if not shortfalls:
            return Readiness(Health.READY, SERVED, "all traffic is served")
        unit, lacking = state.unit(), sum(shortfall.mbps for shortfall in shortfalls)
        missing = f"{unit.of(lacking):g} of {unit.of(sum(state.rates.values())):g} {unit.name}"
        if is_cut_short(shortfalls):
            goes_on = self.context.options.is_operator
            outlook = "planning goes on" if goes_on else "raise --time-limit or solver.timeLimit"
            message = f"{missing} are not served yet: the time limit came first; {outlook}"
            return Readiness(Health.WAITING, UNFINISHED, message)
        worst = max(shortfalls, key=lambda shortfall: shortfall.mbps)
        return Readiness(Health.STALLED, UNSERVED, f"{missing} are not served: {worst.message}")


Lack = solver.Shortfall | solver.Lateness | solver.Exposure


def lacks_of(solution: solver.Solution, name: str) -> list[Lack]:
    """A service's unserved traffic, its late sources, and the failures it would not survive."""
    late, exposures = solution.lateness.get(name, ()), solution.exposures.get(name, ())
    return [*solution.shortfalls[name], *late, *exposures]


def is_cut_short(lacks: Iterable[Lack]) -> bool:
    return any(lack.limit == solver.Limit.TIME for lack in lacks)


class Standing(NamedTuple):
    """What a plan leaves undone, in the order of precedence. All of it ranks before any saving."""

    unserved_mbps: float
    lateness: float  # the milliseconds over the budget, times their Mbit/s
    exposures: int

    def is_worse_than(self, other: "Standing") -> bool:
        pairs = zip(self, other, strict=True)
        return next((a > b for a, b in pairs if not math.isclose(a, b, rel_tol=1e-5)), False)


def standing_of(solution: solver.Solution, *services: solver.Service) -> Standing:
    unserved, lateness, exposures = 0.0, 0.0, 0
    for service in services:
        name, budget = service.name, service.template.max_latency_ms
        unserved += sum(part.mbps for part in solution.shortfalls[name])
        for late in solution.lateness.get(name, ()):
            lateness += (late.latency_ms - budget) * solution.overlays[name].entering[late.node]
        exposures += len(solution.exposures.get(name, ()))
    return Standing(unserved, lateness, exposures)


def is_later(solution: solver.Solution, other: solver.Solution, *services: solver.Service) -> bool:
    """Whether it makes these services later, without serving more of their traffic."""
    ours, theirs = (standing_of(each, *services) for each in (solution, other))
    is_slower = ours.lateness > theirs.lateness * (1 + 1e-5)
    return is_slower and ours.is_worse_than(theirs)


def places_of(overlay: solver.Overlay | None) -> frozenset[VersionedKey]:
    return overlay.versioned_sites if overlay else frozenset()


def served_mbps(overlay: solver.Overlay) -> float:
    return sum(overlay.entering.values())

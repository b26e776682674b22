"""Moves the simulated operator through a timeline, and stops wherever the operator would plan.

The clock starts now, whatever dates the series has, because stored Overlays wait for real times.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from spring_operator.errors import InputError
from spring_operator.insight.difference import with_node_states
from spring_operator.machines.inventory import MachineInventory
from spring_operator.objects import SUBSTRATE, Key, Manifest, key_of
from spring_operator.planning.input import Kind, Options
from spring_operator.planning.output.overlays import Outcome
from spring_operator.planning.planner import Plan
from spring_operator.planning.stages.pacing import whole_second
from spring_operator.replaying.settings import Failure, Setting
from spring_operator.replaying.shortcut import Shortcut
from spring_operator.replaying.simulation import SimulatedOperator
from spring_operator.replaying.sources import DrivenSource
from spring_operator.replaying.starting import Starts
from spring_operator.replaying.steps import SAMPLE, Step
from spring_operator.replaying.timeline import Timeline
from spring_operator.snapshot.reader import SnapshotReader

MOST_CONTINUATIONS = 10  # how often an unfinished plan is continued before the next input
_SECONDS_EACH = 1.0
_UNFINISHED, _REPLICAS = "unfinished", "replicas"
_Planning = tuple[float, list[str], list[Plan]]  # when the operator plans, why, and the result
_WAITS = {"Window": "window", "ChurnBudget": "budget"}
_ROUTINE = {SAMPLE, _REPLICAS, *_WAITS.values()}  # With these events, only rates can be new.


@dataclass(frozen=True)
class Scenario:
    manifests: Sequence[Manifest]
    timeline: Timeline
    sources: Sequence[DrivenSource]
    templates: Set[Key]  # only their services are counted; others still take capacity
    failures: Sequence[Failure] = ()
    inventories: Mapping[str, MachineInventory | None] = field(default_factory=dict)  # by Substrate


def replay(scenario: Scenario, setting: Setting, options: Options) -> Iterator[Step]:
    starts, step = Starts(), None
    for offset, events, plans in plans_over_time(scenario, setting, options):
        yield from _as_replicas_start(starts, step, offset) if step else ()
        outcomes = _counted(scenario, plans)
        contexts = {plan.inputs.name: plan.answer.context for plan in plans if plan.answer}
        starts.follow(offset, outcomes, contexts)
        yield (step := Step(offset, events, outcomes, starts.waiting_mbps(offset)))
    yield from _as_replicas_start(starts, step, scenario.timeline.end) if step else ()


def _as_replicas_start(starts: Starts, step: Step, end: float) -> Iterator[Step]:
    """Yields a step whenever less traffic waits, up to the next plan."""
    for offset in starts.ends_between(step.offset, end):
        later = step.once_started(offset, starts.waiting_mbps(offset))
        if later.waiting_mbps != step.waiting_mbps:
            yield (step := later)


def plans_over_time(scenario: Scenario, setting: Setting, options: Options) -> Iterator[_Planning]:
    return _Replay(scenario, setting, options).plans()


def takes_shortcuts(options: Options) -> bool:
    """With a time limit or iterations, each plan is made in full, as the operator makes it."""
    return options.time_limit is None and options.iterations is None


class _Replay:
    def __init__(self, scenario: Scenario, setting: Setting, options: Options) -> None:
        self._scenario, self._start = scenario, whole_second(datetime.now(UTC))
        self._takes_shortcuts = takes_shortcuts(options)
        limit = _SECONDS_EACH if options.time_limit is None else options.time_limit
        options = replace(options, time_limit=limit, is_operator=True, deploys=False)
        self._operator = operator = SimulatedOperator(options, self._start)
        operator.store(
            setting.applied_to(each) if each["kind"] == SUBSTRATE else each
            for each in scenario.manifests
        )
        snapshot = operator.snapshot
        # An Overlay without an owner counts as restored from a backup, and would be suspended.
        operator.store(
            overlay.manifest | {"metadata": overlay.metadata | {"ownerReferences": [{}]}}
            for overlay in snapshot.overlays
            if snapshot.template_of(overlay)
        )
        self._healthy = SnapshotReader().read(s.manifest for s in snapshot.substrates.values())
        with_node_states(self._healthy, {f.node: "Down" for f in scenario.failures})  # checks them
        counted = (t for t in snapshot.templates.values() if t.key in scenario.templates)
        substrates = sorted({template.reference("substrate") for template in counted})
        self._shortcuts = {name: Shortcut() for name in substrates}
        self._rates = [source.at_each_sample(scenario.timeline) for source in scenario.sources]
        self._driven = [each.source.key for each in scenario.sources]
        self._down: set[str] = set()

    def plans(self) -> Iterator[_Planning]:
        inputs, end = self._inputs(), self._scenario.timeline.end
        wakes: set[tuple[float, str]] = set()
        continuations = 0
        while (offset := min([inputs[0][0], *(time for time, _ in wakes)])) < end:
            events = []
            if inputs[0][0] == offset:
                events, continuations = inputs.popleft()[1], 0
                self._apply(offset, is_sample=SAMPLE in events)
            events += sorted(reason for time, reason in wakes if time == offset)
            plans = self._plan(offset, events)
            self._check(plans, offset)
            yield offset, events, plans
            continuations += _UNFINISHED in events
            wakes = {
                (self._offset_of_wake(time, offset), reason)
                for plan in plans
                for time, reason in _wakes(plan)
                if reason != _UNFINISHED or continuations < MOST_CONTINUATIONS
            }

    def _inputs(self) -> deque[tuple[float, list[str]]]:
        """Lists the samples, failures and recoveries by time. A last item at infinity ends it."""
        inputs = defaultdict(list, {time: [SAMPLE] for time in self._scenario.timeline.offsets})
        for failure in self._scenario.failures:
            inputs[failure.start].append(f"{failure.node} fails")
            if failure.node not in self._down_at(failure.end):
                inputs[failure.end].append(f"{failure.node} recovers")
        return deque([*sorted(inputs.items()), (math.inf, [])])

    def _apply(self, offset: float, is_sample: bool) -> None:
        if is_sample:
            self._operator.store(filter(None, [next(rates) for rates in self._rates]))
        if (down := self._down_at(offset)) == self._down:
            return
        self._down = down
        networks = [substrate.manifest for substrate in self._healthy.substrates.values()]
        for network in (*networks, *with_node_states(self._healthy, dict.fromkeys(down, "Down"))):
            status = self._operator.objects[key_of(network)]["status"]
            if discovered := network["status"].get("discovered"):
                status = status | {"discovered": discovered}
            self._operator.store([network | {"status": status}])

    def _plan(self, offset: float, events: Sequence[str]) -> list[Plan]:
        operator, plans = self._operator, []
        operator.now = self._start + timedelta(seconds=offset)
        for name, shortcut in self._shortcuts.items():
            shortcut.is_routine = offset > 0 and set(events) <= _ROUTINE
            if self._takes_shortcuts:
                operator.options = replace(operator.options, solve=shortcut.solve)
            plans.append(operator.plan_substrate(name, self._scenario.inventories.get(name)))
            shortcut.follow(plans[-1])
        return plans

    def _down_at(self, offset: float) -> set[str]:
        return {each.node for each in self._scenario.failures if each.start <= offset < each.end}

    def _check(self, plans: Sequence[Plan], offset: float) -> None:
        """Raises if a counted service no longer follows the rates."""
        faults = {key: fault for plan in plans for key, fault in plan.inputs.faults.items()}
        unplanned = {key: faults[key].message for key in self._driven if key in faults} or {
            outcome.service.key: outcome.readiness.message
            for outcome in _counted(self._scenario, plans)
            if outcome.service.suspension and outcome.service.suspension.kind != Kind.PAUSED
        }
        if unplanned:
            at = self._scenario.timeline.axis.label(offset)
            raise InputError(*(f"at {at}, {k} is not planned: {m}" for k, m in unplanned.items()))

    def _offset_of_wake(self, time: datetime, now: float) -> float:
        """A wake that is due at once comes a second later, as the clock must move on."""
        offset = (time - self._start).total_seconds()
        return offset if offset > now else now + 1


def _counted(scenario: Scenario, plans: Sequence[Plan]) -> list[Outcome]:
    return [outcome for plan in plans for outcome in plan.outcomes_of(scenario.templates)]


def _wakes(plan: Plan) -> Iterator[tuple[datetime, str]]:
    """Yields each time when the operator would plan again, with what is due then."""
    if not plan.answer or not plan.wake_at:
        return
    for service, due in plan.due.items():
        pending = plan.answer.pending.get(service)
        is_saving = pending and datetime.fromisoformat(pending.until) == due
        yield due, _WAITS[pending.reason] if pending and is_saving else _REPLICAS
    if plan.answer.cut_short:
        yield plan.wake_at, _UNFINISHED

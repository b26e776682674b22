"""Tries a waiting service again only when the capacity that it waits for has changed.

A service *waits* if it lacks room to serve its traffic, to be on time, to protect it, to have its
demand corrected, or to leave a place. Until it is reopened here it counts as settled, so that
hopeless services take no time from the others.
"""

from collections.abc import Collection, Iterator, Mapping, Set
from dataclasses import replace

from spring_operator.planning.input import Cause, Context, ServiceState, cause_of
from spring_operator.planning.stages.corrections import (
    as_asked,
    behind_lost_traffic,
    with_least_rise,
)
from spring_operator.planning.stages.problems import WAITING, excluding, problem_of
from spring_operator.planning.stages.rounds import Answer, Round, places_of, served_mbps
from spring_operator.planning.stages.steadiness import is_worth_a_move
from spring_solver import Overlay
from spring_solver.internals import CapacityKey, MissingServicesError, Timing, awaited, shortage

_FIRST_IN_LINE = 4
_LEAST_GAIN = 0.01  # of a service's traffic, so that it does not chase every small pod that ends


def with_first_in_line(context: Context) -> Context:
    """Reopens a few of the services that wait for what a changing service has.

    The changing service would keep its capacity, unless they are in the same solve.
    """
    if not has_waiting(context):
        return context
    states = context.inputs.planned.values()
    keys = {key for state in states if _may_let_go(context, state) for key in state.usage}
    line = _in_line_for(context, None if _is_in_doubt(context) else keys)[:_FIRST_IN_LINE]
    if missing := set(line) - context.inputs.planned.keys():
        raise MissingServicesError(missing)
    return context.reopening(line)


def worth_a_trial(answer: Answer) -> set[str]:
    """The waiting services for which this answer, or the machines, may have made room."""
    context = answer.context
    if not has_waiting(context):
        return set()
    names = set(_in_line_for(context, None if _is_in_doubt(context) else set(_released(answer))))
    if context.packing:
        # Nothing is stored about the machines. Only the background remembers how they were.
        changed = context.packing.hosts.changes_since(context.inputs.background.hosts)
        names.update(_in_line_for(context, changed))
        names.update(state.name for state in _waiting(context))
    return names - context.reopened


def trial_round(answer: Answer, names: Set[str], context: Context) -> Round:
    """Starts from the answer, with only the named services open. A stranded one must leave."""
    problem, services, excluded = problem_of(context), [], {}
    for service in problem.services:
        state = context.inputs.planned[service.name]
        previous = answer.solution.overlays.get(service.name, service.previous)
        is_open = service.name in names
        is_for_factors = is_open and _is_only_refused(state)
        tried = with_least_rise(context, service) if is_for_factors else service
        services.append(replace(tried, previous=previous, settled=not is_open, turn=WAITING))
        must_leave = is_open and state.record.stranded and not state.lacks_traffic
        may_stay = places_of(None if must_leave else previous)
        excluded[service.name] = context.avoided(state) - may_stay
    return Round(context, excluding(replace(problem, services=services), excluded))


def gainers(trial: Answer, names: Set[str]) -> set[str]:
    """Those that gained in the trial or made room for a gain, and those that it had no time for.

    Any other change is left out, or it would depend on which services happen to be tried together.
    """
    states, overlays = trial.context.inputs.planned, trial.solution.overlays
    before = {name: states[name].decision or Overlay() for name in names}
    changed = {name for name in names if overlays[name] != before[name]}
    gained = {name for name in changed if _has_gained(trial, states[name])}
    taken = {key for name in gained for key in shortage(overlays[name].usage, before[name].usage)}
    yielded = {n for n in changed if taken & shortage(before[n].usage, overlays[n].usage).keys()}
    return gained | yielded | (set(trial.cut_short) & names)


def _has_gained(answer: Answer, state: ServiceState) -> bool:
    assert state.decision
    assert state.stored
    if _is_only_refused(state):
        return state.name not in behind_lost_traffic(answer)
    before, after = served_mbps(state.decision), served_mbps(answer.solution.overlays[state.name])
    asked = sum(state.rates.values())
    serves_as_much = after >= before * (1 - 1e-6)
    if serves_as_much and _is_less_late(answer, state):
        return True
    if state.lacks_traffic:
        return after >= min(asked, before + _LEAST_GAIN * asked) * (1 - 1e-6)
    exposed = len(answer.solution.exposures.get(state.name, ()))
    is_safer = state.record.exposed and exposed < (state.stored.status.get("unprotectedNodes") or 1)
    has_left = len(answer.stranded(state)) < len(state.record.stranded)
    return serves_as_much and (is_safer or has_left)


def _is_only_refused(state: ServiceState) -> bool:
    """Whether it waits for higher factors alone. In a trial, those would hide any other gain."""
    record = state.record
    return not (state.lacks_traffic or record.late or record.exposed or record.stranded)


def _is_less_late(answer: Answer, state: ServiceState) -> bool:
    assert state.decision
    if state.valid_template.spec.max_latency_ms is None:
        return False
    service = next(each for each in answer.problem.services if each.name == state.name)
    overlays = state.decision, answer.solution.overlays[state.name]
    before, after = (Timing(answer.problem.substrate, service, each) for each in overlays)
    return is_worth_a_move(before, after)


def has_waiting(context: Context) -> bool:
    return bool(context.inputs.background.waiting) or any(_waiting(context))


def _waiting(context: Context) -> Iterator[ServiceState]:
    """Those outside the background that have no other cause to be planned."""
    for state in context.inputs.planned.values():
        if state.is_waiting and cause_of(context, state) in (None, Cause.AWAITED):
            yield state


def _is_in_doubt(context: Context) -> bool:
    """Whether capacity may have been freed unseen: by an edit of an Overlay, by the idle search, or
    by a plan of which only some writes were made."""
    if (findings := context.options.findings) and findings.follows_changes:
        return True
    stored = context.all_as_stored
    is_known = context.is_noted(stored) or (
        not context.inputs.background.waiting
        and all(state.record.surroundings == stored for state in _waiting(context))
    )
    causes = (cause_of(context, state) for state in context.inputs.planned.values())
    return not is_known or Cause.EDITED in causes


def _may_let_go(context: Context, state: ServiceState) -> bool:
    cause = cause_of(context, state)
    if cause == Cause.SOURCES and state.decision:
        return bool(shortage(state.decision.entering, state.rates))  # Its traffic has fallen.
    return cause not in (None, Cause.AWAITED)


def _released(answer: Answer) -> Iterator[CapacityKey]:
    """The capacities of which the answer frees some, or may have more to give."""
    context = answer.context
    for state in context.inputs.planned.values():
        overlay = answer.solution.overlays[state.name]
        after = context.entries_of(state).proxies.beside(overlay).usage
        if cause_of(context, state) == Cause.TEMPLATE:
            yield from state.usage  # A lower priority, for one, lets others take it.
        elif state.name in context.reopened:
            yield from shortage(after, state.usage)  # The next in line may get some as well.
        yield from shortage(state.usage, after)


def _in_line_for(context: Context, keys: Collection[CapacityKey] | None) -> list[str]:
    """The services that wait for any of these capacities, or all for None, by precedence."""
    if keys is not None and not keys:
        return []
    background = context.inputs.background.waiting
    states = {state.name: state for state in _waiting(context)}
    wanted: Mapping[str, Set[CapacityKey]] = {}
    if states and keys is not None:
        problem = as_asked(context, problem_of(context))
        stored = {s.name: s.previous for s in problem.services if s.previous}
        wanted = awaited(problem, stored, {n: s.lacks_spare_room for n, s in states.items()})
    wanted = {**wanted, **{name: each.awaited or set() for name, each in background.items()}}
    states |= {name: each.service for name, each in background.items()}
    line = [s for s in states.values() if keys is None or not wanted[s.name].isdisjoint(keys)]
    line.sort(key=lambda s: (-s.valid_template.spec.priority, -sum(s.rates.values()), s.name))
    return [state.name for state in line]

"""What failing requests mean for the conditions. They never change a plan."""

from spring_operator.planning.input import ServiceState
from spring_operator.planning.reasons import REQUESTS_FAILING
from spring_operator.resources.failing import LISTED_SOURCES, Failing, FailingArc
from spring_operator.snapshot.failing import failing_in
from spring_operator.snapshot.readiness import Health, Readiness
from spring_operator.wording import some


def failing_of(state: ServiceState) -> Failing | None:
    return failing_in(state.stored.status) if state.stored else None


def request_trouble(state: ServiceState) -> Readiness | None:
    """An arc whose failures reach no client, such as one to a cache, leaves the service Ready."""
    if not (failing := failing_of(state)) or not failing.sources:
        return None
    sources = some([f"{each.name} ({each.percent:g}%)" for each in failing.sources], 3)
    return _not_ready(f"requests fail at the entry of {sources}", failing)


def source_trouble(state: ServiceState, source: str) -> Readiness | None:
    if not (failing := failing_of(state)) or not failing.sources:
        return None
    if own := next((each for each in failing.sources if each.name == source), None):
        return _not_ready(f"{own.percent:g}% of its requests fail", failing)
    may_be_left_out = len(failing.sources) == LISTED_SOURCES
    return request_trouble(state) if may_be_left_out else None


def arc_in_words(arc: FailingArc) -> str:
    return f"{arc.percent:g}% from {arc.sender} on {arc.node} to {arc.receiver}"


def _not_ready(finding: str, failing: Failing) -> Readiness:
    arcs = some([arc_in_words(arc) for arc in failing.arcs or ()], 3)
    return Readiness(Health.WAITING, REQUESTS_FAILING, f"{finding}: {arcs}" if arcs else finding)

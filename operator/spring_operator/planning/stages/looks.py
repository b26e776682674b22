"""Tells which stored figures of the idle search a plan has made doubtful, and which it must read.

No plan works a saving out. It removes a doubtful figure, and the next idle search brings a new one.
"""

from spring_operator.planning.input import Cause, Context, ServiceState, cause_of

# New rates and delays bring these. They come all the time, and a figure roughly outlasts them.
_ROUTINE = Cause.SOURCES, Cause.ENTRIES, Cause.DUE, Cause.UNFINISHED, Cause.DELAYS


def with_doubtful_savings(context: Context) -> Context:
    """Reads the services whose saving the idle search has found anew, or no longer."""
    findings = context.options.findings
    if not findings or not (searched := set(findings.names)):
        return context
    states = (each.service for each in context.inputs.background if each.service.name in searched)
    showing = [state.name for state in states if _shows_a_saving(state)]
    return context.including([*findings.cheapest, *findings.paying, *showing])


def is_outdated(context: Context, state: ServiceState) -> bool:
    """Whether more than rates and delays has changed, or no search would ever renew the figure.
    A service's cause names only the first of its changes."""
    if not context.options.is_operator or not _shows_a_saving(state):
        return False
    return bool(
        not context.options.findings
        or cause_of(context, state) not in (None, *_ROUTINE)
        or context.has_lost_a_service
        or state.factors != tuple(state.record.factors)
        or not (context.delay_change or context.is_noted(context.network.digest))
    )


def _shows_a_saving(state: ServiceState) -> bool:
    return bool(state.stored and state.stored.status.keys() & {"saving", "pending"})

"""Which services of a plan stay as they are whatever the others do, and so may be bystanders."""

from collections.abc import Iterator, Set

from spring_operator.planning.bystanders import Bystander
from spring_operator.planning.context import Context
from spring_operator.planning.inputs import ServiceState
from spring_operator.planning.observed import report_on
from spring_operator.planning.overlap import held_beyond_plan
from spring_operator.planning.planner import Plan
from spring_operator.resources.kinds import Key
from spring_operator.snapshot.identity import service_of


def at_rest(plan: Plan, written: Set[Key]) -> Iterator[Bystander]:
    """`written` are the objects that the plan changes."""
    context, paced = plan.context, plan.paced
    if not context or not paced or context.network.spec.solver.mode == "Exact":
        return  # a proof is about all services
    services = {service.name: service for service in paced.problem.services}
    ending = {service_of(overlay) for overlay in (*plan.inputs.orphans, *plan.inputs.leaving)}
    for outcome in plan.outcomes:
        entry, name = outcome.entry, outcome.entry.service_name
        own = [entry.key, *(source.key for source in (*entry.sources, *entry.invalid_sources))]
        if not written.isdisjoint(own) or entry.identity in ending or _is_in_flux(context, entry):
            continue
        proxies = context.entry_proxies.of(entry).as_overlay()
        if entry.hold:
            # One that was held only after it had been planned is looked at each time.
            if entry.key not in context.digests and entry.key not in context.options.refused:
                yield Bystander(entry, outcome.readiness, None, None, frozenset(), None, proxies)
        elif entry.sources and not paced.lacks(name) and not entry.record.stranded:
            digests, avoided = context.digests[entry.key], context.avoided(entry)
            due = plan.due.get(name)
            yield Bystander(
                entry, outcome.readiness, services[name], digests, avoided, due, proxies
            )


def _is_in_flux(context: Context, entry: ServiceState) -> bool:
    """Whether it takes up something other than what its Overlay says."""
    previous = context.inputs.previous(entry)
    if previous is not entry.decision:
        return True  # it is still on another Substrate
    if not all(context.entry_proxies.of(entry).nodes.values()):
        return True  # an entry proxy waits for room
    report = report_on(entry.key, context.observed)
    return bool(report and any(held_beyond_plan(report.instances, previous)))

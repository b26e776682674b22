"""Builds the solver's Problem."""

import spring_solver as solver
from spring_operator.planning.causes import Cause, cause_of
from spring_operator.planning.context import Context
from spring_operator.planning.inputs import ServiceState
from spring_operator.planning.sidecars import with_sidecars
from spring_operator.resources.template import Weights
from spring_operator.snapshot.conversion import terms_of


def problem_of(context: Context) -> solver.Problem:
    inputs, spec = context.inputs, context.network.spec
    # On files, an Overlay without its template stands for a deleted service.
    held = (e for e in inputs.entries if e.hold and (e.template or context.options.live))
    kept = [inputs.previous(entry) for entry in held]
    kept += [overlay.parsed.form for overlay in inputs.leaving if overlay.parsed]
    proxies = (context.entry_proxies.of(entry).as_overlay() for entry in inputs.entries)
    kept += [each for each in proxies if each.instances]
    kept += [inputs.bystanders.crowd()] if inputs.bystanders else []
    reserved = [overlay for overlay in kept if overlay]
    services = [_service(context, entry) for entry in inputs.entries if not entry.hold]
    substrate = context.network.form
    if context.placement:
        pools = {v.pool for s in services for c in s.template.components for v in c.versions}
        stored = (*reserved, *(service.previous for service in services if service.previous))
        substrate = context.placement.hosts.substrate(substrate, pools, stored)
    tiers = [terms_of(tier) for tier in spec.objective]
    return solver.Problem(substrate, services, tiers, spec.stability.min_gain_percent, reserved)


def _service(context: Context, entry: ServiceState) -> solver.Service:
    spec, cause = entry.valid_template.spec, cause_of(context, entry)
    previous, substrate = context.inputs.previous(entry), context.network.spec
    return solver.Service(
        name=entry.service_name,
        template=with_sidecars(entry.valid_template, substrate),
        sources=entry.rates,
        priority=spec.priority,
        weights=terms_of(spec.weights or Weights()),
        previous=previous,
        settled=cause is None,
        max_churn=0 if spec.pinned and previous else None,
        min_gain_percent=0 if cause == Cause.REOPTIMIZE else None,
        group=entry.namespace,
        preempts_any_group=entry.namespace in (substrate.access.priority_namespaces or ()),
        machines=context.placement.kept_places(entry, previous) if context.placement else {},
        survives_node_failure=spec.survives_node_failure,
    )

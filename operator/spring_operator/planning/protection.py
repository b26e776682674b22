"""What a service that is to survive a node's failure says about that in its status."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import spring_solver as solver
from spring_operator.planning.health import DEPLOYING, NOT_RUNNING
from spring_operator.planning.inputs import ServiceState
from spring_operator.planning.observed import Observed
from spring_operator.planning.unfinished import UNFINISHED, is_cut_short
from spring_operator.resources import overlay as schema
from spring_operator.resources.schema.fields import Manifest
from spring_operator.resources.workloads import State
from spring_operator.snapshot.rates import rate_of
from spring_operator.snapshot.readiness import Health, Readiness, stored_readiness
from spring_operator.snapshot.record import EntryProxies

PROTECTED, UNPROTECTED = "Protected", "Unprotected"  # the first is the condition's type too


def protection(
    entry: ServiceState,
    decision: solver.Overlay,
    exposures: Sequence[solver.Exposure],
    observed: Observed | None,
) -> Readiness | None:
    """None for a template without `survives`. `observed` is None where nothing is deployed."""
    if not entry.valid_template.spec.survives_node_failure:
        return None
    if exposures:
        worst = max(exposures, key=lambda exposure: exposure.mbps)
        more = f" or of {len(exposures) - 1} more" * (len(exposures) > 1)
        message = f"it would not survive the failure of {worst.node}{more}: {worst.message}"
        is_early = is_cut_short(exposures)
        return Readiness(Health.WAITING, UNFINISHED if is_early else UNPROTECTED, message)
    if observed and (trouble := _missing_pod(entry, decision, observed)):
        return trouble
    return Readiness(Health.READY, PROTECTED, "it survives the failure of any one node")


def _missing_pod(
    entry: ServiceState, decision: solver.Overlay, observed: Observed
) -> Readiness | None:
    report = observed.workloads.get(entry.key)
    current = [w for w in (report.instances if report else ()) if w.state != State.RETIRING]
    made = {(each.component, each.node, each.version) for each in current}
    for component, node, version in sorted(decision.versioned_sites - made):
        if (component, version) in entry.versions_with_pods:
            return Readiness(Health.WAITING, DEPLOYING, f"{component} on {node} has no pod yet")
    if down := next((each for each in current if not each.available), None):
        return Readiness(Health.WAITING, NOT_RUNNING, f"{down.name} is not available")
    return None


def with_distant_entries(
    exposures: Sequence[solver.Exposure], entry: ServiceState, proxies: EntryProxies
) -> list[solver.Exposure]:
    """An entry proxy is one pod. Away from its source, the two no longer fail together."""
    by_node = {exposure.node: exposure for exposure in exposures}
    for source in entry.sources:
        home, node = source.reference("node"), proxies.nodes.get(source.key.name)
        if node and node != home and (mbps := rate_of(source)):
            message = f"the entry of {source.key.name} runs there, as {home} has no place for it"
            component = entry.valid_template.spec.source.name
            found = solver.Exposure(node, 0.0, component, solver.Limit.PLACEMENT, message)
            found = by_node.get(node, found)
            by_node[node] = replace(found, mbps=min(found.mbps + mbps, sum(entry.rates.values())))
    return list(by_node.values())


def protection_of_all(overlays: Iterable[Manifest | None]) -> Readiness | None:
    """A template's, from its Overlays: the first that is not protected speaks for it."""
    found = None
    for overlay in filter(None, overlays):
        own = stored_readiness(overlay["status"], PROTECTED)
        if own and not own.is_ready:
            message = f"Overlay {overlay['metadata']['name']}: {own.message}"
            return Readiness(own.health, own.reason, message)
        found = found or own
    return found


def listed(exposures: Sequence[solver.Exposure]) -> list[schema.Unprotected]:
    """The worst first."""
    return [
        schema.Unprotected(
            node=e.node, rate_mbps=e.mbps, component=e.component, limit=e.limit, message=e.message
        )
        for e in sorted(exposures, key=lambda exposure: -exposure.mbps)
    ]

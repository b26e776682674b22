"""What a service that is to survive a node's failure says about that in its status."""

from collections.abc import Iterable, Sequence

import spring_solver as solver
from spring_operator.planning.health import DEPLOYING, NOT_RUNNING
from spring_operator.planning.inputs import Entry
from spring_operator.planning.observed import Observed
from spring_operator.planning.readiness import Health, Readiness, stored_readiness
from spring_operator.planning.unfinished import UNFINISHED, is_cut_short
from spring_operator.resources import overlay as schema
from spring_operator.resources.fields import Manifest
from spring_operator.resources.workloads import State

PROTECTED, UNPROTECTED = "Protected", "Unprotected"  # the first is the condition's type too


def protection(
    entry: Entry, exposures: Sequence[solver.Exposure], observed: Observed | None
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
    if observed and entry.versions_with_pods:
        if not (report := observed.workloads.get(entry.key)):
            return Readiness(Health.WAITING, DEPLOYING, "no pod runs yet")
        for each in report.instances:
            if not each.available and each.state != State.RETIRING:
                return Readiness(Health.WAITING, NOT_RUNNING, f"{each.name} is not available")
    return Readiness(Health.READY, PROTECTED, "it survives the failure of any one node")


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

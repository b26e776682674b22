"""The fields of an Overlay's status that say how much better it could be."""

import math
from dataclasses import replace

from spring_operator.objects import Manifest
from spring_operator.planning.input import Kind
from spring_operator.planning.output.overlays import Outcome
from spring_operator.planning.stages import looks
from spring_operator.planning.stages.pacing import stored_hold
from spring_operator.planning.stages.rounds import Answer, Saving
from spring_operator.resources import overlay as schema
from spring_operator.resources.parsing import parse
from spring_operator.snapshot.conversion import round_figure

_LEAST_SHARE = 0.01  # A smaller saving is not shown, and a smaller change of one is not written.


def gap_percent(gap: float) -> str:
    """It is rounded up, so that 0.0% is a proof."""
    return f"{math.ceil(round(1000 * gap, 3)) / 10:.1f}%"


def with_findings(answer: Answer, outcome: Outcome) -> Outcome:
    """With what this plan's review has found for the service, or else with what still holds."""
    context, state, review = answer.context, outcome.service, answer.review
    if not outcome.manifest or (state.suspension and state.suspension.kind != Kind.PAUSED):
        return outcome
    if review and state.name in review.searched:
        hold = review.held.get(state.name)
        outcome = with_prospects(outcome, review.savings.get(state.name), is_outdated=True)
    else:
        hold = None if outcome.changes or state.suspension else stored_hold(context, state)
        is_outdated = not state.suspension and looks.is_outdated(context, state)
        outcome = with_prospects(outcome, None, is_outdated)
    assert outcome.manifest
    status = dict(outcome.manifest["status"])
    if state.suspension and not state.record.pending:
        status.pop("pending", None)
    elif hold:
        status.setdefault("pending", hold.manifest())
    return replace(outcome, manifest=outcome.manifest | {"status": status})


def with_prospects(outcome: Outcome, saving: Saving | None, is_outdated: bool) -> Outcome:
    """`saving` is None if this plan has not worked one out. `is_outdated` is of the stored one."""
    suspension = outcome.service.suspension
    if not outcome.manifest or (suspension and suspension.kind != Kind.PAUSED):
        return outcome
    status = {name: each for name, each in outcome.manifest["status"].items() if name != "saving"}
    is_known = saving or not is_outdated
    if not suspension and is_known and (shown := _shown(outcome, status, saving)):
        status["saving"] = shown.manifest()
    # A stored run may be an earlier release's, and one from a file may hold anything.
    run, _ = parse(schema.SolverRun, status.get("solver"), "")
    if run and run.gap is not None and 0 <= run.gap <= 1:
        status["solver"] = status["solver"] | {"gapPercent": gap_percent(run.gap)}
    return replace(outcome, manifest=outcome.manifest | {"status": status})


def _is_about(saving: Saving, stored: schema.Saving) -> bool:
    is_same_share = abs(saving.share - stored.share) < _LEAST_SHARE
    return is_same_share and math.isclose(saving.cost, stored.cost, rel_tol=0.1, abs_tol=1e-6)


def _shown(outcome: Outcome, status: Manifest, saving: Saving | None) -> schema.Saving | None:
    before: Manifest = outcome.service.stored.status if outcome.service.stored else {}
    stored = parse(schema.Saving, before["saving"], "")[0] if "saving" in before else None
    if not saving:  # It holds roughly for as long as the instances stay.
        return None if outcome.changes else stored
    is_same_plan = all(status[name] == before.get(name) for name in ("revision", "cost"))
    if stored and is_same_plan and _is_about(saving, stored):
        return stored
    if saving.share < _LEAST_SHARE:
        return None
    return schema.Saving(
        percent=f"{saving.share:.1%}",
        share=round(saving.share, 6),
        cost=round_figure(saving.cost),
        changes=saving.changes,
        revision=status["revision"],
    )

"""Plans as text for people."""

from collections.abc import Sequence

import click

import spring_solver as solver
from spring_operator.cli.output.printing import note, print_table, styled, warn
from spring_operator.planning.input.causes import cause_of
from spring_operator.planning.output.gap_note import wide_gap_note
from spring_operator.planning.output.overlays import Outcome
from spring_operator.planning.output.protection import PROTECTED, UNPROTECTED
from spring_operator.planning.planner import Plan
from spring_operator.resources.kinds import key_of
from spring_operator.resources.overlay import SolverRun
from spring_operator.resources.parsing import parse
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.rates import is_unmeasured
from spring_operator.snapshot.readiness import stored_readiness
from spring_operator.wording import amounts, figure

_DETAILED = 10  # with more Overlays than this, their instances are not listed
_COLUMNS = {
    "INSTANCES": "instances",
    "VERSIONS": "versionSummary",
    "SERVED": "served",
    "COST": "cost",
    "TIME": "time",
    "TRAFFIC": "traffic",
    "CHURN": "churn",
}


def print_overlays(outcomes: Sequence[Outcome]) -> None:
    present = [(outcome, outcome.manifest["status"]) for outcome in outcomes if outcome.manifest]
    if not present:
        if not outcomes:
            warn("no Overlays: a ServiceTemplate gets one once it has a SourceInstance")
        return
    rows = [
        [outcome.service.namespace, outcome.service.key.name, _ready(outcome)]
        + [status.get(name) for name in _COLUMNS.values()]
        + [_gap(status)]
        for outcome, status in present
    ]
    print_table(["NAMESPACE", "NAME", "READY", *_COLUMNS, "GAP"], rows)
    for outcome, _ in present if len(present) <= _DETAILED else ():
        if outcome.decision.instances:
            click.echo(f"\n{outcome.service.name}")
            _print_instances(outcome.decision.instances)


def _print_instances(instances: Sequence[solver.Instance]) -> None:
    columns: dict[str, list[object]] = {
        "COMPONENT": [each.component for each in instances],
        "NODE": [each.node for each in instances],
        "VERSION": [each.version for each in instances],
        "REPLICAS": [each.replicas if each.version else None for each in instances],
        "MBPS": [each.load_mbps for each in instances],
        "RESERVED": [each.reserved_mbps or None for each in instances],
        "RESOURCES": [amounts(each.resources) for each in instances],
    }
    if all(each.replicas == 1 for each in instances):
        del columns["REPLICAS"]
    if not any(columns["RESERVED"]):
        del columns["RESERVED"]
    print_table(list(columns), list(zip(*columns.values(), strict=True)), "  ")


def print_names(manifests: Sequence[Manifest]) -> None:
    if manifests:
        click.echo()
        print_table(["KIND", "NAMESPACE", "NAME"], [key_of(manifest) for manifest in manifests])


def print_remarks(plans: Sequence[Plan], outcomes: Sequence[Outcome]) -> None:
    """Warns of what is not served or protected, and says what the solver has proven."""
    for outcome in outcomes:
        for source in filter(is_unmeasured, outcome.service.sources):
            warn(f"{source.key} has no measured rate; planned for its minMbps or its last rate")
        if not outcome.readiness.is_ready:
            warn(f"{outcome.service.name}: {outcome.readiness.message}")
        if outcome.manifest and outcome.unprotected:
            protected = stored_readiness(outcome.manifest["status"], PROTECTED)
            warn(f"{outcome.service.name}: {protected.message if protected else UNPROTECTED}")
    for plan in plans:
        if plan.answer and plan.answer.problem.services:
            solution, proof = plan.answer.solution, ""
            if all(service.settled for service in plan.answer.problem.services):
                proof = "; nothing has changed, so --reoptimize is needed to search again"
            elif solution.optimal:
                proof = ", proven optimal"
            elif plan.answer.bound is not None:
                proof = (
                    f"; the first tier is {figure(solution.objective[0])} with a lower bound of "
                    f"{figure(plan.answer.bound)}, so a better plan could save at most "
                    f"{plan.answer.gap:.2%}"
                )
            remark = f" ({solution.note})" if solution.note else ""
            took = f"{plan.answer.mode} took {plan.answer.seconds:.2f} s"
            note(f"Substrate {plan.inputs.name}: {took}{proof}{remark}")
            if advice := _wide_gap_advice(plan):
                warn(f"Substrate {plan.inputs.name}: {advice}")


def _wide_gap_advice(plan: Plan) -> str | None:
    assert plan.answer
    causes = (cause_of(plan.answer.context, state) for state in plan.inputs.planned.values())
    notes = (wide_gap_note(plan.answer.context, cause, plan.answer.gap) for cause in causes)
    return next(filter(None, notes), None)


def _gap(status: Manifest) -> str | None:
    """Parses the status first, as one from a file may hold anything."""
    run, _ = parse(SolverRun, status.get("solver"), "")
    return f"{run.gap:.1%}" if run and run.gap is not None else None


def _ready(outcome: Outcome) -> str:
    is_ready = outcome.readiness.is_ready
    return styled(str(is_ready), "green" if is_ready else "red")

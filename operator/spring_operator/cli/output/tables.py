"""Plans as text for people."""

from collections.abc import Mapping, Sequence

import click

from spring_operator.cli.output.members import cluster_of
from spring_operator.cli.output.printing import print_table, styled, tell, warn
from spring_operator.cli.output.prospects import (
    print_savings,
    proof_in_words,
    saving_of,
    unserved_in_words,
)
from spring_operator.insight.gateways import gateway_costs
from spring_operator.objects import Manifest, key_of
from spring_operator.planning.input import cause_of
from spring_operator.planning.input.entries import Entries
from spring_operator.planning.output.gap_note import wide_gap_note
from spring_operator.planning.output.latency import ON_TIME, Latency
from spring_operator.planning.output.overlays import Outcome
from spring_operator.planning.output.protection import PROTECTED, UNPROTECTED
from spring_operator.planning.output.releases import ignored_release
from spring_operator.planning.planner import Plan
from spring_operator.resources.clusters import OWN_LABEL_VALUE
from spring_operator.resources.overlay import SolverRun
from spring_operator.resources.parsing import parse
from spring_operator.resources.requests.units import MBPS, shared_suffix
from spring_operator.snapshot.names import entry_name
from spring_operator.snapshot.rates import is_unmeasured
from spring_operator.snapshot.readiness import Readiness, stored_readiness
from spring_operator.wording import amounts, figure, places, some
from spring_solver.internals import Slowdown

_DETAILED = 10  # With more Overlays than this, their instances are not listed.
_MIRRORED = (
    "a source counts replies, but the template names none, so requests are booked as if they were "
    "as large; set replyPerMbps, or requestBytes and replyBytes"
)
_OPTIONAL = "ONTIME", "PROTECTED", "SAVING"  # These are left out if no row has a value.
_COLUMNS = {
    "INSTANCES": "instances",
    "VERSIONS": "versionSummary",
    "SERVED": "served",
    "LATENCY": "latencyMs",
    "COST": "cost",
    "TIME-SUM": "time",
    "TRAFFIC": "traffic",
    "CHURN": "churn",
}


def print_overlays(plans: Sequence[Plan], outcomes: Sequence[Outcome]) -> None:
    clusters = {o.service.key: plan.clusters for plan in plans for o in plan.outcomes}
    rows = [_row(outcome, outcome.manifest["status"]) for outcome in outcomes if outcome.manifest]
    if rows:
        headings = [name for name in rows[0] if name not in _OPTIONAL or any(r[name] for r in rows)]
        print_table(headings, [[row[name] for name in headings] for row in rows])
    elif not outcomes:
        warn("no Overlays: a ServiceTemplate gets one once it has a SourceInstance")
    for outcome in outcomes if len(rows) <= _DETAILED else ():
        if outcome.manifest and outcome.decision.instances:
            click.echo(f"\n{outcome.service.name}")
            _print_instances(outcome, clusters[outcome.service.key])
        if outcome.manifest and outcome.latency and outcome.latency.sources:
            click.echo()
            _print_latencies(outcome.latency)
        if outcome.manifest and outcome.entries.by_source:
            click.echo("" if outcome.decision.instances else f"\n{outcome.service.name}")
            _print_entries(outcome.entries, clusters[outcome.service.key])


def _row(outcome: Outcome, status: Manifest) -> dict[str, object]:
    run, _ = parse(SolverRun, status.get("solver"), "")  # A status from a file may hold anything.
    saving = saving_of(outcome)
    return {
        "NAMESPACE": outcome.service.key.namespace,
        "NAME": outcome.service.key.name,
        "READY": _verdict(outcome.readiness),
        "ONTIME": _verdict(stored_readiness(status, ON_TIME)),
        "PROTECTED": _verdict(stored_readiness(status, PROTECTED)),
        **{heading: status.get(name) for heading, name in _COLUMNS.items()},
        "SAVING": saving.percent if saving else None,
        "GAP": run.gap_percent if run else None,
    }


def _verdict(condition: Readiness | None) -> str | None:
    if not condition:
        return None
    return styled(str(condition.is_ready), "green" if condition.is_ready else "red")


def _print_instances(outcome: Outcome, clusters: Mapping[str, str]) -> None:
    instances, service = outcome.decision.instances, outcome.service
    units = [service.unit(each.component) for each in instances]
    suffix = shared_suffix(units)
    sized = list(zip(instances, units if suffix == "Rps" else [MBPS] * len(units), strict=True))
    columns: dict[str, list[object]] = {
        "COMPONENT": [each.component for each in instances],
        "NODE": [each.node for each in instances],
        "CLUSTER": [clusters.get(each.node) for each in instances],
        "VERSION": [each.version for each in instances],
        "REPLICAS": [each.replicas if each.version else None for each in instances],
        suffix.upper(): [unit.of(each.load_mbps) for each, unit in sized],
        "RESERVED": [unit.of(each.reserved_mbps) or None for each, unit in sized],
        "RESOURCES": [amounts(each.resources) for each in instances],
    }
    if all(each.replicas == 1 for each in instances):
        del columns["REPLICAS"]
    for name in ("CLUSTER", "RESERVED"):
        if not any(columns[name]):
            del columns[name]
    print_table(list(columns), list(zip(*columns.values(), strict=True)), "  ")


def _print_latencies(latency: Latency) -> None:
    nodes, late = list(latency.sources), latency.late
    columns: dict[str, Sequence[object]] = {
        "FROM": nodes,
        "LATENCY": [f"{figure(ms)} ms" for ms in latency.sources.values()],
    }
    if latency.slowdowns:
        columns["AFTER THE WORST FAILURE"] = [_slowdown(latency.slowdowns[n]) for n in nodes]
    if late:
        columns["LATE BECAUSE"] = [late[node].message if node in late else None for node in nodes]
    print_table(list(columns), list(zip(*columns.values(), strict=True)), "  ")


def _slowdown(worst: Slowdown) -> str:
    slower = f"{figure(round(worst.latency_ms, 2))} ms without {worst.node}" if worst.node else ""
    fatal = f"cut off without {some(worst.cut_off_by)}" if worst.cut_off_by else ""
    return "; ".join(filter(None, (slower, fatal))) or "no slower"


def _print_entries(entries: Entries, clusters: Mapping[str, str]) -> None:
    rows = [
        [entry_name(each.source.key), each.home, places(each.places, clusters), each.note or None]
        for each in entries.by_source.values()
    ]
    header = ["ENTRY", "HOME", "PODS", "NOTE"][: 4 if any(row[3] for row in rows) else 3]
    print_table(header, [row[: len(header)] for row in rows], "  ")


def print_names(manifests: Sequence[Manifest]) -> None:
    if manifests:
        click.echo()
        rows = [[*key_of(each), cluster_of(each)] for each in manifests]
        width = 3 if all(row[3] == OWN_LABEL_VALUE for row in rows) else 4
        print_table(["KIND", "NAMESPACE", "NAME", "CLUSTER"][:width], [r[:width] for r in rows])


def print_remarks(plans: Sequence[Plan], outcomes: Sequence[Outcome]) -> None:
    """Warns of what is not served, on time or protected, and says what the solver has proven."""
    for outcome in outcomes:
        for source in filter(is_unmeasured, outcome.service.sources):
            least = f"min{source.parsed.form.suffix if source.parsed else MBPS.suffix}"
            warn(f"{source.key} has no measured rate; planned for its {least} or its last rate")
        if outcome.service.has_mirrored_replies:
            warn(f"{outcome.service.name}: {_MIRRORED}")
        if not outcome.readiness.is_ready:
            warn(f"{outcome.service.name}: {outcome.readiness.message}")
        if outcome.latency and (on_time := outcome.latency.on_time()) and not on_time.is_ready:
            warn(f"{outcome.service.name}: {on_time.message}")
        if outcome.manifest and outcome.unprotected:
            protected = stored_readiness(outcome.manifest["status"], PROTECTED)
            warn(f"{outcome.service.name}: {protected.message if protected else UNPROTECTED}")
        releases = [row["message"] for row in outcome.awaited_releases]
        for message in filter(None, [*releases, ignored_release(outcome.service)]):
            warn(f"{outcome.service.name}: {message}")
    print_savings(outcomes)
    for plan in plans:
        if (answer := plan.answer) and answer.problem.services:
            subject, solution = f"Substrate {plan.inputs.name}", answer.solution
            remark = unserved_in_words(answer) + proof_in_words(answer)
            remark += f" ({solution.note})" if solution.note else ""
            tell(f"{subject}: {answer.mode} took {answer.seconds:.2f} s{remark}")
            causes = (cause_of(answer.context, state) for state in plan.inputs.planned.values())
            notes = (wide_gap_note(answer.context, cause, answer.gap) for cause in causes)
            if advice := next(filter(None, notes), None):
                warn(f"{subject}: {advice}")
        if costs := gateway_costs(plan).by_cluster:
            each = some([f"{figure(cost)} in {cluster}" for cluster, cost in costs.items()])
            tell(
                f"Substrate {plan.inputs.name}: the replicas of its gateways cost "
                f"{figure(sum(costs.values()))} on top of the Overlays ({each})"
            )

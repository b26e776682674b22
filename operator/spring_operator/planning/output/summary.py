"""The fields of an Overlay's status that sum up its decision."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import TypeVar

import spring_solver as solver
from spring_operator.planning.input import Cause, Context, ServiceState
from spring_operator.planning.output.gap_note import wide_gap_note
from spring_operator.planning.stages.rounds import Answer
from spring_operator.planning.stages.scale_in import next_scale_in
from spring_operator.resources import overlay as schema
from spring_operator.resources.requests.units import RateUnit
from spring_operator.resources.schema.fields import timestamp
from spring_operator.snapshot.conversion import round_figure
from spring_operator.snapshot.record import Record

Row = TypeVar("Row", schema.Unserved, schema.Unprotected)

_LISTED = 20


def summary(state: ServiceState, decision: solver.Overlay) -> schema.OverlayStatus:
    nodes: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)  # with their replicas
    for (component, node), version in decision.versions.items():
        nodes[component, version][node] = decision.replicas[component, node]
    versions = dict(Counter(decision.versions.values()).most_common())
    requested, served = sum(state.rates.values()), sum(decision.entering.values())
    percent = min(100, math.floor(100 * served / requested + 1e-4)) if requested else 100
    return schema.OverlayStatus(
        instances=len(decision.versions),
        replicas=sum(_unless_all_one(decision.replicas.values()) or ()) or None,
        placement=[
            schema.Placement(
                component=c, version=v, nodes=list(n), replicas=_unless_all_one(n.values())
            )
            for (c, v), n in nodes.items()
        ],
        versions=versions,
        version_summary=",".join(f"{version}={count}" for version, count in versions.items()),
        requested_mbps=round_figure(requested),
        served_mbps=round_figure(served),
        requested_rps=state.unit().requests(requested),
        served_rps=state.unit().requests(served),
        served=f"{percent}%",
    )


def _unless_all_one(replicas: Collection[int]) -> list[int] | None:
    return list(replicas) if sum(replicas) > len(replicas) else None


def pending_replicas(
    record: Record, decision: solver.Overlay, context: Context
) -> schema.PendingReplicas | None:
    if not (due := next_scale_in(record.needs, context.window)):
        return None
    latest = {need.key: need.replicas for need in record.needs}
    surplus = sum(decision.replicas[key] - needed for key, needed in latest.items())
    return schema.PendingReplicas(replicas=surplus, until=timestamp(due))


def largest(
    lacks: Sequence[solver.Shortfall | solver.Exposure], row: type[Row], unit: RateUnit
) -> list[Row]:
    return [
        row(
            node=e.node,
            rate_mbps=e.mbps,
            rate_rps=unit.requests(e.mbps),
            component=e.component,
            limit=e.limit,
            message=e.message,
        )
        for e in sorted(lacks, key=lambda lack: -lack.mbps)[:_LISTED]
    ]


def solver_run(answer: Answer, cause: Cause | None) -> schema.SolverRun:
    context, solution = answer.context, answer.solution
    notes = context.options.note or solution.note, wide_gap_note(context, cause, answer.gap)
    return schema.SolverRun(
        mode=answer.mode.capitalize(),
        seconds=round(answer.seconds, 4),
        optimal=solution.optimal,
        bound=None if answer.bound is None else round_figure(answer.bound),
        gap=None if answer.gap is None else round(answer.gap, 6),
        least_unserved_mbps=round_figure(solution.least_unserved_mbps or 0.0) or None,
        note="; ".join(filter(None, notes)) or None,
    )

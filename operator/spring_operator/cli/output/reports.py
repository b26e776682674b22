"""Differences and explanations, as text or JSON."""

import math
from collections import defaultdict
from collections.abc import Sequence

import click

import spring_solver as solver
from spring_operator.cli.output.printing import note, print_json, print_table, styled
from spring_operator.insight.alternatives import Alternative
from spring_operator.insight.difference import FIGURES, Difference
from spring_operator.insight.exclusions import Exclusion
from spring_operator.insight.link_costs import LinkCost
from spring_operator.planning.overlays import Outcome
from spring_operator.planning.unfinished import UNFINISHED
from spring_operator.resources.pods import is_in_bytes
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.conversion import round_figure
from spring_operator.wording import amounts, figure, load, signed, some
from spring_solver.remedies import Remedy

_MARKS = {"added": ("+", "green"), "removed": ("-", "red"), "switched": ("~", "yellow")}
_LISTED_LINKS = 10
_RANKS = {-1: "better, though not worth a move,", 0: "as good", 1: "next best"}


def print_differences(differences: Sequence[Difference], hidden: int, output: str) -> None:
    if hidden:
        note(f"{hidden} more would change in other namespaces; -A shows them")
    if output == "json":
        print_json({"overlays": [_difference_fields(each) for each in differences]})
        return
    for each in differences:
        click.echo(styled(str(each.overlay), bold=True))
        for change in each.changes:
            mark, colour = _MARKS[change.change]
            click.echo(styled(f"  {mark} {change}", colour))
        minor = [f"{each.resized} resized"] * bool(each.resized) + ["rerouted"] * each.is_rerouted
        if minor:
            click.echo(f"    {', '.join(minor)}")
        rows = [
            [
                name,
                float(each.before[name]),
                float(each.after[name]),
                signed(each.after[name] - each.before[name]),
            ]
            for name in FIGURES
        ]
        print_table(["", "BEFORE", "AFTER", "CHANGE"], rows, "  ")
        _print_unserved(each.unserved)
        _print_unprotected(each.unprotected)


def print_explanation(
    outcome: Outcome,
    links: Sequence[LinkCost],
    examined: Sequence[tuple[solver.Instance, Sequence[Alternative]]],
    ruled_out: Sequence[Exclusion],
    remedies: Sequence[Remedy],
    output: str,
) -> None:
    status = outcome.manifest["status"] if outcome.manifest else {}
    unserved = status.get("unserved", [])
    if output == "json":
        choices = [_choice_fields(instance, each) for instance, every in examined for each in every]
        advice = [_remedy_fields(remedy) for remedy in remedies]
        excluded = [vars(each) for each in ruled_out]
        print_json(
            {
                "choices": choices,
                "ruledOut": excluded,
                "unserved": unserved,
                "remedies": advice,
                "unprotected": outcome.unprotected,
                "linkCost": round_figure(sum(link.cost for link in links)),
                "links": [_link_fields(link) for link in links],
            }
        )
        return
    terms = ", ".join(f"{name} {figure(status.get(name, 0))}" for name in FIGURES[:3])
    name = styled(outcome.entry.service_name, bold=True)
    click.echo(f"{name}: {status.get('served', '0%')} served; {terms}")
    _print_link_costs(links)
    for instance, alternatives in examined:
        size = f", {amounts(instance.resources)}" if instance.resources else ""
        heading = styled(f"{instance.component} on {instance.node}", bold=True)
        click.echo(f"\n{heading}: {load(instance)}{size}")
        for each in alternatives:
            click.echo(f"  {each.question} {each.choice}: {_conclusion(each)}")
    if ruled_out:
        click.echo(f"\n{styled('Ruled out', bold=True)}")
    for out in ruled_out:
        click.echo(f"  {out.component} ({out.version}) on {some(out.nodes, 3)}: {out.reason}")
    if "unprotectedNodes" in status:
        _print_protection(outcome, status["unprotectedNodes"])
    if unserved:
        click.echo(f"\n{styled('Unserved', bold=True)}")
        _print_unserved(unserved)
        if remedies:
            click.echo("Any one of these would serve all traffic from nodes that are up:")
        elif outcome.readiness.reason == UNFINISHED:
            click.echo(outcome.readiness.message)
        elif any(part["limit"] != solver.Limit.NODE_DOWN for part in unserved):
            click.echo("No addition of capacity or delay budget alone was found that serves it.")
        for remedy in remedies:
            click.echo(f"  * {' and '.join(_steps(remedy)) or 're-optimise: it fits as it is'}")


def _print_protection(outcome: Outcome, exposed: int) -> None:
    nodes = f"{exposed} node{'s' * (exposed > 1)}"
    verdict = f"not against the failure of {nodes}" if exposed else "against any one node's failure"
    click.echo(f"\n{styled('Protected', bold=True)}: {verdict}")
    _print_unprotected(outcome.unprotected)
    standbys: defaultdict[tuple[str, str, str], list[str]] = defaultdict(list)
    for edge in (edge for edge in outcome.decision.edges if edge.standby):
        standbys[edge.tail, edge.path[0], edge.head].append(edge.path[-1])
    for (tail, node, head), heads in standbys.items():
        click.echo(f"  {tail} on {node} falls back on {head} on {some(heads, 3)}")


def _print_unprotected(unprotected: Sequence[Manifest]) -> None:
    for part in unprotected:
        risk = f"{figure(part['rateMbps'])} Mbit/s at risk if {part['node']} fails"
        click.echo(styled(f"  ! {risk}: {part['message']}", "yellow"))


def _print_link_costs(links: Sequence[LinkCost]) -> None:
    if links:
        total = figure(sum(link.cost for link in links))
        click.echo(f"\n{styled('Links', bold=True)}: {total} of the cost")
    for link in links[:_LISTED_LINKS]:
        product = f"{figure(link.mbps)} Mbit/s at {figure(link.price)}"
        click.echo(f"  {link.tail} -> {link.head}: {figure(link.cost)} for {product}")
    if rest := links[_LISTED_LINKS:]:
        click.echo(f"  {len(rest)} more: {figure(sum(link.cost for link in rest))}")


def _conclusion(alternative: Alternative) -> str:
    if alternative.obstacle:
        finding = "no other will do" if alternative.is_proven else "no other was found"
        return f"{finding}; without it {alternative.obstacle}"
    deltas = ", ".join(f"{n} {signed(getattr(alternative.difference, n))}" for n in FIGURES[:3])
    new = [
        f"{c.component} ({c.version}) on {c.node}"
        for c in alternative.changes
        if c.change != "removed"
    ]
    rank = _RANKS[alternative.rank] + " found" * (
        alternative.rank == 1 and not alternative.is_proven
    )
    return f"{rank} is {some(new, 3) or 'to use the other instances'} ({deltas})"


def _print_unserved(unserved: Sequence[Manifest]) -> None:
    for part in unserved:
        text = (
            f"  ! {figure(part['rateMbps'])} Mbit/s from {part['node']} unserved: {part['message']}"
        )
        click.echo(styled(text, "red"))


def _steps(remedy: Remedy) -> list[str]:
    steps = [
        f"add {_quantity(what, more)} {what} to node {where}"
        if kind == "node"
        else f"add {more:.10g} Mbit/s to the link {where} -> {what}"
        for (kind, where, what), more in remedy.additions.items()
    ]
    bounds = remedy.delay_bounds.items()
    return steps + [
        f"raise maxDelayMs of {tail} -> {head} to {ms:g}" for (tail, head, _), ms in bounds
    ]


def _quantity(resource: str, amount: float) -> str:
    return f"{math.ceil(amount / 2**20)}Mi" if is_in_bytes(resource) else f"{amount:.10g}"


def _link_fields(link: LinkCost) -> Manifest:
    figures = {"rateMbps": link.mbps, "costPerMbps": link.price, "cost": link.cost}
    return {"from": link.tail, "to": link.head} | {k: round_figure(n) for k, n in figures.items()}


def _remedy_fields(remedy: Remedy) -> Manifest:
    additions = remedy.additions.items()
    return {
        "nodes": [
            {"node": a[1], "resource": a[2], "add": n} for a, n in additions if a[0] == "node"
        ],
        "links": [{"from": a[1], "to": a[2], "addMbps": n} for a, n in additions if a[0] == "link"],
        "arcs": [
            {"from": tail, "to": head, "input": input, "maxDelayMs": bound}
            for (tail, head, input), bound in remedy.delay_bounds.items()
        ],
    }


def _choice_fields(instance: solver.Instance, alternative: Alternative) -> Manifest:
    fields: Manifest = {"component": instance.component, "node": instance.node}
    fields |= {"replicas": instance.replicas} if instance.replicas > 1 else {}
    fields |= {
        "question": alternative.question,
        "choice": alternative.choice,
        "proven": alternative.is_proven,
    }
    if alternative.obstacle:
        return fields | {"obstacle": alternative.obstacle}
    difference = {
        name: round_figure(round(n, 6)) for name, n in vars(alternative.difference).items()
    }
    return fields | {
        "changes": [c._asdict() for c in alternative.changes],
        "difference": difference,
    }


def _difference_fields(difference: Difference) -> Manifest:
    return {
        "namespace": difference.overlay.namespace,
        "name": difference.overlay.name,
        "changes": [change._asdict() for change in difference.changes],
        "resized": difference.resized,
        "rerouted": difference.is_rerouted,
        "before": difference.before,
        "after": difference.after,
        "unserved": difference.unserved,
        "unprotected": difference.unprotected,
    }

"""springctl explain"""

from dataclasses import replace
from functools import partial

import click

from spring_operator.cli.input import options
from spring_operator.cli.input.options import How, Where

_SECONDS_EACH = 1.0
_MOST_INSTANCES = 24


@click.command()
@click.argument("overlay")
@options.where
@click.option("--component", metavar="NAME", help="Explain only this component.")
@click.option("--node", metavar="NAME", help="Explain only this node.")
@options.how
@options.output("text", "json")
def explain(
    overlay: str, where: Where, component: str | None, node: str | None, how: How, output: str
) -> None:
    """Say why an Overlay is as it is, what rules nodes out, and what is unserved or unprotected.

    Each version, node and branch is ruled out in turn, and the service is solved again with the
    others as they are: for up to a second each, or --time-limit.

    \b
    Examples:
      springctl explain video -f examples/video-streaming/
      kubectl spring explain video.acme -n media --component dpi
    """
    from spring_operator.cli.input.workspace import read_workspace
    from spring_operator.cli.output.printing import progress, tell
    from spring_operator.cli.output.reports import print_explanation
    from spring_operator.errors import InputError
    from spring_operator.insight.alternatives import Alternative, Examiner, alone
    from spring_operator.insight.exclusions import exclusions
    from spring_operator.planning.reasons import UNFINISHED
    from spring_solver import Instance, solve
    from spring_solver.remedies import remedies

    workspace = read_workspace(where)
    plan, outcome = workspace.find(workspace.plan(how), overlay)
    if outcome.service.suspension:
        raise InputError(f"{outcome.service.key} is not being planned: {outcome.readiness.message}")
    problem = alone(plan, outcome.service.name)
    seconds = _SECONDS_EACH if how.time_limit is None else how.time_limit
    solve_again = partial(
        solve,
        mode=how.solver or "auto",
        time_limit=seconds,
        iterations=how.iterations,
        seed=how.seed,
        gap_tolerance=(how.gap_tolerance_percent or 0.0) / 100,
    )
    instances = [
        instance
        for instance in outcome.decision.instances
        if component in (None, instance.component) and node in (None, instance.node)
    ]
    assert plan.answer
    ruled_out = [
        replace(each, nodes=[node] if node else each.nodes)
        for each in exclusions(problem, plan.answer.context)
        if component in (None, each.component) and node in (None, *each.nodes)
    ]
    source = outcome.service.valid_template.spec.source.name
    entries = [
        entry
        for entry in outcome.entries.by_source.values()
        if component in (None, source) and node in (None, entry.home, *entry.places)
    ]
    if not instances and not entries and not ruled_out and (component or node):
        raise InputError(f"{outcome.service.key} has no such instance; `plan` lists those it has")
    examined: list[tuple[Instance, list[Alternative]]] = []
    with progress("Trying the alternatives"):
        examiner = Examiner(problem, solve_again)
        for instance in instances:
            if len(examined) == _MOST_INSTANCES:
                tell(f"Only the first {_MOST_INSTANCES}; choose others with --component or --node")
                break
            if alternatives := list(examiner.alternatives(instance)):
                examined.append((instance, alternatives))
        # An unfinished plan may lack nothing but time, so it gets no remedy.
        is_short = plan.answer.solution.shortfalls[outcome.service.name]
        needs_remedy = is_short and outcome.readiness.reason != UNFINISHED
        advice = remedies(problem, 3 * seconds) if needs_remedy else []
    print_explanation(outcome, problem.substrate, examined, entries, ruled_out, advice, output)

"""springctl compare"""

from typing import Any

import click
from click.core import ParameterSource

from spring_operator.cli.input import options
from spring_operator.cli.input.options import How, Where


@click.command()
@click.argument("series", required=False, type=click.Path(allow_dash=True, readable=False))
@options.where
@click.option("--template", metavar="NAME", help="Compare only this template's Overlays.")
@click.option(
    "--region-label",
    metavar="KEY",
    help="Nodes with one value of this label are a region; any other node is one by itself.  "
    "[default: topology.kubernetes.io/region]",
)
@options.series
@options.how
@options.output("table", "json", "yaml")
def compare(
    series: str | None,
    where: Where,
    template: str | None,
    region_label: str | None,
    how: How,
    output: str,
    **reading: Any,
) -> None:
    """Set the plan beside everything in every region, and everything in the best one.

    It shows the cost and each source's latency, and says whether the plan pays. Only the plan has
    sidecars, entries and gateways. With a SERIES, as for `replay`, the plan is replayed for up to
    1 second a step, or --time-limit, while the baselines stay in place and scale their replicas.

    \b
    Examples:
      springctl compare -f manifests/
      springctl compare day.csv -f manifests/ -o json
      kubectl spring compare --template shop --region-label topology.kubernetes.io/zone
    """
    from spring_operator.cli.input.scenario import chosen_templates, read_scenario
    from spring_operator.cli.input.workspace import planning_options, read_workspace
    from spring_operator.cli.output.comparisons import print_comparisons
    from spring_operator.cli.output.printing import progress, warn
    from spring_operator.comparing import comparison
    from spring_operator.comparing.moments import Recording
    from spring_operator.comparing.regions import REGION_LABEL
    from spring_operator.errors import InputError
    from spring_operator.replaying.replay import plans_over_time
    from spring_operator.replaying.settings import CURRENT, read_setting
    from spring_solver.internals import unknown_name

    if series:
        scenario = read_scenario(series, where, fail=(), template=template, **reading)
        settings = read_setting(CURRENT), planning_options(how)
        recording, end = Recording(scenario.templates), scenario.timeline.end
        with progress("Replaying") as report:
            for offset, _, plans in plans_over_time(scenario, *settings):
                for plan in plans:
                    recording.add(plan, offset)
                report(offset / end)
    else:
        source_of = click.get_current_context().get_parameter_source
        if given := [name for name in reading if source_of(name) != ParameterSource.DEFAULT]:
            raise click.UsageError(f"--{given[0].replace('_', '-')} needs a SERIES")
        workspace = read_workspace(where)
        workspace.print_warnings()
        recording, end = Recording({t.key for t in chosen_templates(workspace, template)}), 1.0
        for plan in workspace.plan(how):
            recording.add(plan)
    warn(*(f"{key} is left out: {why}" for key, why in recording.left_out.items()))
    moments = recording.moments.values()
    labels = {key for each in moments for node in each[0].substrate.nodes for key in node.labels}
    if region_label and region_label not in labels:
        raise InputError(f"--region-label: {unknown_name('node label', region_label, labels)}")
    with progress("Building the baselines"):
        label = region_label or REGION_LABEL
        found = [c for each in moments for c in comparison.compare(each, end, label) if c.rates]
    if not found:
        raise InputError("there is no traffic to compare; it needs a planned source with a rate")
    print_comparisons(found, bool(series), output)

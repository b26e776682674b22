"""springctl replay"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spring_operator.cli.input import options
from spring_operator.cli.input.options import How, Where
from spring_operator.cli.input.prometheus import prometheus_options

if TYPE_CHECKING:
    from spring_operator.feeds.prometheus import Prometheus
    from spring_operator.replaying.replay import Scenario

_MOST_SETTINGS = 8
_FOR_FILES = "time_unit", "date_order", "decimal", "sheet"
_FOR_PROMETHEUS = "query", "label", "since", "until", "step"
_FOR_A_QUERY = "label", "unit", "names"


@click.command()
@click.argument("series", required=False, type=click.Path(allow_dash=True, readable=False))
@options.where
@click.option(
    "--stability",
    multiple=True,
    metavar="FIELD=VALUE,...",
    help="In place of these fields of the Substrate's stability, or `current`. Repeat to compare.",
)
@click.option(
    "--fail",
    multiple=True,
    metavar="NODE@TIME[..TIME]",
    help="The node is Down from then on, or until the second time. May be repeated.",
)
@click.option(
    "--churn-alert",
    default="changes=10,range=30m,for=5m",
    metavar="FIELD=VALUE,...",
    help="The chart's prometheusRule.churnHigh.",
)
@click.option("--template", metavar="NAME", help="Drive and count only this template's sources.")
@options.plot
@click.option("--summary", is_flag=True, help="Print each setting's totals, without the steps.")
@options.series
@prometheus_options("Take the rates from this Prometheus, instead of from SERIES.")
@click.option(
    "--query", metavar="PROMQL", help="Gives a series for each name. Else each rateFrom is asked."
)
@click.option(
    "--label", metavar="NAME", help="Holds the names, if the query's series have several."
)
@click.option("--since", metavar="DURATION", help="The length of the period. 1d if left out.")
@click.option("--until", metavar="TIME", help="Its end, like 2024-03-01T06:00Z. Now if left out.")
@click.option("--step", metavar="DURATION", help="Between samples. By default there are up to 200.")
@options.how
@options.output("table", "csv", "json")
def replay(
    series: str | None,
    where: Where,
    stability: tuple[str, ...],
    churn_alert: str,
    plot: str | None,
    summary: bool,
    how: How,
    output: str,
    **reading: Any,
) -> None:
    """Run rates over time through the operator's planning, and write nothing.

    SERIES is CSV or .xlsx, gzipped or not. It has the columns time, node and rateMbps; or time,
    from, to and rateMbps; or a column for each node or SourceInstance; or one for each time.
    It may also be Grafana's CSV, Prometheus's JSON, or a folder of SNDlib matrices.
    For templates with requestBytes the rates may be requests, and are so unless they have a unit.

    With --prometheus-url there is no SERIES. The rates are those of --query, whose series name
    nodes or SourceInstances in a label, or else those of each source's own rateFrom.

    The clock is simulated, so window and budget apply. A plan takes up to 1 second, and not
    every plan seeks savings. With --time-limit each plan searches in full, as the operator's do;
    with --iterations it is repeatable too. TIME is like 06:00 or 2024-03-01 06:00, or 6h for so
    long after the first sample.

    \b
    Examples:
      springctl replay day.csv -f manifests/ --fail denver@9h..11h --plot day.svg
      springctl replay day.csv -f manifests/ --stability current --stability window=1h
      kubectl spring replay week.xlsx --template video --unit Gbps -o csv
      kubectl spring replay --prometheus-url http://localhost:9090 --since 7d --summary
    """
    from spring_operator.cli.input.workspace import planning_options
    from spring_operator.cli.output.printing import note, progress
    from spring_operator.cli.output.replays import print_runs
    from spring_operator.replaying import replay as replaying
    from spring_operator.replaying.alert import firings
    from spring_operator.replaying.settings import CURRENT, read_rule, read_setting
    from spring_operator.replaying.summary import Run

    if len(stability) > _MOST_SETTINGS:
        raise click.BadParameter(f"give at most {_MOST_SETTINGS}", param_hint="--stability")
    if plot:  # A missing matplotlib or folder must show before the long run.
        from spring_operator.cli.output.replay_plot import plot_runs

        if not (folder := Path(plot).parent).is_dir():
            raise click.BadParameter(f"there is no folder {folder}", param_hint="--plot")
    settings = [read_setting(text) for text in dict.fromkeys(stability or [CURRENT])]
    rule = read_rule(churn_alert)
    scenario = _scenario(series, where, **reading)
    planning = planning_options(how)
    if replaying.takes_shortcuts(planning):
        note("a fleeting saving may be missed; with --time-limit, each plan searches in full")
    end, runs = scenario.timeline.end, list[Run]()
    for setting in settings:
        steps = []
        with progress(f"Replaying {setting.name} ({len(runs) + 1} of {len(settings)})") as report:
            for step in replaying.replay(scenario, setting, planning):
                steps.append(step)
                report(step.offset / end)
        runs.append(Run(setting.name, steps, end, firings(steps, end, rule)))
    print_runs(runs, scenario.timeline.axis, output, with_steps=not summary)
    if plot:
        plot_runs(runs, scenario, plot)


def _scenario(
    series: str | None, where: Where, prometheus: "Prometheus | None", **given: Any
) -> "Scenario":
    if (series is None) == (prometheus is None):
        raise click.UsageError("give either SERIES or --prometheus-url")
    if series is not None:
        from spring_operator.cli.input.scenario import read_scenario

        return read_scenario(series, where, **_without(given, _FOR_PROMETHEUS, "--prometheus-url"))
    from spring_operator.cli.input.past import STEPS, read_past
    from spring_operator.cli.input.period import read_period

    assert prometheus
    if not given["query"]:
        _without(given, _FOR_A_QUERY, "--query")
    given = _without(given, _FOR_FILES, "SERIES")
    period = read_period(given.pop("since"), given.pop("until"), given.pop("step"), STEPS)
    return read_past(prometheus, period, where=where, **given)


def _without(given: dict[str, Any], names: tuple[str, ...], needed: str) -> dict[str, Any]:
    """Refuses these options if they were given."""
    if name := next((name for name in names if given[name] is not None), None):
        raise click.UsageError(f"--{name.replace('_', '-')} needs {needed}")
    return {name: value for name, value in given.items() if name not in names}

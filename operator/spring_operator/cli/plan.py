"""springctl plan"""

import click

from spring_operator.cli import options
from spring_operator.cli.options import How, Where

UNSERVED = 3


@click.command()
@options.where
@options.how
@options.output("table", "yaml", "json")
def plan(where: Where, how: How, output: str) -> None:
    """Compute the Overlays, and write nothing.

    Overlays among the input are the previous embeddings. Exits with 0 if all traffic is served,
    3 if some is not, and 2 if the input is invalid.

    \b
    Examples:
      springctl plan -f examples/video-streaming/
      springctl plan -f network.yaml -f service.yaml --solver exact -o yaml
      kubectl spring plan -A --reoptimize
    """
    from spring_operator.cli import printing, tables
    from spring_operator.cli.world import read_world

    world = read_world(where)
    plans = world.plan(how)
    outcomes = world.shown(plans)
    if output == "table":
        tables.print_overlays(outcomes)
    else:
        printing.print_manifests([o.manifest for o in outcomes if o.manifest], output)
    tables.print_remarks(plans, outcomes)
    if any(not outcome.verdict.is_ready for outcome in outcomes):
        raise SystemExit(UNSERVED)

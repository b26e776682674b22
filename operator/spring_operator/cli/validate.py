"""springctl validate"""

import click

from spring_operator.cli import options
from spring_operator.cli.options import Where


@click.command()
@options.where
def validate(where: Where) -> None:
    """Report every error, with its file and line.

    Exits with 0 if there is none, and 2 otherwise.

    \b
    Examples:
      springctl validate -f examples/video-streaming/
      springctl validate -f service.yaml --cluster    # its Substrate is in the cluster
      kubectl spring validate -A
    """
    from spring_operator.cli.printing import warn
    from spring_operator.cli.world import read_world
    from spring_operator.errors import InputError
    from spring_operator.insight.doubts import doubts_in
    from spring_operator.planning.planner import flaws_in

    world = read_world(where)
    if errors := [f"{key}: {flaw}" for key, flaw in flaws_in(world.snapshot) if world.shows(key)]:
        raise InputError(*errors)
    for key, remark in doubts_in(world.snapshot):
        if world.shows(key):
            warn(f"{key}: {remark}")
    count = sum(map(world.shows, world.manifests))
    click.echo(f"{count} object{' is' if count == 1 else 's are'} valid")

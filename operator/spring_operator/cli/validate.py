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
    from spring_operator.cli.inventory import read_inventory
    from spring_operator.cli.printing import warn
    from spring_operator.errors import InputError
    from spring_operator.insight.lint import lint_warnings
    from spring_operator.planning.planner import flaws_in

    inventory = read_inventory(where)
    if errors := [
        f"{key}: {flaw}" for key, flaw in flaws_in(inventory.snapshot) if inventory.shows(key)
    ]:
        raise InputError(*errors)
    for key, remark in lint_warnings(inventory.snapshot):
        if inventory.shows(key):
            warn(f"{key}: {remark}")
    count = sum(map(inventory.shows, inventory.manifests))
    click.echo(f"{count} object{' is' if count == 1 else 's are'} valid")

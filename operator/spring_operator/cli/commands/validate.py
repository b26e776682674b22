"""springctl validate"""

import click

from spring_operator.cli.input import options
from spring_operator.cli.input.options import Where


@click.command()
@options.where
def validate(where: Where) -> None:
    """Report every error, with its file and line, and warn of likely slips.

    Exits with 0 if there is none, and 2 otherwise.

    \b
    Examples:
      springctl validate -f examples/video-streaming/
      springctl validate -f service.yaml --cluster    # its Substrate is in the cluster
      kubectl spring validate -A
    """
    from spring_operator.cli.input.workspace import errors_and_refusals_in, read_workspace
    from spring_operator.errors import InputError

    workspace = read_workspace(where, errors_and_refusals_in)
    found = errors_and_refusals_in(workspace.snapshot)
    if errors := [f"{key}: {error}" for key, error in found if workspace.shows(key)]:
        raise InputError(*errors)
    workspace.print_warnings()
    count = sum(map(workspace.shows, workspace.manifests))
    click.echo(f"{count} object{' is' if count == 1 else 's are'} valid")

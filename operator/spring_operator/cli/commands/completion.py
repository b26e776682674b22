"""springctl completion"""

import click
from click.shell_completion import get_completion_class


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that completes springctl in a shell.

    `kubectl spring` needs none: kubectl's own completion finds kubectl_complete-spring.

    \b
    Examples:
      source <(springctl completion bash)
      springctl completion fish > ~/.config/fish/completions/springctl.fish
    """
    completer = get_completion_class(shell)
    assert completer
    root = context.find_root().command
    click.echo(completer(root, {}, "springctl", "_SPRINGCTL_COMPLETE").source())

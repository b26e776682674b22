"""springctl run"""

from typing import Any

import click

from spring_operator.cli import options
from spring_operator.cli.options import Seconds


@click.command()
@options.kubeconfig
@options.context
@click.option("--metrics-host", default="127.0.0.1", help="Where /metrics and the probes listen.")
@click.option("--metrics-port", type=click.IntRange(0, 65535), default=8080, help="Their port.")
@click.option("--substrate-selector", default="", help="Plan only Substrates with these labels.")
@click.option("--leader-elect", is_flag=True, help="Write only while holding a Lease.")
@click.option("--lease-name", default="spring-operator", help="One per set of replicas.")
@click.option("--lease-namespace", help="The pod's or the context's namespace if left out.")
@click.option("--lease-duration", type=Seconds(1), default=15, help="How long a standby waits.")
@click.option(
    "--resync-period", type=Seconds(0.1), default=30, help="Between checks of the watches."
)
@click.option("--workers", type=click.IntRange(1), default=4, help="Substrates solved at once.")
@click.option(
    "--solver-grace",
    type=Seconds(1),
    default=30,
    help="A solver that overruns twice its time limit by this much is killed.",
)
@click.option("--log-format", type=click.Choice(["text", "json"]), default="text")
@click.option("--log-level", type=click.Choice(["debug", "info", "warning"]), default="info")
def run(
    kubeconfig: str | None, context: str | None, log_format: str, log_level: str, **given: Any
) -> None:
    """Run the operator.

    \b
    Examples:
      springctl run
      springctl run --leader-elect --substrate-selector region=eu --log-format json
    """
    import asyncio

    from spring_operator.cluster.connection import Connection
    from spring_operator.controller.logs import configure_logs
    from spring_operator.controller.operator import run_operator
    from spring_operator.controller.settings import Settings
    from spring_operator.resources.selectors import parse_selector

    try:
        parse_selector(given["substrate_selector"])
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--substrate-selector") from None
    configure_logs(log_format, log_level)
    asyncio.run(run_operator(Settings(Connection(kubeconfig, context), **given)))

"""springctl run"""

import contextlib
from collections.abc import Sequence
from dataclasses import fields
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spring_operator.cli.input import options
from spring_operator.cli.input.prometheus import prometheus_options
from spring_operator.cli.input.values import FILE, LABEL, OBJECT_NAME, Name, Seconds

if TYPE_CHECKING:
    from spring_operator.cluster.access.allowed import Allowed


def _bytes(_: click.Context, __: click.Parameter, quantity: str | None) -> int | None:
    if quantity is None:
        return None
    from spring_operator.resources.schema.fields import parse_quantity

    with contextlib.suppress(ValueError):
        if 2**20 <= (amount := parse_quantity(quantity)) < 2**63:
            return int(amount)
    raise click.BadParameter(f"{quantity!r} is not an amount of memory such as 512Mi or 1Gi")


def _cores(_: click.Context, __: click.Parameter, quantity: str) -> float:
    from spring_operator.resources.schema.fields import parse_quantity

    with contextlib.suppress(ValueError):
        if (cores := parse_quantity(quantity)) == 0 or 0.01 <= cores <= 64:
            return cores
    raise click.BadParameter(f"{quantity!r} is not 0, nor cores from 10m to 64 such as 500m or 1")


def _allowed(plugins: Sequence[str], provider_file: str | None, insecure: bool) -> "Allowed":
    from spring_operator.cluster.access.allowed import Allowed, PluginPattern
    from spring_operator.cluster.access.providers import read_providers

    try:
        patterns = [PluginPattern.parse(line) for line in plugins]
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--allow-plugin") from None
    return Allowed(patterns, read_providers(Path(provider_file)) if provider_file else (), insecure)


@click.command()
@options.kubeconfig
@options.context
@click.option("--metrics-host", default="127.0.0.1", help="Where /metrics and the probes listen.")
@click.option("--metrics-port", type=click.IntRange(0, 65535), default=8080, help="Their port.")
@click.option("--substrate-selector", default="", help="Plan only Substrates with these labels.")
@click.option("--leader-elect/--no-leader-elect", help="Write only while holding a Lease.")
@click.option("--lease-name", default="spring-operator", help="One per set of replicas.")
@click.option("--lease-namespace", help="The pod's or the context's namespace if left out.")
@click.option("--lease-duration", type=Seconds(1), default=15, help="How long a standby waits.")
@click.option(
    "--resync-period", type=Seconds(0.1), default=30, help="Between checks of the watches."
)
@click.option("--workers", type=click.IntRange(1), default=4, help="Substrates solved at once.")
@click.option(
    "--worker-memory",
    metavar="QUANTITY",
    callback=_bytes,
    help="The most that one worker may use, such as 1Gi. If left out, derived from the "
    "container's memory limit.",
)
@click.option(
    "--solver-grace",
    type=Seconds(1),
    default=10,
    help="A solver that overruns twice its time limit by this much is killed.",
)
@click.option(
    "--idle-cpu",
    metavar="CORES",
    default="500m",
    callback=_cores,
    help="What the search for savings may use while no plan is waiting. 0 turns it off.",
)
@click.option("--nodes", is_flag=True, help="Read the cluster's Nodes, for nodesFrom.")
@click.option("--workloads", is_flag=True, help="Deploy the versions that have a podTemplate.")
@options.allow
@options.allow_service_account
@options.proxy_image
@options.proxy_user
@click.option("--drain-period", type=Seconds(0), default=90, help="How long old pods outlive use.")
@click.option(
    "--failure-grace",
    type=Seconds(1),
    default=20,
    help="How long a pod may be unschedulable, refused or failing before it is tried elsewhere.",
)
@click.option(
    "--start-timeout",
    type=Seconds(1),
    default=180,
    help="A pod not ready by then is failing, unless its probes allow it longer.",
)
@click.option(
    "--node-timeout",
    type=Seconds(0, 86400),
    default=900,
    help="How long a pod may wait for a Node that an autoscaler is bringing. 0 never waits.",
)
@options.stop_delay
@click.option(
    "--resize-in-place/--no-resize-in-place", default=True, help="Or else a new size is rolled."
)
@prometheus_options("The Prometheus to ask, for rateFrom, failing requests and deviation.")
@click.option(
    "--error-window",
    type=Seconds(1, 86400),
    default=60,
    help="Failing requests are counted over this long. It must hold two scrapes of the proxies.",
)
@click.option(
    "--usage-window",
    type=Seconds(1, 86400),
    default=60,
    help="A pod's usage counts once it has run this long. Its kubelet's figures must be younger.",
)
@click.option("--clusters", is_flag=True, help="Let Substrates have nodes in other clusters.")
@click.option(
    "--namespace",
    type=LABEL,
    help="Of their kubeconfig Secrets, and of each cluster's gateway. The pod's or the context's "
    "if left out.",
)
@click.option(
    "--hub-id",
    type=Name("-._", 63),  # It is a label's value, and a SPIFFE trust domain.
    help="Marks this operator's objects in other clusters. The UID of kube-system if left out.",
)
@click.option("--create-namespaces", is_flag=True, help="Create those that other clusters lack.")
@click.option(
    "--rotation-step",
    type=Seconds(0, 86400),
    default=180,
    help="How long each step of a CA's rotation waits for the kubelets to update the pods' files.",
)
@click.option(
    "--authority-secret",
    type=OBJECT_NAME,
    help="A kubernetes.io/tls Secret in the namespace, with your own CA for the gateways.",
)
@click.option(
    "--allow-plugin",
    multiple=True,
    metavar="COMMAND_LINE",
    help="An exec plugin that their kubeconfigs may run, with its variables and all its arguments, "
    "such as 'AWS_PROFILE=* aws-iam-authenticator token -i *'. May be repeated.",
)
@click.option("--allow-insecure", is_flag=True, help="Let them use HTTP, or TLS without checks.")
@click.option(
    "--clusterprofile-provider-file",
    type=FILE,
    help="Names the exec plugin for each access provider of ClusterProfiles.",
)
@click.option("--log-format", type=click.Choice(["text", "json"]), default="text")
@click.option("--log-level", type=click.Choice(["debug", "info", "warning"]), default="info")
def run(log_format: str, log_level: str, **given: Any) -> None:
    """Run the operator.

    \b
    Examples:
      springctl run
      springctl run --leader-elect --substrate-selector region=eu --log-format json
    """
    import asyncio

    from spring_operator.cluster.access.connection import Connection
    from spring_operator.controller.operator import run_operator
    from spring_operator.controller.runtime.logs import configure_logs
    from spring_operator.controller.runtime.settings import ClusterSettings, Settings
    from spring_operator.resources.builtin.selectors import parse_selector
    from spring_operator.workloads.policy import Policy
    from spring_operator.workloads.settings import WorkloadSettings

    def take(group: Any) -> Any:
        return group(**{each.name: given.pop(each.name) for each in fields(group)})

    try:
        parse_selector(given["substrate_selector"])
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--substrate-selector") from None
    for period in "drain_period", "failure_grace", "start_timeout", "node_timeout":
        given[period] = timedelta(seconds=given[period])
    given["policy"] = Policy(given.pop("allow"), given.pop("allow_service_account"))
    workloads, connection = take(WorkloadSettings), take(Connection)
    given["workloads"] = workloads if given["workloads"] else None
    access = "allow_plugin", "clusterprofile_provider_file", "allow_insecure"
    given["allowed"] = _allowed(*map(given.pop, access))
    if given["clusters"] and not given["namespace"]:
        given["namespace"] = connection.namespace()
    clusters = take(ClusterSettings)
    given["clusters"] = clusters if given["clusters"] else None
    settings = Settings(connection, **given)
    configure_logs(log_format, log_level)
    asyncio.run(run_operator(settings))

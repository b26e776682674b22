"""springctl import"""

from collections.abc import Sequence
from typing import Any

import click

from spring_operator.cli import options

_decimal = click.option(
    "--decimal", type=click.Choice([".", ","]), help="The decimal mark in CSV, if it is unclear."
)
_keep_names = click.option(
    "--keep-names", is_flag=True, help="Leave node names as written, not as plain lower case."
)
_NUMBER = click.FloatRange(0, 1e18)
_CLIENT_SIDE_LIMIT = 250_000  # bytes; `kubectl apply` copies the object into an annotation


def _amounts(_: click.Context, __: click.Parameter, given: Sequence[str]) -> dict[str, float]:
    from spring_operator.resources.fields import parse_quantity

    amounts = {}
    for pair in (pair for text in given for pair in text.split(",")):
        resource, _equals, amount = (part.strip() for part in pair.partition("="))
        try:
            amounts[resource] = parse_quantity(amount if resource else "")
        except ValueError:
            raise click.BadParameter(f"write {pair!r} like cpu=8 or memory=4Gi") from None
    return amounts


class _PairsCommand(click.Command):
    """Takes `--capacity cpu=8 gpu=1` as well as the option repeated."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            follows_pair = len(words) > 1 and words[-2] in ("--capacity", "--cost")
            is_pair = "=" in word and not word.startswith("-")
            words += [words[-2], word] if follows_pair and is_pair else [word]
        return super().parse_args(ctx, words)


@click.group("import")
def import_() -> None:
    """Print resources made from other formats.

    \b
    Examples:
      springctl import substrate sndlib/geant --name geant > substrate.yaml
      springctl import sources traffic.csv --template video | kubectl apply -f -
    """


@import_.command(cls=_PairsCommand)
@click.argument(
    "sources", metavar="SOURCE...", nargs=-1, required=True, type=click.Path(allow_dash=True)
)
@click.option("--name", required=True, help="The Substrate's name.")
@click.option(
    "--capacity", multiple=True, callback=_amounts, metavar="RESOURCE=AMOUNT", help="Of each node."
)
@click.option(
    "--cost", multiple=True, callback=_amounts, metavar="RESOURCE=PRICE", help="On each node."
)
@click.option("--bandwidth", "mbps", type=_NUMBER, metavar="MBPS", help="Of each link.")
@click.option("--delay", "delay_ms", type=_NUMBER, metavar="MS", help="Of links with no distance.")
@click.option(
    "--link-cost", "cost_per_mbps", type=_NUMBER, metavar="PRICE", help="Per Mbit/s on each link."
)
@click.option("--override", is_flag=True, help="Let these replace the file's own figures too.")
@_keep_names
@_decimal
@options.encoding
@options.output("yaml", "json")
def substrate(
    sources: tuple[str, ...],
    name: str,
    decimal: str | None,
    encoding: str | None,
    output: str,
    **given: Any,
) -> None:
    """Make a Substrate of a network.

    SOURCE is a GraphML, GML, node-link JSON or VNMP file, a TopoHub name, or CSV files of nodes and
    links. The options fill in what it does not say, and standard error says what was assumed.

    \b
    Examples:
      springctl import substrate Geant2012.graphml --name geant --capacity cpu=32 --cost cpu=1
      springctl import substrate sndlib/abilene --name abilene --bandwidth 10000
      springctl import substrate nodes.csv links.csv --name metro
    """
    from spring_operator.cli.printing import note, print_json, print_manifests, warn
    from spring_operator.errors import InputError
    from spring_operator.files.text import TextReader
    from spring_operator.importing.formats import read_topology
    from spring_operator.importing.substrate import Defaults, substrate_spec
    from spring_operator.resources.kinds import API_VERSION, SUBSTRATE

    topology = read_topology(sources, TextReader(warn, encoding), decimal)
    if not topology.sites:
        raise InputError(f"{sources[0]}: has no nodes")
    spec = substrate_spec(topology, Defaults(**given))
    manifest = {
        "apiVersion": API_VERSION,
        "kind": SUBSTRATE,
        "metadata": {"name": name},
        "spec": spec,
    }
    _check([manifest], sources[0])
    note(f"Imported {len(spec['nodes'])} nodes and {len(spec['links'])} links")
    if len(str(manifest)) > _CLIENT_SIDE_LIMIT:
        topology.notes.append("it is large, so apply it with `kubectl apply --server-side`")
    for remark in topology.notes:
        note(f"note: {remark}")
    if output == "json":
        print_json(manifest)
    else:
        print_manifests([manifest], output)


@import_.command()
@click.argument("file", type=click.Path(allow_dash=True))
@click.option("--template", metavar="NAME", help="For rows that name none.")
@click.option("-n", "--namespace", metavar="NAME", help="For rows that name none.")
@_keep_names
@_decimal
@options.encoding
@options.output("yaml", "json")
def sources(file: str, encoding: str | None, output: str, **given: Any) -> None:
    """Make a SourceInstance of each row of a CSV file.

    It needs the columns node and rateMbps, and may have template, tenant, name and namespace.

    \b
    Examples:
      springctl import sources traffic.csv --template video > sources.yaml
    """
    from spring_operator.cli.printing import note, print_manifests, warn
    from spring_operator.files.text import TextReader, display_name
    from spring_operator.importing.sources import SourceDefaults, read_sources

    text = TextReader(warn, encoding).read(file)
    manifests, notes = read_sources(text, display_name(file), SourceDefaults(**given))
    _check(manifests, display_name(file))
    for remark in notes:
        note(f"note: {remark}")
    print_manifests(manifests, output)


def _check(manifests: Sequence[dict[str, Any]], origin: str) -> None:
    """Print nothing that `validate` would refuse, taken alone."""
    from spring_operator.errors import InputError
    from spring_operator.files.manifests import loaded_from
    from spring_operator.planning.snapshot import SnapshotReader

    loaded = loaded_from(manifests, origin)
    snapshot = SnapshotReader().read(loaded.manifests.values())
    resources: list[Any] = [*snapshot.substrates.values(), *snapshot.sources]
    if errors := [*loaded.errors, *(loaded.describe(r.key, f) for r in resources for f in r.flaws)]:
        raise InputError(*errors)

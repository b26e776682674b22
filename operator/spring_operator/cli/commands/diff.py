"""springctl diff"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from spring_operator.cli.input import options
from spring_operator.cli.input.options import How, Where

if TYPE_CHECKING:
    from spring_operator.cli.input.workspace import Workspace

DIFFERENT = 1


@click.command()
@options.where
@click.option(
    "--base", multiple=True, type=click.Path(), help="Files that stand in for the cluster."
)
@click.option("--prune", is_flag=True, help="With --base: what -f lacks is deleted.")
@click.option("--drain", multiple=True, metavar="NODE", help="As if this node were Draining.")
@click.option("--fail", multiple=True, metavar="NODE", help="As if this node were Down.")
@options.how
@options.output("text", "json")
def diff(
    where: Where,
    base: tuple[str, ...],
    prune: bool,
    drain: tuple[str, ...],
    fail: tuple[str, ...],
    how: How,
    output: str,
) -> None:
    """Show what would change, and write nothing.

    The present is the cluster, or --base. With springctl and no cluster option, it is the files
    themselves if they hold Overlays or a node is to be drained or failed. Exits with 0 if nothing
    would change, 1 if something would, and 2 on an error.

    \b
    Examples:
      kubectl spring diff -f service.yaml
      kubectl spring diff -A --drain denver
      springctl diff -f examples/video-streaming/ --fail sunnyvale
      springctl diff --base old/ -f new/ --prune
    """
    from spring_operator.cli.output.printing import note
    from spring_operator.cli.output.reports import print_differences
    from spring_operator.insight.difference import differences, with_node_states
    from spring_operator.resources.kinds import OVERLAY

    states = dict.fromkeys(drain, "Draining") | dict.fromkeys(fail, "Down")
    before, after = _present_and_future(where, base, how, bool(states))
    if prune and not (base and where.files):
        raise click.UsageError("--prune needs --base and -f")
    if base and where.files:
        inputs = (key for key in before.manifests if key.kind != OVERLAY)
        absent = {key for key in inputs if after.manifests[key] is before.manifests[key]}
        if prune:
            after = after.without(absent)
        elif absent:
            note(f"{len(absent)} objects are only in --base, and were kept; --prune deletes them")
    after = after.applying(with_node_states(after.snapshot, states))
    after.print_warnings()
    found = list(differences(before.snapshot, after.plan(how)))
    # The files' own namespaces are shown, as kubectl diff would show them.
    edited = {
        key.namespace for key, m in after.manifests.items() if m is not before.manifests.get(key)
    }
    shown = [d for d in found if after.shows(d.overlay) or d.overlay.namespace in edited]
    print_differences(shown, len(found) - len(shown), output)
    if found:
        raise SystemExit(DIFFERENT)


def _present_and_future(
    where: Where, base: tuple[str, ...], how: How, changes_nodes: bool
) -> tuple[Workspace, Workspace]:
    from spring_operator.cli.input.workspace import (
        empty_workspace,
        load_files,
        read_cluster,
        with_files,
        with_loaded,
    )
    from spring_operator.errors import InputError
    from spring_operator.resources.kinds import OVERLAY

    def deployed(workspace: Workspace) -> Workspace:
        """Files without Overlays stand for what the operator would have made of them."""
        if workspace.snapshot.overlays:
            return workspace
        return workspace.with_overlays(m for plan in workspace.plan(how) for m in plan.overlays)

    is_plugin = click.get_current_context().find_root().info_name == "kubectl spring"
    present = None
    if base:
        present = deployed(with_files(empty_workspace(where), replace(where, files=base)))
    elif is_plugin or where.names_a_cluster or not where.files:
        present = read_cluster(where)
    if present:
        return present, with_files(present, where) if where.files else present
    loaded = load_files(where, where.namespace or "default")
    if loaded.errors or changes_nodes or any(key.kind == OVERLAY for key in loaded.manifests):
        present = deployed(with_loaded(empty_workspace(where), loaded))
        return present, present
    try:
        present = read_cluster(where)
    except InputError as error:
        raise InputError(f"{error}. To compare with other files, use --base") from None
    if "-" not in where.files:  # the context's namespace is known only now
        loaded = load_files(where, present.namespace)
    return present, with_loaded(present, loaded)

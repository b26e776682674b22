"""How a plan differs from the Overlays that there are."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import spring_solver as solver
from spring_operator.errors import InputError
from spring_operator.objects import Key, Manifest
from spring_operator.planning.output.overlays import Change, Outcome, changes_between
from spring_operator.planning.planner import Plan
from spring_operator.resources.schema.fields import as_text
from spring_operator.snapshot.conversion import round_figure
from spring_operator.snapshot.reader import Overlay, Snapshot
from spring_operator.snapshot.record import record_of
from spring_solver.internals import measure, unknown_name

FIGURES = ("cost", "time", "traffic", "churn", "servedMbps")


class EntryDifference(NamedTuple):
    """An entry's replicas by node."""

    source: str
    before: Mapping[str, int]
    after: Mapping[str, int]


@dataclass(frozen=True)
class Difference:
    """Its field names are those of `diff -o json`."""

    overlay: Key
    changes: Sequence[Change]
    resized: int
    rerouted: bool
    before: Mapping[str, float]
    after: Mapping[str, float]
    unserved: Sequence[Manifest]
    unprotected: Sequence[Manifest]
    entries: Sequence[EntryDifference]


def differences(before: Snapshot, plans: Iterable[Plan]) -> Iterator[Difference]:
    stored = {overlay.key: overlay for overlay in before.overlays if overlay.parsed}
    planned = {o.service.key: o for plan in plans for o in plan.outcomes if o.manifest}
    for key in sorted(stored.keys() | planned.keys()):
        was, outcome = stored.get(key), planned.get(key)
        old = was.parsed.form if was and was.parsed else solver.Overlay()
        new = outcome.decision if outcome else solver.Overlay()
        status = outcome.manifest["status"] if outcome and outcome.manifest else {}
        changes, figures = changes_between(old, new), _figures(before, was)
        after = {name: status.get(name, 0) for name in FIGURES} | {"churn": len(changes)}
        is_repriced = any(abs(after[n] - figures[n]) > 1e-6 * after[n] for n in ("cost", "time"))
        unserved = status.get("unserved", [])
        lacks_more = unserved and was and status["requestedMbps"] != was.status.get("requestedMbps")
        has_new_status = outcome and not outcome.service.suspension and (is_repriced or lacks_more)
        entries = _entry_differences(was, outcome)
        if old != new or entries or not was or not outcome or has_new_status:
            sizes = _sizes(old)
            resized = sum(sizes.get(where, size) != size for where, size in _sizes(new).items())
            is_rerouted = bool(was and outcome) and _routes(old) != _routes(new)
            lacks = unserved, status.get("unprotected", [])
            yield Difference(key, changes, resized, is_rerouted, figures, after, *lacks, entries)


def with_node_states(snapshot: Snapshot, states: Mapping[str, str]) -> list[Manifest]:
    """Returns the Substrates that have these nodes (NODE or SUBSTRATE/NODE), in the new states."""
    changed, unmatched, known = {}, set(states), set()
    for name, substrate in snapshot.substrates.items():
        if not substrate.parsed:
            continue
        manifest = copy.deepcopy(substrate.manifest)
        nodes = manifest["spec"].get("nodes", [])
        if substrate.parsed.spec.nodes_from:
            nodes = [*nodes, *manifest["status"]["discovered"]["nodes"]]
        for node in nodes:
            known.add(node_name := as_text(node["name"]))
            for given in states.keys() & {node_name, f"{name}/{node_name}"}:
                node["state"], changed[name] = states[given], manifest
                unmatched.discard(given)
    if unmatched:
        raise InputError(*(unknown_name("node", name, known) for name in sorted(unmatched)))
    return list(changed.values())


def _figures(snapshot: Snapshot, overlay: Overlay | None) -> dict[str, float]:
    figures = dict.fromkeys(FIGURES, 0.0)
    if not overlay or not overlay.parsed:
        return figures
    template, decision = snapshot.template_of(overlay), overlay.parsed.form
    substrate = snapshot.substrates.get(overlay.reference("substrate"))
    if template and template.parsed and substrate and substrate.parsed:
        service = solver.Service("", template.parsed.form, {}, previous=decision)
        figures |= vars(measure(substrate.parsed.form, service, decision))
        figures["cost"] += record_of(overlay).entry_proxies.cost(substrate.parsed.form)
    # The status wins, as it has the old prices, while the Substrate may have new ones.
    for name in FIGURES[:3]:
        if isinstance(stated := overlay.status.get(name), int | float) and 0 <= stated < 1e300:
            figures[name] = stated
    figures["servedMbps"] = sum(decision.entering.values())
    return {name: round_figure(number) for name, number in figures.items()}


def _entry_differences(was: Overlay | None, outcome: Outcome | None) -> list[EntryDifference]:
    old = record_of(was).entry_proxies.by_source
    new = outcome.entries.proxies.by_source if outcome else {}
    every = (EntryDifference(n, old.get(n, {}), new.get(n, {})) for n in sorted({*old, *new}))
    return [each for each in every if each.before != each.after]


def _sizes(overlay: solver.Overlay) -> dict[object, object]:
    return {(i.component, i.node, i.version): (i.replicas, i.resources) for i in overlay.instances}


def _routes(overlay: solver.Overlay) -> set[object]:
    return {(edge.tail, edge.head, edge.path, edge.standby) for edge in overlay.edges}

"""The statuses of the three input kinds."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime

from spring_operator.lint.warnings import warnings_of
from spring_operator.planning.bystanders import Bystander
from spring_operator.planning.inputs import SubstrateInputs
from spring_operator.planning.overlays import Outcome
from spring_operator.planning.protection import protection_of_all
from spring_operator.resources.kinds import Key
from spring_operator.resources.schema import limits
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.conversion import round_figure
from spring_operator.snapshot.entry_proxies import entry_service
from spring_operator.snapshot.rates import freshness, is_unmeasured, rate_of
from spring_operator.snapshot.reader import Source, Substrate, Template
from spring_operator.snapshot.readiness import Health, Readiness, conditions
from spring_solver import Limit


def input_statuses(
    inputs: SubstrateInputs,
    outcomes: Sequence[Outcome],
    planned_for: list[str],
    now: datetime,
    is_deployed: bool,
) -> dict[Key, Manifest]:
    """The Substrate comes last: its status says that the rest is done."""
    by_template: defaultdict[tuple[str, str], list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        by_template[outcome.entry.namespace, outcome.entry.template_name].append(outcome)
    carriers = {source.key: outcome for outcome in outcomes for source in outcome.entry.sources}
    source_counts = Counter((s.key.namespace, s.reference("template")) for s in inputs.sources)

    warnings = warnings_of(inputs.substrate, inputs.templates)
    statuses = {}

    def add(
        resource: Source | Template | Substrate,
        readiness: Readiness,
        fields: Manifest,
        **also: Readiness | None,
    ) -> None:
        readiness = inputs.faults.get(resource.key, readiness)
        listed = conditions(readiness, resource.status, now, **also)
        statuses[resource.key] = {**fields, "conditions": listed}
        if own := warnings.get(resource.key):
            statuses[resource.key]["warnings"] = _abridged(own)

    for source in inputs.sources:
        readiness, figures = _source(source, carriers.get(source.key))
        if is_deployed and (entry := _entry_service(source, carriers.get(source.key))):
            figures["entry"] = entry
        fresh = freshness(source)
        if fresh and is_unmeasured(source):
            readiness = fresh
        add(source, readiness, figures, RateFresh=fresh)
    for template in inputs.templates:
        name = template.key.namespace, template.key.name
        others = inputs.bystanders.of_template(*name)
        tenants: list[Outcome | Bystander] = [*by_template[name], *others]
        tenants.sort(key=lambda each: each.entry.tenant)
        elsewhere = sum(len(b.entry.sources) + len(b.entry.invalid_sources) for b in others)
        protected = protection_of_all(each.manifest for each in tenants)
        add(template, *_template(tenants, source_counts[name] + elsewhere), Protected=protected)
    if inputs.substrate:
        count = sum(1 for outcome in outcomes if outcome.manifest) + len(inputs.leaving)
        fields: Manifest = {"overlays": count + inputs.bystanders.overlay_count}
        if inputs.network:
            nodes, links = inputs.network.form.nodes, inputs.network.form.links
            ready = sum(node.state == "Ready" for node in nodes)
            fields |= {"nodes": len(nodes), "readyNodes": ready, "links": len(links)}
            fields["plannedFor"] = planned_for
        add(inputs.substrate, Readiness(Health.READY, "Planned", "the network is valid"), fields)
    return statuses


def _abridged(warnings: Sequence[str]) -> list[str]:
    if len(warnings) > limits.WARNINGS:
        kept = warnings[: limits.WARNINGS - 1]
        warnings = [*kept, f"and {len(warnings) - len(kept)} more; `springctl validate` lists all"]
    return [warning[: limits.WARNING_LENGTH] for warning in warnings]


def _source(source: Source, outcome: Outcome | None) -> tuple[Readiness, Manifest]:
    rate, node = rate_of(source), source.reference("node")
    readiness = Readiness(Health.READY, "Served", "all traffic is served")
    if not outcome:
        return readiness, {"requestedMbps": round_figure(rate), "servedMbps": 0}
    asked = outcome.entry.rates[node]
    share = min(1.0, outcome.decision.entering.get(node, 0.0) / asked) if asked else 1.0
    fields = {"requestedMbps": round_figure(rate), "servedMbps": round_figure(rate * share)}
    if outcome.entry.hold or share < 1 - 1e-6:
        readiness = outcome.readiness
        for part in outcome.unserved if not outcome.entry.hold else ():
            if part["node"] == node and part["limit"] != Limit.TIME:
                readiness = Readiness(Health.STALLED, "Unserved", part["message"])
    return readiness, fields | ({"overlay": outcome.entry.key.name} if outcome.manifest else {})


def _entry_service(source: Source, outcome: Outcome | None) -> Manifest | None:
    """While its service is held, what runs stays as it is."""
    if not outcome or outcome.entry.hold:
        return source.status.get("entry")
    service = entry_service(outcome.entry.valid_template.spec, source.key)
    return service.manifest() if service else None


def _template(outcomes: Sequence[Outcome | Bystander], sources: int) -> tuple[Readiness, Manifest]:
    fields: Manifest = {
        "overlays": sum(1 for outcome in outcomes if outcome.manifest),
        "sources": sources,
        "instances": sum(len(outcome.decision.versions) for outcome in outcomes),
    }
    if oversized := [outcome.entry.oversized for outcome in outcomes if outcome.entry.oversized]:
        fields["oversized"] = oversized
    for outcome in outcomes:
        readiness = outcome.readiness
        if not readiness.is_ready:
            message = f"{outcome.entry.key}: {readiness.message}"
            return Readiness(readiness.health, readiness.reason, message), fields
    if not any(outcome.entry.sources for outcome in outcomes):
        if sources:
            message = "all its SourceInstances are invalid; see their conditions"
            return Readiness(Health.STALLED, "SourcesInvalid", message), fields
        return Readiness(
            Health.READY, "NoSources", "add a SourceInstance to get an Overlay"
        ), fields
    return outcomes[0].readiness, fields

"""The statuses of the three input kinds."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime

from spring_operator.planning.intake import Intake
from spring_operator.planning.overlays import Outcome, round_figure
from spring_operator.planning.rates import freshness, is_unmeasured, rate_of
from spring_operator.planning.snapshot import Source, Substrate, Template
from spring_operator.planning.verdicts import Health, Verdict, conditions
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import Key


def input_statuses(
    intake: Intake, outcomes: Sequence[Outcome], planned_for: list[str], now: datetime
) -> dict[Key, Manifest]:
    """The Substrate comes last: its status says that the rest is done."""
    by_template: defaultdict[tuple[str, str], list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        by_template[outcome.entry.namespace, outcome.entry.template_name].append(outcome)
    carriers = {source.key: outcome for outcome in outcomes for source in outcome.entry.sources}
    source_counts = Counter((s.key.namespace, s.reference("template")) for s in intake.sources)

    statuses = {}

    def add(
        resource: Source | Template | Substrate,
        verdict: Verdict,
        fields: Manifest,
        **also: Verdict | None,
    ) -> None:
        verdict = intake.faults.get(resource.key, verdict)
        listed = conditions(verdict, resource.status, now, **also)
        statuses[resource.key] = {**fields, "conditions": listed}

    for source in intake.sources:
        verdict, figures = _source(source, carriers.get(source.key))
        fresh = freshness(source)
        if fresh and is_unmeasured(source):
            verdict = fresh
        add(source, verdict, figures, RateFresh=fresh)
    for template in intake.templates:
        name = template.key.namespace, template.key.name
        add(template, *_template(by_template[name], source_counts[name]))
    if intake.substrate:
        count = sum(1 for outcome in outcomes if outcome.manifest) + len(intake.leaving)
        fields: Manifest = {"overlays": count}
        if intake.network:
            nodes, links = intake.network.form.nodes, intake.network.form.links
            ready = sum(node.state == "Ready" for node in nodes)
            fields |= {"nodes": len(nodes), "readyNodes": ready, "links": len(links)}
            fields["plannedFor"] = planned_for
        add(intake.substrate, Verdict(Health.READY, "Planned", "the network is valid"), fields)
    return statuses


def _source(source: Source, outcome: Outcome | None) -> tuple[Verdict, Manifest]:
    rate, node = rate_of(source), source.reference("node")
    verdict = Verdict(Health.READY, "Served", "all traffic is served")
    if not outcome:
        return verdict, {"requestedMbps": round_figure(rate), "servedMbps": 0}
    asked = outcome.entry.rates[node]
    share = min(1.0, outcome.decision.entering.get(node, 0.0) / asked) if asked else 1.0
    fields = {"requestedMbps": round_figure(rate), "servedMbps": round_figure(rate * share)}
    if outcome.entry.hold or share < 1 - 1e-6:
        verdict = outcome.verdict
        unserved = outcome.manifest["status"].get("unserved", ()) if outcome.manifest else ()
        for part in unserved if not outcome.entry.hold else ():
            if part["node"] == node:
                verdict = Verdict(Health.STALLED, "Unserved", part["message"])
    return verdict, fields | ({"overlay": outcome.entry.key.name} if outcome.manifest else {})


def _template(outcomes: Sequence[Outcome], sources: int) -> tuple[Verdict, Manifest]:
    fields: Manifest = {
        "overlays": sum(1 for outcome in outcomes if outcome.manifest),
        "sources": sources,
        "instances": sum(len(outcome.decision.versions) for outcome in outcomes),
    }
    if oversized := [outcome.entry.oversized for outcome in outcomes if outcome.entry.oversized]:
        fields["oversized"] = oversized
    for outcome in outcomes:
        verdict = outcome.verdict
        if not verdict.is_ready:
            message = f"{outcome.entry.key}: {verdict.message}"
            return Verdict(verdict.health, verdict.reason, message), fields
    if not any(outcome.entry.sources for outcome in outcomes):
        if sources:
            message = "all its SourceInstances are invalid; see their conditions"
            return Verdict(Health.STALLED, "SourcesInvalid", message), fields
        return Verdict(Health.READY, "NoSources", "add a SourceInstance to get an Overlay"), fields
    return outcomes[0].verdict, fields

"""What should run for each Overlay of a Substrate once every rollout is done."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field

import spring_solver as solver
from spring_operator.planning.conversion import linear_of
from spring_operator.planning.hosts import Hosts
from spring_operator.planning.inputs import service_of
from spring_operator.planning.record import record_of
from spring_operator.planning.snapshot import Overlay, Snapshot
from spring_operator.resources.fields import Manifest, without_nulls
from spring_operator.resources.machines import HOLD_ABOVE_PERCENT, HOSTNAME, cut_off
from spring_operator.resources.pods import deployable_versions, pod_flaws, pool_of
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.resources.template import TemplateSpec, Version
from spring_operator.workloads.hops import next_hops
from spring_operator.workloads.manifests import Launch, PlannedInstance
from spring_operator.workloads.policy import Policy
from spring_operator.workloads.running import ClusterState
from spring_operator.workloads.sizing import set_requests

Selectors = Mapping[str, Mapping[str, str]]  # the labels of each substrate node's machines


@dataclass
class Design:
    """While it is frozen, whatever runs must be left as it is."""

    overlay: Overlay
    instances: list[PlannedInstance] = field(default_factory=list)  # upstream first
    refusals: Sequence[str] = ()
    is_frozen: bool = False
    why_frozen: str = "left alone until its template is planned again"

    def manifests(self, stop_delay: int) -> Iterator[Manifest]:
        for instance in self.instances:
            yield instance.config_map(instance.file)
            if instance.pod:
                yield instance.service()
                yield instance.deployment(
                    Launch(instance.size, stop_delay, replicas=instance.replicas)
                )


def design_all(
    snapshot: Snapshot, substrate: str, policy: Policy, cluster: ClusterState
) -> list[Design]:
    overlays = [o for o in snapshot.overlays if o.reference("substrate") == substrate]
    if not (spec := valid_substrate(snapshot, substrate)):
        why = "left alone until its Substrate is planned again"
        return [Design(overlay, is_frozen=True, why_frozen=why) for overlay in overlays]
    if silent := _cut_off(spec, cluster):
        why = f"{len(silent)} Nodes turned Unknown at once; if they are lost, set their nodes Down"
        return [Design(overlay, is_frozen=True, why_frozen=why) for overlay in overlays]
    selectors, designs = selectors_of(spec), []
    source_nodes = defaultdict(set)
    for source in snapshot.sources:
        if source.reference("node") in selectors:
            source_nodes[service_of(source)].add(source.reference("node"))
    for overlay in overlays:
        template = snapshot.template_of(overlay)
        if template and template.parsed and _may_be_deployed(overlay, template.parsed.digest):
            refusals = _refusals(template.parsed.spec, spec, policy, overlay.key.namespace)
            nodes = source_nodes[service_of(overlay)]
            designs.append(
                Design(overlay, refusals=refusals, is_frozen=True)
                if refusals
                else _design(overlay, template.parsed.spec, nodes, selectors, policy)
            )
        else:
            designs.append(Design(overlay, is_frozen=True))
    hosts = Hosts.of(snapshot.substrates[substrate], cluster.fleet)
    set_requests([i for each in designs for i in each.instances], overlays, spec, cluster, hosts)
    return designs


def valid_substrate(snapshot: Snapshot, name: str) -> SubstrateSpec | None:
    found = snapshot.substrates.get(name)
    return found.valid.spec if found and found.valid else None


def selectors_of(spec: SubstrateSpec) -> Selectors:
    return {node.name: node.node_selector or {HOSTNAME: node.name} for node in spec.nodes}


def _cut_off(spec: SubstrateSpec, cluster: ClusterState) -> set[str]:
    """Of a declared Substrate's machines. A discovered one is held as a whole instead."""
    machines = cluster.machines.values()
    if spec.nodes_from or not any(machine.is_silent for machine in machines):
        return set()
    selectors = selectors_of(spec)
    in_use = [selectors[node.name] for node in spec.nodes if node.state != "Down"]
    return cut_off([m for m in machines if any(map(m.matches, in_use))], HOLD_ABOVE_PERCENT)


def _may_be_deployed(overlay: Overlay, template_digest: str) -> bool:
    """Only a decision that the planner made for this very template, and that is here to stay."""
    if not overlay.parsed or overlay.metadata.get("deletionTimestamp"):
        return False
    record = record_of(overlay)
    return (record.template, record.decision) == (template_digest, overlay.parsed.digest)


def _refusals(
    template: TemplateSpec, substrate: SubstrateSpec, policy: Policy, namespace: str
) -> list[str]:
    return [str(flaw) for flaw in pod_flaws(template, substrate.resource_names)] or [
        f"{where}.podTemplate.{refusal}"
        for where, version in deployable_versions(template)
        for refusal in policy.refusals(without_nulls(version.pod_template), namespace)
    ]


def _design(
    overlay: Overlay,
    template: TemplateSpec,
    source_nodes: Set[str],
    selectors: Selectors,
    policy: Policy,
) -> Design:
    assert overlay.parsed
    if not any(deployable_versions(template)):
        return Design(overlay)
    decision = _with_silent_sources(overlay.parsed.form, template, source_nodes)
    if any(instance.node not in selectors for instance in decision.instances):
        return Design(overlay, is_frozen=True)
    versions = {(c.name, v.name): v for c in template.components for v in c.versions}
    placeholders = {c.name for c in template.components if c.role == "Ingress" and not c.versions}
    planned = {}
    for instance in decision.instances:
        if instance.component not in placeholders:
            each = planned[instance.component, instance.node] = PlannedInstance(
                overlay.key, instance
            )
            version = versions.get((instance.component, instance.version or ""))
            each.pool = pool_of(version) if version else each.pool
            if version and (pod := without_nulls(version.pod_template)):
                each.pod = pod | {"spec": policy.hardened(pod["spec"])}
                each.node_selector = selectors[instance.node]
                each.headroom = _headroom(version, instance) if version.is_replicated else {}
    addresses = {site: each.address() for site, each in planned.items()}
    for site, file in next_hops(decision, placeholders, addresses).items():
        planned[site].file = file
    return Design(overlay, list(planned.values()))


def _headroom(version: Version, instance: solver.Instance) -> dict[str, float]:
    """How much more of each resource a replica would need at the top of its level, if limited."""
    load = instance.load_mbps / instance.replicas
    tops = ((level.up_to_mbps or math.inf, level) for level in version.levels)
    top, level = next(
        (each for each in tops if load <= each[0] * 1.00001), (load, version.levels[-1])
    )
    slopes = {name: linear_of(demand).steepest for name, demand in level.demand.items()}
    return {name: slope and slope * max(0.0, top - load) for name, slope in slopes.items()}


def _with_silent_sources(
    decision: solver.Overlay, template: TemplateSpec, nodes: Set[str]
) -> solver.Overlay:
    """An Overlay leaves out a source that sends nothing now, but its file must stay."""
    source = next(c.name for c in template.components if c.role == "Source")
    silent = nodes - {i.node for i in decision.instances if i.component == source}
    instances = [solver.Instance(source, node, 0.0) for node in sorted(silent)]
    return solver.Overlay([*instances, *decision.instances], decision.edges)

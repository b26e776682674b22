"""What should run for each Overlay of a Substrate once every rollout is done."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property

import spring_solver as solver
from spring_operator.machines.hosts import Hosts
from spring_operator.resources.builtin.machines import HOLD_ABOVE_PERCENT, HOSTNAME, cut_off
from spring_operator.resources.builtin.scheduling import SchedulingClass
from spring_operator.resources.kinds import Key
from spring_operator.resources.pods import deployable_versions, pod_errors, scheduling_class_of
from spring_operator.resources.schema.fields import Manifest, without_nulls
from spring_operator.resources.steering import address_of, ports_of
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.resources.template import TemplateSpec, Version
from spring_operator.snapshot.conversion import linear_of, round_figure
from spring_operator.snapshot.identity import Identity, service_of
from spring_operator.snapshot.rates import rate_of
from spring_operator.snapshot.reader import Overlay, Parsed, Snapshot, Source
from spring_operator.snapshot.record import record_of
from spring_operator.workloads.design.sizing import set_requests
from spring_operator.workloads.observed.running import ClusterState
from spring_operator.workloads.policy import Policy
from spring_operator.workloads.render.manifests import Launch, PlannedInstance
from spring_operator.workloads.render.proxies import EntryProxy, Proxy, SteeredInstance
from spring_operator.workloads.routing.hops import next_hops
from spring_operator.workloads.routing.siblings import sibling_edges
from spring_solver.internals import Network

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
            yield instance.config_map(instance.files(instance.file))
            if instance.pod:
                yield instance.service()
                yield instance.deployment(
                    Launch(instance.size, stop_delay, replicas=instance.replicas)
                )


def design_all(
    snapshot: Snapshot, substrate: str, policy: Policy, proxy_image: str, cluster: ClusterState
) -> list[Design]:
    overlays = [o for o in snapshot.overlays if o.reference("substrate") == substrate]
    if not (spec := valid_substrate(snapshot, substrate)):
        why = "left alone until its Substrate is planned again"
        return [Design(overlay, is_frozen=True, why_frozen=why) for overlay in overlays]
    if silent := _cut_off(spec, cluster):
        why = f"{len(silent)} Nodes turned Unknown at once; if they are lost, set their nodes Down"
        return [Design(overlay, is_frozen=True, why_frozen=why) for overlay in overlays]
    designer, designs = _Designer(snapshot, substrate, policy, proxy_image), []
    for overlay in overlays:
        template = snapshot.template_of(overlay)
        if template and template.parsed and _may_be_deployed(overlay, template.parsed.digest):
            refusals = _refusals(template.parsed.spec, spec, policy, overlay.key.namespace)
            designs.append(
                Design(overlay, refusals=refusals, is_frozen=True)
                if refusals
                else designer.design(overlay, template.parsed)
            )
        else:
            designs.append(Design(overlay, is_frozen=True))
    hosts = Hosts.of(snapshot.substrates[substrate], cluster.inventory)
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
    return [str(error) for error in pod_errors(template, substrate.resource_names)] or [
        f"{where}.podTemplate.{refusal}"
        for where, version in deployable_versions(template)
        for refusal in policy.refusals(without_nulls(version.pod_template), namespace)
    ]


class _Designer:
    def __init__(
        self, snapshot: Snapshot, substrate: str, policy: Policy, proxy_image: str
    ) -> None:
        network = snapshot.substrates[substrate].valid
        assert network
        self._network, self._selectors = network, selectors_of(network.spec)
        self._policy, self._proxy_image = policy, proxy_image
        self._sources: defaultdict[Identity, list[Source]] = defaultdict(list)
        for source in snapshot.sources:
            if source.reference("node") in self._selectors:
                self._sources[service_of(source)].append(source)

    def design(self, overlay: Overlay, parsed: Parsed[TemplateSpec, solver.Template]) -> Design:
        assert overlay.parsed
        template, sources = parsed.spec, self._sources[service_of(overlay)]
        if not any(deployable_versions(template)) and not template.steering:
            return Design(overlay)
        nodes = {source.reference("node") for source in sources}
        decision = _with_silent_sources(overlay.parsed.form, template, nodes)
        if any(instance.node not in self._selectors for instance in decision.instances):
            return Design(overlay, is_frozen=True)
        placeholders = {each.name for each in template.components if each.is_placeholder}
        planned = {
            (instance.component, instance.node): self._planned(overlay.key, template, instance)
            for instance in decision.instances
            if instance.component not in placeholders
        }
        addresses = {site: each.address() for site, each in planned.items()}
        # A sibling would keep an instance alive that the reserves count on being dead.
        senders = template.source.name if template.survives_node_failure else None
        siblings = (
            sibling_edges(decision, parsed.form, self._paths, senders) if template.steering else ()
        )
        for site, file in next_hops(decision, placeholders, addresses, siblings).items():
            planned[site].file = file | ({"steered": True} if template.steering else {})
        entries = []
        placed = record_of(overlay).entry_proxies.nodes
        for source in (each for each in sources if each.key.name in placed):
            at_node = planned[template.source.name, source.reference("node")]
            host = placed[source.key.name] or at_node.instance.node
            if host not in self._selectors:
                return Design(overlay, is_frozen=True)
            entries.append(self._entry(template, source, sources, at_node, host))
        return Design(overlay, [*entries, *planned.values()])

    @cached_property
    def _paths(self) -> Network:
        return Network(self._network.form)

    def _planned(
        self, overlay: Key, template: TemplateSpec, instance: solver.Instance
    ) -> PlannedInstance:
        component = template.component(instance.component)
        version = next((v for v in component.versions if v.name == instance.version), None)
        if not version or not (pod := without_nulls(version.pod_template)):
            address = address_of(component, version, instance.node)
            pool = scheduling_class_of(version) if version else SchedulingClass()
            return PlannedInstance(overlay, instance, pool=pool, external_address=address)
        pod |= {"spec": self._policy.hardened(pod["spec"])}
        planned = PlannedInstance(overlay, instance, pod)
        if template.steering:
            proxy = Proxy(template.steering, ports_of(template, component), self._proxy_image)
            planned = SteeredInstance(overlay, instance, proxy.beside(pod), proxy=proxy)
        planned.pool, planned.node_selector = (
            scheduling_class_of(version),
            self._selectors[instance.node],
        )
        planned.headroom = _headroom(version, instance) if version.is_replicated else {}
        return planned

    def _entry(
        self,
        template: TemplateSpec,
        source: Source,
        sources: Sequence[Source],
        at_node: PlannedInstance,
        host: str,
    ) -> EntryProxy:
        """`at_node` stands for all the sources on its node."""
        assert template.steering
        node = at_node.instance.node
        proxy = Proxy(template.steering, ports_of(template, template.source), self._proxy_image)
        instance = solver.Instance(template.source.name, host, 0.0)
        entry = EntryProxy(at_node.overlay, instance, proxy.alone(), proxy=proxy, source=source.key)
        entry.node_selector, entry.requests = self._selectors[host], proxy.size.requests
        peers = [rate_of(each) for each in sources if each.reference("node") == node]
        share = rate_of(source) / sum(peers) if any(peers) else 1 / len(peers)
        entry.file = at_node.file | {
            "name": entry.name,
            "source": source.key.name,
            "host": entry.address()["host"],
            "loadMbps": round_figure(share * at_node.instance.load_mbps),
        }
        return entry


def _headroom(version: Version, instance: solver.Instance) -> dict[str, float]:
    """How much more of each resource a replica would need at the top of its level, if limited."""
    load = instance.sized_mbps / instance.replicas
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
    source = template.source.name
    silent = nodes - {i.node for i in decision.instances if i.component == source}
    instances = [solver.Instance(source, node, 0.0) for node in sorted(silent)]
    return solver.Overlay([*instances, *decision.instances], decision.edges)

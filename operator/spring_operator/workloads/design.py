"""What should run for each Overlay of a Substrate once every rollout is done."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from spring_operator.planning.record import record_of
from spring_operator.planning.snapshot import Overlay, Snapshot, Source
from spring_operator.resources.fields import Manifest, parse_quantity, without_nulls
from spring_operator.resources.kinds import Key
from spring_operator.resources.pods import deployable_versions, pod_flaws
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.resources.template import TemplateSpec
from spring_operator.workloads.hops import next_hops
from spring_operator.workloads.manifests import NODE, Member
from spring_operator.workloads.policy import Policy
from spring_operator.workloads.requests import allocate

Slot = tuple[str, str]  # a substrate node, and a resource by its Kubernetes name


@dataclass
class Design:
    """With `refusals`, or while `is_frozen`, whatever runs must be left as it is."""

    overlay: Overlay
    members: list[Member] = field(default_factory=list)
    refusals: Sequence[str] = ()
    is_frozen: bool = False
    source_nodes: set[str] = field(default_factory=set)  # also those that send nothing now
    crowded: set[str] = field(
        default_factory=set
    )  # nodes that cannot hold old and new pods at once

    def manifests(self) -> Iterator[Manifest]:
        for member in self.members:
            yield member.config_map(member.hops)
            if member.pod:
                yield member.service()
                yield member.deployment()


def design_all(
    snapshot: Snapshot, substrate: str, policy: Policy, running: Mapping[Key, Manifest]
) -> list[Design]:
    """`running` has the Deployments that exist for this Substrate's Overlays."""
    network = snapshot.substrates.get(substrate)
    overlays = [o for o in snapshot.overlays if o.reference("substrate") == substrate]
    if not network or not network.parsed or network.flaws:
        return [Design(overlay, is_frozen=True) for overlay in overlays]
    spec, designs = network.parsed.spec, []
    selectors = {n.name: n.node_selector or {"kubernetes.io/hostname": n.name} for n in spec.nodes}
    source_nodes: defaultdict[tuple[str, ...], set[str]] = defaultdict(set)
    for source in snapshot.sources:
        source_nodes[_service_of(source)].add(source.reference("node"))
    for overlay in overlays:
        template = snapshot.template_of(overlay)
        if template and template.parsed and _is_current(overlay, template.parsed.digest):
            designs.append(_design(overlay, template.parsed.spec, spec, selectors, policy))
            designs[-1].source_nodes = source_nodes[_service_of(overlay)]
        else:
            designs.append(Design(overlay, is_frozen=True))
    _size(designs, spec, running)
    return designs


def requests_of(deployment: Manifest) -> dict[str, float]:
    first = deployment["spec"]["template"]["spec"]["containers"][0]
    requests = first.get("resources", {}).get("requests", {})
    return {name: parse_quantity(amount) for name, amount in requests.items()}


def _service_of(resource: Source | Overlay) -> tuple[str, ...]:
    return resource.key.namespace, resource.reference("template"), resource.reference("tenant")


def _is_current(overlay: Overlay, template_digest: str) -> bool:
    """Only a decision that the planner made for this very template may be deployed."""
    record = record_of(overlay)
    return bool(overlay.parsed) and (record.template, record.decision) == (
        template_digest,
        overlay.parsed and overlay.parsed.digest,
    )


def _design(
    overlay: Overlay,
    template: TemplateSpec,
    substrate: SubstrateSpec,
    selectors: Mapping[str, Mapping[str, str]],
    policy: Policy,
) -> Design:
    assert overlay.parsed
    decision, deployable = overlay.parsed.form, list(deployable_versions(template))
    if not deployable:
        return Design(overlay)
    refusals = [str(flaw) for flaw in pod_flaws(template, substrate.resource_names)] or [
        f"{where}.podTemplate.{refusal}"
        for where, version in deployable
        for refusal in policy.refusals(without_nulls(version.pod_template), overlay.key.namespace)
    ]
    if refusals or any(instance.node not in selectors for instance in decision.instances):
        return Design(overlay, refusals=refusals, is_frozen=True)
    pods = {(c.name, v.name): v.pod_template for c in template.components for v in c.versions}
    placeholders = {c.name for c in template.components if c.role == "Ingress" and not c.versions}
    members = {}
    for instance in decision.instances:
        if instance.component not in placeholders:
            member = members[instance.component, instance.node] = Member(overlay.key, instance)
            if pod := without_nulls(pods.get((instance.component, instance.version or ""))):
                member.pod = pod | {"spec": policy.hardened(pod["spec"])}
                member.node_selector = selectors[instance.node]
    addresses = {site: member.address() for site, member in members.items()}
    for site, hops in next_hops(decision, placeholders, addresses).items():
        members[site].hops = hops
    return Design(overlay, list(members.values()))


def _size(designs: Sequence[Design], spec: SubstrateSpec, running: Mapping[Key, Manifest]) -> None:
    """Sets the members' requests node by node, as all Overlays share the room for rounding up."""
    names = spec.resource_names
    room = {(n.name, names.get(r, r)): size for n in spec.nodes for r, size in n.capacity.items()}
    sharers: defaultdict[Slot, dict[str, tuple[Member, float]]] = defaultdict(dict)
    current = {f"{key.namespace}/{key.name}": requests_of(d) for key, d in running.items()}
    for design in designs:
        deployed = {id(member.instance): member for member in design.members if member.pod}
        for instance in design.overlay.parsed.form.instances if design.overlay.parsed else ():
            for resource, need in instance.resources.items():
                slot = instance.node, names.get(resource, resource)
                if member := deployed.get(id(instance)):
                    sharers[slot][f"{member.overlay.namespace}/{member.name}"] = member, need
                elif not design.is_frozen:
                    room[slot] = room.get(slot, 0.0) - need
    taken: defaultdict[Slot, float] = defaultdict(float)
    for key, deployment in running.items():
        for resource, amount in current[f"{key.namespace}/{key.name}"].items():
            taken[deployment["metadata"].get("annotations", {}).get(NODE, ""), resource] += amount
    crowded = set()
    for slot, members in sharers.items():
        needs = {name: need for name, (_, need) in members.items()}
        held = {name: current[name][slot[1]] for name in needs if slot[1] in current.get(name, ())}
        requests = allocate(slot[1], room.get(slot, 0.0), needs, held)
        for name, (member, _) in members.items():
            member.requests[slot[1]] = requests[name]
            key = Key("Deployment", member.overlay.namespace, member.name)
            if key not in running or requests[name] != held.get(name) or is_surging(running[key]):
                taken[slot] += requests[name]
        if taken[slot] > room.get(slot, 0.0) * (1 + 1e-6):
            crowded.add(slot[0])
    for design in designs:
        design.crowded = crowded


def is_surging(deployment: Manifest) -> bool:
    """Whether an old pod of it still runs while its successor is not ready."""
    status = deployment.get("status", {})
    is_seen = status.get("observedGeneration", 0) >= deployment["metadata"]["generation"]
    is_mixed = status.get("replicas", 0) > status.get("updatedReplicas", 0)
    return bool(status.get("availableReplicas")) and (is_mixed or not is_seen)

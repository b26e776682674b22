"""Sorts one Substrate's resources into entries, one per Overlay, and finds what cannot be planned.

An entry with a `hold` keeps its stored Overlay and that Overlay's capacity, so bad input never
disturbs its own last good state or any other service.
"""

from dataclasses import dataclass, field
from functools import cached_property

import spring_solver as solver
from spring_operator.planning.bystanders import Bystanders
from spring_operator.planning.sidecars import with_sidecars
from spring_operator.resources.kinds import OVERLAY, Key
from spring_operator.resources.overlay import HeldEdit
from spring_operator.resources.pods import pod_errors
from spring_operator.resources.schema import limits
from spring_operator.resources.steering import address_errors, steering_errors
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.resources.template import TemplateSpec
from spring_operator.snapshot.discovered import Awaited
from spring_operator.snapshot.identity import Identity, overlay_name, service_of
from spring_operator.snapshot.rates import rates_by_node
from spring_operator.snapshot.reader import (
    Overlay,
    Parsed,
    Snapshot,
    Source,
    Substrate,
    Template,
    in_spec,
)
from spring_operator.snapshot.readiness import Health, Readiness, faulty
from spring_operator.snapshot.record import Record, record_of
from spring_solver.internals import (
    LARGEST_NUMBER,
    FieldError,
    fixed_node_errors,
    template_errors,
    unknown_name,
)


@dataclass
class ServiceState:
    """One service: a template, and the sources and the Overlay of one of its tenants."""

    namespace: str
    template_name: str
    tenant: str
    template: Template | None
    sources: list[Source] = field(default_factory=list)
    invalid_sources: list[Source] = field(default_factory=list)
    stored: Overlay | None = None
    hold: Readiness | None = None
    oversized: str | None = None  # a digest of its input, if that is why it is held
    held_edit: HeldEdit | None = None

    @property
    def identity(self) -> Identity:
        return self.namespace, self.template_name, self.tenant

    @cached_property
    def key(self) -> Key:
        name = overlay_name(self.template_name, self.tenant)
        return self.stored.key if self.stored else Key(OVERLAY, self.namespace, name)

    @cached_property
    def service_name(self) -> str:
        """What the solver calls it."""
        return f"{self.key.namespace}/{self.key.name}"

    @property
    def is_restored(self) -> bool:
        """A restore from a backup strips the owner references."""
        return bool(self.stored and not self.stored.metadata.get("ownerReferences"))

    @cached_property
    def versions_with_pods(self) -> set[tuple[str, str]]:
        """Each after its component."""
        components = self.valid_template.spec.components
        return {(c.name, v.name) for c in components for v in c.versions if v.pod_template}

    @cached_property
    def record(self) -> Record:
        return record_of(self.stored)

    @cached_property
    def rates(self) -> dict[str, float]:
        return rates_by_node(self.sources, self.decision)

    @property
    def decision(self) -> solver.Overlay | None:
        """What is stored, on whichever Substrate."""
        return self.stored.parsed.form if self.stored and self.stored.parsed else None

    @property
    def valid_template(self) -> Parsed[TemplateSpec, solver.Template]:
        assert self.template
        assert self.template.parsed, "only entries without a hold are planned"
        return self.template.parsed


@dataclass
class SubstrateInputs:
    name: str
    substrate: Substrate | None
    bystanders: Bystanders  # the services that the snapshot leaves out
    templates: list[Template] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    entries: list[ServiceState] = field(default_factory=list)
    orphans: list[Overlay] = field(default_factory=list)  # their template is gone
    leaving: list[Overlay] = field(default_factory=list)  # their template names another Substrate
    faults: dict[Key, Readiness] = field(default_factory=dict)

    @property
    def network(self) -> Parsed[SubstrateSpec, solver.Substrate] | None:
        """The Substrate, if it can be planned on."""
        return self.substrate.valid if self.substrate else None

    @property
    def planned(self) -> dict[str, ServiceState]:
        """The entries without a hold, by their service's name."""
        return {entry.service_name: entry for entry in self.entries if not entry.hold}

    def previous(self, entry: ServiceState) -> solver.Overlay | None:
        is_here = entry.stored and entry.stored.reference("substrate") == self.name
        return entry.decision if is_here else None


def inputs_of(
    snapshot: Snapshot, name: str, bystanders: Bystanders | None = None
) -> SubstrateInputs:
    inputs = SubstrateInputs(name, snapshot.substrates.get(name), bystanders or Bystanders())
    if inputs.substrate and inputs.substrate.errors:
        errors = inputs.substrate.errors
        inputs.faults[inputs.substrate.key] = (
            faulty(errors[0].reason, errors, Health.WAITING)
            if isinstance(errors[0], Awaited)
            else faulty("Invalid", errors)
        )
    for template in snapshot.templates.values():
        if template.reference("substrate") == name:
            inputs.templates.append(template)
            if fault := _template_fault(inputs, template):
                inputs.faults[template.key] = fault

    entries: dict[Identity, ServiceState] = {}

    def entry_of(resource: Source | Overlay, template: Template | None) -> ServiceState:
        identity = service_of(resource)
        if identity not in entries:
            entries[identity] = ServiceState(*identity, template)
        return entries[identity]

    for source in snapshot.sources:
        owner = snapshot.template_of(source)
        if (owner.reference("substrate") if owner else "") == name:
            inputs.sources.append(source)
            if fault := _source_fault(inputs, source, owner):
                inputs.faults[source.key] = fault
            else:
                entry_of(source, owner).sources.append(source)
    for overlay in sorted(snapshot.overlays, key=lambda overlay: not _has_usual_name(overlay)):
        owner = snapshot.template_of(overlay)
        is_here = overlay.reference("substrate") == name
        if owner and owner.reference("substrate") != name:
            inputs.leaving += [overlay] * is_here
        elif not owner and is_here and _goes_with_its_template(snapshot, overlay):
            inputs.orphans.append(overlay)
        elif owner or is_here:
            entry = entry_of(overlay, owner)
            if entry.stored:
                inputs.orphans.append(overlay)  # a second Overlay for one service
            else:
                entry.stored = overlay

    for source in inputs.sources:
        if source.key in inputs.faults and service_of(source) in entries:
            entries[service_of(source)].invalid_sources.append(source)
    inputs.entries = [entries[identity] for identity in sorted(entries)]
    taken = {overlay.key for overlay in snapshot.overlays}
    for entry in inputs.entries:
        entry.hold = _hold(inputs, entry, name_is_taken=not entry.stored and entry.key in taken)
        taken.add(entry.key)
    return inputs


def _goes_with_its_template(snapshot: Snapshot, overlay: Overlay) -> bool:
    template = overlay.key.namespace, overlay.reference("template")
    return bool(overlay.metadata.get("ownerReferences")) and template not in snapshot.orphaning


def _has_usual_name(overlay: Overlay) -> bool:
    usual = overlay_name(overlay.reference("template"), overlay.reference("tenant"))
    return overlay.key.name == usual


def _template_fault(inputs: SubstrateInputs, template: Template) -> Readiness | None:
    network, parsed = inputs.network, template.parsed
    errors = list(template.errors)
    if parsed and network:
        errors += in_spec(fixed_node_errors(parsed.form, network.form))
        errors += pod_errors(parsed.spec, network.spec.resource_names)
        errors += address_errors(parsed.spec)
        errors = errors or list(steering_errors(parsed.spec))
        if not errors and (whole := with_sidecars(parsed, network.spec)) is not parsed.form:
            errors += [
                FieldError(
                    f"spec.{error.field}", f"with the pod template's resources, {error.message}"
                )
                for error in template_errors(whole)
            ]
    if errors or not parsed:
        return faulty("Invalid", errors)
    if not inputs.substrate:
        error = FieldError("spec.substrate", unknown_name("Substrate", inputs.name, ()))
        return faulty("SubstrateNotFound", [error], Health.WAITING)
    if not network:
        fault = inputs.faults[inputs.substrate.key]
        reason = "SubstrateInvalid" if fault.reason == "Invalid" else fault.reason
        return Readiness(fault.health, reason, f"{inputs.substrate.key}: {fault.message}")
    access, namespace = network.spec.access, template.key.namespace
    cure = f"ask the owner of Substrate {inputs.name} to add {namespace!r} to spec.access"
    if access.namespaces is not None and namespace not in access.namespaces:
        error = FieldError("spec.substrate", f"this namespace may not use it; {cure}.namespaces")
        return faulty("NamespaceNotAllowed", [error])
    privileged = access.priority_namespaces
    if parsed.spec.priority > 0 and privileged is not None and namespace not in privileged:
        error = FieldError("spec.priority", f"set it to 0 or less, or {cure}.priorityNamespaces")
        return faulty("PriorityNotAllowed", [error])
    return None


def _source_fault(
    inputs: SubstrateInputs, source: Source, template: Template | None
) -> Readiness | None:
    if source.errors:
        return faulty("Invalid", source.errors)
    if not template:
        what = f"ServiceTemplate in namespace {source.key.namespace} named"
        error = FieldError("spec.template", unknown_name(what, source.reference("template"), ()))
        return faulty("TemplateNotFound", [error], Health.WAITING)
    node = source.reference("node")
    if inputs.network and node not in inputs.network.form.node:
        error = FieldError("spec.node", unknown_name("node", node, inputs.network.form.node))
        return faulty("Invalid", [error])
    return None


def _hold(inputs: SubstrateInputs, entry: ServiceState, name_is_taken: bool) -> Readiness | None:
    if not entry.template:
        message = f"there is no ServiceTemplate {entry.template_name!r}; add it, or delete this"
        return Readiness(Health.WAITING, "TemplateNotFound", message)
    if fault := inputs.faults.get(entry.template.key):
        reason = "TemplateInvalid" if fault.reason == "Invalid" else fault.reason
        return Readiness(fault.health, reason, f"{entry.template.key}: {fault.message}")
    if name_is_taken:
        message = f"another service has the name {entry.key}; rename the template or the tenant"
        return Readiness(Health.STALLED, "NameConflict", message)
    if len(entry.sources) > limits.SOURCES_PER_OVERLAY:
        return too_large(f"has {len(entry.sources)} sources", limits.SOURCES_PER_OVERLAY)
    if sum(entry.rates.values()) > LARGEST_NUMBER:
        return too_large("has too much traffic", LARGEST_NUMBER)
    if entry.valid_template.spec.paused:
        return Readiness(Health.WAITING, "Paused", "the template has spec.paused set")
    return None


def too_large(finding: str, limit: float) -> Readiness:
    message = f"the Overlay {finding}, and the limit is {limit:.10g}; split it over tenants"
    return Readiness(Health.STALLED, "TooLarge", message)

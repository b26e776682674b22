"""Reads what planning needs of a version's pod template, and checks those fields."""

from collections.abc import Iterator, Mapping

from spring_operator.objects import Manifest
from spring_operator.resources.builtin.scheduling import NodeRules, SchedulingClass
from spring_operator.resources.parsing import parse
from spring_operator.resources.schema.fields import parse_quantity, without_nulls
from spring_operator.resources.steering import proxy_requests
from spring_operator.resources.template import Linear, TemplateSpec, Version
from spring_solver.internals import FieldError


def is_in_bytes(resource: str) -> bool:
    return resource in ("memory", "ephemeral-storage") or resource.startswith("hugepages-")


def is_extended(kubernetes_name: str) -> bool:
    return "/" in kubernetes_name


def deployable_versions(spec: TemplateSpec) -> Iterator[tuple[str, Version]]:
    """Yields the field path and the version of each version that has a pod template."""
    for c, component in enumerate(spec.components):
        for v, version in enumerate(component.versions):
            if version.pod_template is not None:
                yield f"spec.components[{c}].versions[{v}]", version


def pod_specs(spec: TemplateSpec) -> dict[tuple[str, str], Manifest]:
    """Returns each pod spec by component and version, for a template without `pod_errors`. A
    proxy's container has only the fields that planning reads."""
    pods = {
        (component.name, version.name): without_nulls(version.pod_template["spec"])
        for component in spec.components
        for version in component.versions
        if version.pod_template is not None
    }
    if spec.steering:
        requests = proxy_requests(spec.steering)
        proxy = {"restartPolicy": "Always", "resources": {"requests": requests}}
        for pod in pods.values():
            pod["initContainers"] = [*pod.get("initContainers", ()), proxy]
    return pods


def scheduling_class_of(version: Version) -> SchedulingClass:
    """Rules that cannot be read count as none; `pod_errors` reports them."""
    if version.pod_template is None:
        rules: NodeRules | None = NodeRules(tolerations=version.tolerations or [])
    else:
        rules, _ = parse(NodeRules, without_nulls(version.pod_template.get("spec")), "")
    demanded = {name for level in version.levels for name in level.demand}
    devices = sorted(name for name in demanded if name != "cpu" and not is_in_bytes(name))
    return SchedulingClass(
        rules=rules or NodeRules(), is_replicated=version.is_replicated, devices=devices
    )


def pod_errors(spec: TemplateSpec, resource_names: Mapping[str, str]) -> Iterator[FieldError]:
    for where, version in deployable_versions(spec):
        pod = without_nulls((version.pod_template or {}).get("spec"))
        yield from _spec_errors(f"{where}.podTemplate.spec", pod if isinstance(pod, dict) else {})
        if version.tolerations:
            yield FieldError(f"{where}.tolerations", "move them to podTemplate.spec.tolerations")
        for index, level in enumerate(version.levels):
            for resource, demand in level.demand.items():
                if message := _demand_fault(resource_names.get(resource, resource), demand):
                    yield FieldError(f"{where}.levels[{index}].demand.{resource}", message)


def _spec_errors(where: str, pod: Manifest) -> Iterator[FieldError]:
    """Checks what planning reads. The policy and the API server check the rest."""
    if not pod.get("containers"):
        yield FieldError(f"{where}.containers", "give at least one container")
    yield from parse(NodeRules, pod, where)[1]
    if not isinstance(pod.get("terminationGracePeriodSeconds", 0), int):
        yield FieldError(f"{where}.terminationGracePeriodSeconds", "must be a whole number")
    for group in ("containers", "initContainers"):
        containers = pod.get(group, [])
        if not isinstance(containers, list) or not all(isinstance(c, dict) for c in containers):
            yield FieldError(f"{where}.{group}", "must be a list of containers")
            continue
        for index, container in enumerate(containers):
            path = f"{where}.{group}[{index}].resources"
            yield from _resources_errors(path, container.get("resources", {}))


def _resources_errors(where: str, resources: object) -> Iterator[FieldError]:
    if not isinstance(resources, dict):
        yield FieldError(where, "must be a mapping with requests or limits")
        return
    for kind in ("requests", "limits"):
        amounts = resources.get(kind, {})
        if not isinstance(amounts, dict):
            yield FieldError(f"{where}.{kind}", "must be a mapping such as {cpu: 100m}")
            continue
        for name, amount in amounts.items():
            try:
                parse_quantity(str(amount))
            except ValueError as error:
                yield FieldError(f"{where}.{kind}.{name}", str(error))


def _demand_fault(name: str, demand: Linear) -> str | None:
    if name == "cpu" or (is_in_bytes(name) and not is_extended(name)):
        return None
    if not is_extended(name):
        return f"a pod cannot request {name!r}; add it to the Substrate's resourceNames"
    slopes = [demand.per_mbps, *(demand.per_mbps_of or {}).values()]
    if any(slopes) or (demand.base or 0) % 1:
        return f"a pod gets {name} in whole numbers; use a whole base, no slope, and more levels"
    return None

"""What a version with a pod template must keep to, whatever the installer allows."""

from collections.abc import Iterator, Mapping

from spring_operator.resources.template import Linear, TemplateSpec, Version
from spring_solver.internals import Flaw


def is_in_bytes(resource: str) -> bool:
    return resource in ("memory", "ephemeral-storage") or resource.startswith("hugepages-")


def is_extended(kubernetes_name: str) -> bool:
    return "/" in kubernetes_name


def deployable_versions(spec: TemplateSpec) -> Iterator[tuple[str, Version]]:
    """Each version with a pod template, after its field path."""
    for c, component in enumerate(spec.components):
        for v, version in enumerate(component.versions):
            if version.pod_template is not None:
                yield f"spec.components[{c}].versions[{v}]", version


def pod_flaws(spec: TemplateSpec, resource_names: Mapping[str, str]) -> Iterator[Flaw]:
    for where, version in deployable_versions(spec):
        pod = (version.pod_template or {}).get("spec")
        containers = pod.get("containers") if isinstance(pod, dict) else None
        if not containers or not isinstance(containers, list):
            yield Flaw(f"{where}.podTemplate.spec.containers", "give at least one container")
        for index, level in enumerate(version.levels):
            for resource, demand in level.demand.items():
                if message := _demand_fault(resource_names.get(resource, resource), demand):
                    yield Flaw(f"{where}.levels[{index}].demand.{resource}", message)


def _demand_fault(name: str, demand: Linear) -> str | None:
    if not is_extended(name):
        is_known = name == "cpu" or is_in_bytes(name)
        return (
            None
            if is_known
            else f"a pod cannot request {name!r}; add it to the Substrate's resourceNames"
        )
    slopes = [demand.per_mbps, *(demand.per_mbps_of or {}).values()]
    if any(slopes) or (demand.base or 0) % 1:
        return f"a pod gets {name} in whole numbers; use a whole base, no slope, and more levels"
    return None

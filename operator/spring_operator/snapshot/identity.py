"""Which service an object belongs to, and what that service's Overlay is called."""

from spring_operator.snapshot.reader import Overlay, Source, digest

Identity = tuple[str, str, str]  # A service's namespace, template and tenant.


def overlay_name(template: str, tenant: str) -> str:
    name = f"{template}.{tenant}" if tenant else template
    return name if len(name) <= 253 else f"{name[:236].rstrip('.-')}-{digest(name)}"


def service_of(resource: Source | Overlay) -> Identity:
    return resource.key.namespace, resource.reference("template"), resource.reference("tenant")

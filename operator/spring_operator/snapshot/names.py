"""Which service an object belongs to, and the names of what is made for that service."""

import re

from spring_operator.objects import Key
from spring_operator.resources.source import EntryPort, EntryService
from spring_operator.resources.steering import ports_of
from spring_operator.resources.template import TemplateSpec
from spring_operator.snapshot.reader import Overlay, Source, digest

Identity = tuple[str, str, str]  # A service's namespace, template and tenant.


def overlay_name(template: str, tenant: str) -> str:
    name = f"{template}.{tenant}" if tenant else template
    return name if len(name) <= 253 else f"{name[:236].rstrip('.-')}-{digest(name)}"


def service_of(resource: Source | Overlay) -> Identity:
    return resource.key.namespace, resource.reference("template"), resource.reference("tenant")


def label_for(*parts: str, unseen: object = None) -> str:
    """A valid name for a Service. It shows as much of the parts as fits, and then their digest."""
    slug = re.sub(r"[^a-z0-9]+", "-", "-".join(parts).lower()).strip("-")
    slug = slug if slug[:1].isalpha() else f"s-{slug}"
    return f"{slug[:50].rstrip('-')}-{digest(parts, unseen)[:10]}"


def entry_name(source: Key) -> str:
    """The name gets a digest only if the source's own is not valid for a Service."""
    name = f"{source.name}-entry"
    return name if re.fullmatch(r"[a-z][-a-z0-9]{0,62}", name) else label_for(source.name, "entry")


def entry_service(template: TemplateSpec, source: Key) -> EntryService | None:
    if not template.steering:
        return None
    ports = [
        EntryPort(to=port.arcs[0].to, port=number, protocol=port.protocol)
        for number, port in enumerate(ports_of(template, template.source), template.steering.port)
    ]
    host = f"{entry_name(source)}.{source.namespace}.svc"
    address = f"{host}:{template.steering.port}"
    return EntryService(service=entry_name(source), address=address, ports=ports)

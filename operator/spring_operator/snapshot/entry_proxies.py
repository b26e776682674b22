"""The proxy that each source of a steered template gets, as its clients see it."""

import re

from spring_operator.resources.kinds import Key
from spring_operator.resources.source import EntryPort, EntryService
from spring_operator.resources.steering import ports_of
from spring_operator.resources.template import TemplateSpec
from spring_operator.snapshot.names import label_for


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

"""The one place that says at which address an instance is reached."""

from typing import NamedTuple

from spring_operator.workloads.routing.table import InstanceRef


class Address(NamedTuple):
    host: str  # An IPv6 address is in brackets.
    port: str  # It is as the template wrote it, and empty for a pod without ports.


def resolve(instance: InstanceRef) -> Address | None:
    if instance.has_pods:
        return Address(f"{instance.name}.{instance.namespace}.svc", str(instance.port or ""))
    return Address(*instance.external_address.rsplit(":", 1)) if instance.external_address else None

"""Kubernetes objects as plain manifests: the names of our kinds, and what any object has."""

from typing import Any, NamedTuple

Manifest = dict[str, Any]

GROUP = "spring-operator.dev"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"

MANAGED_BY = "app.kubernetes.io/managed-by", "spring-operator"  # the label of all our workloads

SUBSTRATE, TEMPLATE, SOURCE, OVERLAY = "Substrate", "ServiceTemplate", "SourceInstance", "Overlay"
KINDS = SUBSTRATE, TEMPLATE, SOURCE, OVERLAY


class Key(NamedTuple):
    kind: str
    namespace: str  # empty for a cluster-scoped kind
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.namespace}/{self.name}".replace(" /", " ")


def key_of(manifest: Manifest) -> Key:
    metadata = manifest["metadata"]
    return Key(manifest["kind"], metadata.get("namespace", ""), metadata["name"])


def new_manifest(kind: str, metadata: Manifest, spec: Manifest) -> Manifest:
    return {"apiVersion": API_VERSION, "kind": kind, "metadata": metadata, "spec": spec}


def plural(kind: str) -> str:
    return f"{kind.lower()}s"


def version_of(manifest: Manifest) -> int:
    return int(manifest["metadata"]["resourceVersion"])


def status_of(manifest: Manifest) -> Manifest:
    status = manifest.get("status")
    return status if isinstance(status, dict) else {}


def condition_in(status: Manifest, kind: str = "Ready") -> Manifest:
    """Returns the condition of this type, or {}."""
    return next((each for each in status.get("conditions") or () if each.get("type") == kind), {})

"""The table of kinds, and how an object is named."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from spring_operator.resources.overlay import OverlaySpec, OverlayStatus
from spring_operator.resources.schema.fields import Manifest, Model
from spring_operator.resources.source import SourceSpec, SourceStatus
from spring_operator.resources.substrate import SubstrateSpec, SubstrateStatus
from spring_operator.resources.template import TemplateSpec, TemplateStatus

GROUP = "spring-operator.dev"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"

MANAGED_BY = "app.kubernetes.io/managed-by", "spring-operator"  # the label of all our workloads

SUBSTRATE, TEMPLATE, SOURCE, OVERLAY = "Substrate", "ServiceTemplate", "SourceInstance", "Overlay"


@dataclass(frozen=True)
class Kind:
    description: str
    short_name: str
    spec: type[Model]
    status: type[Model]
    columns: Mapping[str, str]  # heading: path
    wide_columns: Mapping[str, str]


KINDS = {
    SUBSTRATE: Kind(
        "A network of nodes and links that services are placed on.",
        "subs",
        SubstrateSpec,
        SubstrateStatus,
        {"Nodes": ".status.nodes", "Links": ".status.links", "Overlays": ".status.overlays"},
        {"Ready nodes": ".status.readyNodes", "Solver": ".spec.solver.mode"},
    ),
    TEMPLATE: Kind(
        "A network service: its components, their versions, and the traffic between them.",
        "stpl",
        TemplateSpec,
        TemplateStatus,
        {
            "Substrate": ".spec.substrate",
            "Sources": ".status.sources",
            "Instances": ".status.instances",
        },
        {"Priority": ".spec.priority", "Paused": ".spec.paused", "Pinned": ".spec.pinned"},
    ),
    SOURCE: Kind(
        "Traffic that enters a service at one node.",
        "src",
        SourceSpec,
        SourceStatus,
        {
            "Template": ".spec.template",
            "Node": ".spec.node",
            "Mbps": ".status.requestedMbps",
            "Served": ".status.servedMbps",
        },
        {"Tenant": ".spec.tenant", "Entry": ".status.entry.address"},
    ),
    OVERLAY: Kind(
        "Where a service's instances run and how its traffic is routed. Written by the operator.",
        "ovl",
        OverlaySpec,
        OverlayStatus,
        {
            "Instances": ".status.instances",
            "Versions": ".status.versionSummary",
            "Served": ".status.served",
            "Cost": ".status.cost",
            "Churn": ".status.churn",
        },
        {
            "Replicas": ".status.replicas",
            "Time": ".status.time",
            "Traffic": ".status.traffic",
            "Gap": ".status.solver.gap",
            "Revision": ".status.revision",
            "Available": ".status.workloads.available",
            "Rollout": ".status.workloads.reason",
            "Unprotected": ".status.unprotectedNodes",
            "Pending": ".status.pending.changes",
        },
    ),
}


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

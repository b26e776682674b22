"""The Kubernetes objects of one instance."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import spring_solver as solver
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import GROUP, Key
from spring_operator.resources.pods import is_extended
from spring_operator.workloads.names import label_for
from spring_operator.workloads.requests import quantity

WORKLOAD_KINDS = ("ConfigMap", "Service", "Deployment")
MANAGED = {"app.kubernetes.io/managed-by": "spring-operator"}
MANAGED_SELECTOR = ",".join(f"{label}={value}" for label, value in MANAGED.items())
INSTANCE, OVERLAY_LABEL = f"{GROUP}/instance", f"{GROUP}/overlay"
COMPONENT, NODE, VERSION = (f"{GROUP}/{name}" for name in ("component", "node", "version"))
HOPS_FILE, HOPS_FOLDER = "next-hops.json", "/etc/spring"
_HOPS_VOLUME = "spring-next-hops"


@dataclass
class Member:
    """An instance that sends or receives. Only one with a `pod` is deployed."""

    overlay: Key
    instance: solver.Instance
    pod: Manifest | None = None  # the pod template, hardened
    node_selector: Mapping[str, str] = field(default_factory=dict)
    requests: dict[str, float] = field(default_factory=dict)  # by Kubernetes name
    hops: Manifest = field(default_factory=dict)

    @cached_property
    def name(self) -> str:
        """Other ports make another instance, as one Service cannot lead to both in a rollout."""
        parts = self.instance.component, self.instance.node, self.instance.version or ""
        return label_for(self.overlay.name, *parts, unseen=self.ports)

    @property
    def ports(self) -> list[Manifest]:
        containers = self.pod["spec"]["containers"] if self.pod else ()
        return [port for container in containers for port in container.get("ports", ())]

    def address(self) -> Manifest:
        instance = self.instance
        address: Manifest = {
            "name": self.name,
            "component": instance.component,
            "node": instance.node,
        }
        if instance.version:
            address["version"] = instance.version
        if self.pod:
            address["host"] = f"{self.name}.{self.overlay.namespace}.svc"
        if self.ports:
            address["port"] = self.ports[0].get("containerPort")
        return address

    def config_map(self, hops: Manifest) -> Manifest:
        return self._object("v1", "ConfigMap") | {"data": {HOPS_FILE: json.dumps(hops, indent=1)}}

    def service(self) -> Manifest:
        ports = [
            {
                "name": port.get("name") or f"{port.get('protocol', 'tcp')}-{number}".lower(),
                "port": number,
                "targetPort": number,
                "protocol": port.get("protocol", "TCP"),
            }
            for port in self.ports
            for number in [port.get("containerPort")]
        ]
        reachable = {"ports": ports} if ports else {"clusterIP": "None"}
        return self._object("v1", "Service") | {
            "spec": {"selector": {INSTANCE: self.name}, **reachable}
        }

    def deployment(self) -> Manifest:
        assert self.pod
        deployment = self._object("apps/v1", "Deployment")
        metadata, pod = self.pod.get("metadata", {}), self.pod["spec"]
        first, *sidecars = pod["containers"]
        requests = {name: quantity(name, amount) for name, amount in sorted(self.requests.items())}
        limits = {n: q for n, q in requests.items() if is_extended(n) or n.startswith("hugepages-")}
        resources = {"requests": requests} | ({"limits": limits} if limits else {})
        pod = pod | {
            "nodeSelector": {**pod.get("nodeSelector", {}), **self.node_selector},
            "containers": [_with_hops(c) for c in (first | {"resources": resources}, *sidecars)],
            "volumes": [
                *pod.get("volumes", ()),
                {"name": _HOPS_VOLUME, "configMap": {"name": self.name}},
            ],
        }
        labels = metadata.get("labels", {}) | deployment["metadata"]["labels"]
        deployment["spec"] = {
            "replicas": 1,
            "revisionHistoryLimit": 1,
            "selector": {"matchLabels": {INSTANCE: self.name}},
            "strategy": {
                "type": "RollingUpdate",
                "rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0},
            },
            "template": {"metadata": metadata | {"labels": labels}, "spec": pod},
        }
        return deployment

    def _object(self, api_version: str, kind: str) -> Manifest:
        instance = self.instance
        annotations = {COMPONENT: instance.component, NODE: instance.node}
        metadata = {
            "name": self.name,
            "namespace": self.overlay.namespace,
            "labels": MANAGED | {INSTANCE: self.name, OVERLAY_LABEL: overlay_label(self.overlay)},
            "annotations": annotations | ({VERSION: instance.version} if instance.version else {}),
        }
        return {"apiVersion": api_version, "kind": kind, "metadata": metadata}


def overlay_label(overlay: Key) -> str:
    return overlay.name if len(overlay.name) <= 63 else label_for(overlay.name)


def _with_hops(container: Manifest) -> Manifest:
    """A whole folder is mounted, as the kubelet never updates a subPath."""
    mount = {"name": _HOPS_VOLUME, "mountPath": HOPS_FOLDER, "readOnly": True}
    variable = {"name": "SPRING_NEXT_HOPS", "value": f"{HOPS_FOLDER}/{HOPS_FILE}"}
    return container | {
        "volumeMounts": [*container.get("volumeMounts", ()), mount],
        "env": [*container.get("env", ()), variable],
    }

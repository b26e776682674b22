"""The Kubernetes objects of one planned instance."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pydantic import TypeAdapter, ValidationError

import spring_solver as solver
from spring_operator.resources.builtin.machines import HOSTNAME
from spring_operator.resources.builtin.scheduling import SchedulingClass
from spring_operator.resources.kinds import Key
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.names import label_for
from spring_operator.snapshot.reader import digest
from spring_operator.workloads import labels
from spring_operator.workloads.render.requests import Size

# In the order of writing. A Service is refused most often, so its pod gets ready meanwhile.
WORKLOAD_KINDS = ("ConfigMap", "Deployment", "Service", "PodDisruptionBudget")
HOPS_FILE, HOPS_FOLDER = "next-hops.json", "/etc/spring"
_HOPS_VOLUME = "spring-next-hops"
# A whole folder, as the kubelet never updates a subPath.
HOPS_MOUNT = {"name": _HOPS_VOLUME, "mountPath": HOPS_FOLDER, "readOnly": True}
_SECONDS_TO_JOIN_SERVICE = 3  # for each Node's kube-proxy to learn of a ready pod
_DEFAULT_GRACE_SECONDS = 30


@dataclass(frozen=True)
class Launch:
    """How a Deployment starts and stops pods. These settings alone never cause a restart."""

    size: Size
    stop_delay: int
    replaces: str = ""
    stops_old_pod_first: bool = False
    replicas: int = 1
    missing_replicas: int = 0  # when its update ran out of room; old pods must not wait for these


_LAUNCH = TypeAdapter(Launch)


@dataclass
class PlannedInstance:
    """An instance that sends or receives. Only one with a `pod` is deployed."""

    overlay: Key
    instance: solver.Instance
    pod: Manifest | None = None  # the pod template, hardened
    node_selector: Mapping[str, str] = field(default_factory=dict)
    pool: SchedulingClass = field(default_factory=SchedulingClass)
    headroom: Mapping[str, float] = field(default_factory=dict)  # what a full replica needs more
    requests: dict[str, float] = field(default_factory=dict)  # of each replica's main container
    file: Manifest = field(default_factory=dict)  # its next hops
    external_address: str | None = None  # of one without a pod

    @cached_property
    def name(self) -> str:
        return label_for(self.overlay.name, *self.site, unseen=self.interface)

    @property
    def interface(self) -> object:
        """Another makes another instance, as one Service cannot lead to both in a rollout."""
        return self.ports

    @property
    def site(self) -> tuple[str, str, str]:
        return self.instance.component, self.instance.node, self.instance.version or ""

    @property
    def replicas(self) -> int:
        return self.instance.replicas

    @property
    def ports(self) -> list[Manifest]:
        containers = self.pod["spec"]["containers"] if self.pod else ()
        return [port for container in containers for port in container.get("ports", ())]

    @property
    def main_container(self) -> Manifest:
        assert self.pod
        return dict(self.pod["spec"]["containers"][0])

    @property
    def size(self) -> Size:
        return Size.for_requests(self.requests, self.main_container)

    def find_main_container(self, pod_spec: Manifest) -> Manifest:
        """By name, as an admission policy may have put a sidecar before it. Empty if missing."""
        name = self.main_container.get("name")
        return next((c for c in pod_spec["containers"] if c["name"] == name), {})

    def size_in(self, pod_spec: Manifest) -> Size:
        return Size.of(self.find_main_container(pod_spec))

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
        if self.external_address:
            address["address"] = self.external_address
        return address

    def files(self, hops: Manifest) -> dict[str, str]:
        """What its ConfigMap holds for this next-hop file."""
        return {HOPS_FILE: json.dumps(hops, indent=1)}

    def config_map(self, files: Mapping[str, str]) -> Manifest:
        return self._object("v1", "ConfigMap") | {"data": dict(files)}

    @property
    def service_ports(self) -> list[Manifest]:
        return [
            {
                "name": port.get("name") or f"{port.get('protocol', 'tcp')}-{number}".lower(),
                "port": number,
                "targetPort": number,
                "protocol": port.get("protocol", "TCP"),
            }
            for port in self.ports
            for number in [port.get("containerPort")]
        ]

    def service(self, narrowed: Mapping[str, str] | None = None) -> Manifest:
        """`narrowed` has more labels that its pods must have."""
        reachable = {"ports": ports} if (ports := self.service_ports) else {"clusterIP": "None"}
        selector = {labels.INSTANCE: self.name, **(narrowed or {})}
        return self._object("v1", "Service") | {"spec": {"selector": selector, **reachable}}

    def disruption_budget(self) -> Manifest:
        """A drain evicts replicas one by one. For an only pod it waits, until the operator has
        moved it."""
        return self._object("policy/v1", "PodDisruptionBudget") | {
            "spec": {
                "selector": {"matchLabels": {labels.INSTANCE: self.name}},
                "minAvailable" if self.replicas == 1 else "maxUnavailable": 1,
                "unhealthyPodEvictionPolicy": "AlwaysAllow",
            }
        }

    def deployment(self, launch: Launch) -> Manifest:
        assert self.pod
        deployment = self._object("apps/v1", "Deployment")
        metadata = dict(self.pod.get("metadata", {}))
        metadata["labels"] = metadata.get("labels", {}) | deployment["metadata"]["labels"]
        notes = deployment["metadata"]["annotations"]
        notes[labels.LAUNCH] = _LAUNCH.dump_json(launch, exclude_defaults=True).decode()
        if own := metadata.get("annotations"):
            notes[labels.POD_ANNOTATIONS] = ",".join(sorted(own))
        if launch.replaces:
            metadata["annotations"] = (own or {}) | {labels.REPLACES: launch.replaces}
        deployment["spec"] = {
            "replicas": launch.replicas,
            "revisionHistoryLimit": 1,
            "minReadySeconds": _SECONDS_TO_JOIN_SERVICE,
            "selector": {"matchLabels": {labels.INSTANCE: self.name}},
            "strategy": {
                "type": "RollingUpdate",
                "rollingUpdate": {
                    "maxSurge": 1 if launch.replicas == 1 else "25%",
                    "maxUnavailable": launch.stops_old_pod_first + launch.missing_replicas,
                },
            },
            "template": {"metadata": metadata, "spec": self._pod_spec(launch)},
        }
        return deployment

    def launch_of(self, deployment: Manifest) -> Launch:
        """From its annotation, as a policy or a user may have changed the template itself."""
        try:
            return _LAUNCH.validate_json(deployment["metadata"]["annotations"][labels.LAUNCH])
        except (KeyError, ValidationError):  # release 0.1.0 wrote none
            return Launch(self.size_in(deployment["spec"]["template"]["spec"]), stop_delay=0)

    def _pod_spec(self, launch: Launch) -> Manifest:
        assert self.pod
        pod: Manifest = self.pod["spec"]
        main, *sidecars = pod["containers"]
        containers = [main | {"resources": launch.size.manifest()}, *sidecars]
        if launch.stop_delay:
            containers = [_with_stop_delay(c, launch.stop_delay) for c in containers]
            grace = pod.get("terminationGracePeriodSeconds", _DEFAULT_GRACE_SECONDS)
            pod = pod | {"terminationGracePeriodSeconds": grace + launch.stop_delay}
        own = pod.get("topologySpreadConstraints", [])
        if self.pool.is_replicated and all(each.get("topologyKey") != HOSTNAME for each in own):
            pod = pod | {"topologySpreadConstraints": [*own, self._spread_over_machines()]}
        return pod | {
            "nodeSelector": {**pod.get("nodeSelector", {}), **self.node_selector},
            "containers": list(map(_with_hops, containers)),
            "volumes": [
                *pod.get("volumes", ()),
                {"name": _HOPS_VOLUME, "configMap": {"name": self.name}},
            ],
        }

    def _spread_over_machines(self) -> Manifest:
        """A preference only: the plan may count on several replicas on one machine."""
        return {
            "topologyKey": HOSTNAME,
            "maxSkew": 1,
            "whenUnsatisfiable": "ScheduleAnyway",
            "labelSelector": {"matchLabels": {labels.INSTANCE: self.name}},
            "matchLabelKeys": [labels.TEMPLATE_HASH],
        }

    def _object(self, api_version: str, kind: str) -> Manifest:
        component, node, version = self.site
        own = {labels.INSTANCE: self.name, labels.OVERLAY_LABEL: labels.overlay_label(self.overlay)}
        annotations = {labels.COMPONENT: component, labels.NODE: node}
        metadata = {
            "name": self.name,
            "namespace": self.overlay.namespace,
            "labels": labels.MANAGED | own,
            "annotations": annotations | ({labels.VERSION: version} if version else {}),
        }
        return {"apiVersion": api_version, "kind": kind, "metadata": metadata}


def content_digest(manifest: Manifest) -> str:
    return digest([manifest.get(name) for name in ("spec", "data", "binaryData")])


def own_containers(pod_spec: Manifest) -> list[Manifest]:
    """Those of the template, the main one first, and none that a policy has added."""
    return [
        container
        for container in pod_spec["containers"]
        if any(mount["name"] == _HOPS_VOLUME for mount in container.get("volumeMounts", ()))
    ]


def _with_stop_delay(container: Manifest, seconds: int) -> Manifest:
    """Requests still arrive for a moment after a pod is told to stop. A hook of its own wins."""
    lifecycle = {"preStop": {"sleep": {"seconds": seconds}}} | container.get("lifecycle", {})
    return container | {"lifecycle": lifecycle}


def _with_hops(container: Manifest) -> Manifest:
    variable = {"name": "SPRING_NEXT_HOPS", "value": f"{HOPS_FOLDER}/{HOPS_FILE}"}
    return container | {
        "volumeMounts": [*container.get("volumeMounts", ()), HOPS_MOUNT],
        "env": [*container.get("env", ()), variable],
    }

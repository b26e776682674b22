"""The pods of a steered template: Envoy beside each function, and alone as each source's entry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from spring_operator.objects import Key, Manifest
from spring_operator.resources.steering import (
    HEALTH_PORT,
    METRICS_PORT,
    PROXY,
    Port,
    proxy_requests,
    variable_suffix,
)
from spring_operator.resources.template import Steering
from spring_operator.snapshot.names import entry_name
from spring_operator.workloads import labels
from spring_operator.workloads.render import envoy
from spring_operator.workloads.render.manifests import HOPS_MOUNT, PlannedInstance
from spring_operator.workloads.render.next_hops import HOPS_FOLDER
from spring_operator.workloads.render.requests import Size
from spring_operator.workloads.routing.table import RouteTable

_ENVOY_USER = 101  # Envoy's own images start as root, and have this user too.
_HEALTH = {"name": "spring-health", "containerPort": HEALTH_PORT}
_AS_SIDECAR = {"restartPolicy": "Always", "volumeMounts": [HOPS_MOUNT]}


@dataclass(frozen=True)
class Proxy:
    steering: Steering
    ports: Sequence[Port]
    image: str

    @property
    def size(self) -> Size:
        limits = self.steering.resources.limits if self.steering.resources else {}
        return Size(proxy_requests(self.steering), dict(limits))

    def container(self, *ports: Manifest) -> Manifest:
        """The last of `ports` is probed. Envoy opens it after its first health checks."""
        threads = max(1, math.ceil(self.size.requests["cpu"]))
        probe = {"tcpSocket": {"port": ports[-1]["containerPort"]}}
        return {
            "name": PROXY,
            "image": self.image,
            "command": ["envoy"],
            "args": [
                *("--config-path", f"{HOPS_FOLDER}/{envoy.BOOTSTRAP_FILE}"),
                *("--concurrency", str(threads)),
                *("--log-level", "warn"),
                "--disable-hot-restart",
            ],
            "ports": list(ports),
            "resources": self.size.manifest(),
            "startupProbe": probe | {"periodSeconds": 1, "failureThreshold": 120},
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": _ENVOY_USER,
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
                "seccompProfile": {"type": "RuntimeDefault"},
            },
        }

    def added_to(self, pod: Manifest) -> Manifest:
        """The proxy becomes a sidecar of the pod template, so it starts first and stops last."""
        spec = pod["spec"]
        sidecar = self.container(_HEALTH) | _AS_SIDECAR
        ours = self._variables()  # They come first, so that the template's own can refer to them.
        containers = [c | {"env": [*ours, *c.get("env", ())]} for c in spec["containers"]]
        starting = [*spec.get("initContainers", ()), sidecar]
        return pod | {"spec": spec | {"containers": containers, "initContainers": starting}}

    def entry_pod(self) -> Manifest:
        arcs = [{"containerPort": port.number, "protocol": port.transport} for port in self.ports]
        container = self.container(*arcs, {"name": "metrics", "containerPort": METRICS_PORT})
        scrape = {"scrape": "true", "port": str(METRICS_PORT), "path": envoy.METRICS_PATH}
        return {
            "metadata": {
                "labels": {labels.ENTRY: "true"},
                "annotations": {f"prometheus.io/{name}": text for name, text in scrape.items()},
            },
            "spec": {
                "automountServiceAccountToken": False,
                "enableServiceLinks": False,
                "containers": [container],
            },
        }

    def _variables(self) -> list[Manifest]:
        named = [
            (f"SPRING_ADDRESS_{suffix}", f"SPRING_PORT_{suffix}", port.number)
            for port in self.ports
            for suffix in map(variable_suffix, port.arcs)
        ]
        if len(self.ports) == 1:
            named.append(("SPRING_NEXT_ADDRESS", "SPRING_NEXT_PORT", self.ports[0].number))
        return [
            {"name": name, "value": value}
            for address, port, number in named
            for name, value in ((address, f"127.0.0.1:{number}"), (port, str(number)))
        ]


@dataclass(kw_only=True)
class SteeredInstance(PlannedInstance):
    proxy: Proxy

    @property
    def ports(self) -> list[Manifest]:
        return [*super().ports, _HEALTH]

    @property
    def interface(self) -> object:
        """The arcs count too, as the old program needs its local ports for as long as it runs."""
        ports = self.proxy.ports
        arcs = [(a.to, a.input_name, p.number, p.protocol) for p in ports for a in p.arcs]
        return self.ports, sorted(arcs)

    def files(self, routes: RouteTable) -> dict[str, str]:
        return super().files(routes) | envoy.configuration(routes, self.proxy.ports)


@dataclass(kw_only=True)
class EntryProxy(SteeredInstance):
    source: Key

    @cached_property
    def name(self) -> str:
        return entry_name(self.source)

    @property
    def service_ports(self) -> list[Manifest]:
        return [
            {
                "name": f"{port.protocol.lower()}-{number}",
                "port": number,
                "targetPort": port.number,
                "protocol": port.transport,
            }
            for number, port in enumerate(self.proxy.ports, self.proxy.steering.port)
        ]

"""Envoy's configuration, as a function of a next-hop file.

It is data throughout, and names in it come from port numbers, so no text of a template can become
configuration. Clusters hold all that changes with a plan; listeners, whose change would cut
connections, stay as they are.
"""

import json
from collections import Counter
from collections.abc import Sequence

from spring_operator.resources.kinds import Key
from spring_operator.resources.schema.fields import Manifest
from spring_operator.resources.source import ENTRY_STATS, NAMESPACE_TAG, SOURCE_TAG
from spring_operator.resources.steering import HEALTH_PORT, METRICS_PORT, Port
from spring_operator.workloads.routing.hops import every_hop

BOOTSTRAP_FILE, _LISTENERS_FILE, _CLUSTERS_FILE = "envoy.json", "listeners.json", "clusters.json"
CLIENT_HEADER = "x-spring-client"
METRICS_PATH, HEALTH_PATH = "/metrics", "/healthy"

_TYPES = "type.googleapis.com/envoy"
_ADMIN = {"pipe": {"path": "@spring-admin"}}  # an abstract socket, which no other pod can see
_WHOLE_WEIGHT = 10_000
_NO_LIMIT = 1_000_000  # the plan sets the capacity
_ANY = {"value": 1}  # percent of the hops. Envoy drops fractions, and 0 would turn a check off
_HEALTH_CHECK = {
    "interval": "0.5s",
    "no_traffic_interval": "0.5s",  # a standby has none
    "unhealthy_edge_interval": "0.1s",
    "timeout": "1s",
    "unhealthy_threshold": 2,
    "healthy_threshold": 2,
    "reuse_connection": False,  # only a new one notices that a pod has left its Service
}
_EXPORTED = r".*\.(downstream_(cx|sess)_[rt]x_bytes(_total)?|downstream_rq_[1-5]xx|membership_.*)"


def configuration(
    file: Manifest, ports: Sequence[Port], folder: str, source: Key | None
) -> dict[str, str]:
    """The files to mount in `folder`, by name. `source` is that of an entry proxy."""
    hops = {port.number: _hops_of(port, file) for port in ports}
    listeners = [_arc_listener(port, is_entry=bool(source)) for port in ports]
    in_use = [port for port in ports if hops[port.number]]
    listeners.append(_metrics_listener() if source else _health_listener(in_use))
    documents = {
        BOOTSTRAP_FILE: _bootstrap(folder, source),
        _LISTENERS_FILE: _resources("config.listener.v3.Listener", listeners),
        _CLUSTERS_FILE: _resources(
            "config.cluster.v3.Cluster", [_cluster(port, hops[port.number]) for port in ports]
        ),
    }
    return {name: json.dumps(document, indent=1) for name, document in documents.items()}


def _hops_of(port: Port, file: Manifest) -> list[Manifest]:
    arcs = {(arc.to, arc.input_name) for arc in port.arcs}
    outputs = (each for each in file["outputs"] if (each["to"], each["input"]) in arcs)
    hops = (hop for output in outputs for hop in every_hop(output))
    return [hop for hop in hops if "port" in hop or "address" in hop]


def _bootstrap(folder: str, source: Key | None) -> Manifest:
    def watched(name: str) -> Manifest:
        """The kubelet replaces a link in the folder, and not the file."""
        path = {"path": f"{folder}/{name}", "watched_directory": {"path": folder}}
        return {"path_config_source": path}

    connections = _typed(
        "extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
        max_active_downstream_connections=_NO_LIMIT,
    )
    monitor = {"name": "envoy.resource_monitors.global_downstream_max_connections"}
    bootstrap: Manifest = {
        "node": {"id": "spring", "cluster": "spring"},
        "dynamic_resources": {
            "lds_config": watched(_LISTENERS_FILE),
            "cds_config": watched(_CLUSTERS_FILE),
        },
        "overload_manager": {"resource_monitors": [monitor | {"typed_config": connections}]},
    }
    if not source:
        return bootstrap
    tags = {NAMESPACE_TAG: source.namespace, SOURCE_TAG: source.name}
    endpoints = [{"lb_endpoints": [{"endpoint": {"address": _ADMIN}}]}]
    admin = {"name": "admin", "load_assignment": {"cluster_name": "admin", "endpoints": endpoints}}
    return bootstrap | {
        "admin": {"address": _ADMIN},
        "static_resources": {"clusters": [admin]},
        "stats_config": {
            "stats_tags": [{"tag_name": name, "fixed_value": text} for name, text in tags.items()],
            "stats_matcher": {
                "inclusion_list": {"patterns": [{"safe_regex": {"regex": _EXPORTED}}]}
            },
        },
    }


def _cluster(port: Port, hops: Sequence[Manifest]) -> Manifest:
    name = _cluster_name(port)
    cluster: Manifest = {
        "name": name,
        "type": "STRICT_DNS",
        "dns_lookup_family": "V4_PREFERRED",
        "connect_timeout": "2s",
        "load_assignment": {
            "cluster_name": name,
            "endpoints": _endpoints(hops),
            # So that a standby gets nothing until the last hop before it is dead.
            "policy": {"overprovisioning_factor": 100 * _WHOLE_WEIGHT},
        },
        # Dead hops are tried only if all are dead, when there is nothing to lose.
        "common_lb_config": {"healthy_panic_threshold": _ANY},
        "close_connections_on_host_health_failure": True,
        "ignore_health_on_host_removal": True,
        "circuit_breakers": {
            "thresholds": [
                {
                    f"max_{what}": _NO_LIMIT
                    for what in ("connections", "pending_requests", "requests", "retries")
                }
            ]
        },
    }
    if any("host" in hop for hop in hops):
        cluster["health_checks"] = [_HEALTH_CHECK | {"http_health_check": {"path": HEALTH_PATH}}]
    elif port.transport == "TCP":
        cluster["health_checks"] = [_HEALTH_CHECK | {"tcp_health_check": {}}]
    if port.is_sticky:
        cluster |= {"lb_policy": "RING_HASH", "ring_hash_lb_config": {"minimum_ring_size": 8192}}
    if port.protocol in ("HTTP", "GRPC"):
        version = "http2_protocol_options" if port.protocol == "GRPC" else "http_protocol_options"
        options = _typed(
            kind := "extensions.upstreams.http.v3.HttpProtocolOptions",
            explicit_http_config={version: {}},
            # Connections end by themselves before a stopping pod does, and spread over replicas.
            common_http_protocol_options={"max_connection_duration": "2s"},
        )
        cluster["typed_extension_protocol_options"] = {f"envoy.{kind}": options}
    return cluster


def _endpoints(hops: Sequence[Manifest]) -> list[Manifest]:
    """A priority for each rank. Several paths to one instance are one endpoint."""
    has_pods = any("host" in hop for hop in hops)
    priorities: list[Manifest] = []
    seen: set[tuple[str, int, bool]] = set()
    for rank in sorted({hop.get("rank", 0) for hop in hops}):
        weights: Counter[tuple[str, int, bool]] = Counter()
        for hop in (hop for hop in hops if hop.get("rank", 0) == rank):
            if (place := _place(hop)) not in seen:
                weights[place] += max(1, round(hop["weight"] * _WHOLE_WEIGHT))
        seen |= weights.keys()
        endpoints = []
        for (host, number, is_pod), weight in weights.items():
            # Only our own pods have a proxy that answers for the chain behind them.
            check = (
                {"port_value": HEALTH_PORT} if is_pod else {"disable_active_health_check": has_pods}
            )
            endpoint = {"address": _socket(host, number), "health_check_config": check}
            endpoints.append({"endpoint": endpoint, "load_balancing_weight": weight})
        if endpoints:
            priorities.append({"priority": len(priorities), "lb_endpoints": endpoints})
    return priorities


def _place(hop: Manifest) -> tuple[str, int, bool]:
    if "host" in hop:
        return hop["host"], hop["port"], True
    host, _, port = hop["address"].rpartition(":")
    return host.strip("[]"), int(port), False


def _arc_listener(port: Port, is_entry: bool) -> Manifest:
    cluster, stats = _cluster_name(port), ENTRY_STATS if is_entry else "arc"
    address = _socket("0.0.0.0" if is_entry else "127.0.0.1", port.number, port.transport)
    if port.protocol == "UDP":
        route = _typed("extensions.filters.udp.udp_proxy.v3.Route", cluster=cluster)
        proxy = _typed(
            "extensions.filters.udp.udp_proxy.v3.UdpProxyConfig",
            stat_prefix=stats,
            matcher={"on_no_match": {"action": {"name": "route", "typed_config": route}}},
            hash_policies=[{"source_ip": True}] * port.is_sticky,
        )
        filters = [{"name": "udp_proxy", "typed_config": proxy}]
        return {"name": cluster, "address": address, "listener_filters": filters}
    if port.protocol == "TCP":
        proxy = _typed(
            "extensions.filters.network.tcp_proxy.v3.TcpProxy",
            stat_prefix=stats,
            cluster=cluster,
            max_connect_attempts=3,
            hash_policy=[{"source_ip": {}}] * port.is_sticky,
        )
    else:
        proxy = _http(stats, _arc_route(port, is_entry)) | {
            "http_protocol_options": {"accept_http_10": True, "default_host_for_http_10": "spring"},
            "upgrade_configs": [{"upgrade_type": "websocket"}],
            "stream_idle_timeout": "3600s",
        }
    return _listener(cluster, address, proxy)


def _arc_route(port: Port, is_entry: bool) -> Manifest:
    elsewhere = _typed("extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate")
    by_client: list[Manifest] = [{"header": {"header_name": CLIENT_HEADER}, "terminal": True}]
    by_client += [{"connection_properties": {"source_ip": True}}] * is_entry
    client = {"key": CLIENT_HEADER, "value": "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"}
    return {
        "match": {"prefix": "/"},
        "request_headers_to_add": [{"header": client, "append_action": "ADD_IF_ABSENT"}] * is_entry,
        "route": {
            "cluster": _cluster_name(port),
            "timeout": "0s",
            "hash_policy": by_client * port.is_sticky,
            "retry_policy": {
                # Only what no server has seen, so that no request takes effect twice.
                "retry_on": "connect-failure,refused-stream,reset-before-request",
                "num_retries": 2,
                "retry_host_predicate": [{"name": "previous_hosts", "typed_config": elsewhere}],
                "host_selection_retry_max_attempts": 3,
            },
        },
    }


def _health_listener(in_use: Sequence[Port]) -> Manifest:
    """Fails while an arc has no live hop, so that the checks reach through the whole chain."""
    check = _typed(
        "extensions.filters.http.health_check.v3.HealthCheck",
        pass_through_mode=False,
        headers=[{"name": ":path", "string_match": {"exact": HEALTH_PATH}}],
        cluster_min_healthy_percentages={_cluster_name(port): _ANY for port in in_use},
    )
    nothing = {"match": {"prefix": "/"}, "direct_response": {"status": 404}}
    http = _http("health", nothing, {"name": "health_check", "typed_config": check})
    return _listener("health", _socket("0.0.0.0", HEALTH_PORT), http)


def _metrics_listener() -> Manifest:
    """The one page of the admin interface that other pods may read."""
    only_reading = [{"name": ":method", "string_match": {"exact": "GET"}}]
    route = {
        "match": {"path": METRICS_PATH, "headers": only_reading},
        "route": {"cluster": "admin", "prefix_rewrite": "/stats/prometheus"},
    }
    return _listener("metrics", _socket("0.0.0.0", METRICS_PORT), _http("metrics", route))


def _http(stats: str, route: Manifest, *filters: Manifest) -> Manifest:
    router = _typed("extensions.filters.http.router.v3.Router", suppress_envoy_headers=True)
    return _typed(
        "extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix=stats,
        generate_request_id=False,
        server_header_transformation="PASS_THROUGH",
        route_config={"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
        http_filters=[*filters, {"name": "router", "typed_config": router}],
    )


def _listener(name: str, address: Manifest, proxy: Manifest) -> Manifest:
    chain = {"filters": [{"name": "proxy", "typed_config": proxy}]}
    return {"name": name, "address": address, "filter_chains": [chain]}


def _cluster_name(port: Port) -> str:
    return f"{port.transport.lower()}-{port.number}"


def _socket(host: str, port: int, transport: str = "TCP") -> Manifest:
    return {"socket_address": {"address": host, "port_value": port, "protocol": transport}}


def _resources(kind: str, resources: Sequence[Manifest]) -> Manifest:
    return {"resources": [_typed(kind, **each) for each in resources]}


def _typed(kind: str, **fields: object) -> Manifest:
    return {"@type": f"{_TYPES}.{kind}", **fields}

"""Renders a route table as Envoy's configuration.

It is built as data, and its names come from port numbers, so no text of a template can inject
configuration. All that changes with a plan is in the clusters, because a changed listener would
cut its connections.
"""

import json
from collections import Counter
from collections.abc import Sequence

from spring_operator.objects import Manifest
from spring_operator.resources.source import ENTRY_STATS, NAMESPACE_TAG, SOURCE_TAG
from spring_operator.resources.steering import HEALTH_PORT, METRICS_PORT, Port
from spring_operator.workloads.render.next_hops import HOPS_FOLDER
from spring_operator.workloads.routing.addresses import Address, resolve
from spring_operator.workloads.routing.table import Hop, RouteTable

BOOTSTRAP_FILE, _LISTENERS_FILE, _CLUSTERS_FILE = "envoy.json", "listeners.json", "clusters.json"
CLIENT_HEADER = "x-spring-client"
METRICS_PATH, HEALTH_PATH = "/metrics", "/healthy"

_TYPES = "type.googleapis.com/envoy"
_ADMIN = {"pipe": {"path": "@spring-admin"}}  # No other pod can see an abstract socket.
_WHOLE_WEIGHT = 10_000
_NO_LIMIT = 1_000_000  # The plan sets the capacity, so Envoy need not.
_BREAKERS = "connections", "pending_requests", "requests", "retries"
_ANY = {"value": 1}  # 1% of the hops is the least, as Envoy drops fractions and 0 means off.
_POD_CHECK = {"port_value": HEALTH_PORT}
_HEALTH_CHECK = {
    "interval": "0.5s",
    "no_traffic_interval": "0.5s",  # A standby has no traffic, and must be checked as often.
    "unhealthy_edge_interval": "0.1s",
    "timeout": "1s",
    "unhealthy_threshold": 2,
    "healthy_threshold": 2,
    "reuse_connection": False,  # Only a new connection notices that a pod has left its Service.
}
_EXPORTED = r".*\.(downstream_(cx|sess)_[rt]x_bytes(_total)?|downstream_rq_[1-5]xx|membership_.*)"


def configuration(routes: RouteTable, ports: Sequence[Port]) -> dict[str, str]:
    """Returns the files to mount beside the next-hop file, by name."""
    hops = {port.number: _hops_of(port, routes) for port in ports}
    listeners = [_arc_listener(port, is_entry=bool(routes.source)) for port in ports]
    in_use = [port for port in ports if hops[port.number]]
    listeners.append(_metrics_listener() if routes.source else _health_listener(in_use))
    clusters = [_cluster(port, hops[port.number]) for port in ports]
    documents = {
        BOOTSTRAP_FILE: _bootstrap(routes),
        _LISTENERS_FILE: _resources("config.listener.v3.Listener", listeners),
        _CLUSTERS_FILE: _resources("config.cluster.v3.Cluster", clusters),
    }
    return {name: json.dumps(document, indent=1) for name, document in documents.items()}


def _hops_of(port: Port, routes: RouteTable) -> list[tuple[Hop, Address]]:
    arcs = {(arc.to, arc.input_name) for arc in port.arcs}
    hops = (
        hop for each in routes.outputs if (each.to, each.input) in arcs for hop in each.all_hops
    )
    return [(hop, address) for hop in hops if (address := resolve(hop.receiver)) and address.port]


def _bootstrap(routes: RouteTable) -> Manifest:
    def watched(name: str) -> Manifest:
        """The folder is watched, as the kubelet replaces a link in it and not the file."""
        path = {"path": f"{HOPS_FOLDER}/{name}", "watched_directory": {"path": HOPS_FOLDER}}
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
    if not routes.source:
        return bootstrap
    tags = {NAMESPACE_TAG: routes.sender.namespace, SOURCE_TAG: routes.source}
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


def _cluster(port: Port, hops: Sequence[tuple[Hop, Address]]) -> Manifest:
    name, has_pods = _cluster_name(port), any(hop.receiver.has_pods for hop, _ in hops)
    cluster: Manifest = {
        "name": name,
        "type": "STRICT_DNS",
        "dns_lookup_family": "V4_PREFERRED",
        "connect_timeout": "2s",
        "load_assignment": {
            "cluster_name": name,
            "endpoints": _endpoints(hops, has_pods),
            # With this factor, a standby gets nothing until all hops before it are dead.
            "policy": {"overprovisioning_factor": 100 * _WHOLE_WEIGHT},
        },
        # Dead hops are tried only if all are dead, when there is nothing to lose.
        "common_lb_config": {"healthy_panic_threshold": _ANY},
        "close_connections_on_host_health_failure": True,
        "ignore_health_on_host_removal": True,
        "circuit_breakers": {"thresholds": [{f"max_{what}": _NO_LIMIT for what in _BREAKERS}]},
    }
    if has_pods:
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


def _endpoints(hops: Sequence[tuple[Hop, Address]], has_pods: bool) -> list[Manifest]:
    """Each rank becomes a priority. Several paths to one instance become one endpoint."""
    priorities: list[Manifest] = []
    seen: set[tuple[str, int, bool]] = set()
    for rank in sorted({hop.rank for hop, _ in hops}):
        weights: Counter[tuple[str, int, bool]] = Counter()
        for hop, address in hops:
            target = address.host.strip("[]"), int(address.port), hop.receiver.has_pods
            if hop.rank == rank and target not in seen:
                weights[target] += max(1, round(hop.weight * _WHOLE_WEIGHT))
        seen |= weights.keys()
        endpoints = []
        for (host, number, is_pod), weight in weights.items():
            # Only our own pods have a proxy that answers for the chain behind them.
            check = _POD_CHECK if is_pod else {"disable_active_health_check": has_pods}
            endpoint = {"address": _socket(host, number), "health_check_config": check}
            endpoints.append({"endpoint": endpoint, "load_balancing_weight": weight})
        if endpoints:
            priorities.append({"priority": len(priorities), "lb_endpoints": endpoints})
    return priorities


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
                # Only a request that no server has seen is retried, so none takes effect twice.
                "retry_on": "connect-failure,refused-stream,reset-before-request",
                "num_retries": 2,
                "retry_host_predicate": [{"name": "previous_hosts", "typed_config": elsewhere}],
                "host_selection_retry_max_attempts": 3,
            },
        },
    }


def _health_listener(in_use: Sequence[Port]) -> Manifest:
    """The check fails while an arc has no healthy hop, so a failure travels up the chain."""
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
    """This is the one page of the admin interface that other pods may read."""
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

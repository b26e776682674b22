"""The proxy that each source of a steered template gets: its name, its place and what it takes."""

import re
from collections.abc import Set

import networkx as nx

import spring_solver as solver
from spring_operator.planning.names import label_for
from spring_operator.planning.snapshot import Parsed
from spring_operator.resources.kinds import Key
from spring_operator.resources.source import EntryPort, EntryService
from spring_operator.resources.steering import ports_of, proxy_requests
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.resources.template import TemplateSpec

_HOLDS_PODS = solver.NodeState.READY, solver.NodeState.CORDONED


def entry_name(source: Key) -> str:
    """With a digest only where the source's name is none that a Service can have."""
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


def entry_proxy(
    template: TemplateSpec,
    node: str,
    network: Parsed[SubstrateSpec, solver.Substrate],
    cordoned: Set[str],
) -> solver.Instance:
    """For a source at `node`. Where no pod can run, it is on the nearest node where one can."""
    assert template.steering
    substrate, needs = network.form, network.spec.in_own_names(proxy_requests(template.steering))
    needs = {r: n for r, n in needs.items() if any(r in each.capacity for each in substrate.nodes)}

    def can_host(name: str) -> bool:
        host = substrate.node[name]
        is_large_enough = all(host.capacity.get(r, 0.0) >= n for r, n in needs.items())
        return host.state in _HOLDS_PODS and name not in cordoned and is_large_enough

    if not can_host(node):
        graph: nx.Graph[str] = nx.Graph()
        graph.add_node(node)
        graph.add_weighted_edges_from((e.tail, e.head, e.delay_ms) for e in substrate.links)
        delays = nx.single_source_dijkstra_path_length(graph, node)
        node = min(filter(can_host, delays), key=lambda n: (delays[n], n), default=node)
    return solver.Instance(template.source.name, node, 0.0, resources=needs)

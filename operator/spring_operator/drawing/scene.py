"""What a picture shows, with the text of each detail."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import spring_solver as solver
from spring_operator import wording
from spring_operator.objects import Key
from spring_operator.planning.planner import Plan
from spring_operator.wording import amount, amounts, figure
from spring_solver.internals import CapacityKey, Path


@dataclass(frozen=True)
class Mark:
    """A deployed instance or, without a version, a source."""

    service: str
    version: str | None
    replicas: int
    details: str
    is_standby: bool = False  # it has no load, only a reserve


@dataclass
class Node:
    name: str
    position: tuple[float, float] | None
    state: str
    load: float  # the share in use of its fullest resource
    details: str
    marks: list[Mark] = field(default_factory=list)


@dataclass(frozen=True)
class Link:
    ends: tuple[str, str]
    is_down: bool
    load: float  # the share in use of its fuller direction
    details: str


@dataclass(frozen=True)
class Route:
    service: str
    path: Path
    mbps: float
    details: str
    is_standby: bool = False  # every edge on this path is a standby


@dataclass(frozen=True)
class Scene:
    title: str
    nodes: Mapping[str, Node]
    links: list[Link]
    routes: list[Route]
    services: Mapping[str, str]  # a summary of each, by name


def scene_of(plan: Plan, shown: Collection[Key]) -> Scene:
    """Draws the `shown` Overlays. The load of nodes and links counts all Overlays."""
    network = plan.inputs.network
    assert network
    used: defaultdict[CapacityKey, float] = defaultdict(float)
    for outcome in plan.outcomes:
        for key, taken in outcome.decision.usage.items():
            used[key] += taken
    nodes = {}
    for node in network.spec.nodes:
        sizes = [(r, used["node", node.name, r], size) for r, size in node.capacity.items() if size]
        lines = [node.name + (f" ({node.state})" if node.state != "Ready" else "")]
        lines += [f"{r}: {amount(r, taken)} of {amount(r, size)}" for r, taken, size in sizes]
        position = (node.position.longitude, node.position.latitude) if node.position else None
        load = max((taken / size for _, taken, size in sizes), default=0.0)
        nodes[node.name] = Node(node.name, position, node.state, load, "\n".join(lines))
    scene = Scene(plan.inputs.name, nodes, _links(network.form, used), [], services := {})
    for outcome in plan.outcomes:
        if outcome.manifest and outcome.service.key in shown:
            name, status = outcome.service.name, outcome.manifest["status"]
            services[name] = (
                f"{status['served']} of {figure(status['requestedMbps'])} Mbit/s served by "
                f"{status['instances']} instances, at a cost of {figure(status.get('cost', 0))}"
            )
            if exposed := ", ".join(part["node"] for part in outcome.unprotected):
                services[name] += f"; it would not survive the failure of {exposed}"
            _add_overlay(scene, name, outcome.decision, network.form)
    return scene


def _links(substrate: solver.Substrate, used: Mapping[CapacityKey, float]) -> list[Link]:
    directions: defaultdict[tuple[str, str], list[tuple[str, str, solver.Link]]] = defaultdict(list)
    for link in substrate.links:
        ways = directions[min(link.tail, link.head), max(link.tail, link.head)]
        ways.append((link.tail, link.head, link))
        if link.bidirectional:
            ways.append((link.head, link.tail, link))
    links = []
    for ends, ways in directions.items():
        lines, load = [], 0.0
        for tail, head, link in ways:
            mbps, size = used.get(("link", tail, head), 0.0), link.bandwidth_mbps
            load = max(load, mbps / size if size else 0.0)
            state = "down" if link.down else f"{figure(mbps)} of {figure(size)} Mbit/s"
            line = f"{tail} → {head}: {state}, {figure(link.delay_ms)} ms"
            if price := link.cost_per_mbps:
                line += f", costs {figure(mbps * price)} at {figure(price)} per Mbit/s"
            lines.append(line)
        is_down = not any(substrate.graph.has_edge(tail, head) for tail, head, _ in ways)
        links.append(Link(ends, is_down, load, "\n".join(lines)))
    return links


def _add_overlay(
    scene: Scene, service: str, overlay: solver.Overlay, substrate: solver.Substrate
) -> None:
    fed = {edge.head for edge in overlay.edges}
    for instance in overlay.instances:
        if instance.node in scene.nodes and (instance.version or instance.component not in fed):
            what = f"{instance.component} ({instance.version or 'source'}) on {instance.node}"
            lines = service, what, wording.load(instance), amounts(instance.resources)
            details = "\n".join(filter(None, lines))
            is_standby = bool(instance.reserved_mbps and not instance.load_mbps)
            mark = Mark(service, instance.version, instance.replicas, details, is_standby)
            scene.nodes[instance.node].marks.append(mark)
    by_path: defaultdict[Path, list[solver.Edge]] = defaultdict(list)
    for edge in overlay.edges:
        if len(edge.path) > 1 and all(node in scene.nodes for node in edge.path):
            by_path[edge.path].append(edge)
    for path, edges in by_path.items():
        rates = ("standby" if e.standby else f"{figure(e.rate_mbps)} Mbit/s" for e in edges)
        flows = (f"{e.tail} to {e.head}: {rate}" for e, rate in zip(edges, rates, strict=True))
        mbps, price = sum(edge.rate_mbps for edge in edges), substrate.price_of(path)
        paid = [f"its links cost {figure(mbps * price)}"] if price and mbps else []
        details = "\n".join([service, " → ".join(path), *flows, *paid])
        scene.routes.append(Route(service, path, mbps, details, all(e.standby for e in edges)))

"""How each sender shares its traffic among its next hops, and what it takes to change that."""

from collections.abc import Mapping
from dataclasses import replace

from spring_solver.model import Overlay, Service
from spring_solver.scoring.objective import SAME
from spring_solver.state.assembly import Decisions, assemble


def moved_mbps(before: Overlay | None, after: Overlay) -> float:
    """The traffic that goes to another next hop than its sender's former shares would give it.

    More traffic in the same shares has not moved, nor has that of a sender which is new.
    """
    if before is None or before is after:
        return 0.0
    pairs = ((before.splits.get(outlet), split) for outlet, split in after.splits.items())
    return sum(moved_between(old, new) for old, new in pairs if old)


def moved_between(before: Mapping[str, float], after: Mapping[str, float]) -> float:
    """The traffic that one sender moves on one arc, given its rates by next node."""
    sent = sum(after.values())
    growth = sent / sum(before.values())
    moved = sum(max(0.0, rate - growth * before.get(node, 0.0)) for node, rate in after.items())
    return moved if moved > 10 * SAME * sent else 0.0


def in_the_same_shares(service: Service, overlay: Overlay) -> Overlay:
    """Scales the overlay's edges to the present rates, as a guide that need not be valid."""
    source, arcs = service.template.source.name, service.template.arc
    decisions = Decisions({n: mbps for n, mbps in service.sources.items() if n in overlay.entering})
    for edge in overlay.edges:
        if edge.rate_mbps and edge.outlet[0] in arcs:
            decisions.flows.setdefault(edge.outlet, {})[edge.path] = edge.rate_mbps
    scaled = assemble(service, decisions)
    sources = [each for each in scaled.instances if each.component == source]
    deployed = [each for each in overlay.instances if each.version]
    return replace(scaled, instances=(*sources, *deployed))

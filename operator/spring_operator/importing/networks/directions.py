"""Whether `a b` and `b a` are the two directions of a link, or two links."""

from spring_operator.importing.topology import Topology
from spring_operator.wording import some


def settle_directions(topology: Topology) -> None:
    """Decides for links whose file does not say. They are directions if most pairs are listed both
    ways, or if the two ways always have the same bandwidth."""
    unsaid = [link for link in topology.links if link.is_directed is None]
    ways = {(link.tail, link.head): link.mbps for link in unsaid if link.tail != link.head}
    single = [(tail, head) for tail, head in ways if (head, tail) not in ways]
    paired = (len(ways) - len(single)) // 2
    are_alike = all(ways.get((head, tail), mbps) == mbps for (tail, head), mbps in ways.items())
    are_directions = paired > len(single) or (paired > 0 and are_alike)
    for link in unsaid:
        link.is_directed = are_directions and (link.head, link.tail) in ways
    if are_directions and not single:
        topology.notes.append("every link is listed both ways, so each was taken as one direction")
    elif are_directions:
        labels = [" - ".join(topology.sites[end].label for end in ends) for ends in single]
        topology.warnings.append(
            f"{paired} links are listed both ways, so each was taken as one direction. These are "
            f"listed once, and were taken to go both ways: {some(labels)}"
        )

"""A `stayWithin` whose label is on no node keeps all traffic on the node where it starts."""

import difflib
from collections.abc import Iterator

from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.resources.template import TemplateSpec


def unknown_borders(template: TemplateSpec, network: SubstrateSpec) -> Iterator[str]:
    used = {label for arc in template.arcs if (label := arc.stay_within or template.stay_within)}
    if not used:  # Most templates have none, and a network may have thousands of nodes.
        return
    known = sorted({label for node in network.nodes for label in node.labels})
    for label in sorted(used.difference(known)) if network.nodes else ():
        meant = [each for each in known if each.rpartition("/")[2] == label]
        meant += difflib.get_close_matches(label, known, n=1)
        field = "the Nodes, and to copyLabels if that is set" if network.nodes_from else "the nodes"
        cure = f"did you mean {meant[0]!r}?" if meant else f"add it to {field}"
        yield f"no node has the label {label!r} of stayWithin, so traffic stays on its node; {cure}"

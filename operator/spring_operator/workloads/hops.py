"""The next-hop file of each sender: where its traffic goes, in what shares, over which paths."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import spring_solver as solver
from spring_operator.planning.overlays import round_figure
from spring_operator.resources.fields import Manifest
from spring_solver.internals import Site

FORMAT = 1


def next_hops(
    overlay: solver.Overlay, placeholders: set[str], addresses: Mapping[Site, Manifest]
) -> dict[Site, Manifest]:
    """`addresses` describes every instance but the placeholders, as it appears in a file."""
    leaving: defaultdict[Site, list[solver.Edge]] = defaultdict(list)
    for edge in overlay.edges:
        leaving[edge.tail, edge.path[0]].append(edge)
    loads = {(i.component, i.node): i.load_mbps for i in overlay.instances}

    def landings(edge: solver.Edge) -> Iterator[solver.Edge]:
        """The edge, carried on through placeholders and split as they split."""
        site = edge.head, edge.path[-1]
        if edge.head not in placeholders:
            yield edge
            return
        total = sum(onward.rate_mbps for onward in leaving[site])
        for onward in leaving[site] if total else ():
            rate = edge.rate_mbps * onward.rate_mbps / total
            yield from landings(replace(onward, rate_mbps=rate, path=edge.path + onward.path[1:]))

    files = {}
    for site, address in addresses.items():
        by_arc: defaultdict[tuple[str, str], list[solver.Edge]] = defaultdict(list)
        for edge in leaving[site]:
            by_arc[edge.head, edge.input] += [hop for hop in landings(edge) if hop.rate_mbps]
        outputs = []
        for (head, input), hops in by_arc.items():
            total = sum(hop.rate_mbps for hop in hops)
            listed = [
                {
                    **addresses[hop.head, hop.path[-1]],
                    "input": hop.input,
                    "weight": round_figure(hop.rate_mbps / total),
                    "rateMbps": round_figure(hop.rate_mbps),
                    "path": list(hop.path),
                }
                for hop in hops
            ]
            outputs.append(
                {"to": head, "input": input, "rateMbps": round_figure(total), "hops": listed}
            )
        load = round_figure(loads[site])
        files[site] = {"format": FORMAT, **address, "loadMbps": load, "outputs": outputs}
    return files


def targets(file: Manifest) -> set[str]:
    return {hop["name"] for output in file["outputs"] for hop in output["hops"]}

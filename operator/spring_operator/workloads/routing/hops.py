"""The next-hop file of each sender: where its traffic goes, in what shares, over which paths."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import spring_solver as solver
from spring_operator.resources.schema.fields import Manifest
from spring_operator.snapshot.conversion import round_figure
from spring_solver.internals import InstanceKey

FORMAT = 1


class _Landing(NamedTuple):
    """An edge, carried on through placeholders."""

    fallback: tuple[int, ...]  # at each sender on the way, how far down its choices this is
    share: float
    edge: solver.Edge


def next_hops(
    overlay: solver.Overlay,
    placeholders: set[str],
    addresses: Mapping[InstanceKey, Manifest],
    last_resorts: Iterable[solver.Edge] = (),
) -> dict[InstanceKey, Manifest]:
    """`addresses` describes every instance but the placeholders, as it appears in a file."""
    leaving: defaultdict[InstanceKey, dict[tuple[str, str], list[list[solver.Edge]]]] = defaultdict(
        dict
    )
    ranked = [
        *((edge, int(edge.standby)) for edge in overlay.edges),
        *((e, 2) for e in last_resorts),
    ]
    for edge, rank in ranked:
        if edge.rate_mbps or rank:
            by_arc = leaving[edge.tail, edge.path[0]]
            by_arc.setdefault((edge.head, edge.input), [[], [], []])[rank].append(edge)
    loads = {(i.component, i.node): i.load_mbps for i in overlay.instances}

    def landings(choices: Sequence[Sequence[solver.Edge]]) -> Iterator[_Landing]:
        """A sender that sends nothing yet has its standbys as its first choice."""
        for rank, edges in enumerate(filter(None, choices)):
            total = sum(edge.rate_mbps for edge in edges)
            for edge in edges:
                share = edge.rate_mbps / total if total else 1 / len(edges)
                if edge.head not in placeholders:
                    yield _Landing((rank,) if rank else (), share, edge)
                    continue
                behind = leaving[edge.head, edge.path[-1]].values()
                for fallback, part, onward in (each for arc in behind for each in landings(arc)):
                    rate = 0.0 if fallback else edge.rate_mbps * part
                    joined = replace(onward, rate_mbps=rate, path=edge.path + onward.path[1:])
                    yield _Landing(
                        (rank, *fallback) if rank or fallback else (), share * part, joined
                    )

    files = {}
    for site, address in addresses.items():
        outputs = [
            {"to": head, "input": input, **_output(list(landings(choices)), addresses)}
            for (head, input), choices in leaving[site].items()
        ]
        load = round_figure(loads[site])
        files[site] = {"format": FORMAT, **address, "loadMbps": load, "outputs": outputs}
    return files


def _output(landings: Sequence[_Landing], addresses: Mapping[InstanceKey, Manifest]) -> Manifest:
    ranks: list[list[Manifest]] = []
    for fallback in sorted({landing.fallback for landing in landings}):
        peers = [landing for landing in landings if landing.fallback == fallback]
        total = sum(peer.share for peer in peers)
        ranks.append(
            [
                {
                    **addresses[edge.head, edge.path[-1]],
                    "input": edge.input,
                    "weight": round_figure(share / total),
                    "rateMbps": round_figure(edge.rate_mbps),
                    "path": list(edge.path),
                }
                for _, share, edge in peers
            ]
        )
    rate = round_figure(sum(landing.edge.rate_mbps for landing in landings))
    standby = [hop | {"rank": rank} for rank, hops in enumerate(ranks[1:], 1) for hop in hops]
    first = {"rateMbps": rate, "hops": ranks[0] if ranks else []}
    return first | ({"standby": standby} if standby else {})


def targets(file: Manifest) -> set[str]:
    return {hop["name"] for output in file["outputs"] for hop in output["hops"]}


def standbys(file: Manifest) -> set[str]:
    return {hop["name"] for output in file["outputs"] for hop in output.get("standby", ())}


def every_hop(output: Manifest) -> list[Manifest]:
    return [*output["hops"], *output.get("standby", ())]


def with_former_standbys(file: Manifest, former: Manifest) -> Manifest:
    """They come after its own."""
    before = {(each["to"], each["input"]): each.get("standby", ()) for each in former["outputs"]}
    outputs = []
    for output in file["outputs"]:
        listed = {hop["name"]: hop.get("rank", 0) for hop in every_hop(output)}
        rank = {"rank": max(listed.values(), default=0) + 1}
        had = before.get((output["to"], output["input"]), ())
        kept = [hop | rank for hop in had if hop["name"] not in listed]
        outputs.append(
            output | {"standby": [*output.get("standby", ()), *kept]} if kept else output
        )
    return file | {"outputs": outputs}

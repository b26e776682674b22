"""Instances of the Virtual Network Mapping Problem (TU Wien), the paper's benchmark."""

from collections.abc import Iterator

from spring_operator.errors import InputError
from spring_operator.importing.topology import Site, Span, Topology


def read_vnmp(text: str, name: str) -> Topology:
    """Reads the substrate, and stops before the virtual graphs."""
    rows = _rows(text)

    def take(fields: str) -> list[float]:
        line, words = next(rows, (0, []))
        if not line:
            raise InputError(f"{name}: ends where a row of `{fields}` should be; check its counts")
        try:
            if len(words) >= len(fields.split()):
                return [float(word) for word in words]
        except ValueError:
            pass
        raise InputError(f"{name}:{line}: expected `{fields}`; check the node and arc counts")

    counts = take("count")
    counts += take("count") if len(counts) == 1 else []
    if len(counts) != 2 or not all(count.is_integer() for count in counts):
        raise InputError(f"{name}: must start with the numbers of nodes and of arcs")
    topology = Topology()
    for _ in range(int(counts[0])):
        node, cost, cpu, group, *_rest = take("id cost cpu group")
        if f"{node:g}" in topology.sites:
            raise InputError(f"{name}: two nodes have the id {node:g}; check the node count")
        site = Site(f"n{node:g}", None, {"cpu": cpu}, {"cpu": cost}, {"group": f"{group:g}"})
        topology.sites[f"{node:g}"] = site
    for _ in range(int(counts[1])):
        tail, head, mbps, cost, delay, *_rest = take("from to bandwidth cost delay")
        if not {f"{tail:g}", f"{head:g}"} <= topology.sites.keys():
            raise InputError(f"{name}: the arc {tail:g} {head:g} names a node that is not listed")
        topology.spans.append(Span(f"{tail:g}", f"{head:g}", True, mbps, delay, None, cost))
    topology.notes.append(
        "read bandwidth as Mbit/s, delay as ms, a node's cost as its price per cpu, and an arc's "
        "as its price per Mbit/s; left out the virtual graphs"
    )
    return topology


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.partition("#")[0].split()
        if words and not words[0].startswith(("%", "//")):
            yield number, words

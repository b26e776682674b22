"""The names that a file's sites get as nodes, and the node that a file of traffic means."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

from anyascii import anyascii

from spring_operator.errors import InputError
from spring_operator.importing.topology import Topology
from spring_operator.wording import some
from spring_solver.internals import unknown_name


def slug(label: str) -> str:
    """`São Paulo` as `sao-paulo`: easy to type, and valid in names and labels."""
    return re.sub(r"[^a-z0-9]+", "-", anyascii(label).lower()).strip("-")[:56].rstrip("-")


def node_names(topology: Topology, keep: bool) -> dict[str, str]:
    """By the site's id. Repeats are numbered."""
    wanted = {key: spelling(site.label, keep) for key, site in topology.sites.items()}
    names, taken, given = {}, set(wanted.values()), Counter[str]()
    for key, base in wanted.items():
        given[base] += 1
        while given[base] > 1 and f"{base}-{given[base]}" in taken:
            given[base] += 1
        names[key] = f"{base}-{given[base]}" if given[base] > 1 else base
        taken.add(names[key])
    return names


def spelling(label: str, keep: bool) -> str:
    return (label if keep else slug(label)) or "node"


class Aliases:
    """Finds a site by any of several ways to name it. An earlier way wins."""

    def __init__(self, *ways: Mapping[str, str]) -> None:
        """Each way has a name for a site's id. The last way's names are slugs."""
        self._ways: list[defaultdict[str, list[str]]] = [defaultdict(list) for _ in ways]
        for found, way in zip(self._ways, ways, strict=True):
            for key, alias in way.items():
                found[alias].append(key)

    def prefer_one_way(self, texts: Collection[str]) -> None:
        """That which knows most of them, as `1` may be one site's label and another's id."""
        self._ways[:-1] = sorted(self._ways[:-1], key=lambda way: -sum(t in way for t in texts))

    def find(self, text: str, where: str) -> str:
        *exact, slugs = self._ways
        keys = next((way[text] for way in exact if text in way), None) or slugs.get(slug(text))
        if not keys:
            raise InputError(f"{where}: {unknown_name('node', text[:100], slugs.keys())}")
        if len(keys) > 1:
            raise InputError(
                f"{where}: several nodes are named {text!r}; give each an id, and use it"
            )
        return keys[0]


class NodeFinder:
    """Without the `network`, a name can only be spelt as `import substrate` would spell it."""

    def __init__(self, network: Topology | None, keep: bool) -> None:
        self._keep, self._found = keep, dict[str, str]()
        self._names = node_names(network, keep) if network else {}
        self._in_order = list(self._names.values())
        labels = {key: site.label for key, site in network.sites.items()} if network else {}
        ids = {key: site.own_id or key for key, site in network.sites.items()} if network else {}
        self._aliases = Aliases(
            labels,
            self._names,
            ids,
            {key: f"pop{own}" for key, own in ids.items()},  # as B-JointSP and coord-sim call them
            {key: slug(label) for key, label in labels.items()},
        )

    def expect(self, texts: Collection[str]) -> None:
        """All names of a file, so that it is read in one way."""
        self._aliases.prefer_one_way(texts)

    def named(self, text: str, where: str) -> str:
        if text not in self._found:
            name = self._names[self._aliases.find(text, where)] if self._names else None
            self._found[text] = name or (text if self._keep else slug(text))
        return self._found[text]

    def at(self, place: str, where: str) -> str:
        """By its place in the network's file, counted from 0."""
        names = self._in_order
        if not (place.isdecimal() and len(place) < 9 and int(place) < len(names)):
            raise InputError(f"{where}: the network has nodes 0 to {len(names) - 1}, not {place!r}")
        return names[int(place)]

    def notes(self) -> list[str]:
        respelt = [f"{text!r} as {name}" for text, name in self._found.items() if text != name]
        if self._names or not respelt:
            return []
        return [
            f"spelt nodes as `import substrate` does (see --keep-names): {some(respelt)}. If "
            "sites of the network differ only in spelling, give its file as --network"
        ]

    def warnings(self) -> list[str]:
        counts = Counter(self._found.values())
        twins = [repr(text) for text, name in self._found.items() if counts[name] > 1]
        if self._names or not twins:
            return []
        return [f"{some(twins)} were each taken for one node; if they differ, give --network"]

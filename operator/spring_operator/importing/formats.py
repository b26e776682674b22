"""Tells a network file's format by its content, and reads it."""

import re
from collections.abc import Sequence
from pathlib import Path

from spring_operator.errors import InputError
from spring_operator.files.text import STDIN, TextReader, display_name
from spring_operator.importing.graphs import read_gml, read_graphml, read_node_link, read_topohub
from spring_operator.importing.spreadsheets import read_spreadsheets
from spring_operator.importing.topology import Topology
from spring_operator.importing.vnmp import read_vnmp

_COMMENTS = r"\s*((#|%|//)[^\n]*\n\s*)*+"


def read_topology(sources: Sequence[str], reader: TextReader, decimal: str | None) -> Topology:
    """One file of any format, a TopoHub name, or CSV files (or a folder of them)."""
    first = Path(sources[0])
    if len(sources) == 1 and re.fullmatch(r"[\w-]+(/[\w-]+)+", sources[0]) and not first.exists():
        return read_topohub(sources[0])
    if sources[0] != STDIN and first.is_dir():
        sources = sorted(str(path) for path in first.iterdir() if path.suffix.lower() == ".csv")
        if not sources:
            raise InputError(f"{first}: has no CSV files; name the file to import")
    texts = {display_name(source): reader.read(source) for source in sources}
    (name, text), *others = texts.items()
    if not others:
        if not text.strip():
            raise InputError(f"{name}: is empty")
        if text.lstrip().startswith("<"):
            return read_graphml(text, name)
        if text.lstrip().startswith("{") or name.lower().endswith(".json"):
            return read_node_link(text, name)
        if re.search(r"^[ \t]*graph\s*\[", text, re.MULTILINE):
            return read_gml(text, name)
        if re.match(rf"{_COMMENTS}\d+([ \t]+\d+)?[ \t]*(#.*)?\n", text):
            return read_vnmp(text, name)
    return read_spreadsheets(texts, decimal)

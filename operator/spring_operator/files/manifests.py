"""Collects this project's objects from files and folders, and remembers where each came from."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from spring_operator.errors import InputError
from spring_operator.files.documents import field_lines, parse_documents
from spring_operator.files.text import STDIN, TextReader, display_name
from spring_operator.resources.fields import DNS_LABEL, DNS_NAME, Manifest, as_text, without_nulls
from spring_operator.resources.kinds import API_VERSION, GROUP, KINDS, SUBSTRATE, Key, key_of
from spring_operator.resources.parsing import unknown_field
from spring_solver.internals import Flaw, unknown_name

_ENDINGS = (".yaml", ".yml", ".json")
_TOP_FIELDS = ("apiVersion", "kind", "metadata", "spec", "status")
_METADATA_FIELDS = (
    *("name", "namespace", "labels", "annotations", "ownerReferences", "finalizers", "uid"),
    *("generateName", "generation", "resourceVersion", "managedFields", "selfLink"),
    *("creationTimestamp", "deletionTimestamp", "deletionGracePeriodSeconds"),
)


@dataclass
class _File:
    name: str
    text: str

    @cached_property
    def lines(self) -> dict[str, int]:
        return field_lines(self.text)


@dataclass(frozen=True)
class _Origin:
    file: _File
    path: str

    def place(self, field: str = "") -> str:
        """`file:line` of the field or, if it is missing, of the nearest thing around it."""
        path = f"{self.path}.{field}"
        while path and path not in self.file.lines:
            path = path[: max(path.rfind("."), path.rfind("["), 0)]
        return f"{self.file.name}:{self.file.lines[path]}" if path else self.file.name


@dataclass
class Loaded:
    manifests: dict[Key, Manifest] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _origins: dict[Key, _Origin] = field(default_factory=dict)

    def describe(self, key: Key, flaw: Flaw) -> str:
        origin = self._origins.get(key)
        return f"{origin.place(flaw.field)}: {key}: {flaw}" if origin else f"{key}: {flaw}"

    def add(self, document: Any, origin: _Origin, namespace: str, is_named: bool) -> None:
        """`is_named`: the user asked for this very file, so it must hold Kubernetes objects."""
        if isinstance(document, list):
            for index, item in enumerate(document):
                self.add(item, _Origin(origin.file, f"{origin.path}[{index}]"), namespace, is_named)
        elif not isinstance(document, dict) or not _looks_like_an_object(document):
            if document is not None and is_named:
                self.errors.append(f"{origin.place()}: not an object with apiVersion and kind")
        elif str(document.get("kind")).endswith("List") and "items" in document:
            self.add(
                document["items"], _Origin(origin.file, f"{origin.path}.items"), namespace, True
            )
        elif _is_meant_for_us(document):
            self._add_ours(without_nulls(document), origin, namespace)
        elif str(document.get("kind")) in KINDS:
            self.warnings.append(
                f"{origin.place()}: skipped a {document['kind']} that is not of {GROUP}"
            )

    def _add_ours(self, document: Manifest, origin: _Origin, namespace: str) -> None:
        kind, metadata = document.get("kind"), document.get("metadata")
        metadata = dict(metadata) if isinstance(metadata, dict) else {}
        metadata["name"] = as_text(metadata.get("name", ""))
        metadata["namespace"] = as_text(metadata.get("namespace") or namespace)
        if flaws := list(_envelope_flaws(document, metadata)):
            what = f"{kind or 'object'} {metadata['name']}".strip()
            self.errors += [f"{origin.place(flaw.field)}: {what}: {flaw}" for flaw in flaws]
        if not isinstance(kind, str) or kind not in KINDS or not metadata["name"]:
            return
        if kind == SUBSTRATE:
            del metadata["namespace"]
        for name in ("labels", "annotations"):
            if not isinstance(metadata.get(name, {}), dict):
                del metadata[name]
        manifest = {**document, "metadata": metadata}
        key = key_of(manifest)
        if first := self._origins.get(key):
            cure = "remove or rename one"
            self.errors.append(f"{origin.place()}: {key} is also at {first.place()}; {cure}")
        else:
            self.manifests[key], self._origins[key] = manifest, origin


def load(paths: Sequence[str], reader: TextReader, namespace: str, recursive: bool) -> Loaded:
    loaded = Loaded()
    for path, is_named in _files(paths, recursive):
        try:
            file = _File(display_name(path), reader.read(path))
            documents = parse_documents(file.text, file.name)
        except InputError as error:
            loaded.errors += error.args
            continue
        for index, document in enumerate(documents):
            loaded.add(document, _Origin(file, f"[{index}]"), namespace, is_named)
    for warning in loaded.warnings:
        reader.warn(warning)
    if not loaded.manifests and not loaded.errors:
        where = ", ".join(map(display_name, paths))
        loaded.errors.append(f"{where}: no Substrate, ServiceTemplate or SourceInstance found")
    return loaded


def loaded_from(manifests: Sequence[Manifest], name: str) -> Loaded:
    """For objects that were made from a file, and have no lines in it."""
    loaded = Loaded()
    loaded.add(list(manifests), _Origin(_File(name, ""), ""), "default", is_named=True)
    return loaded


def _files(paths: Sequence[str], recursive: bool) -> Iterable[tuple[str, bool]]:
    found: dict[object, tuple[str, bool]] = {}
    for given in paths:
        path = Path(given)
        if given != STDIN and path.is_dir():
            for file in sorted(path.rglob("*") if recursive else path.iterdir()):
                is_hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
                if file.suffix.lower() in _ENDINGS and not is_hidden and not file.is_dir():
                    found.setdefault(file.resolve(), (str(file), False))
        else:
            found.setdefault(path.resolve(), (given, path.stem.lower() != "kustomization"))
    return found.values()


def _looks_like_an_object(document: Manifest) -> bool:
    return any(name.lower() in ("kind", "apiversion") for name in document)


def _is_meant_for_us(document: Manifest) -> bool:
    """Ours, or so near that skipping it silently would hide a typing mistake."""
    group = str(document.get("apiVersion") or "").rpartition("/")[0]
    if group:
        return difflib.SequenceMatcher(None, group, GROUP).ratio() > 0.8
    return str(document.get("kind") or document.get("Kind")) in KINDS


def _envelope_flaws(document: Manifest, metadata: Manifest) -> Iterator[Flaw]:
    if document.get("apiVersion") != API_VERSION:
        yield Flaw("apiVersion", f"must be {API_VERSION}")
    if (kind := str(document.get("kind", ""))) not in KINDS:
        yield Flaw("kind", unknown_name("kind", kind, KINDS))
    for prefix, given, known in (
        ("", document, _TOP_FIELDS),
        ("metadata.", metadata, _METADATA_FIELDS),
    ):
        yield from (Flaw(prefix + n, unknown_field(n, known)) for n in given if n not in known)
    for name, pattern, longest in (("name", DNS_NAME, 253), ("namespace", DNS_LABEL, 63)):
        if not metadata[name]:
            yield Flaw(f"metadata.{name}", "is required; add it")
        elif len(metadata[name]) > longest or not re.fullmatch(pattern, metadata[name]):
            yield Flaw(
                f"metadata.{name}", f"use up to {longest} lower-case letters, digits and '-'"
            )
    for name in ("labels", "annotations"):
        if not isinstance(metadata.get(name, {}), dict):
            yield Flaw(f"metadata.{name}", "must be a mapping")

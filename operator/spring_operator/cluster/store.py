"""The newest known state of every watched object.

Lists, watch events and the answers to our own writes arrive in any order. Resource versions decide
which is newest, so a late event can neither undo a write nor bring back a deleted object.
"""

import marshal
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

from spring_operator.objects import TEMPLATE, Key, Manifest, key_of, version_of

Listener = Callable[[Manifest | None, Manifest | None], None]  # before, after

_LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"
_LONGEST_WORD = 63


def slim(manifest: Manifest) -> Manifest:
    """Drops the bulky fields that nothing reads."""
    metadata = {k: v for k, v in manifest["metadata"].items() if k != "managedFields"}
    if _LAST_APPLIED in metadata.get("annotations", ()):
        metadata["annotations"] = {
            name: value for name, value in metadata["annotations"].items() if name != _LAST_APPLIED
        }
    kept = {**manifest, "metadata": metadata}
    if manifest["kind"] == "Node":
        kept["status"] = {k: v for k, v in manifest.get("status", {}).items() if k != "images"}
    if manifest["kind"] == TEMPLATE and "spec" in kept:
        spec = _shared_spec(marshal.dumps(kept.pop("spec"), 2))
        return {**_with_shared_words(kept), "spec": spec}
    return {**_with_shared_words(kept)}


@lru_cache(maxsize=64)
def _shared_spec(content: bytes) -> object:
    """Many teams may install one chart, and nothing edits a stored object."""
    return _with_shared_words(marshal.loads(content))


@lru_cache(maxsize=2**14)  # What `sys.intern` takes, some versions of Python never free.
def _shared(word: str) -> str:
    return word


def _with_shared_words(value: Any) -> Any:
    """Names repeat within objects and among them. One copy of each will do."""
    if type(value) is dict:
        return {_shared(name): _with_shared_words(part) for name, part in value.items()}
    if type(value) is str:
        return _shared(value) if len(value) <= _LONGEST_WORD else value
    return [*map(_with_shared_words, value)] if type(value) is list else value


class Store:
    def __init__(
        self, capacity: float = math.inf, slim: Callable[[Manifest], Manifest] = slim
    ) -> None:
        """`size` is counted only if there is a capacity, which the watches keep to."""
        self.capacity, self.size, self.slim = capacity, 0, slim
        self.listeners: list[Listener] = []
        self._objects: defaultdict[str, dict[Key, Manifest]] = defaultdict(dict)
        self.listed_at: defaultdict[str, int] = defaultdict(int)
        self._deleted_at: dict[Key, int] = {}

    def get(self, key: Key) -> Manifest | None:
        return self._objects[key.kind].get(key)

    def all(self, kind: str) -> Mapping[Key, Manifest]:
        return self._objects[kind]

    def newest(self, kind: str) -> int:
        """The highest version that it has heard of."""
        deleted = (at for key, at in self._deleted_at.items() if key.kind == kind)
        return max(self.listed_at[kind], 0, *deleted, *map(version_of, self.all(kind).values()))

    def put(self, manifest: Manifest) -> None:
        key = key_of(manifest)
        if version_of(manifest) > max(self.listed_at[key.kind], self._seen_at(key)):
            self._set(key, self.slim(manifest))

    def remove(self, manifest: Manifest) -> None:
        key, version = key_of(manifest), version_of(manifest)
        known = self.get(key)
        is_another = known and known["metadata"]["uid"] != manifest["metadata"]["uid"]
        if known and is_another and version < version_of(known):
            return  # the name has been used again since
        self._deleted_at[key] = max(version, self._deleted_at.get(key, 0))
        self._set(key, None)

    def has_missed(self, kind: str, listed: Iterable[Manifest], version: int) -> bool:
        """Whether a list shows a change that this store lacks. It needs only the metadata."""
        manifests = {key_of(manifest): manifest for manifest in listed}
        if self._outdated(kind, manifests, version):
            return True
        self._advance(kind, version)
        return False

    def replace(
        self, kind: str, listed: Iterable[Manifest], version: int, is_restored: bool = False
    ) -> None:
        """Takes a full list of slimmed objects as the truth at `version`. After etcd was restored
        from a backup, it also overrules what seems to be newer."""
        manifests = {key_of(manifest): manifest for manifest in listed}
        for key in self._outdated(kind, manifests, math.inf if is_restored else version):
            self._set(key, manifests.get(key))
        if is_restored:
            self._deleted_at = {key: at for key, at in self._deleted_at.items() if key.kind != kind}
        self._advance(kind, version)

    def _outdated(self, kind: str, listed: Mapping[Key, Manifest], version: float) -> list[Key]:
        """A listed object may be older than ours, as versions climb on after a restore."""
        gone = [key for key in self.all(kind) if key not in listed]
        changed = [key for key, each in listed.items() if version_of(each) != self._seen_at(key)]
        return [key for key in (*gone, *changed) if self._seen_at(key) <= version]

    def _seen_at(self, key: Key) -> int:
        known = self.get(key)
        return version_of(known) if known else self._deleted_at.get(key, 0)

    def _advance(self, kind: str, version: int) -> None:
        self.listed_at[kind] = version
        self._deleted_at = {
            key: at for key, at in self._deleted_at.items() if key.kind != kind or at >= version
        }

    def _set(self, key: Key, manifest: Manifest | None) -> None:
        before = self._objects[key.kind].pop(key, None)
        if manifest:
            self._objects[key.kind][key] = manifest
        if self.capacity < math.inf:
            self.size += size_of(manifest) - size_of(before)
        if before or manifest:
            for listener in self.listeners:
                listener(before, manifest)


def size_of(manifest: Manifest | None) -> int:
    """About its length as JSON. In this version of the format, equal objects are equally long."""
    return len(marshal.dumps(manifest, 2)) if manifest else 0

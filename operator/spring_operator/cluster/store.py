"""The newest known state of every watched object.

Lists, watch events and the answers to our own writes arrive in any order. Resource versions decide
which is newest, so a late event can neither undo a write nor bring back a deleted object.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from spring_operator.objects import Key, Manifest, key_of, version_of

Listener = Callable[[Manifest | None, Manifest | None], None]  # before, after

_LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"


class Store:
    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self._objects: defaultdict[str, dict[Key, Manifest]] = defaultdict(dict)
        self._listed_at: defaultdict[str, int] = defaultdict(int)
        self._deleted_at: dict[Key, int] = {}

    def get(self, key: Key) -> Manifest | None:
        return self._objects[key.kind].get(key)

    def all(self, kind: str) -> Mapping[Key, Manifest]:
        return self._objects[kind]

    def put(self, manifest: Manifest) -> None:
        if version_of(manifest) > self._listed_at[manifest["kind"]]:
            self._put(manifest)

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
        if version < self._listed_at[kind]:
            return True
        versions = {key_of(manifest): version_of(manifest) for manifest in listed}
        known = {key: version_of(manifest) for key, manifest in self._objects[kind].items()}
        deleted = (key not in versions and seen <= version for key, seen in known.items())
        changed = (known.get(k, self._deleted_at.get(k, 0)) < at for k, at in versions.items())
        if any(deleted) or any(changed):
            return True
        self._advance(kind, version)
        return False

    def replace(self, kind: str, listed: Iterable[Manifest], version: int) -> None:
        """Takes a full list as the truth at `version`."""
        if version < self._listed_at[kind]:  # etcd was restored, and versions started over
            self._deleted_at.clear()
            for key in list(self._objects[kind]):
                self._set(key, None)
        manifests = {key_of(manifest): manifest for manifest in listed}
        for key, known in list(self._objects[kind].items()):
            if key not in manifests and version_of(known) <= version:
                self._set(key, None)
        for manifest in manifests.values():
            self._put(manifest)
        self._advance(kind, version)

    def _advance(self, kind: str, version: int) -> None:
        self._listed_at[kind] = version
        self._deleted_at = {
            key: at for key, at in self._deleted_at.items() if key.kind != kind or at >= version
        }

    def _put(self, manifest: Manifest) -> None:
        key = key_of(manifest)
        known = self.get(key)
        if version_of(manifest) > (version_of(known) if known else self._deleted_at.get(key, 0)):
            self._set(key, _slim(manifest))

    def _set(self, key: Key, manifest: Manifest | None) -> None:
        before = self._objects[key.kind].pop(key, None)
        if manifest:
            self._objects[key.kind][key] = manifest
        if before or manifest:
            for listener in self.listeners:
                listener(before, manifest)


def _slim(manifest: Manifest) -> Manifest:
    """Drops the bulky fields that nothing reads."""
    metadata = {k: v for k, v in manifest["metadata"].items() if k != "managedFields"}
    if _LAST_APPLIED in metadata.get("annotations", ()):
        metadata["annotations"] = {
            name: value for name, value in metadata["annotations"].items() if name != _LAST_APPLIED
        }
    slim = {**manifest, "metadata": metadata}
    if manifest["kind"] == "Node":
        slim["status"] = {k: v for k, v in manifest.get("status", {}).items() if k != "images"}
    return slim

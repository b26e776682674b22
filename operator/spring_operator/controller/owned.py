"""Writes the objects that an Overlay owns, corrects their drift, and touches no others."""

import copy

from spring_operator.cluster.writer import Writer
from spring_operator.planning.snapshot import digest
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import API_VERSION, OVERLAY, Key, key_of
from spring_operator.workloads.rollout import UNUSED_SINCE

_RESTARTED = "kubectl.kubernetes.io/restartedAt"


class NotOursError(Exception):
    pass


def owner_of(manifest: Manifest) -> Key | None:
    """By name, so that an Overlay which was deleted and made again takes its objects back."""
    for owner in manifest["metadata"].get("ownerReferences", ()):
        if owner.get("controller") and (owner["apiVersion"], owner["kind"]) == (
            API_VERSION,
            OVERLAY,
        ):
            return Key(OVERLAY, manifest["metadata"]["namespace"], owner["name"])
    return None


class OwnedWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._in_step: dict[
            Key, str
        ] = {}  # digests of wanted and stored specs that were found equal

    def forget(self, key: Key) -> None:
        self._in_step.pop(key, None)

    async def ensure(self, wanted: Manifest, overlay: Manifest) -> Manifest:
        key = key_of(wanted)
        # One that has lost its label, or was never ours, is not in the store.
        stored = self._writer.store.get(key) or await self._writer.api.get(key)
        if stored and owner_of(stored) != key_of(overlay):
            raise NotOursError(f"{key} exists and belongs to someone else; remove it")
        manifest = _onto(stored, wanted, overlay)
        if (
            not stored
            or stored["metadata"] != manifest["metadata"]
            or await self._has_drifted(stored, manifest)
        ):
            stored = await self._writer.save(manifest)
        self._in_step[key] = _fingerprint(stored, manifest)
        return stored

    async def _has_drifted(self, stored: Manifest, manifest: Manifest) -> bool:
        if stored["kind"] == "ConfigMap":
            return _content(stored) != _content(manifest)
        if self._in_step.get(key_of(stored)) == _fingerprint(stored, manifest):
            return False
        # Only the server knows its defaults, and so whether an extra field is drift.
        return _content(await self._writer.api.preview(manifest)) != _content(stored)


def _onto(stored: Manifest | None, wanted: Manifest, overlay: Manifest) -> Manifest:
    have, want = stored["metadata"] if stored else {}, wanted["metadata"]
    notes = {
        name: text for name, text in have.get("annotations", {}).items() if name != UNUSED_SINCE
    }
    owner = {"apiVersion": API_VERSION, "kind": OVERLAY, "controller": True}
    owner |= {name: overlay["metadata"][name] for name in ("name", "uid")}
    metadata = (want | have) | {
        "labels": have.get("labels", {}) | want["labels"],
        "annotations": notes | want["annotations"],
        "ownerReferences": [owner],
    }
    manifest = wanted | {"metadata": metadata}
    if stored and stored["kind"] == "Deployment":  # undoing `kubectl rollout restart` would restart
        restarted = stored["spec"]["template"]["metadata"].get("annotations", {}).get(_RESTARTED)
        if restarted:
            manifest = copy.deepcopy(manifest)
            manifest["spec"]["template"]["metadata"].setdefault("annotations", {})[_RESTARTED] = (
                restarted
            )
    return manifest


def _content(manifest: Manifest) -> list[object]:
    return [manifest.get(name) for name in ("spec", "data", "binaryData")]


def _fingerprint(stored: Manifest, manifest: Manifest) -> str:
    return digest(_content(stored), _content(manifest))

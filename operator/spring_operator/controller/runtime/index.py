"""Which objects belong to which Substrate, and which Substrates belong to this release."""

from spring_operator.cluster.store import Store
from spring_operator.objects import (
    KINDS,
    OVERLAY,
    SOURCE,
    SUBSTRATE,
    TEMPLATE,
    Key,
    Manifest,
    key_of,
)
from spring_operator.resources.builtin.selectors import parse_selector
from spring_operator.snapshot.names import overlay_name
from spring_operator.snapshot.reader import reference


class SubstrateIndex:
    def __init__(self, store: Store, selector: str) -> None:
        self._store, self._selects = store, parse_selector(selector)
        self._chosen: dict[str, dict[Key, Manifest]] = {}  # by Substrate
        store.listeners.append(self._on_change)

    def is_ours(self, substrate: str) -> bool:
        """A missing Substrate belongs to every shard, as all report it in the same words."""
        found = self._store.get(Key(SUBSTRATE, "", substrate))
        return not found or self._selects(found["metadata"].get("labels", {}))

    def every_substrate(self) -> list[str]:
        objects = (manifest for kind in KINDS for manifest in self._store.all(kind).values())
        return sorted({name for manifest in objects for name in self.substrates_of(manifest)})

    def substrates_of(self, manifest: Manifest) -> set[str]:
        """Those whose plan depends on this object. Sources without a template belong to ""."""
        kind = manifest["kind"]
        if kind == SUBSTRATE:
            return {manifest["metadata"]["name"]}
        if kind == TEMPLATE:
            return {reference(manifest, "substrate")}
        template = self.template_of(manifest)
        names = {reference(template, "substrate") if template else ""}
        return names | {reference(manifest, "substrate")} if kind == OVERLAY else names

    def template_of(self, manifest: Manifest) -> Manifest | None:
        key = Key(TEMPLATE, manifest["metadata"]["namespace"], reference(manifest, "template"))
        found = self._store.get(key)
        return None if not found or found["metadata"].get("deletionTimestamp") else found

    def objects(self, substrate: str) -> dict[Key, Manifest]:
        """All that planning this Substrate reads."""
        if substrate not in self._chosen:
            self._chosen[substrate] = self._choose(substrate)
        return dict(self._chosen[substrate])

    def _on_change(self, before: Manifest | None, after: Manifest | None) -> None:
        if not any(manifest and manifest["kind"] in KINDS for manifest in (before, after)):
            return
        if not before or not after or _ties(before) != _ties(after):
            self._chosen.clear()
            return
        key = key_of(after)
        for chosen in self._chosen.values():
            if key in chosen:
                chosen[key] = after

    def _choose(self, substrate: str) -> dict[Key, Manifest]:
        store = self._store
        chosen = {
            key: manifest
            for kind in KINDS
            for key, manifest in store.all(kind).items()
            if substrate in self.substrates_of(manifest)
        }
        for key, manifest in list(chosen.items()):
            if key.kind == SOURCE:  # Another service may have the name that its Overlay needs.
                name = overlay_name(reference(manifest, "template"), reference(manifest, "tenant"))
                if namesake := store.get(Key(OVERLAY, key.namespace, name)):
                    chosen[key_of(namesake)] = namesake
        for key, manifest in list(chosen.items()):
            if key.kind == OVERLAY and (template := self.template_of(manifest)):
                chosen[key_of(template)] = template
        return chosen


def _ties(manifest: Manifest) -> list[object]:
    """The fields that decide which Substrates read this object and those that it names."""
    names = [reference(manifest, field) for field in ("substrate", "template", "tenant")]
    return [*names, manifest["metadata"].get("deletionTimestamp")]

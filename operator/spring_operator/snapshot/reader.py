"""The resources at one moment, parsed, each with whatever is wrong with it taken alone."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakValueDictionary

import spring_solver as solver
from spring_operator.objects import (
    KINDS,
    OVERLAY,
    SOURCE,
    SUBSTRATE,
    TEMPLATE,
    Key,
    Manifest,
    key_of,
    status_of,
)
from spring_operator.resources.canary import VersionPod
from spring_operator.resources.overlay import OverlaySpec
from spring_operator.resources.parsing import MODELS, parse
from spring_operator.resources.requests.errors import request_errors, respelt
from spring_operator.resources.requests.rewriting import in_mbps
from spring_operator.resources.requests.sources import own_unit, unit_errors
from spring_operator.resources.requests.units import RateUnit
from spring_operator.resources.schema.fields import Model, as_text
from spring_operator.resources.source import SourceSpec
from spring_operator.resources.stable_pods import edit_errors, edits, stable_in, with_pods
from spring_operator.resources.substrate import SubstrateSpec
from spring_operator.resources.template import TemplateSpec
from spring_operator.snapshot import conversion
from spring_operator.snapshot.clusters import (
    as_planned,
    cluster_errors,
    imposed_states,
    with_clusters,
)
from spring_operator.snapshot.delays import Delays, delays_in, with_measured
from spring_operator.snapshot.discovered import with_discovered
from spring_solver.internals import FieldError, substrate_errors, template_errors

Spec = TypeVar("Spec", bound=Model | None)
Form = TypeVar("Form")


@dataclass(frozen=True)
class Parsed(Generic[Spec, Form]):
    """A spec, its form for the solver, and a digest that ignores spelling and defaults."""

    spec: Spec
    form: Form
    digest: str
    # A reader returns the same object until the spec changes, so slow results can be kept in it.
    memo: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Resource(Generic[Spec, Form]):
    key: Key
    manifest: Manifest
    parsed: Parsed[Spec, Form] | None  # None if its spec cannot be understood
    errors: Sequence[FieldError]

    @property
    def metadata(self) -> Manifest:
        return dict(self.manifest["metadata"])

    @property
    def status(self) -> Manifest:
        return status_of(self.manifest)

    @property
    def valid(self) -> Parsed[Spec, Form] | None:
        """None if it has any error."""
        return None if self.errors else self.parsed

    def annotation(self, name: str) -> str:
        return str((self.manifest["metadata"].get("annotations") or {}).get(name, ""))

    def reference(self, name: str) -> str:
        return reference(self.manifest, name)


Substrate = Resource[SubstrateSpec, solver.Substrate]
Template = Resource[TemplateSpec, solver.Template]
Source = Resource[SourceSpec, RateUnit]  # The form is the unit of its own rate.
Overlay = Resource[None, solver.Overlay]  # Its spec is large, and the form says the same.


@dataclass
class Snapshot:
    substrates: dict[str, Substrate] = field(default_factory=dict)
    templates: dict[tuple[str, str], Template] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)
    overlays: list[Overlay] = field(default_factory=list)
    orphaning: set[tuple[str, str]] = field(default_factory=set)
    """Templates that are being deleted with `--cascade=orphan`."""

    def template_of(self, resource: Source | Overlay) -> Template | None:
        return self.templates.get((resource.key.namespace, resource.reference("template")))

    def substrate_names(self) -> list[str]:
        """Every Substrate that exists or is named. Sources without a template belong to ""."""
        names = {*self.substrates, *(t.reference("substrate") for t in self.templates.values())}
        names.update(overlay.reference("substrate") for overlay in self.overlays)
        names.update("" for source in self.sources if not self.template_of(source))
        return sorted(names)


_Reading = tuple[Parsed[Any, Any] | None, Sequence[FieldError]]


class _Found(NamedTuple):
    """The parts of a status that change how its spec is read."""

    discovered: object
    imposed: Mapping[str, str]
    delays: Delays
    stable: Sequence[VersionPod]

    @classmethod
    def of(cls, status: Manifest) -> "_Found":
        found = status.get("discovered"), imposed_states(status), delays_in(status)
        return cls(*found, stable_in(status))


_NOTHING_FOUND = _Found.of({})


class SnapshotReader:
    """Parses only the specs that differ from those of the last snapshot it read."""

    def __init__(self) -> None:
        self._last: dict[Key, tuple[object, _Reading]] = {}
        self._valid_templates = WeakValueDictionary[bytes, Parsed[Any, Any]]()  # by content

    def read(self, manifests: Iterable[Manifest]) -> Snapshot:
        manifests = list(manifests)
        keys = set(map(key_of, manifests))
        self._last = {key: last for key, last in self._last.items() if key in keys}
        return self.read_part(manifests)

    def forget(self, key: Key) -> None:
        self._last.pop(key, None)

    def read_part(self, manifests: Iterable[Manifest]) -> Snapshot:
        """Keeps what it knows of other objects, until told to forget them."""
        snapshot = Snapshot()
        for manifest in sorted(manifests, key=key_of):
            key, spec = key_of(manifest), manifest.get("spec")
            if key.kind == TEMPLATE and "orphan" in (manifest["metadata"].get("finalizers") or ()):
                snapshot.orphaning.add((key.namespace, key.name))
            if key.kind not in KINDS or (key.kind != OVERLAY and _is_leaving(manifest)):
                continue
            last = self._last.get(key)
            is_plain = key.kind in (SOURCE, OVERLAY)
            given = spec, _NOTHING_FOUND if is_plain else _Found.of(status_of(manifest))
            reading = last[1] if last and last[0] == given else self._read(key.kind, *given)
            self._last[key] = given, reading
            resource = Resource(key, manifest, *reading)
            if key.kind == SUBSTRATE:
                snapshot.substrates[key.name] = resource
            elif key.kind == TEMPLATE:
                snapshot.templates[key.namespace, key.name] = resource
            else:
                (snapshot.sources if key.kind == SOURCE else snapshot.overlays).append(resource)
        snapshot.sources = [_under(snapshot.template_of(each), each) for each in snapshot.sources]
        return snapshot

    def _read(self, kind: str, raw: object, found: _Found) -> _Reading:
        """Many teams may install one chart, so equal templates share their reading."""
        if kind != TEMPLATE:
            return _read(kind, raw, found)
        content = hashlib.sha256(repr((raw, found)).encode()).digest()
        if known := self._valid_templates.get(content):
            return known, []
        parsed, errors = _read(kind, raw, found)
        if parsed and not errors:
            self._valid_templates[content] = parsed
        return parsed, errors


def _under(template: Template | None, source: Source) -> Source:
    """Only its template says what a source's requests or counted bytes come to."""
    parsed = source.parsed
    if not (parsed and parsed.spec.rate_mbps is None and template and template.parsed):
        return source
    errors = list(unit_errors(parsed.spec, template.parsed.spec)) if template.valid else []
    unit = own_unit(parsed.spec, template.parsed.spec)
    return replace(source, parsed=replace(parsed, form=unit), errors=errors)


def reference(manifest: Manifest, name: str) -> str:
    """A field of the spec that names something, even if the rest of the spec is invalid."""
    spec = manifest.get("spec")
    value = spec.get(name) if isinstance(spec, dict) else None
    return "" if value is None else as_text(value)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def spec_digest(spec: Model) -> str:
    # Defaults are left out, so that a field added in a later release changes no stored digest.
    return digest(spec.model_dump(mode="json", exclude_defaults=True))


def network_digest(spec: SubstrateSpec) -> str:
    """The delays are part of it, but not where they come from. Nor is the idle search."""
    stability = spec.stability.model_copy(update={"apply_idle_savings": None})
    unread = {"delays_from": None, "stability": stability}
    return spec_digest(as_planned(spec).model_copy(update=unread))


def _read(kind: str, raw: object, found: _Found) -> _Reading:
    spec, errors = parse(MODELS[kind].spec, raw, "spec")
    if isinstance(spec, SubstrateSpec):
        return _read_substrate(spec, found)
    if isinstance(spec, TemplateSpec):
        return _read_template(spec, found.stable if spec.canary else ())
    if isinstance(spec, SourceSpec):
        return Parsed(spec, own_unit(spec, None), spec_digest(spec)), []
    if isinstance(spec, OverlaySpec):
        return Parsed(None, conversion.overlay_of(spec), spec_digest(spec)), []
    return None, errors


def _read_substrate(written: SubstrateSpec, found: _Found) -> _Reading:
    discovered, imposed, delays, _ = found
    spec, errors = with_discovered(written, discovered) if written.nodes_from else (written, [])
    errors = [*cluster_errors(written, (spec or written).nodes), *errors]
    if spec is None:
        return None, errors
    spec = with_measured(with_clusters(spec, imposed), delays)
    parsed = Parsed(spec, conversion.substrate_of(spec), network_digest(spec))
    return parsed, errors + in_spec(substrate_errors(parsed.form))


def _read_template(written: TemplateSpec, stable: Sequence[VersionPod]) -> _Reading:
    """An edited pod template counts only once it is promoted, and so changes no plan until then."""
    if errors := request_errors(written):
        return None, in_spec(errors)
    in_force = with_pods(written, [before for before, _ in edits(written, stable)])
    spec = conversion.with_time_weight(in_mbps(in_force))
    planned = spec.model_copy(update={"canary": None})
    parsed = Parsed(spec, conversion.template_of(spec), spec_digest(planned))
    errors = [respelt(error, written) for error in template_errors(parsed.form)]
    return parsed, in_spec([*errors, *edit_errors(written, stable)])


def in_spec(errors: Iterable[FieldError]) -> list[FieldError]:
    return [FieldError(f"spec.{error.field}", error.message) for error in errors]


def _is_leaving(manifest: Manifest) -> bool:
    return bool(manifest["metadata"].get("deletionTimestamp"))

"""Checks an object's kind, metadata and status in a file, as the API server does in a cluster."""

import re
from collections.abc import Iterator

from spring_operator.objects import API_VERSION, KINDS, Manifest
from spring_operator.resources.parsing import MODELS, parse, unknown_field
from spring_operator.resources.schema.fields import DNS_LABEL, DNS_NAME
from spring_solver.internals import FieldError, unknown_name

_TOP_FIELDS = ("apiVersion", "kind", "metadata", "spec", "status")
_METADATA_FIELDS = (
    *("name", "namespace", "labels", "annotations", "ownerReferences", "finalizers", "uid"),
    *("generateName", "generation", "resourceVersion", "managedFields", "selfLink"),
    *("creationTimestamp", "deletionTimestamp", "deletionGracePeriodSeconds"),
)
_SHAPES = {"labels": dict, "annotations": dict, "ownerReferences": list, "finalizers": list}
_SHAPE_NAMES = {list: "a list", dict: "a mapping"}


def envelope_errors(document: Manifest, metadata: Manifest) -> Iterator[FieldError]:
    """Removes misshapen fields from `metadata`, so that the spec can still be checked."""
    if document.get("apiVersion") != API_VERSION:
        yield FieldError("apiVersion", f"must be {API_VERSION}")
    if not (kind := str(document.get("kind", ""))):
        yield FieldError("kind", f"is required; use one of: {', '.join(KINDS)}")
    elif kind not in KINDS:
        yield FieldError("kind", unknown_name("kind", kind, KINDS))
    for name in (name for name in document if name not in _TOP_FIELDS):
        yield FieldError(name, unknown_field(name, _TOP_FIELDS))
    for name in (name for name in metadata if name not in _METADATA_FIELDS):
        yield FieldError(f"metadata.{name}", unknown_field(name, _METADATA_FIELDS))
    for name, pattern, longest in (("name", DNS_NAME, 253), ("namespace", DNS_LABEL, 63)):
        if not metadata[name]:
            yield FieldError(f"metadata.{name}", "is required; add it")
        elif len(metadata[name]) > longest or not re.fullmatch(pattern, metadata[name]):
            cure = f"use up to {longest} lower-case letters, digits and '-'"
            yield FieldError(f"metadata.{name}", cure)
    for name, shape in _SHAPES.items():
        if not isinstance(metadata.get(name, shape()), shape):
            del metadata[name]
            yield FieldError(f"metadata.{name}", f"must be {_SHAPE_NAMES[shape]}")


def usable_status(kind: str, status: object) -> tuple[Manifest, list[FieldError]]:
    """Returns the fields that fit the schema, and why each other one is left out. That is no
    error, as a later release may have written the status."""
    if not isinstance(status, dict):
        return {}, [FieldError("status", "is not a mapping; it is ignored")]
    usable: Manifest = {}
    ignored = []
    for name, value in status.items():
        parsed, errors = parse(MODELS[kind].status, {name: value}, "status")
        if parsed:
            usable |= parsed.model_dump(mode="json", exclude_unset=True)
        else:
            ignored.append(FieldError(f"status.{name}", f"is ignored ({errors[0]})"))
    return usable, ignored

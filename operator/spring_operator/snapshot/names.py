"""Names that are valid for a Service, and distinct however long or odd their parts are."""

import re

from spring_operator.snapshot.reader import digest


def label_for(*parts: str, unseen: object = None) -> str:
    """The name shows as much of the parts as fits in 63 characters, and ends in their digest."""
    slug = re.sub(r"[^a-z0-9]+", "-", "-".join(parts).lower()).strip("-")
    slug = slug if slug[:1].isalpha() else f"s-{slug}"
    return f"{slug[:50].rstrip('-')}-{digest(parts, unseen)[:10]}"

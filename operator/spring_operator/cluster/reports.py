"""Events and status patches. A worker makes these too, so this loads no HTTP client."""

from collections.abc import Collection
from typing import NamedTuple

from spring_operator.objects import Manifest


class Event(NamedTuple):
    reason: str
    message: str
    is_warning: bool = False


def status_patch(stored: Manifest, status: Manifest, own: Collection[str]) -> Manifest:
    before = {name: value for name, value in stored.get("status", {}).items() if name in own}
    return _merge_patch(before, {name: value for name, value in status.items() if name in own})


def _merge_patch(before: Manifest, after: Manifest) -> Manifest:
    patch: Manifest = dict.fromkeys(before.keys() - after.keys())
    for name, value in after.items():
        if before.get(name) != value:
            is_nested = isinstance(value, dict) and isinstance(before.get(name), dict)
            patch[name] = _merge_patch(before[name], value) if is_nested else value
    return patch

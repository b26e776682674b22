"""What a replay is told in `field=value` pairs: stability settings to try, and the alert's rule."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from spring_operator.errors import InputError
from spring_operator.replaying.alert import ChurnRule
from spring_operator.resources.parsing import parse
from spring_operator.resources.schema.fields import Manifest, Model
from spring_operator.resources.substrate import Stability

CURRENT = "current"

M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class Setting:
    name: str = CURRENT
    fields: Mapping[str, object] = field(default_factory=dict)  # the others stay as they are

    def applied_to(self, substrate: Manifest) -> Manifest:
        stability = {**(substrate["spec"].get("stability") or {}), **self.fields}
        return substrate | {"spec": substrate["spec"] | {"stability": stability}}


def read_setting(text: str) -> Setting:
    """From `current`, or fields like `minGainPercent=10,window=1h,churnBudgetPerHour=none`."""
    if text == CURRENT:
        return Setting()
    stability = _read(Stability, text, "--stability", f"minGainPercent=10,window=1h; or {CURRENT}")
    return Setting(text, stability.model_dump(exclude_unset=True, by_alias=True))


def read_rule(text: str) -> ChurnRule:
    return _read(ChurnRule, text, "--churn-alert", "changes=10,range=30m,for=5m")


def _read(model: type[M], text: str, option: str, example: str) -> M:
    given: dict[str, str | None] = {}
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\w+)\s*=\s*(\S+?)%?\s*", part)
        if not found or found[1] in given:
            raise InputError(f"{option} {text}: give each field once, like {example}")
        given[found[1]] = None if found[2] == "none" else found[2]
    parsed, errors = parse(model, given, "")
    if not parsed:
        raise InputError(*(f"{option} {error.field[1:]}: {error.message}" for error in errors))
    return parsed

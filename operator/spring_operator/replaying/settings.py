"""Reads the options of a replay: stability settings to try, the alert's rule, and failures."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from spring_operator.errors import InputError
from spring_operator.objects import Manifest
from spring_operator.replaying.alert import ChurnRule
from spring_operator.replaying.timeline import Timeline
from spring_operator.resources.parsing import M, parse
from spring_operator.resources.substrate import Stability

CURRENT = "current"


@dataclass(frozen=True)
class Setting:
    name: str
    fields: Mapping[str, object]  # these replace the Substrate's; its others stay

    def applied_to(self, substrate: Manifest) -> Manifest:
        stability = {**(substrate["spec"].get("stability") or {}), **self.fields}
        return substrate | {"spec": substrate["spec"] | {"stability": stability}}


@dataclass(frozen=True)
class Failure:
    node: str  # NODE or SUBSTRATE/NODE
    start: float  # in seconds since the first sample
    end: float = math.inf


def read_failure(text: str, timeline: Timeline) -> Failure:
    """Reads NODE@TIME, or NODE@TIME..TIME for a node that recovers."""
    node, _, times = text.rpartition("@")
    try:
        if not node:
            raise ValueError("write NODE@TIME or NODE@TIME..TIME, like denver@6h..7h")
        failure = Failure(node, *(timeline.axis.offset_of(t.strip()) for t in times.split("..", 1)))
        if not 0 <= failure.start < timeline.end:
            span = f"{timeline.axis.label(0)} to {timeline.axis.label(timeline.end)}"
            raise ValueError(f"is outside the series; give a time from {span}")
        if failure.end <= failure.start:
            raise ValueError("does not end after it begins; correct the second time")
    except ValueError as error:
        raise InputError(f"--fail {text}: {error}") from None
    return failure


def read_setting(text: str) -> Setting:
    """Reads `current`, or fields like `minGainPercent=10,window=1h,churnBudgetPerHour=none`."""
    if text == CURRENT:
        return Setting(text, {})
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

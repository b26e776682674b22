"""Nodes that are Down for a while."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from spring_operator.errors import InputError
from spring_operator.replaying.timeline import Timeline


@dataclass(frozen=True)
class Failure:
    node: str  # NODE or SUBSTRATE/NODE
    start: float  # in seconds since the first sample
    end: float = math.inf


def read_failure(text: str, timeline: Timeline) -> Failure:
    """From NODE@TIME, or NODE@TIME..TIME for one that recovers."""
    node, _, times = text.rpartition("@")
    if not node:
        raise InputError(f"--fail {text}: write NODE@TIME or NODE@TIME..TIME, like denver@6h..7h")
    try:
        offsets = [timeline.axis.offset_of(time.strip()) for time in times.split("..", 1)]
    except ValueError as error:
        raise InputError(f"--fail {text}: {error}") from None
    failure = Failure(node, *offsets)
    if not 0 <= failure.start < timeline.end:
        span = f"{timeline.axis.label(0)} to {timeline.axis.label(timeline.end)}"
        raise InputError(f"--fail {text}: is outside the series; give a time from {span}")
    if failure.end <= failure.start:
        raise InputError(f"--fail {text}: does not end after it begins; correct the second time")
    return failure


def down_at(offset: float, failures: Sequence[Failure]) -> set[str]:
    return {failure.node for failure in failures if failure.start <= offset < failure.end}

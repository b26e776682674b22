"""What a worker is asked, and how the question and the answer cross a pipe."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from spring_operator.machines.inventory import MachineInventory
from spring_operator.objects import Key, Manifest
from spring_operator.planning.input import Options
from spring_operator.planning.stages.idle.search import Search
from spring_solver import Mode

LENGTH_BYTES = 8


class Suspect(NamedTuple):
    """The service that a screening is about to plan."""

    overlay: Key
    template: Key
    mode: Mode


class Compiling:
    """The worker is compiling the search, as no earlier process has left that on disk."""


@dataclass(frozen=True)
class Job:
    """To plan a Substrate. Its objects travel apart, and only when they change."""

    substrate: str
    options: Options
    now: datetime
    inventory: MachineInventory | None = None
    screening: Literal["changed", "all"] | None = None  # Plan these one by one, and write nothing.
    search: Search | None = None  # Run this round of the idle search, and write nothing.


@dataclass(frozen=True)
class Request:
    job: Job
    changes: Mapping[Key, Manifest | None]  # since this worker's last job for the Substrate
    remembered: Sequence[str]  # the Substrates that it goes on with; it forgets all others


def changes_of(
    before: Mapping[Key, Manifest], after: Mapping[Key, Manifest]
) -> dict[Key, Manifest | None]:
    """None for what is gone. The store replaces an object and never edits it, so identity tells."""
    changes: dict[Key, Manifest | None] = {
        key: manifest for key, manifest in after.items() if before.get(key) is not manifest
    }
    if len(before) + sum(key not in before for key in changes) > len(after):
        changes |= dict.fromkeys(before.keys() - after.keys())
    return changes


def frame(message: object) -> bytes:
    data = pickle.dumps(message)
    return len(data).to_bytes(LENGTH_BYTES) + data

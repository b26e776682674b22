"""One step of a search."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Job(NamedTuple):
    """`work` runs on any thread. `finish` gets its result on the thread that owns the incumbent."""

    work: Callable[[], Any]
    finish: Callable[[Any], None]
    is_awaited: bool = True  # If not, it is left behind as soon as the time is up.

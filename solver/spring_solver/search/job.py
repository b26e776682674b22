"""One step of a search."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Job(NamedTuple):
    """`work` runs on any thread, and `finish` takes its result on that of the incumbent."""

    work: Callable[[], Any]
    finish: Callable[[Any], None]

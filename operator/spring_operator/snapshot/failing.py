"""Reads an Overlay's `status.failing`."""

from spring_operator.objects import Manifest
from spring_operator.resources.failing import Failing
from spring_operator.resources.parsing import parse


def failing_in(status: Manifest) -> Failing | None:
    return parse(Failing, status["failing"], "")[0] if "failing" in status else None

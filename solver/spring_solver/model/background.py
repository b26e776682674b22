"""Settled services that are left out of a problem, so that a solve does not pay for each."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from spring_solver.model import Problem, Service
from spring_solver.model.overlay import CapacityKey, Overlay


@dataclass(frozen=True)
class Background(Overlay):
    """A reserved overlay that is the sum of many. Its `services` are valid and settled.

    Where one of them might have to change, the solver raises `MissingServicesError`.
    """

    services: Mapping[str, Service] = field(default_factory=dict)
    holders: Mapping[CapacityKey, Mapping[str, float]] = field(default_factory=dict)  # by service


class MissingServicesError(Exception):
    """The caller must solve again, with these services of the background in the problem."""

    def __init__(self, names: Collection[str]) -> None:
        super().__init__(f"{len(names)} more services are needed")
        self.names = names


def background_of(problem: Problem) -> Background:
    return next((each for each in problem.reserved if isinstance(each, Background)), Background())


def service_count(problem: Problem) -> int:
    return len(problem.services) + len(background_of(problem).services)

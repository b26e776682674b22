"""What answers are compared by: named goals, each minimised before those that follow it."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import takewhile
from typing import Literal, NamedTuple

from spring_solver.model import Problem
from spring_solver.scoring.objective import first_difference


class Goal(NamedTuple):
    name: Literal["lost", "unserved", "excess churn", "tier"]
    number: int = 0  # a priority, or the index of a tier


EXCESS_CHURN = Goal("excess churn")  # changes above a service's `max_churn`
FIRST_TIER = Goal("tier", 0)


def lost(priority: int) -> Goal:
    """Mbit/s that were served, and are taken away."""
    return Goal("lost", priority)


def unserved(priority: int) -> Goal:
    return Goal("unserved", priority)


def tier(index: int) -> Goal:
    return Goal("tier", index)


def goals_of(problem: Problem) -> list[Goal]:
    """In order of precedence."""
    priorities = sorted({service.priority for service in problem.services}, reverse=True)
    serving = [goal(priority) for priority in priorities for goal in (lost, unserved)]
    return [*serving, EXCESS_CHURN, *map(tier, range(len(problem.objective)))]


class Score(dict[Goal, float]):
    """A value for each goal, in order of precedence."""

    @classmethod
    def zero(cls, goals: Iterable[Goal]) -> Score:
        return cls(dict.fromkeys(goals, 0.0))

    @property
    def tiers(self) -> list[float]:
        return [value for goal, value in self.items() if goal.name == "tier"]

    @property
    def unserved_mbps(self) -> float:
        return sum(value for goal, value in self.items() if goal.name == "unserved")

    def before(self, goal: Goal) -> Score:
        return Score(takewhile(lambda item: item[0] != goal, self.items()))

    def through(self, goal: Goal) -> Score:
        return Score(self.before(goal) | {goal: self[goal]})

    def first_difference(self, other: Score) -> tuple[Goal, float] | None:
        """The first goal that both have and differ in, and this value less the other's."""
        shared = [goal for goal in self if goal in other]
        found = first_difference(map(self.__getitem__, shared), map(other.__getitem__, shared))
        return (shared[found[0]], found[1]) if found else None

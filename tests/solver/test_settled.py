"""A settled overlay is checked against everything that it depends on."""

from dataclasses import replace

import pytest

from spring_solver import InvalidProblemError, NodeState, Problem, solve
from tests.solver.problems import ACCELERATED, dpi, line, node, placed, served, service


def settled():
    problem = Problem(line(), [service(10)])
    previous = solve(problem, "greedy").overlays["web"]
    problem = replace(problem, services=[service(10, previous=previous, settled=True)])
    assert placed(solve(problem, "greedy")) == {"dpi@a": "vm"}
    return problem


def test_what_stayed_has_its_terms():
    assert solve(settled(), "greedy").terms["web"].cost == 2


@pytest.mark.parametrize(
    "change", [{"template": dpi(ACCELERATED)}, {"excluded": {("dpi", "a", "vm")}}]
)
def test_another_service_is_checked(change):
    problem = settled()
    problem = replace(problem, services=[replace(problem.services[0], **change)])
    assert placed(solve(problem, "greedy")) != {"dpi@a": "vm"}


def test_another_substrate_is_checked():
    substrate = line(node("a", state=NodeState.DRAINING), node("b"))
    assert placed(solve(replace(settled(), substrate=substrate), "greedy")) == {"dpi@b": "vm"}


def test_rates_that_were_edited_in_place_are_checked():
    problem = settled()
    problem.services[0].sources["a"] = 4
    assert served(solve(problem, "greedy")) == 4


def test_shared_capacity_and_names_are_always_checked():
    problem = settled()
    crowded = replace(problem, reserved=[problem.services[0].previous] * 8)
    assert placed(solve(crowded, "greedy")) != {"dpi@a": "vm"}
    with pytest.raises(InvalidProblemError, match="2 entries"):
        solve(replace(problem, services=problem.services * 2), "greedy")

"""A sender's split stays unless it no longer fits, or a new one saves enough."""

from dataclasses import replace

import pytest

from spring_solver import Edge, Overlay, Problem, solve
from spring_solver.state.splits import moved_mbps
from tests.solver.problems import MODES, VM, dpi, line, node, service


def shares(**rates):
    return Overlay(edges=[Edge("users", "dpi", "users", n, ("a", end)) for end, n in rates.items()])


@pytest.mark.parametrize(
    ("after", "moved"),
    [
        (shares(b=60, c=20), 0),
        (shares(b=20, c=20), 10),
        (shares(d=8), 8),
        (Overlay(), 0),
    ],
)
def test_moved_traffic_is_the_change_in_shares_at_the_new_rate(after, moved):
    assert moved_mbps(shares(b=30, c=10), after) == pytest.approx(moved)


def test_a_new_sender_has_moved_nothing():
    assert moved_mbps(Overlay(), shares(b=5)) == 0


@pytest.fixture(params=MODES)
def split_after(request):
    """Of 60 Mbit/s, a VM on `a` has 40, all that it can take, and one on `b` has 20."""

    def split_after(mbps, price_of_b=1.1, **fields):
        first = Problem(line(node("a"), node("b", price=1.1)), [service(60, dpi(VM))])
        previous = solve(first, "greedy").overlays["web"]
        substrate = line(node("a"), node("b", price=price_of_b))
        services = [service(mbps, dpi(VM), previous=previous)]
        problem = replace(first, substrate=substrate, services=services, **fields)
        edges = solve(problem, request.param, iterations=4).overlays["web"].edges
        return {edge.path[-1]: pytest.approx(edge.rate_mbps) for edge in edges}

    return split_after


def test_less_traffic_keeps_its_shares(split_after):
    assert split_after(45) == {"a": 30, "b": 15}


def test_only_what_no_longer_fits_moves(split_after):
    assert split_after(66) == {"a": 40, "b": 26}


def test_a_split_that_saves_enough_is_taken(split_after):
    assert split_after(45, price_of_b=200) == {"a": 40, "b": 5}


def test_without_a_least_gain_the_cheapest_split_is_taken(split_after):
    assert split_after(45, min_gain_percent=0) == {"a": 40, "b": 5}

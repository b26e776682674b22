"""One deadline covers all the solves of a plan."""

from dataclasses import replace

import pytest

import spring_solver as solver
from spring_solver.internals import Stop
from tests.builders import source, template
from tests.planning.discovered import Cluster
from tests.planning.test_machines import sized, zone

LIMIT = 5.0


@pytest.fixture
def searches(monkeypatch):
    """Lists the time that each search is given. It takes all of it, and nothing else takes any."""
    given, solve = [], solver.solve
    monkeypatch.setattr(Stop, "now", staticmethod(lambda: sum(given)))

    def thorough_solve(problem, mode, *, time_limit, **options):
        solution = solve(problem, mode, **options | {"iterations": 1})
        if mode != solver.Mode.GREEDY and not all(each.settled for each in problem.services):
            given.append(time_limit)
        return solution

    monkeypatch.setattr(solver, "solve", thorough_solve)
    return given


@pytest.mark.parametrize("window", ["0s", "1h"])
def test_all_searches_of_a_plan_share_the_time_limit(searches, window):
    """Pods of 3 CPUs fit the sum of these machines, but only one fits on each."""
    network, *machines = zone(5, 5, 5, window=window)
    cluster = Cluster(network, *machines, template("t0", [sized(3)]), source(10, "t0"))
    cluster.options = replace(cluster.options, iterations=None, time_limit=LIMIT)
    searches.clear()
    more = [each for n in "123" for each in (template(f"t{n}", [sized(3)]), source(10, f"t{n}"))]
    cluster.apply(*more, source(20, "t0"))
    assert len(searches) >= 2
    assert LIMIT / 2 <= sum(searches) <= LIMIT
    assert sum(cluster.served(f"t{n}") for n in range(4)) == 30

"""`auto` is never worse than greedy, by the order of the goals."""

import math
import random
from dataclasses import replace

import pytest

from spring_solver import Arc, Component, Link, Problem, Service, Substrate, Template, Terms, solve
from spring_solver.greedy.schedule import place_all
from spring_solver.scoring.objective import price_of_moving
from spring_solver.state.incumbent import Incumbent
from spring_solver.stop import NEVER
from tests.solver.problems import ACCELERATED, USERS, VM, node

NODES = "abcde"


def rates(rng):
    return {name: rng.choice([10, 20, 30, 45]) for name in rng.sample(NODES, 2)}


def contested_problem(rng):
    """Most traffic fits, and standbys compete for what is left."""

    def template():
        components = [USERS, Component("dpi", rng.choice([[VM], [VM, ACCELERATED]]))]
        arcs = [Arc("users", "dpi", max_delay_ms=rng.choice([1, 1, 2]))]
        if rng.random() < 0.3:
            components.append(Component("store", [VM], stateful=rng.random() < 0.6))
            arcs.append(Arc("dpi", "store", max_delay_ms=1))
        return Template(components, arcs, rng.choice([1, math.inf, math.inf, math.inf]))

    nodes = [
        node(n, rng.uniform(1, 3), rng.randint(0, 1), rng.choice([5, 9, 14, 20])) for n in NODES
    ]
    links = [Link(rng.choice(NODES[:n]), NODES[n], 500, 1) for n in range(1, len(NODES))]
    services = [
        Service(name, template(), rates(rng), rng.randint(0, 1), survives_node_failure=survives)
        for name, survives in (("x", True), ("y", rng.random() < 0.4))
    ]
    tiers = [Terms(cost=1, time=1), Terms(churn=1)]
    return Problem(Substrate(nodes, links), services, tiers, rng.choice([0, 10, 25]))


def after_a_change(rng, problem, overlays):
    """A service has new rates and a budget of changes, and a node may be down."""
    services = [replace(s, previous=overlays[s.name], settled=True) for s in problem.services]
    rng.shuffle(services)
    sources = {name: mbps * rng.uniform(0.5, 1.5) for name, mbps in services[0].sources.items()}
    budget = rng.choice([None, None, 1])
    services[0] = replace(services[0], sources=sources, settled=False, max_churn=budget)
    down = rng.choice([None, None, *NODES[:1]])
    nodes = [replace(n, state="Down") if n.name == down else n for n in problem.substrate.nodes]
    return replace(problem, substrate=replace(problem.substrate, nodes=nodes), services=services)


def scores(problem, greedy, auto):
    """Moved traffic has a price where both plans have the same instances."""
    judge = Incumbent(problem)
    place_all(judge, NEVER, 1.0)  # This finds the traffic that is served now.
    judge.prices_of_moving = {
        s.name: price_of_moving(problem, s, auto[s.name].versions != s.previous_versions)
        for s in problem.services
        if greedy[s.name].versions == auto[s.name].versions
    }
    return [judge.score(overlays, protecting=True) for overlays in (greedy, auto)]


def differences(seed):
    """Yields how `auto` compares to greedy in a first placement, and after a change."""
    problem = contested_problem(rng := random.Random(seed))
    for _ in range(2):
        plans = [solve(problem, mode, iterations=1).overlays for mode in ("greedy", "auto")]
        greedy, auto = scores(problem, *plans)
        yield auto.compared_to(greedy)
        problem = after_a_change(rng, problem, plans[0])


# With the last seeds, the cheapest plan without protection is a worse start than greedy's.
@pytest.mark.parametrize("seed", [*range(8), 14, 29, 36, 37])
def test_auto_is_never_worse_than_greedy(seed):
    assert max(differences(seed)) <= 0

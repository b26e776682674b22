"""Solver inputs: the ones of `tests.builders`, and random ones that use the whole model."""

import random
from dataclasses import replace
from itertools import combinations, pairwise

from spring_solver import (
    Arc,
    Component,
    Level,
    Linear,
    Link,
    Machine,
    Node,
    NodeState,
    Problem,
    Role,
    Service,
    Substrate,
    Template,
    Terms,
    Version,
)

VM = Version("vm", [Level({"cpu": Linear(1, 0.1)}, 40)], Linear(per_mbps=0.4))
ACCELERATED = Version("accelerated", [Level({"gpu": Linear(1)}, 200)], Linear(per_mbps=0.05))
USERS = Component("users", role=Role.SOURCE)
MODES = ("greedy", "auto", "exact")


def node(name, price=1, gpu=0, cpu=16, **fields):
    return Node(name, {"cpu": cpu, "gpu": gpu}, {"cpu": price, "gpu": 10 * price}, **fields)


def line(*nodes, mbps=1000):
    nodes = nodes or (node("a", gpu=1), node("b", price=2), node("c", price=3))
    return Substrate(nodes, [Link(a.name, b.name, mbps, 1) for a, b in pairwise(nodes)])


def dpi(*versions, delay=10):
    component = Component("dpi", versions or (VM, ACCELERATED))
    return Template([USERS, component], [Arc("users", "dpi", max_delay_ms=delay)])


def service(mbps, template=None, name="web", at="a", **fields):
    return Service(name, template or dpi(), {at: mbps}, **fields)


def placed(solution, name="web"):
    return {f"{c}@{n}": version for (c, n), version in solution.overlays[name].versions.items()}


def served(solution, name="web"):
    return sum(solution.overlays[name].entering.values())


def random_problem(rng: random.Random):
    nodes = [random_node(rng, f"n{index}") for index in range(rng.randint(1, 6))]
    links = [
        Link(
            a.name,
            b.name,
            rng.choice([0, 7, 30, 500]),
            rng.choice([0, 1, 2.5]),
            rng.random() < 0.8,
            rng.random() < 0.1,
            rng.choice([0, 0, 0.02, 0.5]),
        )
        for a, b in combinations(nodes, 2)
        if rng.random() < 0.6
    ]
    names = [each.name for each in nodes]
    services = [
        Service(
            f"s{index}",
            random_template(rng, names),
            random_sources(rng, names),
            priority=rng.choice([0, 0, 1]),
            weights=Terms(rng.choice([1, 3]), 1, 1, 1),
            group=rng.choice("xxy"),
        )
        for index in range(rng.randint(1, 3))
    ]
    tiers = [Terms(cost=1, time=1), Terms(churn=1), Terms(traffic=1)]
    rng.shuffle(tiers)
    return Problem(Substrate(nodes, links), services, tiers, rng.choice([0, 25]))


def with_replicas(rng, problem):
    """Most versions may have several, and most nodes are made of machines."""

    def replicated(version):
        least = rng.choice([1, 1, 2])
        most = rng.choice([None, least + 1, 8, 3000])
        return replace(version, min_replicas=least, max_replicas=most, pool=rng.choice("ppq"))

    def divided(node):
        machines = [
            Machine({"cpu": rng.choice([1, 2.5, 8, 20]), "gpu": rng.randint(0, 1)}, slots)
            for slots in rng.choices([1, 3, 110], k=rng.randint(0, 4))
        ]
        return replace(node, pools={"p": machines})

    services = [
        replace(s, template=replace(s.template, components=components))
        for s in problem.services
        for components in [
            [replace(c, versions=list(map(replicated, c.versions))) for c in s.template.components]
        ]
    ]
    nodes = [divided(n) if rng.random() < 0.6 else n for n in problem.substrate.nodes]
    return replace(problem, substrate=replace(problem.substrate, nodes=nodes), services=services)


def random_node(rng, name):
    return Node(
        name,
        {"cpu": rng.choice([0, 3, 10, 40, 40]), "gpu": rng.choice([0, 1, 2])},
        {"cpu": rng.choice([0, 1, 1.7]), "gpu": rng.choice([5, 20])},
        {"zone": rng.choice("xy")},
        rng.choices(list(NodeState), [9, 1, 1, 1])[0],
    )


def random_sources(rng, names):
    return {name: rng.choice([0, 0.3, 5, 10, 33.3, 80]) for name in rng.choices(names, k=2)}


def random_template(rng, nodes):
    names = ["users", *(f"c{index}" for index in range(rng.randint(1, 4)))]
    ends = {(rng.choice(names[:index]), names[index]) for index in range(1, len(names))}
    ends |= {pair for pair in combinations(names, 2) if rng.random() < 0.2}
    components = [USERS]
    if rng.random() < 0.1:
        components.append(Component("feed", role=Role.FIXED, nodes=[rng.choice(nodes)]))
        ends.add(("feed", names[-1]))
    arcs = [
        Arc(
            *pair,
            Linear(rng.choice([0, 0, 0, 1]), rng.choice([0, 0.3, 1, 1, 1.5])),
            rng.choice([0, 2, 4, float("inf")]),
        )
        for pair in sorted(ends)
    ]
    for name in names[1:]:
        inputs = [arc.input for arc in arcs if arc.head == name]
        versions = [
            random_version(rng, kind, inputs) for kind in ("vm", "gpu")[: rng.randint(1, 2)]
        ]
        if any(arc.tail == name for arc in arcs) and rng.random() < 0.4:
            components.append(Component(name, rng.choice([versions, []]), Role.INGRESS))
        elif rng.random() < 0.15:
            components.append(
                Component(name, role=Role.FIXED, nodes=sorted({*rng.choices(nodes, k=2)}))
            )
        else:
            components.append(Component(name, versions))
    return Template(components, arcs)


def random_version(rng, name, inputs):
    levels = []
    for top in sorted(rng.sample([5, 10, 30, 100, float("inf")], rng.randint(1, 3))):
        slopes = {rng.choice(inputs): 0.2} if rng.random() < 0.2 else {}
        demand = {"cpu": Linear(rng.choice([0, 1, 2]), rng.choice([0, 0.05, 0.3]), slopes)}
        levels.append(Level(demand | ({"gpu": Linear(1)} if name == "gpu" else {}), top))
    selector = {"zone": "x"} if rng.random() < 0.1 else {}
    return Version(name, levels, Linear(rng.choice([0, 1]), rng.choice([0, 0.1, 0.5])), selector)


def random_change(rng, problem, overlays):
    """The problem after one change, with `overlays` as its previous embeddings."""
    nodes, links = list(problem.substrate.nodes), list(problem.substrate.links)
    names = [each.name for each in nodes]
    services = [replace(s, previous=overlays[s.name], settled=True) for s in problem.services]
    index, place = rng.randrange(len(services)), rng.randrange(len(nodes))
    match rng.choice(["rates", "rates", "template", "node", "link"]):
        case "rates":
            services[index] = replace(
                services[index], sources=random_sources(rng, names), settled=False
            )
        case "template":
            services[index] = replace(
                services[index], template=random_template(rng, names), settled=False
            )
        case "node":
            nodes[place] = random_node(rng, names[place])
        case "link":
            links = links[1:]
    services[index] = replace(services[index], max_churn=rng.choice([None, None, 0, 1]))
    return replace(problem, substrate=Substrate(nodes, links), services=services)

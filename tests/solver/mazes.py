"""Templates with very many ways through them, on a ring of nodes."""

from spring_solver import (
    Arc,
    Component,
    Level,
    Linear,
    Link,
    Node,
    Problem,
    Role,
    Service,
    Substrate,
    Template,
    Version,
)
from tests.solver.problems import USERS


def function(name, base=0.1, per_mbps=0.01):
    return Component(name, [Version("v", [Level({"cpu": Linear(base, per_mbps)})])])


def stages(count):
    """Each Ingress chooses a light or a heavy function. Above 20 Mbit/s the heavy is cheaper."""
    components, arcs, tails = [USERS], [], ["users"]
    for n in range(count):
        choice, ends = f"choice{n}", [f"light{n}", f"heavy{n}"]
        components += [Component(choice, role=Role.INGRESS), function(ends[0])]
        components += [function(ends[1], 0.2, 0.005)]
        arcs += [*(Arc(tail, choice) for tail in tails), *(Arc(choice, end) for end in ends)]
        tails = ends
    return Template(components, arcs)


def layered(widths, delay=float("inf")):
    """Each function shares its traffic unevenly among all those of the next layer."""
    components, arcs, tails = [USERS], [], ["users"]
    for depth, width in enumerate(widths):
        heads = [f"f{depth}-{n}" for n in range(width)]
        components += map(function, heads)
        for row, tail in enumerate(tails):
            weights = [10 + (depth + row + 3 * n) % 7 for n in range(width)]
            for head, weight in zip(heads, weights, strict=True):
                rate = Linear(per_mbps=weight / sum(weights))
                arcs.append(Arc(tail, head, rate, delay if depth else float("inf")))
        tails = heads
    return Template(components, arcs)


def layers(count):
    return layered([4] * count)


def diamonds(count, delay=float("inf")):
    return layered([1, *[2, 1] * count], delay)


def criss_cross(count):
    """Diamonds whose sides are fixed far apart, so that each join has an instance at both."""
    components, arcs = [USERS, function("f0")], [Arc("users", "f0")]
    for n in range(count):
        components.append(function(f"f{n + 1}"))
        for node in ("n0", "n3"):
            components.append(Component(side := f"{node}-{n}", role=Role.FIXED, nodes=[node]))
            arcs += [
                Arc(f"f{n}", side, Linear(per_mbps=0.5)),
                Arc(side, f"f{n + 1}", max_delay_ms=0),
            ]
    return Template(components, arcs)


def chain(count):
    return layered([1] * count)


def least_cpu(template, mbps):
    """What one instance of each function takes, with the heavy one in each stage."""
    gains = template.gains["users"]
    return sum(
        version.levels[0].demand.get("cpu", Linear())({"": mbps * gains[component.name]})
        for component in template.components
        for version in component.versions
        if not component.name.startswith("light")
    )


def on_ring(template, room=100.0, count=6, mbps=50, **fields):
    """The nodes together have `room` times the CPUs that the traffic needs."""
    cpu = room * least_cpu(template, mbps) / count
    nodes = [Node(f"n{n}", {"cpu": cpu}, {"cpu": 1 + n / 10}) for n in range(count)]
    links = [Link(f"n{n}", f"n{(n + 1) % count}", 1e5, 1) for n in range(count)]
    return Problem(Substrate(nodes, links), [Service("web", template, {"n1": mbps}, **fields)])

"""Whether many replicas on many machines take longer to plan than one pod."""

import random
import statistics

from spring_solver import (
    Arc,
    Component,
    Level,
    Linear,
    Machine,
    Mode,
    Node,
    Problem,
    Role,
    Service,
    Substrate,
    Template,
    Version,
    solve,
)

_MBPS_EACH = 40


def one_zone(replicas: int, machines: int, seed: int) -> Problem:
    """Other pods have taken a random part of each machine."""
    rng = random.Random(seed)
    members = [Machine({"cpu": rng.uniform(24, 32)}, slots=100) for _ in range(machines)]
    capacity = {"cpu": sum(each.capacity["cpu"] for each in members)}
    zone = Node("zone", capacity, {"cpu": 1}, pools={"": members})
    version = Version("vm", [Level({"cpu": Linear(1, 0.1)}, _MBPS_EACH)], max_replicas=replicas)
    components = [Component("users", role=Role.SOURCE), Component("dpi", [version])]
    template = Template(components, [Arc("users", "dpi")])
    return Problem(Substrate([zone]), [Service("web", template, {"zone": replicas * _MBPS_EACH})])


def compare(seed: int) -> None:
    print("\n| replicas | machines | greedy | auto | exact |\n| --- | --- | --- | --- | --- |")
    for replicas, machines in ((1, 50), (25, 50), (4000, 1000)):
        problem, cells = one_zone(replicas, machines, seed), []
        for mode in (Mode.GREEDY, Mode.AUTO, Mode.EXACT):
            runs = [solve(problem, mode) for _ in range(9)]
            assert runs[0].overlays["web"].replicas == {("dpi", "zone"): replicas}
            seconds = statistics.median(run.seconds for run in runs)
            cells.append(f"{1000 * seconds:.1f} ms{'*' * runs[0].optimal}")
        print(f"| {replicas} | {machines} | {' | '.join(cells)} |", flush=True)

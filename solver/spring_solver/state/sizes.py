"""The sizes that an instance can have: how many replicas, and how much load on each.

On a node that is made of machines, smaller replicas fit where larger ones do not. A level then has
several *fits*, each with more replicas and less load per replica than the one before.
"""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from spring_solver.model import Level, Machine, Version

_MOST_FITS = 6  # A level has at most so many, so a program does not grow with the machines.
_ROUNDING = 1e-6


class Size(NamedTuple):
    version: Version
    level: Level
    replicas: int

    def resources(self, inputs: Mapping[str, float], spare_mbps: float = 0.0) -> dict[str, float]:
        """The demand for `inputs`, and for `spare_mbps` more on whichever input needs most."""
        return {
            name: demand(inputs, self.replicas) + (spare_mbps and spare_mbps * demand.steepest)
            for name, demand in self.level.demand.items()
        }


class Fit(NamedTuple):
    """Up to `replicas` copies, each with a load from `floor_mbps` to `top_mbps`."""

    version: Version
    level: Level
    floor_mbps: float
    top_mbps: float
    replicas: int

    def size_for(self, mbps: float) -> Size:
        """The size with the fewest replicas that carry this load, which is also the cheapest."""
        needed = math.ceil(mbps / self.top_mbps * (1 - _ROUNDING)) if self.top_mbps else 0
        replicas = min(self.replicas, max(needed, self.version.min_replicas))
        return Size(self.version, self.level, replicas)


class Fits(NamedTuple):
    options: Sequence[Fit]
    are_cramped: bool = False  # True if the machines rule out some size.
    are_complete: bool = True  # True if no size that would fit is left out.


def fits_of(version: Version, machines: Sequence[Machine] | None) -> Fits:
    """The fits of all levels. Without `machines`, only the version's own limits count."""
    floors = [0.0, *(level.up_to_mbps for level in version.levels)]
    unlimited = [
        Fit(version, level, floor, level.up_to_mbps, version.most_replicas)
        for level, floor in zip(version.levels, floors, strict=False)
    ]
    if machines is None:
        return Fits(unlimited)
    options: list[Fit] = []
    are_complete = True
    for whole in unlimited:
        steps = list(_on_machines(whole, machines))
        # A replica is sized for its steepest input, whatever the mix turns out to be.
        is_uniform = not any(demand.per_mbps_of for demand in whole.level.demand.values())
        are_complete &= steps == [whole] or (is_uniform and len(steps) <= _MOST_FITS)
        options += _thinned(steps)
    return Fits(options, options != unlimited, are_complete)


def _on_machines(whole: Fit, machines: Sequence[Machine]) -> Iterator[Fit]:
    """Starts with the largest replicas, and adds one at a time where it shrinks them least."""
    level, least = whole.level, whole.version.min_replicas
    top = min(whole.top_mbps, max((_top_mbps(level, m, 1) for m in machines), default=-1.0))
    counts = [_count(level, machine, top) for machine in machines] if top >= 0 else []
    replicas, most_mbps = sum(counts), -1.0
    has_enough = replicas >= whole.replicas
    queue = [
        (-_top_mbps(level, machine, count + 1), index)
        for index, (machine, count) in enumerate(zip(machines, counts, strict=False))
        if not has_enough
    ]
    heapq.heapify(queue)
    while top >= whole.floor_mbps:
        is_last = replicas >= whole.replicas
        is_step = is_last or -queue[0][0] < top
        usable = min(replicas, whole.replicas)
        if is_step and usable >= least and usable * top > most_mbps * (1 + _ROUNDING):
            most_mbps = usable * top
            yield whole._replace(top_mbps=top, replicas=usable)
        if is_last:
            return
        negated, index = queue[0]
        top, replicas, counts[index] = min(top, -negated), replicas + 1, counts[index] + 1
        heapq.heapreplace(queue, (-_top_mbps(level, machines[index], counts[index] + 1), index))


def _top_mbps(level: Level, machine: Machine, replicas: int) -> float:
    """The load that each of so many replicas on one machine can take. Negative if none fits."""
    if replicas > machine.slots:
        return -1.0
    top = math.inf
    for name, demand in level.demand.items():
        spare = machine.capacity.get(name, math.inf) / replicas - demand.base
        if spare < -1e-9 * demand.base:
            return -1.0
        if slope := demand.steepest:
            top = min(top, max(0.0, spare) / slope)
    return top


def _count(level: Level, machine: Machine, mbps: float) -> int:
    """How many replicas with this load fit on the machine."""
    count = machine.slots
    for name, demand in level.demand.items():
        slope = demand.steepest
        need = demand.base + (slope * mbps if slope else 0.0)
        if need and name in machine.capacity:
            count = min(count, int(machine.capacity[name] / need * (1 + 1e-9)))
    return count


def _thinned(steps: Sequence[Fit]) -> Sequence[Fit]:
    """Picks a few evenly, with the first and the last. A later fit can stand in for an earlier."""
    if len(steps) <= _MOST_FITS:
        return steps
    return [steps[round(n * (len(steps) - 1) / (_MOST_FITS - 1))] for n in range(_MOST_FITS)]

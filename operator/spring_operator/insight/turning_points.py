"""Where in a sweep a version comes into use, or the network becomes full.

More traffic may undo either, so the findings speak only of the factors that were planned.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, groupby, pairwise
from operator import not_

from spring_operator.insight.sweeping import Point

_NARROW_ENOUGH = 1.02  # a range is not split once the ratio of its ends is this small
_NEAR_ZERO = 1e-3  # a range from 0 is split at this share of the highest factor


@dataclass(frozen=True)
class _Turn:
    before: Point | None  # the last finished plan below `first`
    first: Point  # the lowest plan that uses the version, or that is full
    undone: Point | None  # the next finished plan where that is no longer so


def refined(steps: Sequence[Point], plan_at: Callable[[float], Point], most: int) -> list[Point]:
    """Adds to the steps a plan of today's traffic, and up to `most` plans near turning points."""
    low, high = steps[0].factor, steps[-1].factor
    planned = {point.factor: point for point in steps}
    if high > 1 and 1 not in planned:
        planned[1.0] = plan_at(1.0)
    while True:  # Each round halves every range, so that no range uses up all the plans.
        points = [planned[factor] for factor in sorted(planned)]
        turns = filter(None, [_turn_to_full(points), *_first_uses(points).values()])
        middles = (_middle(turn, high) for turn in turns if turn.first.factor > low)
        wanted = list(dict.fromkeys(m for m in middles if m and m not in planned))[:most]
        if not wanted:
            return points
        planned |= {factor: plan_at(factor) for factor in wanted}
        most -= len(wanted)


def findings(points: Sequence[Point]) -> Iterator[str]:
    uses = defaultdict(list)
    for (component, version), turn in _first_uses(points).items():
        if turn.before:
            lapse = f" (but not at {turn.undone.factor:g}x)" if turn.undone else ""
            uses[turn.first.factor, _range(turn)].append(f"{component} ({version}){lapse}")
    for (_, where), listed in sorted(uses.items()):
        yield f"First used {where}: {', '.join(listed)}"
    unfinished = [point for point in points if point.is_cut_short]
    if full := _turn_to_full(points):
        state = "Becomes full" if full.before else "Already full"
        yield f"{state} {_range(full)}: {full.first.obstacle}"
        if full.undone:
            yield f"All traffic is served again {_at(full.undone)}"
    elif not unfinished:
        yield "All traffic is served at every factor that was planned"
    for point in unfinished:
        yield f"Not finished {_at(point)}: the time limit came first; raise --time-limit"
    span = f"from {points[0].factor:g}x to {points[-1].factor:g}x"
    yield f"This rests on {len(points)} fresh plans {span}; factors between them may differ"


def shortages(points: Sequence[Point]) -> Iterator[tuple[float, float, bool]]:
    """Yields ranges of Mbit/s where the network is full: at both ends (True) or at only one."""
    steps = groupby(pairwise(points), lambda ends: sum(bool(end.obstacle) for end in ends))
    for full_ends, group in steps:
        if full_ends:
            joined = list(group)
            yield joined[0][0].requested_mbps, joined[-1][1].requested_mbps, full_ends == 2


def _turn_to_full(points: Sequence[Point]) -> _Turn | None:
    return _turn(points, [bool(point.obstacle) for point in points])


def _first_uses(points: Sequence[Point]) -> dict[tuple[str, str], _Turn]:
    used = sorted({use for point in points for use in point.placed})
    turns = {use: _turn(points, [use in point.placed for point in points]) for use in used}
    return {use: turn for use, turn in turns.items() if turn}


def _turn(points: Sequence[Point], marked: Sequence[bool]) -> _Turn | None:
    """Finds the first point that is `marked`. An unfinished plan never counts as unmarked."""
    if not any(marked):
        return None
    first = points[marked.index(True)]
    unmarked = compress(points, map(not_, marked))
    without = [point for point in unmarked if not point.is_cut_short]
    before = next((point for point in reversed(without) if point.factor < first.factor), None)
    return _Turn(before, first, next((p for p in without if p.factor > first.factor), None))


def _middle(turn: _Turn, highest: float) -> float | None:
    if not turn.before or turn.first.factor <= turn.before.factor * _NARROW_ENOUGH:
        return None
    low, high = turn.before.factor, turn.first.factor
    middle = float(f"{math.sqrt(low * high) if low else highest * _NEAR_ZERO:.3g}")
    return middle if low < middle < high else None


def _range(turn: _Turn) -> str:
    if not turn.before:
        return _at(turn.first)
    rates = f"{turn.before.requested_mbps:g} and {turn.first.requested_mbps:g} Mbit/s"
    return f"between {turn.before.factor:g}x and {turn.first.factor:g}x ({rates})"


def _at(point: Point) -> str:
    return f"at {point.factor:g}x ({point.requested_mbps:g} Mbit/s)"
